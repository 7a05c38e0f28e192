"""What a model was when it was built, so that any edit since can be found."""

from collections.abc import Container, Iterator
from contextlib import contextmanager
from enum import Enum
from operator import attrgetter, is_
from typing import Any, NamedTuple

from pyomo.common.errors import PyomoException
from pyomo.core import (
    Block,
    Constraint,
    Expression,
    Objective,
    Param,
    RangeSet,
    Set,
    Suffix,
    Var,
    is_constant,
    value,
)
from pyomo.core.base.block import BlockData


class Change(Enum):
    ADDED = "added"
    REMOVED = "removed"
    RESTATED = "changed"
    BOUNDED = "fixed or given other bounds"
    REVALUED = "given another value"
    DEACTIVATED = "deactivated"


class _State(NamedTuple):
    kind: type
    objects: list[Any]
    """Compared by identity."""
    settings: list[Any]
    """Compared by value."""
    pending: Any = None
    """The component, if it was pending. The lists are then empty."""

    @property
    def as_built(self) -> "_State":
        """This state, or the one in which a pending component has since been stated."""
        return self if self.pending is None else vars(self.pending).get(_AS_BUILT, self)


PENDING_RULE = "_pending_rule"
"""The attribute in which a deferred component keeps its rule until it is stated. See `deferred.py`."""
_AS_BUILT = "_as_built"


def is_pending(component: Any) -> bool:
    """Return whether a component is deferred, and nothing has read or changed it yet."""
    return PENDING_RULE in vars(component)


def note_as_built(component: Any) -> None:
    """Record a deferred component that has just been stated, for the snapshots that were taken before."""
    vars(component)[_AS_BUILT] = _state(component)


class Snapshot:
    """The components of some blocks. It refers to the model's own objects, so it follows a clone."""

    def __init__(self, model: BlockData) -> None:
        self._states: dict[str, dict[str, _State]] = {}
        for block in model.block_data_objects():
            self.retake(block)

    def retake(self, block: BlockData) -> None:
        self._states[_key(block)] = {name: _state(component) for name, component in _components(block)}

    def accept(self, component: Any) -> None:
        """Take the present state of one component as the one that it was built with."""
        self._states[_key(component.parent_block())][component.local_name] = _state(component)

    def edits(self, block: BlockData, kinds: Container[type] | None = None) -> dict[str, Change]:
        """Return each component of a block that is no longer as it was, and what became of it.

        If `kinds` are given, then only the built components of these types are looked at.
        """
        before = self._states.get(_key(block), {})
        now = dict(_components(block))
        if kinds is not None:
            before = {name: state for name, state in before.items() if state.kind in kinds}
            now = {name: component for name, component in now.items() if name in before}
        found = {name: Change.REMOVED for name in before if name not in now}
        for name, component in now.items():
            if name not in before:
                if component.ctype not in _INERT:
                    found[name] = Change.ADDED
                continue
            state = _state(component)
            built = before[name].as_built
            if not _same_objects(state.objects, built.objects):
                found[name] = Change.RESTATED
            elif not _equal(state.settings, built.settings):
                found[name] = _CHANGES.get(component.ctype, Change.DEACTIVATED)
        return found

    def has(self, block: BlockData) -> bool:
        return _key(block) in self._states

    def kind(self, block: BlockData, name: str) -> type | None:
        """The type of the block's component of this name, if it had one."""
        state = self._states.get(_key(block), {}).get(name)
        return None if state is None else state.kind

    def built(self, component: Any) -> bool:
        return (block := component.parent_block()) is not None and self.kind(
            block, component.local_name
        ) is not None

    @contextmanager
    def costs_as_built(self, block: BlockData) -> Iterator[list[Any]]:
        """Give a block's Params and Expressions what they were built with, for the time being.

        Yields the parts of the block's `cost` as it was built. There are none if it had no cost.
        """
        states = self._states.get(_key(block), {})
        if (cost := block.component("cost")) is not None:
            len(cost)  # which states it, if it is pending
        undo = []
        for name, change in self.edits(block, (Param, Expression)).items():
            component = block.component(name)
            if change is Change.REVALUED and component.mutable:
                olds = states[name].settings
            elif change is Change.RESTATED and states[name].kind is component.ctype is Expression:
                olds = states[name].as_built.objects
            else:
                continue
            for member, old in zip(component.values(), olds, strict=False):
                undo.append((member, member.expr if component.ctype is Expression else member.value))
                member.set_value(old)
        try:
            yield states["cost"].as_built.objects if "cost" in states else []
        finally:
            for member, now in undo:
                member.set_value(now)

    def changed_members(self, component: Any) -> Iterator[tuple[Any, Any]]:
        """Yield each changed member of a built Param, Expression or Constraint, with what it was before.

        That is its value or its expression. Nothing is yielded if members have been added or removed.
        """
        built = self._states[_key(component.parent_block())][component.local_name].as_built
        now = _state(component)
        if (len(now.objects), len(now.settings)) != (len(built.objects), len(built.settings)):
            return
        for k, member in enumerate(component.values()):
            if now.objects and not _same_objects([now.objects[k]], [built.objects[k]]):
                yield member, built.objects[k]
            elif now.settings and not _equal(now.settings[k], built.settings[k]):
                yield member, built.settings[k]

    def rebounded(self, variable: Any) -> Iterator[tuple[Any, tuple[float | None, float | None]]]:
        """The members of a variable that have been fixed or given other bounds, and their old bounds."""
        state = self._states[_key(variable.parent_block())][variable.local_name]
        for member, before in zip(state.objects, state.settings, strict=True):
            if not _equal(_BOUNDS(member), before):
                lower, upper = (None if end is None else value(end) for end in before[:2])
                least, most = before[2].bounds()
                yield member, (least if lower is None else lower, most if upper is None else upper)


_INERT = (Param, Expression, Set, RangeSet, Suffix)
"""Adding one of these changes nothing until a constraint or the objective uses it."""

_CHANGES = {Var: Change.BOUNDED, Param: Change.REVALUED}

# Pyomo's properties for these evaluate and validate, which takes seconds on a large model.
_BOUNDS = attrgetter("_lb", "_ub", "_domain", "_fixed")
_EXPRESSION = attrgetter("_expr")
_ACTIVE = attrgetter("_active")


def _components(block: BlockData) -> Iterator[tuple[str, Any]]:
    return ((name, block._decl_order[position][0]) for name, position in block._decl.items())


def _key(block: BlockData) -> str:
    if block.parent_block() is None:
        return ""
    return f"{_key(block.parent_block())}/{block.parent_component().local_name}[{block.index()!r}]"


def _same_objects(now: list[Any], before: list[Any]) -> bool:
    """A copy of a model has its own copy of every object but the constants."""
    return len(now) == len(before) and (
        all(map(is_, now, before))
        or all(
            a is b or (is_constant(a) and is_constant(b) and value(a) == value(b))
            for a, b in zip(now, before, strict=True)
        )
    )


def _equal(now: Any, before: Any) -> bool:
    try:
        return bool(now == before)
    except PyomoException:  # a bound is another expression
        return False


def _state(component: Any) -> _State:
    kind = component.ctype
    if is_pending(component):
        return _State(kind, [], [], component)
    if kind is Param:
        return _State(kind, [], list(component.extract_values().values()))
    if kind in (Set, RangeSet):
        return _State(kind, [component], [])
    members = list(getattr(component, "_data", {}).values())
    if kind is Var:
        return _State(kind, members, list(map(_BOUNDS, members)))
    if kind is Constraint:
        return _State(kind, list(map(_EXPRESSION, members)), list(map(_ACTIVE, members)))
    if kind is Block:
        return _State(kind, members, list(map(_ACTIVE, members)))
    if kind is Objective:
        return _State(kind, [item.expr for item in members], [(item.active, item.sense) for item in members])
    return _State(kind, [item.expr for item in members] if kind is Expression else [], [])

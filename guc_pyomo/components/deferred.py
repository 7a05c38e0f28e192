"""Blocks that state their constraints and expressions only when something first reads them.

A simulation builds a model for each edit, and most of that time would go on the units' own rows. The DP does
without those rows, and few edits read them. To an edit, a deferred component behaves like any other.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pyomo.core import Block, Constraint, Expression
from pyomo.core.base.block import BlockData, IndexedBlock
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.base.expression import ExpressionData, IndexedExpression, ScalarExpression

from guc_pyomo.components.snapshot import PENDING_RULE, is_pending, note_as_built


@contextmanager
def family_of_blocks(model: Any, name: str, members: list[str], defers: bool) -> Iterator[Any]:
    """Add an indexed Block to the model, to be filled within this context.

    If it `defers`, then what the decorators `block.Constraint` and `block.Expression` declare is deferred.
    """
    family = _DeferringBlock(members) if defers else Block(members)
    model.add_component(name, family)
    deferring = list(family.values()) if defers else []
    for block in deferring:
        vars(block).update({kind.__name__: partial(_decorator, block, kind) for kind in _KINDS})
    yield family
    for block in deferring:
        for kind in _KINDS:
            del vars(block)[kind.__name__]


def _decorator(block: BlockData, kind: Any, *indexes: Any) -> Callable[[Any], Any]:
    def declare(rule: Any) -> Any:
        component = kind(*indexes, rule=rule)
        component._constructed = True  # so that adding it does not call the rule
        block.add_component(rule.__name__, component)
        for index_set in component._anonymous_sets or ():
            index_set.construct()
        vars(component)[PENDING_RULE] = component._rule
        component.__class__ = _DEFERRED[type(component)]
        return rule

    return declare


def _state(component: Any) -> None:
    """Call the rule of a deferred component, which is an ordinary one from then on."""
    component.__class__ = type(component).__base__
    component._rule = vars(component).pop(PENDING_RULE)
    component._constructed = False
    component.construct()
    component._rule = None  # as `drop_rules` leaves the others
    note_as_built(component)


def _stating_first(name: str) -> property:
    """Return a property that states its component, and then reads or writes the ordinary attribute."""

    def read(component: Any) -> Any:
        _state(component)
        return getattr(component, name)

    def write(component: Any, new: Any) -> None:
        _state(component)
        setattr(component, name, new)

    return property(read, write)


def _deferred(kind: type, *bodies: str) -> type:
    """Return the subclass for pending components of this kind. `bodies` are slots that its rule fills.

    Pyomo keeps a component's members in `_data`. A copy or a pickle states the component too, since its rule
    would still refer to the original's variables.
    """
    names = ("_data", "__deepcopy__", "_create_objects_for_deepcopy", "__reduce_ex__", *bodies)
    return type(f"Deferred{kind.__name__}", (kind,), {name: _stating_first(name) for name in names})


_KINDS = (Constraint, Expression)
_DEFERRED = {
    IndexedConstraint: _deferred(IndexedConstraint),
    IndexedExpression: _deferred(IndexedExpression),
    ScalarExpression: _deferred(ScalarExpression, *ExpressionData.__slots__),
}


class _DeferringBlockData(BlockData):
    def del_component(self, name_or_object: Any) -> None:
        """State the whole model first, since a rule has to find the components that it was written for."""
        for component in list(self.model().component_objects(_KINDS)):
            if is_pending(component):
                _state(component)
        super().del_component(name_or_object)


class _DeferringBlock(IndexedBlock):
    _ComponentDataClass = _DeferringBlockData

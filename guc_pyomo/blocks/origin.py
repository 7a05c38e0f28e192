"""What a model was when it was built, so that any edit since can be found."""

from collections.abc import Sequence
from typing import Any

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

from guc_pyomo.case import Case
from guc_pyomo.components.hydro.block import Plant
from guc_pyomo.components.thermal.dp import Unit

State = tuple[list[Any], list[Any]]
"""A component's objects, compared by identity, and its settings, compared by value."""


class Origin:
    """Kept as `model.origin`. It refers to the model's own objects, so it follows a clone."""

    def __init__(self, case: Case, units: Sequence[Unit], plants: Sequence[Plant], model: BlockData) -> None:
        self.case, self.units, self.plants = case, units, plants
        self._states = {
            _key(block): {name: _state(component) for name, component in block.component_map().items()}
            for block in model.block_data_objects()
        }
        structure = [*model.component_objects((Var, Block, RangeSet)), model.network.load]
        self._structure = [(part.name, part, _members(part)) for part in structure]

    def lost(self, model: BlockData) -> str | None:
        """The name of a built variable or block that has been removed or replaced, if there is one."""
        present = set(map(id, model.component_objects()))
        for name, part, members in self._structure:
            if id(part) not in present or list(map(id, _members(part))) != list(map(id, members)):
                return name
        return None

    def edits(self, block: BlockData) -> dict[str, str]:
        """Each component of a built block that is no longer as built, and what became of it."""
        built = self._states.get(_key(block), {})
        now = block.component_map()
        found = {name: "removed" for name in built if name not in now}
        for name, component in now.items():
            if name not in built:
                if component.ctype not in _INERT:
                    found[name] = "added"
                continue
            objects, settings = _state(component)
            if len(objects) != len(built[name][0]) or not all(map(_same, objects, built[name][0])):
                found[name] = "changed"
            elif settings != built[name][1]:
                found[name] = _VERBS.get(component.ctype, "deactivated")
        return found

    def bounds(self, variable: Any) -> list[tuple[float | None, float | None]]:
        """The bounds with which each member of a variable was built."""
        return [state[2:] for state in self._states[_key(variable.parent_block())][variable.local_name][1]]

    def built(self, block: BlockData, name: str) -> bool:
        """Whether `build_model` gave this block a component of this name."""
        return name in self._states.get(_key(block), ())


_INERT = (Param, Expression, Set, RangeSet, Suffix)
"""Adding one of these changes nothing until a constraint or the objective uses it."""
_VERBS = {Var: "fixed or given other bounds", Param: "given another value"}


def _members(component: Any) -> list[Any]:
    return list(component.values()) if component.ctype in (Var, Block) else []


def _same(a: Any, b: Any) -> bool:
    """A copy of a model has its own copy of every object but the constants."""
    return a is b or (is_constant(a) and is_constant(b) and value(a) == value(b))


def _key(block: BlockData) -> str:
    return "" if block.parent_block() is None else block.name


def _state(component: Any) -> State:
    kind = component.ctype
    if kind is Var:
        variables = list(component.values())
        return variables, [(v.fixed, v.is_integer(), *v.bounds) for v in variables]
    if kind is Param:
        return [], list(component.extract_values().values())
    if kind is Expression:
        return [item.expr for item in component.values()], []
    if kind is Constraint:
        return [item.expr for item in component.values()], [item.active for item in component.values()]
    if kind is Objective:
        return [item.expr for item in component.values()], [(o.active, o.sense) for o in component.values()]
    if kind is Block:
        return list(component.values()), [item.active for item in component.values()]
    return [], []

"""Take two clones of a built model apart: one becomes the system, and the other gives the units' models."""

from typing import Any

from pyomo.core import Block, ConcreteModel, Constraint, Expression, Objective, Param, RangeSet, Reals, Var
from pyomo.core.expr import identify_variables

from guc_pyomo.blocks.origin import Origin
from guc_pyomo.parts.coupling import add_objective
from guc_pyomo.problem.compile.objective import the_objective, weighted_terms


class _Homes:
    """Tells which unit's blocks hold all the variables of an expression."""

    def __init__(self, model: Any) -> None:
        self._of = {
            id(block): name
            for name in model.thermal
            for outer in (model.thermal[name], model.management[name])
            for block in outer.block_data_objects()
        }

    def unit(self, expression: Any) -> str | None:
        """The unit that can take this expression into its own model, or None if the system has to."""
        if getattr(expression, "polynomial_degree", int)() not in (1, 2):
            return None
        variables = list(identify_variables(expression))
        homes = {self._of.get(id(variable.parent_block())) for variable in variables}
        is_separable = (
            len(variables) == 1
            or expression.polynomial_degree() == 1
            or expression.is_named_expression_type()
        )
        return homes.pop() if len(homes) == 1 and is_separable else None

    def costs(self, model: Any) -> dict[str | None, list[Any]]:
        """The objective's terms by unit, and the system's under None."""
        named = [block.component("cost") for block in model.block_data_objects()]
        named += [cost for block in model.thermal.values() for cost in block.fuel_cost.values()]
        terms: dict[str | None, list[Any]] = {None: []}
        for weight, term in weighted_terms(the_objective(model).expr, set(map(id, named))):
            terms.setdefault(self.unit(term), []).append(
                term if type(weight) is float and weight == 1 else weight * term
            )
        return terms


def take_apart(system: Any, rest: Any) -> dict[str, Any]:
    """Strip one clone down to the system, and move the other's unit blocks into models of their own."""
    homes = _Homes(rest)
    units = {}
    unit_costs = homes.costs(rest)
    system_cost = sum(_Homes(system).costs(system)[None])
    for objective in list(system.component_objects(Objective)):
        objective.parent_block().del_component(objective)
    add_objective(system, system_cost)
    for name in list(rest.thermal):
        unit = units[name] = ConcreteModel(name)
        unit.periods = RangeSet(len(rest.periods))
        for family in ("thermal", "management"):
            _share_rows(
                system.component(family)[name], rest.component(family)[name], rest.origin, homes, name
            )
        for family in ("thermal", "management"):
            unit.add_component(family, Block([name]))
            block = unit.component(family)[name]
            taken = rest.component(family)[name]
            was_active = taken.active
            block.transfer_attributes_from(taken)
            block._active = was_active
        add_objective(unit, sum(unit_costs.get(name, [])))
    _strip_unit_blocks(system, system_cost)
    return units


def _strip_unit_blocks(system: Any, system_cost: Any) -> None:
    """In the system's clone, reduce each unit's blocks to copies of the variables that the system may use."""
    expressions = [
        system_cost,
        *(
            row.expr
            for row in system.component_data_objects(Constraint)
            if not system.origin.built(row.parent_component())
            or row.parent_block().parent_component().local_name in ("constraint", "fuel", "combined_cycle")
        ),
    ]
    used = {
        id(variable.parent_component())
        for expression in expressions
        for variable in identify_variables(expression)
    }
    for block in (*system.thermal.values(), *system.management.values()):
        _leave_copies(block, used)
        system.origin.retake(block)


def _share_rows(in_system: Any, in_unit: Any, origin: Origin, homes: _Homes, name: str) -> None:
    """Delete each row of a unit's block from one of the block's two clones.

    The unit keeps its built rows, and the added rows that are linear in its own variables. The system keeps
    the rest.
    """
    for ours, theirs in zip(
        *(list(block.component_objects(Constraint)) for block in (in_unit, in_system)), strict=True
    ):
        for index in () if origin.built(ours) else list(ours):
            stays = ours[index].body.polynomial_degree() == 1 and homes.unit(ours[index].body) == name
            del (theirs if stays else ours)[index]
        if origin.built(ours) or not len(theirs):
            theirs.parent_block().del_component(theirs)


def _leave_copies(block: Any, used: set[int]) -> None:
    """Delete all but the unit's series and the Vars whose ids are in `used`, and make those continuous."""
    for component in list(block.component_objects((Var, Param, Expression), descend_into=False)):
        is_series = component.local_name in (
            "power",
            "reserve_up",
            "reserve_down",
            "award",
            "offline_award",
            "trajectory_power",
            "on",
            "start",
            "stop",
        )
        if component.ctype is not Var or not (is_series or id(component) in used):
            block.del_component(component)
    for variable in block.component_data_objects(Var):
        variable.bounds = variable.bounds
        variable.domain = Reals

"""Clone a model into one Pyomo model for the system and one for each thermal unit.

The system gets its own copies of the units' variables, as in section 3.2 of Beltran's thesis. A modeler can
then inspect and edit each subproblem, or write a coordinator for them.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, ConcreteModel, Constraint, Expression, Objective, Param, RangeSet, Reals, Var
from pyomo.core.expr import identify_variables

from guc_pyomo.blocks.origin import Origin
from guc_pyomo.blocks.scenarios import is_of_scenarios
from guc_pyomo.errors import ModelError
from guc_pyomo.parts.coupling import Coupled
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.objective import the_objective, weighted_terms
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.compiled_model import CompiledModel


class Parts:
    """A model's subproblems, each an ordinary Pyomo model with a block `duplication`.

    The block holds `copy`, the variables that both sides have; the Params `multiplier`, `anchor` and
    `penalty`; and the `objective`, which is the side's own cost plus `coupling`:

        +/- multiplier x copy + penalty / 2 x (copy - anchor)^2, with + for the system and - for a unit

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> parts = guc.decompose(guc.build_model(case))
        >>> parts.units["Coal"].duplication.multiplier["thermal[Coal].power[1]"] = 40  # a price for period 1
        >>> objective = parts.solve_one(parts.units["Coal"])
    """

    def __init__(self, model: Any) -> None:
        with PauseGC():
            self.system = model.clone()
            self._rest = model.clone()
            self._units = _take_apart(self.system, self._rest)
        # A unit's rows may use a modeler's Params from outside its blocks, which stay behind in `_rest`.
        # The modeler sets them on `system`, and `_share_params` copies the values over.
        own = [
            p for p in self.system.component_objects(Param) if p.mutable and not self.system.origin.built(p)
        ]
        self._params = [(p, twin) for p in own if (twin := self._rest.find_component(p.name)) is not None]
        Coupled(compile_model(self._source(), Clock(), LazyThresholds()))  # fills the blocks `duplication`

    @property
    def units(self) -> Mapping[str, Any]:
        """The subproblem of each thermal unit, by name."""
        return MappingProxyType(self._units)

    def solve_one(self, subproblem: Any) -> float:
        """Solve `system` or one of `units` at its Params, and load the solution. Returns its objective."""
        self._share_params()
        solved = CompiledModel(subproblem, mixed=subproblem is not self.system).solve(Clock(), bound=False)
        return solved.value

    def _share_params(self) -> None:
        for param, twin in self._params:
            twin.store_values(param.extract_values())

    def _source(self) -> Source:
        self._share_params()
        copies = [
            (copy, twin[index])
            for name, unit in self._units.items()
            for family in ("thermal", "management")
            for var in self.system.component(family)[name].component_objects(Var)
            if (twin := unit.find_component(var.name)) is not None
            for index, copy in var.items()
        ]
        return Source(self.system, self._rest.origin, list(self._units.values()), copies)

    def __repr__(self) -> str:
        copies = len(self.system.duplication.copy)
        return f"<Parts: the system and {len(self._units)} units, with {copies:,} copies>"


def source_of(parts: Parts) -> Source:
    return parts._source()


def copy_values(parts: Parts, model: Any) -> None:
    """Copy the values of the parts' variables into the model that they were cloned from."""
    for part in (parts.system, *parts.units.values()):
        for component in part.component_objects(Var):
            if (original := model.find_component(component.name)) is not None:
                for index, variable in component.items():
                    if not original[index].fixed:
                        original[index].set_value(variable.value, skip_validation=True)


def decompose(model: Any) -> Parts:
    """Clone a model into the subproblems that the decomposition solves.

    Args:
        model: A model from `build_model`, edited or not. It is left as it is.

    Returns:
        The system and one subproblem for each thermal unit, as Pyomo models.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> list(guc.decompose(guc.build_model(case)).units)
        ['Coal', 'Gas', 'Steam', 'Peaker']
    """
    if is_of_scenarios(model):
        raise ModelError("decompose needs a model without scenarios; build one from case.scenario(name)")
    if not isinstance(getattr(model, "origin", None), Origin):
        raise TypeError(f"decompose takes a model from build_model, not {type(model).__name__}")
    if model.component("duplication") is not None:
        raise ModelError(
            "the model has a component named duplication, which is the name that decompose gives its block"
        )
    if model.origin.lazy_security:
        raise ModelError(
            "the system's subproblem has to state every contingency; build the model without lazy_security"
        )
    compile_model(Source(model, model.origin), Clock(), LazyThresholds())  # refuses what cannot be taken
    return Parts(model)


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


def _take_apart(system: Any, rest: Any) -> dict[str, Any]:
    """Strip one clone down to the system, and move the other's unit blocks into models of their own."""
    homes = _Homes(rest)
    units = {}
    unit_costs = homes.costs(rest)
    system_cost = sum(_Homes(system).costs(system)[None])
    for objective in list(system.component_objects(Objective)):
        objective.parent_block().del_component(objective)
    _add_objective(system, system_cost)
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
        _add_objective(unit, sum(unit_costs.get(name, [])))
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


def _add_objective(model: Any, cost: Any) -> None:
    block = model.duplication = Block()
    block.coupling = Expression(expr=0.0)
    block.objective = Objective(expr=cost + block.coupling)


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

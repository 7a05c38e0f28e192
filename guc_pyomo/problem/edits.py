"""Find what a modeler changed, and which units the DP can therefore no longer stand in for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Expression, Objective, Param, Suffix, Var, minimize
from pyomo.core.base.component import ActiveComponent

from guc_pyomo.components.hydro.block import Plant
from guc_pyomo.components.thermal.dp import POWER, SERIES, Unit
from guc_pyomo.components.thermal.management import warm_starts
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.problem import SYSTEM
from guc_pyomo.solvers.compiler import Compiler, domain_of
from guc_pyomo.solvers.program import Program

COSTS = {"cost", "fuel_cost", "cost_fixed", "cost_linear", "cost_quadratic", "startup_cost", "shutdown_cost"}
"""These matter only through the objective, which is where the DP takes its costs from."""


def the_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(objective.name for objective in objectives) or "none"
        raise ModelError(f"the model needs exactly one active objective, and has: {names}")
    if objectives[0].sense != minimize:
        raise ModelError(f"objective {objectives[0].name} is maximised; state it as a cost to minimise")
    return objectives[0]


def refuse_unknown_components(model: Any) -> None:
    for component in model.component_objects(active=True):
        if isinstance(component, ActiveComponent) and component.ctype not in (
            Block,
            Constraint,
            Objective,
            Suffix,
        ):
            raise ModelError(
                f"{component.name} is a {component.ctype.__name__}, which cannot be taken; "
                "restate it with variables and constraints, by a Pyomo transformation for example"
            )


def refuse_broken_structure(model: Any) -> None:
    """Results are read from the built variables, so a modeler may fix or bound them but not remove them."""
    if (name := model.origin.lost(model)) is not None:
        raise ModelError(f"{name} was removed or replaced; deactivate a block, or fix a variable, instead")
    for variable in model.component_data_objects(Var):
        if variable.fixed:
            domain_of(variable)


class UnitBlocks:
    """Tells which unit's blocks a component lies in."""

    def __init__(self, model: Any) -> None:
        self._owner = {id(None): SYSTEM}
        for i, unit in enumerate(model.origin.units):
            self._owner[id(model.thermal[unit.name])] = self._owner[id(model.management[unit.name])] = i

    def owner(self, block: Any) -> int:
        if id(block) not in self._owner:
            self._owner[id(block)] = self.owner(block.parent_block())
        return self._owner[id(block)]

    def owners(self, variables: Sequence[Any]) -> np.ndarray:
        return np.array([SYSTEM if v is None else self.owner(v.parent_block()) for v in variables], dtype=int)


def edited_blocks(model: Any) -> dict[int, str]:
    reasons = {}
    for i, unit in enumerate(model.origin.units):
        for block in (model.thermal[unit.name], model.management[unit.name]):
            changes = {
                name: how
                for name, how in model.origin.edits(block).items()
                if name not in COSTS
                or getattr(block.component(name), "ctype", Param) not in (Param, Expression)
            }
            if not block.active:
                reasons[i] = f"{block.name} was deactivated"
            elif changes:
                name, how = next(iter(changes.items()))
                reasons[i] = f"{block.name}.{name} was {how}"
    return reasons


def any_edit(model: Any) -> bool:
    return any(model.origin.edits(block) for block in model.block_data_objects())


def has_own_curve(model: Any, plant: Plant) -> bool:
    changes = model.origin.edits(model.hydro[plant.name])
    return not any(how in ("changed", "removed") for name, how in changes.items() if name != "cost")


def row_owners(model: Any, program: Program, constraints: Sequence[Any], owner: np.ndarray) -> np.ndarray:
    """A row over one unit's variables alone is that unit's own, unless it is a balance or a requirement."""
    matrix = program.rows.matrix
    filled = np.flatnonzero(np.diff(matrix.indptr))
    owners = np.full(program.rows.size, SYSTEM)
    if len(filled):
        least, most = (
            f.reduceat(owner[matrix.indices], matrix.indptr[filled]) for f in (np.minimum, np.maximum)
        )
        owners[filled] = np.where(least == most, least, SYSTEM)
    places = (("network", "balance"), ("reserves", "up"), ("reserves", "down"))
    shared = {id(model.find_component(f"{block}.{name}")) for block, name in places}
    for row in np.flatnonzero(owners != SYSTEM).tolist():
        if constraints[row] is None or id(constraints[row].parent_component()) in shared:
            owners[row] = SYSTEM
    return owners


def edited_from_outside(model: Any, compiler: Compiler, blocks: UnitBlocks) -> dict[int, str]:
    """Units that a constraint elsewhere concerns alone, or whose cost is of a form beyond the DP."""
    program, owner = compiler.program(), blocks.owners(compiler.variables)
    units, periods = model.origin.units, len(model.periods)
    reasons = {}
    squared = np.flatnonzero((program.square > 0) & (owner != SYSTEM))
    series = len(units) * len(SERIES) * periods
    for column in squared[(squared >= series) | (squared // periods % len(SERIES) != POWER)]:
        reasons[owner[column]] = f"the objective squares {compiler.variables[column].name}"
    for i, unit in enumerate(units):
        for variable, cost in _inner_costs(model, unit):
            column = compiler.columns.get(id(variable))
            if abs(cost - (0.0 if column is None else program.cost[column])) > 1e-12 * abs(cost):
                reasons[i] = f"the objective's coefficient of {variable.name} was changed"
                break
    for row, i in enumerate(row_owners(model, program, compiler.sources, owner)):
        if i != SYSTEM:
            reasons[i] = f"constraint {compiler.sources[row].name} concerns it alone"
    return {int(i): reason for i, reason in reasons.items()}


def _inner_costs(model: Any, unit: Unit) -> list[tuple[Any, float]]:
    kinks = model.thermal[unit.name].above_kink
    pairs = model.management[unit.name].warm_start
    savings = warm_starts(unit, len(model.periods))
    costs = [(kinks[k, t], rise) for k, (_, rise) in enumerate(unit.kinks) for t in model.periods]
    return costs + [(pairs[pair], -saving) for pair, saving in savings.items()]


def reached_inside(
    model: Any, compiler: Compiler, program: Program, owner: np.ndarray, edited: dict[int, str]
) -> dict[int, str]:
    """More units, whose inner variables some row uses: the DP has no value to give for those."""
    series = len(model.origin.units) * len(SERIES) * len(model.periods)
    entries = program.rows.matrix.tocoo()
    owners, alone = owner[entries.col], row_owners(model, program, compiler.sources, owner)[entries.row]
    hits = ((entries.col >= series) | (alone == owners)) & ~np.isin(owners, [SYSTEM, *edited])
    reasons: dict[int, str] = {}
    for row, column in zip(entries.row[hits], entries.col[hits], strict=True):
        user = getattr(compiler.sources[row], "name", "a nonlinear term")
        reasons.setdefault(int(owner[column]), f"{user} uses {compiler.variables[column].name}")
    return reasons

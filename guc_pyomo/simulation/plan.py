"""A plan of every reservoir and store over the whole horizon, from one solve of the relaxed model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.case.schema import is_built_in
from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.registry import present
from guc_pyomo.components.storage import with_cycles_opened
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.errors import SolverError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.simulation.coarse import for_planning
from guc_pyomo.simulation.levels import STORES, Kind, kinds_in
from guc_pyomo.simulation.relaxed import Relaxed
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.program import Program, Solution
from guc_pyomo.tables.long import wide_array

_TILT = 1e-3
"""The share of the dearest price by which each unit's marginal cost rises over its range, so that the plan
spreads the water evenly over periods of equal price."""
_SHORTAGE = 100.0
"""Where the case has no price for shed load, surplus or a reserve shortfall: times the dearest price."""


class Plan(NamedTuple):
    """The arrays are [device, period], for the end of each period."""

    levels: dict[Kind, np.ndarray]
    values: dict[Kind, np.ndarray]
    """What one more unit of the level would save."""
    is_exact: bool
    """Whether it was made with the case's own periods."""


def dearest_price(case: Case) -> float:
    """Roughly the highest cost of a MWh in the case, shed load aside. It sets the scale of penalties."""
    prices = [0.0]
    for unit in units_of(case):
        fixed, linear, square, factor = (
            float(np.mean(unit.series(name, case.n_periods)))
            for name in ("cost_fixed", "cost_linear", "cost_quadratic", "curve_factor")
        )
        if unit.p_max > 0:
            slope = unit.curve_linear + sum(rise for _, rise in unit.kinks)
            no_load = max(fixed + factor * unit.curve_fixed, 0) / unit.p_max
            prices.append((linear + 2 * square * unit.p_max + factor * slope + no_load) / case.period_hours)
    prices += [*case.values("renewables", "cost").mean(axis=1), *case.values("demands", "value").mean(axis=1)]
    prices += [*case.values("markets", "price").max(axis=1)] if is_built_in("markets") else []
    return float(np.abs(prices).max()) or 1.0


def make_plan(case: Case, clock: Clock) -> Plan | None:
    """None if the relaxed model has no solution even where load and reserves may go unmet."""
    coarse = for_planning(case)
    relaxed = Relaxed(coarse.case)
    if (solution := solve_relaxed(relaxed, clock)) is None:
        return None
    assert solution.x is not None and solution.duals is not None
    count = coarse.case.n_periods
    periods = np.arange(1, case.n_periods + 1)
    ends = coarse.stage_ends * case.n_periods / count
    # What is left at a period's end is worth what it is in the next period.
    next_stage = np.minimum(np.searchsorted(ends, periods + 0.5), len(ends) - 1)
    duals = _Duals(relaxed.model, dict(zip(map(id, relaxed.constraints), solution.duals, strict=False)))
    plan = Plan({}, {}, coarse.is_exact)
    for kind in kinds_in(case):
        names = getattr(case, kind.table).index
        paths = []
        for name, initial in zip(names, kind.ends(case)[0], strict=True):
            path = solution.x[relaxed.columns(kind.in_model(relaxed.model, name).values())]
            paths.append(np.interp(periods, np.r_[0, ends], np.r_[initial, path[coarse.stage_ends - 1]]))
        (component,) = (c for c in present(case) if c.table == kind.table)
        table = component.prices(relaxed.case, cast(SolvedModel, duals))[kind.value_table]
        values = wide_array(table, kind.key, names, kind.value, count)[:, coarse.stage_ends - 1]
        plan.levels[kind] = np.array(paths)
        plan.values[kind] = values[:, next_stage]
    return plan


def with_planned_cycles(case: Case, clock: Clock) -> Case:
    """No window sees both ends of a cyclic store's cycle, so the plan chooses the energy at those ends."""
    if not case.column("storage", "cyclic").any():
        return case
    plan = make_plan(case, clock)
    initial = np.mean(STORES.limits(case), axis=0) if plan is None else plan.levels[STORES]
    return changed(case, with_cycles_opened(case, initial[:, -1]))


def solve_relaxed(relaxed: Relaxed, clock: Clock) -> Solution | None:
    """A solution with its duals, or None if there is none."""
    try:
        solution = solve_convex(_program(relaxed), clock, proof=False)
    except SolverError:
        return None
    if solution.x is None or solution.duals is None:
        clock.check()
        return None
    return solution


@dataclass
class _Duals:
    """The part of a `SolvedModel` that reservoirs and stores read their values from."""

    model: Any
    by_id: dict[int, float]

    def duals(self, constraints: Sequence[Any]) -> np.ndarray:
        return np.array([self.by_id[id(constraint)] for constraint in constraints])


def _program(relaxed: Relaxed) -> Program:
    """With tilted costs, and with a price on unmet load and reserve, so that one hard hour spoils no plan."""
    case = relaxed.case
    model = relaxed.model
    program = relaxed.program
    price = dearest_price(case) * case.period_hours
    power = relaxed.columns(power for block in model.thermal.values() for power in block.power.values())
    square = program.square.copy()
    square[power] += _TILT * price / (2 * np.maximum(program.upper[power], 1.0))
    soft = [model.reserves.up, model.reserves.down, model.reserves.product]
    soft += [model.network.balance] if case.shed_price is None or case.surplus_price is None else []
    ids = {id(row) for constraint in soft for row in constraint.values()}
    rows = np.flatnonzero([id(row) in ids for row in relaxed.constraints])
    shortage = max(_SHORTAGE * price, 2 * case.period_hours * (case.shed_price or 0))
    return program.replace(square=square, price=price).elastic(rows, np.full(len(rows), shortage))

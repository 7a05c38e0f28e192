"""A plan of every level and budget: from a solve of the relaxed model, or from an earlier stage."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple, cast

import numpy as np
from pyomo.core import value

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.constraints.spans import spans_of
from guc_pyomo.components.levels import LevelKind
from guc_pyomo.components.registry import level_kinds, present
from guc_pyomo.components.rules import set_values
from guc_pyomo.components.storage import with_cycles_opened
from guc_pyomo.components.store_levels import STORES
from guc_pyomo.errors import SolverError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.simulation.steering.coarse import Coarse, for_planning
from guc_pyomo.simulation.steering.penalties import Penalties
from guc_pyomo.simulation.steering.relaxed import Relaxed
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.program import Program, Solution
from guc_pyomo.tables.long import wide_array
from guc_pyomo.validator.constraints import sums

_TILT = 1e-3
"""The share of the dearest price by which each unit's marginal cost rises over its range, so that the plan
spreads the water evenly over periods of equal price."""


class Plan(NamedTuple):
    levels: dict[LevelKind, np.ndarray]
    """[device, period], for the end of each period."""
    values: dict[LevelKind, np.ndarray]
    """[device, period]: what one more unit of the level would save."""
    uses: dict[str, np.ndarray]
    """By constraint and period: what the period adds to its budget."""
    prices: dict[str, np.ndarray]
    """By constraint and period: what a limit that is looser by one would save."""
    is_exact: bool = True
    """Whether it was made with the case's own periods."""


def make_plan(case: Case, clock: Clock, has_levels: bool = True) -> Plan | None:
    """Return the relaxed model's plan, or None if it has none even where load and reserves may go unmet.

    It has the budgets whose first block ends with the case. Unless it `has_levels` to steer, a smaller model
    will do.
    """
    budgets = _whole_budgets(case)
    if budgets:
        table = case.constraints
        hours = table["hours"].mask(table.index.isin(budgets), inf)
        case = changed(case, {"constraints": table.assign(hours=hours)})
    coarse = for_planning(case, is_rough=not has_levels)
    relaxed = Relaxed(coarse.case)
    try:
        solution = solve_convex(_program(relaxed), clock, proof=False)
    except SolverError:
        return None
    if solution.x is None or solution.duals is None:
        clock.check()
        return None
    return _PlanReader(case, coarse, relaxed, solution).plan(budgets)


def _whole_budgets(case: Case) -> list[str]:
    spans = spans_of(case) if case.has_constraints and case.n_periods > 1 else {}
    return [name for name, own in spans.items() if len(own) == 1]


def _program(relaxed: Relaxed) -> Program:
    """With tilted costs, and with a price on unmet load and reserve, so that one hard hour spoils no plan."""
    case = relaxed.case
    model = relaxed.model
    program = relaxed.program
    penalties = Penalties(case)
    price = penalties.dearest * case.period_hours
    power = relaxed.columns(power for block in model.thermal.values() for power in block.power.values())
    square = program.square.copy()
    square[power] += _TILT * price / (2 * np.maximum(program.upper[power], 1.0))
    soft = [model.reserves.up, model.reserves.down, model.reserves.product]
    soft += [model.network.balance] if case.shed_price is None or case.surplus_price is None else []
    ids = {id(row) for constraint in soft for row in constraint.values()}
    rows = np.flatnonzero([id(row) in ids for row in relaxed.constraints])
    shortage = np.full(len(rows), penalties.scarcity * case.period_hours)
    return program.replace(square=square, price=price).elastic(rows, shortage)


@dataclass
class _PlanReader:
    """Reads the relaxed model's solution in the case's own periods.

    It also serves as the part of a `SolvedModel` that reservoirs and stores read their values from.
    """

    case: Case
    coarse: Coarse
    relaxed: Relaxed
    solution: Solution

    def __post_init__(self) -> None:
        assert self.solution.duals is not None
        self.model = self.relaxed.model
        self._duals = dict(zip(map(id, self.relaxed.constraints), self.solution.duals, strict=False))
        self._ends = self.coarse.stage_ends * self.case.n_periods / self.coarse.case.n_periods

    def duals(self, constraints: Sequence[Any]) -> np.ndarray:
        return np.array([self._duals[id(constraint)] for constraint in constraints])

    def _path(self, initial: float, coarse_path: np.ndarray) -> np.ndarray:
        at_ends = np.r_[initial, coarse_path[self.coarse.stage_ends - 1]]
        return np.interp(np.arange(1, self.case.n_periods + 1), np.r_[0, self._ends], at_ends)

    def plan(self, budgets: list[str]) -> Plan:
        case = self.case
        relaxed = self.relaxed
        x = self.solution.x
        assert x is not None
        plan = Plan({}, {}, {}, {}, self.coarse.is_exact)
        # What is left at a period's end is worth what it is in the next period.
        next_stage = np.searchsorted(self._ends, np.arange(case.n_periods) + 1.5).clip(
            max=len(self._ends) - 1
        )
        for kind in level_kinds(case):
            names = getattr(case, kind.table).index
            paths = [x[relaxed.columns(kind.in_model(self.model, name).values())] for name in names]
            plan.levels[kind] = np.array(list(map(self._path, kind.ends(case)[0], paths)))
            (component,) = (c for c in present(case) if c.table == kind.table)
            table = component.prices(relaxed.case, cast(SolvedModel, self))[kind.value_table]
            values = wide_array(table, kind.key, names, kind.value, relaxed.case.n_periods)
            plan.values[kind] = values[:, self.coarse.stage_ends - 1][:, next_stage]
        if budgets := [name for name in budgets if name in relaxed.case.names("constraints")]:
            set_values(relaxed.variables, x[: len(relaxed.variables)].tolist())
        for name in budgets:
            block = self.model.constraint[name]
            so_far = np.cumsum([value(amount, exception=False) or 0.0 for amount in block.amount.values()])
            use = np.diff(self._path(0.0, so_far), prepend=0.0)
            plan.uses[name] = np.where(np.abs(use) < 1e-9, 0.0, use)
            duals = self.duals([*block.at_least.values(), *block.at_most.values()])
            plan.prices[name] = np.full(case.n_periods, np.abs(duals).sum() / block.scale.value)
        return plan


def plan_of_result(window: Case, result: Result, finer: Case) -> Plan:
    """Return a window's schedule as a plan for a case with shorter periods, which begins where it does."""
    ratio = round(window.period_hours / finer.period_hours)
    plan = Plan({}, {}, {}, {})
    for kind in level_kinds(finer):
        names = getattr(finer, kind.table).index
        ends = np.column_stack([kind.ends(finer)[0], kind.in_result(finer, result, window.n_periods)])
        plan.levels[kind] = ends[:, :1] + (np.diff(ends).repeat(ratio, axis=1) / ratio).cumsum(axis=1)
        values = wide_array(getattr(result, kind.value_table), kind.key, names, kind.value, window.n_periods)
        plan.values[kind] = np.nan_to_num(values).repeat(ratio, axis=1)
    if window.has_constraints:
        for name, use in zip(window.names("constraints"), sums(window, result)[0], strict=True):
            plan.uses[name] = use.repeat(ratio) / ratio
            plan.prices[name] = np.zeros(window.n_periods * ratio)
        for name, first, last, price in result.constraint_values[
            ["constraint", "first", "last", "price"]
        ].to_numpy():
            plan.prices[name][(first - 1) * ratio : last * ratio] = abs(np.nan_to_num(price))
    return plan


def cycle_levels(case: Case, clock: Clock) -> dict[str, float]:
    """Return the energy with which each store would start and end if it were cyclic.

    No window sees both ends of a cycle, so the plan chooses that energy.
    """
    plan = make_plan(case, clock) if case.column("storage", "cyclic").any() else None
    levels = np.mean(STORES.limits(case), axis=0) if plan is None else plan.levels[STORES]
    energy = np.where(case.column("storage", "cyclic"), levels[:, -1], STORES.ends(case)[0])
    return dict(zip(case.names("storage"), energy.tolist(), strict=True))


def with_cycles_at(case: Case, energy: dict[str, float]) -> Case:
    """Return the case in which each cyclic store starts and ends with this energy."""
    if not case.column("storage", "cyclic").any():
        return case
    return changed(case, with_cycles_opened(case, np.array([energy[name] for name in case.names("storage")])))

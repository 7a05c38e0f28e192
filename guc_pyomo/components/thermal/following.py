"""How units follow a commitment that was planned in other periods, or before their limits changed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, RangeSet

from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.levels import overlay
from guc_pyomo.components.thermal.block import add_units
from guc_pyomo.components.thermal.configurations import add_plant, plants_among
from guc_pyomo.components.thermal.dp.solver import DynamicProgram
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.components.thermal.holds import holds_of, owes_rest
from guc_pyomo.components.thermal.series import ON, START
from guc_pyomo.components.thermal.state import STATE
from guc_pyomo.components.thermal.trajectories import start_periods
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.data.case import CaseData
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.highs import Highs


class UnitPlan(NamedTuple):
    """What keeps each unit to its commitment, and able to meet its later limits. Each is [unit, period]."""

    held: np.ndarray
    """1 or 0 where the unit has to be on or off, and NaN where a quick-start unit may choose."""
    least: np.ndarray
    most: np.ndarray
    """While it is on, the range of power from which it can ramp to its later limits."""
    may_start: np.ndarray
    may_stop: np.ndarray
    """Whether its minimum times then leave it able to be as it is held later."""

    def part(self, first: int, end: int) -> "UnitPlan":
        return UnitPlan(*(array[:, first:end] for array in self))

    def free_from(self, first: int) -> "UnitPlan":
        """Return the plan that asks nothing of the units from this period on, counted from 0."""
        is_planned = np.arange(self.held.shape[1]) < first
        freed = (np.nan, 0.0, np.inf, True, True)
        return UnitPlan(*(np.where(is_planned, array, free) for array, free in zip(self, freed, strict=True)))


def follow_commitment(case: CaseData, planned: np.ndarray, may_start: np.ndarray, clock: Clock) -> UnitPlan:
    """Hold each slow unit as near to the planned commitment as its own limits in this case allow.

    `planned` is [unit, period], and may end before the case does. After that a unit stays as it is, until a
    limit makes it change. `may_start` is [unit, period], for the whole case.
    """
    fleet = Fleet([_without_prices(unit) for unit in units_of(case)], case.n_periods)
    is_slow = ~case.column("thermal", "quick_start").astype(bool)
    later = fleet.periods - planned.shape[1]
    weights = np.r_[np.ones(planned.shape[1]), np.full(later, 0.5 / max(later, 1))]
    wanted = np.pad(planned, ((0, 0), (0, later)), mode="edge")
    cost = is_slow[:, None] * np.where(wanted, -weights, weights)
    on = _cheapest_commitment(fleet, cost, may_start, clock)
    held = np.where(fleet.table("held_on") + fleet.table("must_run") > 0, 1.0, np.nan)
    held[np.arange(fleet.periods) < fleet.table("owed")] = np.nan  # the unit's own rows hold it there
    held[fleet.table("held_off") > 0] = 0.0
    held[is_slow] = np.where(np.isnan(on), np.where(np.isnan(held), wanted, held), on)[is_slow]

    is_free = np.isnan(held)
    has_to_stop = (held == 0) & (fleet.table("trips") == 0)
    may_start = may_start & (_periods_until(has_to_stop) >= fleet.table("min_up"))
    may_stop = _periods_until(held == 1) >= fleet.table("min_down")
    return UnitPlan(held, *_power_ranges(fleet, held), may_start | ~is_free, may_stop | ~is_free)


def _without_prices(unit: Unit) -> Unit:
    """Return the unit with only what limits its commitment and its power."""
    return replace(
        unit, kinks=(), savings=(), first_savings=(), awards=(), offline_awards=(), has_exact_fuel=False
    )


def _cheapest_commitment(fleet: Fleet, cost: np.ndarray, may_start: np.ndarray, clock: Clock) -> np.ndarray:
    """Return each unit's cheapest states at this cost of being on. They are NaN if it has no schedule."""
    lower, upper = fleet.bounds()
    upper[:, START] *= may_start
    fleet.narrow(lower, upper)
    costs = np.zeros(fleet.shape)
    costs[:, ON] = cost
    which = np.flatnonzero(cost.any(axis=1) & np.array([not unit.plant for unit in fleet.units], bool))
    plans = DynamicProgram(fleet, lower, upper).solve(costs, np.zeros(fleet.shape), None, which)
    on = np.where(np.isfinite(plans.values)[:, None], plans.series[:, ON] > 0.5, np.nan)
    for members in plants_among(fleet.units).values():
        if cost[members].any():
            units = [fleet.units[i] for i in members]
            on[members] = _cheapest_for_plant(units, cost[members], may_start[members], clock)
    return on


def _cheapest_for_plant(
    units: list[Unit], cost: np.ndarray, may_start: np.ndarray, clock: Clock
) -> np.ndarray:
    """As `_cheapest_commitment`, for a plant's configurations, whose transitions need a MIP."""
    model = ConcreteModel()
    model.periods = RangeSet(cost.shape[1])
    add_units(model, units)
    model.plant = Block()
    moves = {(left, unit.name): (0.0, ramp) for unit in units for left, ramp in unit.entered_from}
    add_plant(model.plant, model, {unit.name: unit for unit in units}, moves)
    for k, t in np.argwhere(~may_start).tolist():
        block = model.management[units[k].name]
        block.add_component(f"no_start_in_{t + 1}", Constraint(expr=block.own_start[t + 1] <= 0))
    compiler = Compiler()
    on = np.array([[compiler.column(v) for v in model.management[unit.name].on.values()] for unit in units])
    for constraint in model.component_data_objects(Constraint):
        compiler.add_constraint(constraint)
    program = compiler.program()
    program.cost[on] = cost
    x = Highs(program, mixed=True, mip_rel_gap=0.0).solve(clock, proof=False).x
    return np.full(cost.shape, np.nan) if x is None else x[on].round()


def _power_ranges(fleet: Fleet, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the most power from which each unit can keep these states in all later periods."""
    table = fleet.table
    stops = np.pad(held[:, 1:] == 0, ((0, 0), (0, 1)))
    moves = _moves(fleet, held)
    for t, listed in moves.items():
        stops[[left for left, _, _ in listed], t - 1] = False
    least = np.where(held == 1, table("p_min"), 0.0)
    most = np.minimum(table("p_max"), np.where(stops, table("shutdown_limit"), np.inf))
    goes_on = (held[:, 1:] != 0) & (held[:, :-1] != 0) & np.isinf(table("drop_to")[:, 1:])
    falls = np.where(goes_on, table("ramp_down")[:, 1:], np.inf)
    rises = np.where(held[:, :-1] == 1, table("ramp_up")[:, 1:], np.inf)
    for t in range(fleet.periods - 1, 0, -1):
        most[:, t - 1] = np.minimum(most[:, t - 1], most[:, t] + falls[:, t - 1])
        least[:, t - 1] = np.maximum(least[:, t - 1], least[:, t] - rises[:, t - 1])
        for left, entered, ramp in moves.get(t, ()):
            most[left, t - 1] = min(most[left, t - 1], most[entered, t] + ramp)
            least[left, t - 1] = max(least[left, t - 1], least[entered, t] - ramp)
    return least, most


def _moves(fleet: Fleet, held: np.ndarray) -> dict[int, list[tuple[int, int, float]]]:
    """By period: the configuration that a plant may leave, the one that it enters, and the ramp between."""
    moves: dict[int, list[tuple[int, int, float]]] = {}
    number = {name: i for i, name in enumerate(fleet.names)}
    for entered, unit in enumerate(fleet.units):
        for name, ramp in unit.entered_from:
            left = number[name]
            is_left = (held[left, :-1] != 0) & (held[left, 1:] == 0)
            is_entered = (held[entered, :-1] != 1) & (held[entered, 1:] != 0)
            for t in np.flatnonzero(is_left & is_entered).tolist():
                moves.setdefault(t + 1, []).append((left, entered, ramp))
    return moves


def _periods_until(happens: np.ndarray) -> np.ndarray:
    periods = np.arange(happens.shape[1])
    return np.asarray(
        np.minimum.accumulate(np.where(happens, periods, np.inf)[:, ::-1], axis=1)[:, ::-1] - periods
    )


def holding_starts_begun(case: CaseData, held: np.ndarray) -> Frames:
    """Return the commitment that holds each start in `held` whose trajectory began before period 1.

    A schedule does not show such a start while its trajectory has given no power yet.
    """
    is_on = held[:, : case.n_periods] == 1
    is_first = is_on & (is_on.cumsum(axis=1) == 1) & ~(case.column("thermal", "initial_hours") > 0)[:, None]
    has_begun = is_first & (np.arange(is_on.shape[1]) < start_periods(case)[:, None])
    if not has_begun.any():
        return {}
    commitment = case.values("thermal", "commitment")
    commitment[np.nonzero(has_begun)] = 1.0
    return overlay(case, "thermal", "commitment", has_begun.any(axis=1), commitment)


def state_of(finer: CaseData, case: CaseData) -> Frames:
    """Return the case's table of units, in the state that they have in a case with shorter periods."""
    rows = finer.thermal.index.get_indexer(case.thermal.index)
    return {"thermal": case.thermal.assign(**{name: finer.column("thermal", name)[rows] for name in STATE})}


def held_as_in(finer: CaseData, case: CaseData) -> Frames:
    """Return the case's commitment, adapted to the state and the instructions of a case with shorter periods.

    A unit is held on while it cannot yet stop in those periods, and where that case holds it on. A unit that
    still has to rest is no longer held on. `finer` has to cover whole periods of `case`.
    """
    ratio = round(case.period_hours / finer.period_hours)
    rows = finer.thermal.index.get_indexer(case.thermal.index)
    fleet = Fleet(units_of(finer.window(1, 1)), 1)
    excess = fleet.table("initial_power") - fleet.table("shutdown_limit") - 1e-6
    with np.errstate(invalid="ignore", divide="ignore"):
        periods_to_stop = np.nan_to_num(excess / fleet.table("ramp_down"), nan=0.0)[rows]
    holds = holds_of(case)
    is_on = np.arange(case.n_periods) * ratio < periods_to_stop
    # A forced outage, a hold or a plant's transition can take a unit off sooner than its ramp would.
    is_on &= ~np.logical_or.accumulate(holds.off | np.isfinite(holds.forced_limit), axis=1)
    is_on &= np.array([not unit.plant for unit in fleet.units], bool)[rows, None]
    stated = finer.values("thermal", "commitment")[rows] == 1
    stated = stated.reshape(len(rows), finer.n_periods // ratio, ratio).any(axis=2)
    is_on[:, : stated.shape[1]] |= stated
    commitment = case.values("thermal", "commitment")
    is_on &= np.isnan(commitment) & ~holds.off
    is_resting = owes_rest(case, case.column("thermal", "initial_hours"), case.n_periods)
    adapted = np.where(is_on, 1.0, commitment)
    adapted[is_resting & (adapted == 1)] = np.nan
    is_changed = (is_on | (is_resting & (commitment == 1))).any(axis=1)
    return overlay(case, "thermal", "commitment", is_changed, adapted)

"""The state in which a schedule leaves the thermal units, as the initial state of the periods that follow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.levels import overlay
from guc_pyomo.components.rules import otherwise
from guc_pyomo.components.thermal.holds import Holds, holds_of, owes_rest, restarting, resting
from guc_pyomo.components.thermal.trajectories import start_periods, trajectory_fields
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.errors import CaseError, quoted
from guc_pyomo.tables.long import wide_array

STATE = (
    "initial_hours",
    "initial_power",
    "initial_p_min",
    "initial_trajectory_max",
    "initial_shutdown_limit",
)
"""The columns of the table `thermal` that hold a unit's state."""
_SLACK = 5e-4
"""MW by which a solver may have passed a shutdown limit: half of what the validator allows."""


def state_after(case: CaseData, result: ResultData, period: int) -> Frames:
    units = case.thermal
    dt = case.period_hours
    state, power, reserve = (
        wide_array(result.thermal, "unit", units.index, column, period)
        for column in ("on", "power", "reserve_up")
    )
    hours = _hours_in_state(state > 0.5, case.column("thermal", "initial_hours"), dt)
    on = hours > 0
    power = np.maximum(power[:, -1], 0)
    reserve = reserve[:, -1]
    holds = holds_of(case)
    p_min = holds.p_min
    held_off = holds.off
    commitment = case.values("thermal", "commitment")
    # A commitment that has given way to a trip stays so, although the later periods may not show that trip.
    has_given_way = (commitment == 1) & ~holds.on
    commitment[has_given_way] = np.nan

    stated = case.values("thermal", "shutdown_limit")[:, period - 1]
    by_ramp = p_min[:, period - 1] + dt * case.column("thermal", "ramp_down")
    limit = otherwise(otherwise(stated, by_ramp), np.inf)
    with_reserve = otherwise(case.column("thermal", "shutdown_reserve_limit"), limit)
    can_stop = (power <= limit + _SLACK) & (power + reserve <= with_reserve + _SLACK)
    too_soon = hours < case.column("thermal", "min_up") - 1e-9 * dt
    # In period 1 a unit that is held off has tripped, and owes nothing. This stop is planned.
    may_move = units.index.isin(case.configurations["unit"] if case.has_built_in("configurations") else [])
    has_to_stop = on & held_off[:, period] & ~holds.trips[:, period]
    if (stuck := has_to_stop & (too_soon | ~(can_stop | may_move))).any():
        raise CaseError(
            f"unit {quoted(units.index[i])} is held off in period {period + 1}, but the schedule leaves it "
            + ("within its minimum up time" if too_soon[i] else "above its shutdown limit")
            for i in np.flatnonzero(stuck).tolist()
        )
    moves = on & np.isnan(stated) & ~np.isnan(by_ramp) & (p_min[:, period - 1] != p_min[:, period])
    held_on = np.zeros_like(held_off)
    held_on[:, period] = on & ~can_stop & (moves | (power <= np.minimum(limit, with_reserve) + _SLACK))
    held_on[:, period] &= ~held_off[:, period]
    for i, t in _starts_under_way(case, result, period, hours, holds):
        held_on[i, t] = True

    # Where must_run would give way at other times than in the whole case, commitment takes its place.
    must_run = case.column("thermal", "must_run").astype(bool)
    whole = holds.must_run & ~owes_rest(case, case.column("thermal", "initial_hours"), case.n_periods)
    is_off_later = (holds.is_out | (commitment == 0))[:, period:]
    is_off_later |= restarting(holds.trips[:, period:], start_periods(case))
    later = ~resting(case, is_off_later) & ~owes_rest(case, hours, case.n_periods - period)
    differs = must_run & (whole[:, period:] != later).any(axis=1)
    held_on[differs] |= whole[differs]
    must_run[differs] = False

    columns = {
        "initial_hours": hours,
        "initial_power": np.where(
            on, np.where(can_stop, np.min([power, limit, with_reserve], axis=0), power), np.nan
        ),
        "initial_p_min": np.where(moves, p_min[:, period - 1], np.nan),
        "must_run": must_run,
    }
    by_period = list(case.thermal_shutdown_limit) if case.has("thermal.shutdown_limit") else []
    limit_moves = on & units.index.isin(by_period)
    if limit_moves.any() or not np.isnan(case.column("thermal", "initial_shutdown_limit")).all():
        highest = case.values("thermal", "p_max")[:, period - 1] + 1
        columns["initial_shutdown_limit"] = np.where(limit_moves, np.minimum(limit, highest), np.nan)
    if case.has_built_in("trajectories"):
        columns |= _trajectory_limits(case, holds, hours, period)
    is_changed = (held_on | has_given_way).any(axis=1)
    held = overlay(case, "thermal", "commitment", is_changed, np.where(held_on, 1.0, commitment))
    return held | {"thermal": units.assign(**columns)}


def _trajectory_limits(case: CaseData, holds: Holds, hours: np.ndarray, period: int) -> dict[str, np.ndarray]:
    """Return the column initial_trajectory_max, if a forced outage has cut a unit's stop trajectory short."""
    periods_off = np.where(hours < 0, -hours / case.period_hours, 0.0)
    is_since_stop = period - np.arange(period) <= periods_off[:, None] + 1e-6
    least = np.where(is_since_stop, holds.forced_limit[:, :period], np.inf).min(axis=1)
    earlier = case.column("thermal", "initial_trajectory_max")
    least = np.where(periods_off > period + 1e-6, np.fmin(least, earlier), least)
    fields = trajectory_fields(case)
    lengths = [len(fields.get(name, {}).get("stop_power", ())) for name in case.thermal.index]
    is_limited = np.isfinite(least) & (periods_off < np.array(lengths))
    if not is_limited.any() and np.isnan(earlier).all():
        return {}
    return {"initial_trajectory_max": np.where(is_limited, least, np.nan)}


def _starts_under_way(
    case: CaseData, result: ResultData, period: int, hours: np.ndarray, holds: Holds
) -> Iterator[tuple[int, int]]:
    """Each unit whose start-up trajectory has begun, and the period of its start, counted from 0.

    The result may end before that start. The power so far then tells how far the trajectory has come.
    """
    names = case.thermal.index
    dt = case.period_hours
    known = int(result.thermal["period"].max())
    if not (fields := trajectory_fields(case)):
        return
    on, power = (wide_array(result.thermal, "unit", names, column, known) for column in ("on", "power"))
    rest = np.nan_to_num(case.column("thermal", "min_down")) - otherwise(-hours, np.inf)
    for name, own in fields.items():
        i = names.tolist().index(name)
        steps = own.get("start_power", ())
        for t in range(period, min(period + len(steps), case.n_periods)) if not hours[i] > 0 else ():
            done = np.array(steps[t - period : t][::-1])
            so_far = slice(period - len(done), period)
            done = np.minimum(done, holds.forced_limit[i, so_far])
            fits = np.allclose(power[i, so_far], done, rtol=0, atol=2 * _SLACK)
            # A trajectory can have begun before period 1 only if the case holds the unit on at its start.
            is_start = on[i, t] > 0.5 if t < known else done.any() and (t >= len(steps) or holds.on[i, t])
            if fits and is_start and not holds.off[i, t] and (t - period) * dt >= rest[i] - 1e-9:
                yield i, t
                break


def _hours_in_state(on: np.ndarray, initial_hours: np.ndarray, dt: float) -> np.ndarray:
    """As initial_hours: + on, - off, and NaN for a unit that has never run."""
    now = on[:, -1]
    periods = np.cumprod(on[:, ::-1] == now[:, None], axis=1).sum(axis=1)
    unbroken = (periods == on.shape[1]) & (now == (initial_hours > 0))
    return np.where(now, dt, -dt) * periods + np.where(unbroken, initial_hours, 0.0)

"""How much the units could give at short notice, and how long a trip or an initial state ties them."""

import numpy as np
import pandas as pd

from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.levels import overlay
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.components.thermal.holds import owes_rest
from guc_pyomo.components.thermal.state import STATE
from guc_pyomo.components.thermal.trajectories import start_periods
from guc_pyomo.data.case import CaseData


def power_at_short_notice(case: CaseData, on: np.ndarray, power: np.ndarray, notice: int) -> np.ndarray:
    """Return the most that each unit could give in a period, if it had `notice` periods to leave a schedule.

    All three arrays are [unit, period]. Only a quick-start unit may leave the schedule's commitment.
    """
    fleet = Fleet(units_of(case), case.n_periods)
    table = fleet.table
    period = np.arange(case.n_periods)
    is_quick = case.column("thermal", "quick_start").astype(bool)
    is_on_at_first = case.column("thermal", "initial_hours") > 0
    initial_power = np.nan_to_num(case.column("thermal", "initial_power"), nan=np.inf)

    next_off = np.minimum.accumulate(np.where(on, np.inf, period)[:, ::-1], axis=1)[:, ::-1]
    periods_left = next_off - period - 1
    fall = np.multiply(table("ramp_down"), periods_left, out=np.zeros(on.shape), where=periods_left > 0)
    can_stop = np.where(is_quick[:, None] | np.isinf(next_off), np.inf, table("shutdown_limit") + fall)
    ceiling = np.minimum(can_stop, table("p_max"))

    was_on = np.column_stack([is_on_at_first, on[:, :-1]])
    last_on = np.maximum.accumulate(np.where(was_on, period - 1, -np.inf), axis=1)
    has_rested = (period - last_on > table("min_down")) & (period >= table("owed"))
    is_simple = (start_periods(case) == 0) & np.array([not unit.plant for unit in fleet.units], bool)
    is_free = (is_quick & is_simple)[:, None] & (table("held_off") == 0)

    could_run = on
    most = power
    for _ in range(notice):
        has_run = np.column_stack([is_on_at_first, could_run[:, :-1]])
        ramped = np.column_stack([initial_power, most[:, :-1]]) + table("ramp_up")
        reach = np.minimum(np.where(has_run, ramped, table("startup_limit")), ceiling)
        could_run = on | (is_free & (has_run | has_rested) & (reach >= table("p_min")))
        most = np.where(could_run, np.maximum(reach, power), power)
    return most


def periods_after_a_trip(case: CaseData) -> tuple[np.ndarray, np.ndarray]:
    """Return each unit's min_down, and the periods that it then needs to start and reach its p_max."""
    table = Fleet(units_of(case.window(1, 1)), 1).table
    rise = (table("p_max") - table("startup_limit")).clip(0) / np.maximum(table("ramp_up"), 1e-9)
    climbing = np.ceil(np.minimum(rise[:, 0], case.n_periods))
    return table("min_down")[:, 0].astype(int), (start_periods(case) + climbing).astype(int)


def periods_before_a_stop(case: CaseData) -> np.ndarray:
    """Return for how many periods its min_up and its ramp keep each unit on, from its initial state."""
    table = Fleet(units_of(case), case.n_periods).table
    excess = np.nan_to_num(case.column("thermal", "initial_power")) - table("shutdown_limit")[:, 0]
    falling = np.ceil(excess.clip(0) / np.maximum(table("ramp_down")[:, 0], 1e-9) - 1e-9)
    is_on = case.column("thermal", "initial_hours") > 0
    return np.asarray(is_on * np.maximum(table("owed")[:, 0], falling).clip(max=case.n_periods), int)


def state_after_trips(case: CaseData, earlier: pd.DataFrame) -> Frames:
    """Return the tables in which a unit starts out off, if an earlier forced outage has kept it off so far.

    `earlier` has rows like those of `outages` that begin before period 1, so that their `first` is 0 or less.
    """
    rows = earlier[earlier["table"] == "thermal"]
    unit = case.thermal.index.get_indexer(pd.Index(rows["device"]))
    available, first, last = (rows[name].to_numpy() for name in ("available", "first", "last"))
    hours = case.period_hours * (1 - first)
    has_tripped = (available == 0) | (available < case.values("thermal", "p_min")[unit, 0])
    is_still_off = (last >= 0) | (hours <= case.column("thermal", "min_down")[unit])
    hours_off = np.zeros(len(case.thermal))
    np.maximum.at(hours_off, unit, hours * (has_tripped & is_still_off))

    initial_hours = case.column("thermal", "initial_hours")
    is_changed = (hours_off > 0) & (initial_hours > -hours_off)
    new: dict[str, np.ndarray | float] = dict.fromkeys(STATE, np.nan)
    new |= {"initial_hours": -hours_off, "initial_trajectory_max": 0.0}
    state = {name: np.where(is_changed, value, case.column("thermal", name)) for name, value in new.items()}
    commitment = case.values("thermal", "commitment")
    gives_way = (
        is_changed[:, None] & (commitment == 1) & owes_rest(case, state["initial_hours"], case.n_periods)
    )
    commitment[gives_way] = np.nan
    freed = overlay(case, "thermal", "commitment", gives_way.any(axis=1), commitment)
    return freed | {"thermal": case.thermal.assign(**state)}

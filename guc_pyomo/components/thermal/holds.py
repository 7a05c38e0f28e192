"""What a case's outages, limits and instructions ask of each thermal unit in each period."""

from typing import NamedTuple

import numpy as np

from guc_pyomo.components.rules import otherwise
from guc_pyomo.components.thermal.trajectories import start_periods
from guc_pyomo.data.case import CaseData


class Holds(NamedTuple):
    """Each array is [unit, period]."""

    p_min: np.ndarray
    p_max: np.ndarray
    """With the outages and deratings applied."""
    is_out: np.ndarray
    """Whether an outage, or a p_max below p_min, keeps the unit from running."""
    trips: np.ndarray
    """Whether a forced outage keeps it from running. A stop in such a period is a trip."""
    forced_limit: np.ndarray
    """The MW that forced outages leave. It is 0 where the unit trips, and inf where there is none."""
    off: np.ndarray
    """Whether it is held off, for any reason."""
    on: np.ndarray
    """Whether the table thermal.commitment holds it on."""
    must_run: np.ndarray
    """Whether must_run holds it on. A minimum down time that it owes at first is not considered here."""


def holds_of(case: CaseData) -> Holds:
    """Return the limits and the held states of a case's units."""
    p_min = case.values("thermal", "p_min").astype(float)
    available = case.available("thermal")
    p_max = np.minimum(case.values("thermal", "p_max"), available)
    commitment = case.values("thermal", "commitment")
    is_out = (available == 0) | (p_max < p_min)
    forced = case.available("thermal", forced=True)
    trips = (forced == 0) | (forced < p_min)
    is_restarting = restarting(trips, start_periods(case))
    off = is_out | is_restarting | (commitment == 0)
    on = (commitment == 1) & ~(is_restarting | _resting_after_trips(case, trips))
    must_run = case.column("thermal", "must_run").astype(bool)[:, None] & ~resting(case, off)
    return Holds(p_min, p_max, is_out, trips, np.where(trips, 0.0, forced), off, on, must_run)


def restarting(trips: np.ndarray, start_periods: np.ndarray) -> np.ndarray:
    """Return where a unit cannot be on yet, because its start-up trajectory has to follow a forced outage.

    `trips` has the periods on its last axis, and the units on the one before.
    """
    period = np.arange(trips.shape[-1])
    last_trip = np.maximum.accumulate(np.where(trips, period, -np.inf), axis=-1)
    return np.asarray(period - last_trip <= start_periods[:, None])


def resting(case: CaseData, off: np.ndarray) -> np.ndarray:
    """Return where a unit is in a stretch that is `off`, or within min_down of that stretch's beginning."""
    dt = case.period_hours
    period = np.arange(off.shape[1])
    begins = off & np.diff(off, axis=1, prepend=False)
    began = np.maximum.accumulate(np.where(begins, period, -np.inf), axis=1)
    min_down = otherwise(case.column("thermal", "min_down"), 0.0)[:, None]
    return np.asarray(off | ((period - began) * dt < min_down - 1e-9 * dt))


def _resting_after_trips(case: CaseData, trips: np.ndarray) -> np.ndarray:
    """As `resting`. A unit that is out from period 1, and was off before, has served some of its min_down."""
    hours = case.column("thermal", "initial_hours")
    was_out = trips[:, 0] & ~(hours > 0)
    is_first_stretch = was_out[:, None] & np.logical_and.accumulate(trips, axis=1)
    owes = was_out[:, None] & owes_rest(case, hours, trips.shape[1])
    return np.asarray(is_first_stretch | owes | resting(case, trips & ~is_first_stretch))


def owes_rest(case: CaseData, initial_hours: np.ndarray, periods: int) -> np.ndarray:
    """Return where a unit with these initial hours is still within the min_down of its last stop."""
    dt = case.period_hours
    hours_off = np.where(initial_hours < 0, -initial_hours, np.inf)[:, None] + dt * np.arange(periods)
    return np.asarray(hours_off < otherwise(case.column("thermal", "min_down"), 0.0)[:, None] - 1e-9 * dt)

"""The most that a running unit can give in each state: running freely, or near a start or a stop.

The dispatch rows and the capacity cuts both take their limits from here.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import ON, POWER, RESERVE_DOWN, RESERVE_UP, START, STOP

LAGS = 3
"""The periods after a start, and before a stop, that are states of their own. More give denser cuts."""


class SwitchCeiling(NamedTuple):
    """[unit, period]: the limits that a nearby start or stop puts on a unit, whatever its p_max."""

    power: np.ndarray
    with_reserve: np.ndarray
    """On power plus upward reserve."""


def after_start(fleet: Fleet, lag: int = 0) -> SwitchCeiling:
    """For a unit that started `lag` periods ago."""
    started = np.maximum(np.arange(fleet.periods) - lag, 0)
    power = fleet.table("startup_limit")[:, started] + (lag and lag * fleet.table("ramp_up"))
    return SwitchCeiling(power, np.where(fleet.table("up_in_ramp") > 0, power, inf) if lag else power)


def before_stop(fleet: Fleet, lag: int = 0) -> SwitchCeiling:
    """For a unit whose last period on comes `lag` periods from now."""
    last = np.minimum(np.arange(fleet.periods) + lag, fleet.periods - 1)
    power = fleet.table("shutdown_limit")[:, last] + (lag and lag * fleet.table("ramp_down"))
    return SwitchCeiling(power, np.full(power.shape, inf) if lag else fleet.table("shutdown_reserve_limit"))


def initial_range(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """[unit, period]: the least and the most power that are within one ramp of the initial power.

    Both are NaN after period 1, and for a unit with no initial power.
    """
    initial = np.where(np.arange(fleet.periods) == 0, fleet.table("ramp_origin"), np.nan)
    return initial - fleet.table("ramp_down"), initial + fleet.table("ramp_up")


class UnitStateLimits:
    """State 0 is off, state 1 is running freely, and each further one is some periods from a start or a stop.

    This is the `StateLimits` of the units on the DP. Each running state has a marker, which is a column that
    is 1 in that state. For example, the marker of "started two periods ago" is `start` of that period. The
    marker of state 1 is `on`, which is 1 in the further states too.

    Offline awards and trajectories are not among its `columns`, so a cut treats them as continuous amounts.
    """

    def __init__(self, fleet: Fleet, members: np.ndarray, upper: np.ndarray) -> None:
        self._fleet = fleet
        self._columns = fleet.columns[members, : fleet.offline.start]
        self._upper = fleet.series(upper)[members]
        self._p_min = fleet.table("p_min")[members]
        lowest, highest = initial_range(fleet)
        self._floor = np.fmax(fleet.table("p_min"), lowest)[members]
        p_max = np.fmin(np.minimum(fleet.table("p_max"), fleet.series(upper)[:, POWER]), highest)

        t = np.arange(fleet.periods)
        last_trip = np.maximum.accumulate(np.where(fleet.table("trips") > 0, t, -1), axis=1)
        # Each running state is its marker, whether it exists, and its ceilings without and with reserve.
        states = [(fleet.columns[:, ON], np.ones(p_max.shape, bool), p_max, fleet.table("p_max"))]
        for k in range(2 * LAGS):
            lag, is_stop = divmod(k, 2)
            ceiling = (before_stop if is_stop else after_start)(fleet, lag)
            switched = t + lag + 1 if is_stop else t - lag
            marker = fleet.columns[:, STOP if is_stop else START][:, np.clip(switched, 0, t[-1])]
            # The states exclude each other while there are no more of them than min_up has periods.
            exists = (
                (k < fleet.table("min_up")) & (switched >= 0) & (switched <= t[-1]) & (ceiling.power < p_max)
            )
            if not is_stop:  # a unit that has tripped since its start is no longer running
                exists &= switched > last_trip
            with_reserve = np.minimum(ceiling.with_reserve, fleet.table("p_max"))
            states.append((marker, exists, np.minimum(ceiling.power, p_max), with_reserve))
        self._markers, self._exists, self._power, self._with_reserve = (
            np.stack(tables, axis=2)[members] for tables in zip(*states, strict=True)
        )
        """[unit, period, running state]"""

    def columns(self, t: int) -> np.ndarray:
        return self._columns[:, :, t]

    def shares(self, t: int, x: np.ndarray) -> np.ndarray:
        running = x[self._markers[:, t]] * self._exists[:, t]
        off = 1 - running[:, 0]
        running[:, 0] -= running[:, 1:].sum(axis=1)
        return np.column_stack([off, running])

    def linear_form(self, t: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        off = values[:, :1]
        free = values[:, 1:2]
        near_switch = values[:, 2:]
        coefficients = np.hstack([free - off, (near_switch - free) * self._exists[:, t, 1:]])
        return self._markers[:, t], coefficients, float(off.sum())

    def most(self, t: int, entries: np.ndarray) -> np.ndarray:
        """[unit, state]: the most that the unit's power and reserves can add to a row with these entries.

        With the best reserves for each power, that amount is concave and piecewise linear in power. So its
        maximum is at one of four corners: the ends of the range, or where a reserve reaches its cap.
        """
        unit, state = np.nonzero(self._exists[:, t])
        (up_rate, up_cap), (down_rate, down_cap) = (
            (part[unit] for part in self._reserve_value(t, entries, total))
            for total in (RESERVE_UP, RESERVE_DOWN)
        )
        ceiling = self._power[unit, t, state]
        with_reserve = self._with_reserve[unit, t, state]
        floor = self._floor[unit, t]
        p_min = self._p_min[unit, t]
        corners = np.maximum(
            np.minimum([floor, ceiling, with_reserve - up_cap, p_min + down_cap], ceiling), floor
        )
        given = entries[unit, POWER] * corners + up_rate * np.clip(with_reserve - corners, 0, up_cap)
        given = (given + down_rate * np.minimum(corners - p_min, down_cap)).max(axis=0)
        running = np.repeat(given[state == 0, None], self._exists.shape[2], axis=1)
        running[unit, state] = given
        return np.column_stack([np.zeros(len(running)), running])

    def _reserve_value(self, t: int, entries: np.ndarray, total: int) -> tuple[np.ndarray, np.ndarray]:
        """[unit]: the most that a MW of reserve in one direction gives to the row, and for how many MW."""
        awards = self._fleet.awards(total)
        caps = self._upper[:, :, t]
        own_entry = entries[:, total].clip(0)
        award_entries = entries[:, awards].clip(0)
        most = own_entry * caps[:, total] + (award_entries * caps[:, awards]).sum(axis=1)
        rate = own_entry + award_entries.max(axis=1, initial=0)
        return rate, np.minimum(caps[:, total], most / np.maximum(rate, 1e-300))

"""The rows of units whose commitment is still free, written for all of them at once.

They are the constraints of the units' Pyomo blocks, under the same names. Building and compiling those blocks
takes 5 to 40 ms for each unit, which would be most of a dive. A test holds the two statements equal.

Every array is [unit, period], or can be broadcast to that.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.management import BEFORE, warm_starts
from guc_pyomo.components.thermal.series import CURVE, RESERVE_DOWN, RESERVE_UP, SAVING, STOP
from guc_pyomo.solvers.program import Rows

Term = tuple[np.ndarray, ArrayLike]
"""A column and a coefficient for each unit and period."""


class Epigraphs(NamedTuple):
    """The columns that state a cost curve or a warm start in a MIP, which the DP does without.

    A unit's CURVE or SAVING column is replaced by a weighted sum of them. `target` is the column that each
    helps to replace, and `weight` is its weight in that sum.
    """

    lower: np.ndarray
    upper: np.ndarray
    target: np.ndarray
    weight: np.ndarray


def free_rows(fleet: Fleet, units: np.ndarray, first_column: int) -> tuple[Rows, Epigraphs]:
    """Return the rows of these units, and the epigraph columns that they use from `first_column` on."""
    writer = _Writer(fleet, units, first_column)
    if len(units):
        writer.commitment()
        writer.held_states()
        writer.ranges()
        writer.reserves()
        writer.switching_limits()
        writer.running_ramps()
        writer.idle_output()
        writer.cost_curves()
        writer.warm_starts()
    return writer.finished()


def _earlier(values: np.ndarray, lag: int) -> np.ndarray:
    """Return the values of `lag` periods before, or after if it is negative. The ends wrap round."""
    return np.roll(values, lag, axis=1)


def _less(terms: list[Term]) -> list[Term]:
    return [(columns, -np.asarray(values, float)) for columns, values in terms]


class _Writer:
    def __init__(self, fleet: Fleet, units: np.ndarray, first_column: int) -> None:
        self._fleet = fleet
        self._numbers = units
        self._units = [fleet.units[i] for i in units]
        self._columns = fleet.columns[units]
        first_series = self._columns[:, : STOP + 1].transpose(1, 0, 2)
        self._power, self._up, self._down, self._on, self._start, self._stop = first_series
        self._shape = len(units), fleet.periods
        self._t = np.arange(fleet.periods)
        self._width = first_column
        self._height = 0
        self._entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        self._limits = [np.zeros((2, 0))]
        self._epigraphs = [Epigraphs(np.zeros(0), np.zeros(0), np.zeros(0, int), np.zeros(0))]

    def finished(self) -> tuple[Rows, Epigraphs]:
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values, (rows, columns)), (self._height, self._width))
        matrix.eliminate_zeros()
        epigraphs = Epigraphs(*map(np.concatenate, zip(*self._epigraphs, strict=True)))
        return Rows(matrix, *np.hstack(self._limits)), epigraphs

    # Reading the units, and writing rows

    def _table(self, name: str) -> np.ndarray:
        """Return a field that may change by period."""
        return np.asarray(self._fleet.table(name)[self._numbers])

    def _field(self, name: str) -> np.ndarray:
        """Return [unit, 1]: a field's one value for the whole horizon, with NaN for None."""
        return np.array([getattr(unit, name) for unit in self._units], float)[:, None]

    def _add(self, where: ArrayLike, lower: ArrayLike, terms: list[Term], upper: ArrayLike) -> np.ndarray:
        """Add lower <= terms <= upper for each unit and period in `where`. Returns the rows' numbers."""
        where = np.broadcast_to(np.asarray(where, bool), self._shape)
        numbers = self._height + np.cumsum(where).reshape(self._shape) - 1
        if where.any():
            for columns, coefficients in terms:
                values = np.broadcast_to(np.asarray(coefficients, float), self._shape)
                has_entry = where & (values != 0)
                self._entries.append((numbers[has_entry], columns[has_entry], values[has_entry]))
            self._limits.append(
                np.array([np.broadcast_to(end, self._shape)[where] for end in (lower, upper)])
            )
            self._height += int(where.sum())
        return numbers

    def _at_most(self, where: ArrayLike, terms: list[Term], upper: ArrayLike = 0.0) -> np.ndarray:
        return self._add(where, -inf, terms, upper)

    def _equal(self, where: ArrayLike, terms: list[Term], value: ArrayLike) -> None:
        self._add(where, value, terms, value)

    def _recent(self, columns: np.ndarray, count: np.ndarray, weight: ArrayLike = 1.0) -> list[Term]:
        """Return the sum of a series over the last `count` periods, this one included."""
        count = np.minimum(count, self._t + 1)
        return [
            (_earlier(columns, lag), (lag < count) * np.asarray(weight)) for lag in range(int(count.max()))
        ]

    def _periods_since_trip(self) -> np.ndarray:
        """Return the periods from the last forced outage, or from period 0, up to each period."""
        last_trip = np.maximum.accumulate((self._table("trips") > 0) * (self._t + 1), axis=1)
        return np.asarray(self._t + 1 - last_trip)

    def _before_stop(self, name: str) -> np.ndarray:
        """Return a limit on the last period of a run. No stop follows the horizon's last period."""
        return np.where(self._t == self._t[-1], inf, self._table(name))

    def _usable(self, level: np.ndarray, before_stop: np.ndarray, start_first: bool = True) -> list[Term]:
        """Return the terms of `Ceilings.usable`."""
        start = np.maximum(level - self._table("startup_limit"), 0.0)
        stop = np.maximum(level - before_stop, 0.0)
        may_be_both = self._field("min_up") == 1
        if start_first:
            stop = np.maximum(stop - may_be_both * start, 0.0)
        else:
            start = np.maximum(start - may_be_both * stop, 0.0)
        return [(self._on, level), (self._start, -start), (_earlier(self._stop, -1), -stop)]

    # The management block

    def commitment(self) -> None:
        """Write `switching`, `stays_on` and `stays_off`."""
        on = self._on
        is_first = self._t == 0
        change = [(on, 1), (_earlier(on, 1), -1.0 * ~is_first), (self._start, -1), (self._stop, 1)]
        self._equal(True, change, self._field("initially_on") * is_first)
        up_time = np.minimum(self._field("min_up"), self._periods_since_trip() + 1)
        self._at_most(True, [*self._recent(self._start, up_time), (on, -1)])
        self._at_most(True, [*self._recent(self._stop, self._field("min_down")), (on, 1)], 1.0)

    def held_states(self) -> None:
        """Write `stays_as_it_was`, `must_run`, `held_on`, `held_off`, `too_high_to_stop` and
        `whole_trajectory`.
        """
        on: list[Term] = [(self._on, 1)]
        is_owing = self._t < self._field("owed")
        is_held_on = self._table("held_on") > 0
        self._equal(is_owing, on, self._field("initially_on"))
        self._equal((self._table("must_run") > 0) & ~is_owing, on, 1.0)
        self._equal(is_held_on, on, 1.0)
        self._equal(self._table("held_off"), on, 0.0)
        self._equal((self._t == 0) & (self._field("can_stop_at_once") == 0), on, 1.0)
        lengths = np.array([len(unit.start_power) for unit in self._units])[:, None]
        self._at_most((self._t < lengths) & ~is_held_on, [(self._start, 1)])

    def warm_starts(self) -> None:
        """Write `one_stop_per_start` and `one_start_per_stop`, with a column for each warm start."""
        pairs = [
            (k, stop, start - 1, saving)
            for k, unit in enumerate(self._units)
            for (stop, start), saving in warm_starts(unit, self._fleet.periods).items()
        ]
        if not pairs:
            return
        table = np.array(pairs).T
        unit, stop, start = table[:3].astype(int)
        columns = self._add_epigraphs(np.ones(len(pairs)), self._columns[unit, SAVING, start], table[3])

        def add_sums(which: np.ndarray, period: np.ndarray, terms: list[Term], upper: float) -> None:
            """Add a row for each unit and period that some of these pairs have."""
            where = np.zeros(self._shape, bool)
            where[unit[which], period[which]] = True
            rows = self._at_most(where, terms, upper)[unit[which], period[which]]
            self._entries.append((rows, columns[which], np.ones(len(rows))))

        add_sums(np.ones(len(pairs), bool), start, [(self._start, -1)], 0.0)
        add_sums(stop != BEFORE, stop - 1, [(self._stop, -1)], 0.0)
        add_sums(stop == BEFORE, stop, [], 1.0)

    def _add_epigraphs(self, upper: np.ndarray, target: np.ndarray, weight: np.ndarray) -> np.ndarray:
        self._epigraphs.append(Epigraphs(np.zeros(len(upper)), upper, target, weight))
        self._width += len(upper)
        return np.arange(self._width - len(upper), self._width)

    # The thermal block

    def ranges(self) -> None:
        """Write `below_maximum`, unless `switching_limit` implies it, and `above_minimum`."""
        slow_start, slow_stop = self._slow_switches()
        highest: list[Term] = [(self._power, 1), (self._up, 1), (self._on, -self._table("p_max"))]
        self._at_most(~(slow_start | slow_stop), highest)
        self._at_most(True, [(self._power, -1), (self._down, 1), (self._on, self._table("p_min"))])

    def _award_caps(self) -> np.ndarray:
        """Return [series, unit, 1]: the cap of each award, or NaN where the unit has no such award."""
        caps = np.full((self._fleet.shape[1], len(self._units), 1), np.nan)
        for k, unit in enumerate(self._units):
            for series, award in self._fleet.award_series(unit):
                caps[series, k] = award.cap
        return caps

    def _awards(self, series: slice, caps: np.ndarray) -> list[Term]:
        return [(self._columns[:, k], ~np.isnan(caps[k])) for k in range(series.start, series.stop)]

    def reserves(self) -> None:
        """Write `awarded`, `reserve_up_cap`, `reserve_down_cap` and `award_cap`."""
        caps = self._award_caps()
        caps[[RESERVE_UP, RESERVE_DOWN], :, 0] = np.transpose([unit.reserve_caps for unit in self._units])
        for total in (RESERVE_UP, RESERVE_DOWN):
            awards = self._fleet.awards(total)
            has_award = ~np.isnan(caps[awards]).all(axis=0)
            self._at_most(has_award, [*self._awards(awards, caps), (self._columns[:, total], -1)])
        span = self._field("span")
        for series, cap in enumerate(caps[: self._fleet.offline.start]):
            self._at_most((cap > 0) & (cap < span), [(self._columns[:, series], 1), (self._on, -cap)])

    def cost_curves(self) -> None:
        """Write `curve`, with a column for the power above each kink."""
        counts = np.array([len(unit.kinks) for unit in self._units])[:, None]
        p_max = np.broadcast_to(self._field("p_max"), self._shape)
        before_stop = self._before_stop("shutdown_limit")
        for k in range(counts.max()):
            level, rise = self._fleet.kinks[self._numbers, k].T[:, :, None]
            where = np.broadcast_to(k < counts, self._shape)
            weights = np.broadcast_to(rise, self._shape)[where]
            above = np.zeros(self._shape, int)
            above[where] = self._add_epigraphs(p_max[where], self._columns[:, CURVE][where], weights)
            self._at_most(where, [(self._power, 1), (above, -1), *_less(self._usable(level, before_stop))])

    def idle_output(self) -> None:
        """Write `trajectory`, `offline_reserve` and `offline_after_min_down`."""
        fleet = self._fleet
        if fleet.shape[1] == fleet.offline.start:
            return
        steps = self._trajectory_steps()
        initial = fleet.trajectories.initial[self._numbers]
        if (has_trajectory := fleet.has_trajectory[self._numbers, None]).any():
            on_steps: list[Term] = [(switch, -np.nan_to_num(mw)) for switch, mw in steps]
            power = self._columns[:, fleet.trajectory.start]
            self._equal(has_trajectory, [(power, 1), *on_steps], np.nan_to_num(initial))
        caps = self._award_caps()
        awarded = self._awards(fleet.offline, caps)
        has_award = ~np.isnan(caps[fleet.offline]).all(axis=0)
        all_caps = np.nansum(np.minimum(caps[fleet.offline], self._field("offline_max")), axis=0)
        room = np.minimum(fleet.offline_room[self._numbers], all_caps)
        moving: list[Term] = [(switch, room * ~np.isnan(mw)) for switch, mw in steps]
        self._at_most(has_award, [*awarded, (self._on, room), *moving], room * np.isnan(initial))
        wait = self._field("offline_wait")
        stopped = self._recent(self._stop, wait, room)
        self._at_most(has_award & (wait > 0), [*awarded, (self._on, room), *stopped], room)

    def _trajectory_steps(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each step of a trajectory: the switch that would give it, and its power or NaN."""
        lengths = np.array([len(unit.stop_power) for unit in self._units])
        steps = []
        for k, (is_start, switched, now, mw) in enumerate(self._fleet.trajectories.steps()):
            switch = np.zeros(self._shape, int)
            switch[:, now] = (self._start if is_start else self._stop)[:, switched]
            power = np.full(self._shape, np.nan)
            power[:, now] = mw[self._numbers]
            if not is_start:
                power[k >= lengths] = np.nan  # the wait for offline reserve, which has a row of its own
            steps.append((switch, power))
        return steps

    # Ramps

    def _slow_switches(self) -> tuple[np.ndarray, np.ndarray]:
        """Return [unit, 1]: whether a start ever holds the unit under p_max, and whether a stop does."""
        p_max = self._field("p_max")
        slow_start = (self._table("startup_limit") < p_max).any(axis=1, keepdims=True)
        slow_stop = (self._before_stop("shutdown_reserve_limit") < p_max).any(axis=1, keepdims=True)
        return np.asarray(slow_start), np.asarray(slow_stop)

    def _steps_below(self, limit: np.ndarray, ramp: np.ndarray, most: np.ndarray) -> np.ndarray:
        """Return [unit, 1]: for how many periods after a switch the unit is under p_max, up to `most`."""
        steps = self._t + 1
        is_below = self._field("p_max") > limit.min(axis=1, keepdims=True) + steps * ramp
        return np.asarray((is_below & (steps <= most)).sum(axis=1, keepdims=True))

    def switching_limits(self) -> None:
        """Write `switching_limit`, `one_period_limit` and `switching_path`."""
        p_max = self._table("p_max")
        first = self._table("startup_limit")
        last = self._before_stop("shutdown_limit")
        last_with_reserve = self._before_stop("shutdown_reserve_limit")
        ramp_up = self._field("ramp_up")
        ramp_down = self._field("ramp_down")
        min_up = self._field("min_up")
        rising = self._steps_below(first, ramp_up, min_up - 2)
        falling = self._steps_below(last, ramp_down, np.minimum(min_up - 2, len(self._t)) - rising)

        since_start = []
        since_trip = self._periods_since_trip()
        for lag in range(1, rising.max() + 1):
            gap = np.maximum(p_max - _earlier(first, lag) - lag * ramp_up, 0.0)
            since_start.append((_earlier(self._start, lag), gap * ((lag <= rising) & (lag < since_trip))))
        until_stop = []
        for lag in range(1, falling.max() + 1):
            gap = np.maximum(p_max - _earlier(last, -lag) - lag * ramp_down, 0.0)
            is_inside = self._t + lag < self._t[-1]
            until_stop.append((_earlier(self._stop, -lag - 1), gap * ((lag <= falling) & is_inside)))

        slow_start, slow_stop = self._slow_switches()
        up_in_ramp = self._field("up_in_ramp") > 0
        with_reserve: list[Term] = [(self._power, 1), (self._up, 1)]
        rise: list[Term] = [(start, gap * up_in_ramp) for start, gap in since_start]
        usable = _less(self._usable(p_max, last_with_reserve))
        self._at_most(slow_start | slow_stop, [*with_reserve, *usable, *rise])
        usable = _less(self._usable(p_max, last_with_reserve, start_first=False))
        self._at_most(slow_start & slow_stop & (min_up == 1), [*with_reserve, *usable])
        stops_lower = (last < np.minimum(last_with_reserve, self._field("p_max"))).any(axis=1, keepdims=True)
        has_path = (falling > 0) | stops_lower | ((rising > 0) & ~up_in_ramp)
        usable = _less(self._usable(p_max, last, start_first=False))
        self._at_most(has_path, [(self._power, 1), *usable, *since_start, *until_stop])

    @np.errstate(invalid="ignore")  # a unit with no ramp has no row, whatever its coefficients come to
    def running_ramps(self) -> None:
        """Write `ramp_up` and `ramp_down`."""
        p_min = self._table("p_min")
        p_max = self._table("p_max")
        origin = self._field("ramp_origin")
        is_first = self._t == 0
        before = _earlier(self._power, 1)

        ramp = self._field("ramp_up")
        up: list[Term] = [(self._power, 1), (self._up, self._field("up_in_ramp"))]
        self._at_most(is_first & (origin + ramp < p_max), [*up, (self._on, -(origin + ramp))])
        at_start = np.minimum(self._table("startup_limit"), p_max) - ramp
        allowed: list[Term] = [(self._on, ramp), (self._start, at_start), (self._stop, -_earlier(p_min, 1))]
        may_bind = ~is_first & (ramp < p_max - _earlier(p_min, 1))
        self._at_most(may_bind, [*up, (before, -1), *_less(allowed)])

        ramp = self._field("ramp_down")
        less_down: list[Term] = [(self._power, -1), (self._down, self._field("down_in_ramp"))]
        self._at_most(is_first & (origin - ramp > p_min), [*less_down, (self._on, origin - ramp)])
        at_stop = _earlier(np.minimum(self._table("shutdown_limit"), p_max), 1) - ramp
        allowed = [(_earlier(self._on, 1), ramp), (self._stop, at_stop), (self._start, -p_min)]
        may_bind = ~is_first & (ramp < _earlier(p_max, 1) - p_min)
        self._at_most(may_bind, [*less_down, (before, 1), *_less(allowed)])

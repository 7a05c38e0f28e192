"""The rows of units whose commitment is known in every period. Only their dispatch has to be limited."""

from math import inf

import numpy as np

from guc_pyomo.components.thermal.ceilings import after_start, before_stop, initial_range
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import POWER, RESERVE_DOWN, RESERVE_UP, SAVING, START, STOP
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.subproblems.group import OutputRange

_BEFORE, _NOW = np.s_[:, :-1], np.s_[:, 1:]
"""Of an array [unit, period]: the first and the second of each two neighbouring periods."""


class SettledUnits:
    """The limits on the settled units' power and reserves.

    A limit becomes a bound of the program, in place, where that is possible. It becomes a row only where the
    bounds leave room to violate it.
    """

    def __init__(
        self, fleet: Fleet, program: Program, which: np.ndarray, on: np.ndarray, outputs: OutputRange | None
    ) -> None:
        self._fleet = fleet
        self._lower = program.lower
        self._upper = program.upper
        self._columns = columns = fleet.columns[which]
        self._power, self._up, self._down = (columns[:, k] for k in (POWER, RESERVE_UP, RESERVE_DOWN))
        self._ramp_up, self._ramp_down, self._up_in_ramp, self._down_in_ramp = (
            fleet.table(name)[which] for name in ("ramp_up", "ramp_down", "up_in_ramp", "down_in_ramp")
        )
        starts, stops = fleet.switches(on)
        known = [(START, starts), (STOP, stops), (SAVING, fleet.saving(on))]
        if fleet.shape[1] > fleet.offline.start:
            power, is_moving = fleet.trajectories.of(starts, stops)
            known += [(fleet.trajectory.start, power)] * bool(fleet.has_trajectory.any())
            self._upper[columns[:, fleet.offline]] *= ~(on | is_moving)[which, None]
        self._offline_max = fleet.offline_room[which]
        for series, values in known:
            self._lower[columns[:, series]] = np.maximum(self._lower[columns[:, series]], values[which])
            self._upper[columns[:, series]] = np.minimum(self._upper[columns[:, series]], values[which])
        self._keeps_running = (on & ~starts)[which, 1:]
        self._set_ranges(which, on, starts, stops)
        self._bound_power(outputs)
        self._bound_reserves()

    def _set_ranges(self, which: np.ndarray, on: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> None:
        """Set low..high, the range of power, and floor..ceiling, the range of power with its reserves."""
        fleet = self._fleet
        is_last = np.hstack([stops[:, 1:], np.zeros_like(stops[:, :1])])
        first, last = after_start(fleet), before_stop(fleet)
        ceiling = np.minimum(
            np.where(starts, first.with_reserve, inf), np.where(is_last, last.with_reserve, inf)
        )
        floor, ceiling = on * fleet.table("p_min"), on * np.minimum(ceiling, fleet.table("p_max"))
        lowest, highest = (np.where(on, end, np.nan) for end in initial_range(fleet))
        low, high = np.fmax(floor, lowest), np.fmin(ceiling, highest)
        self._floor = np.where(self._down_in_ramp, low[which], floor[which])
        self._ceiling = np.where(self._up_in_ramp, high[which], ceiling[which])
        self._low, self._high = low[which], np.minimum(np.where(is_last, last.power, inf), high)[which]

    def _bound_power(self, outputs: OutputRange | None) -> None:
        power = self._power
        low, high = np.maximum(self._low, self._lower[power]), np.minimum(self._high, self._upper[power])
        if outputs is not None:
            low, high = (
                np.maximum(np.minimum(outputs.low[power], high), low),
                np.clip(outputs.high[power], low, high),
            )
        self._low, self._high = low, high
        self._lower[power], self._upper[power] = low, np.where(np.abs(high - low) < 1e-7, low, high)

    def _bound_reserves(self) -> None:
        """Bound each reserve by the unit's range, and by its unused ramp if reserve counts against ramps."""
        low = self._low
        high = self._high
        upper = self._upper
        room_up, room_down = self._ceiling - low, high - self._floor
        shares_up, shares_down = (
            self._keeps_running & (in_ramp[_NOW] > 0) for in_ramp in (self._up_in_ramp, self._down_in_ramp)
        )
        ramp_left_up = np.where(shares_up, high[_BEFORE] + self._ramp_up[_NOW] - low[_NOW], inf)
        ramp_left_down = np.where(shares_down, high[_NOW] + self._ramp_down[_NOW] - low[_BEFORE], inf)
        room_up[_NOW] = np.minimum(room_up[_NOW], ramp_left_up)
        room_down[_NOW] = np.minimum(room_down[_NOW], ramp_left_down)
        for total, reserve, room in ((RESERVE_UP, self._up, room_up), (RESERVE_DOWN, self._down, room_down)):
            upper[reserve] = np.clip(room, 0, upper[reserve])
            awards = self._columns[:, self._fleet.awards(total)]
            upper[awards] = np.minimum(upper[awards], upper[reserve][:, None])

    def rows(self) -> list[Rows]:
        return [*self._range_rows(), *self._ramp_rows(), *self._award_rows()]

    def _range_rows(self) -> list[Rows]:
        most_up, most_down = self._upper[self._up], self._upper[self._down]
        may_pass_ceiling = (most_up > 0) & (self._high + most_up > self._ceiling + 1e-9)
        may_pass_floor = (most_down > 0) & (self._low - most_down < self._floor - 1e-9)
        return [
            _at_most(may_pass_ceiling, self._ceiling, (self._power, 1.0), (self._up, 1.0)),
            _at_most(may_pass_floor, -self._floor, (self._power, -1.0), (self._down, 1.0)),
        ]

    def _ramp_rows(self) -> list[Rows]:
        highest = np.minimum(self._high + self._up_in_ramp * self._upper[self._up], self._ceiling)
        lowest = np.maximum(self._low - self._down_in_ramp * self._upper[self._down], self._floor)
        ramps = (
            (1.0, highest[_NOW] - self._low[_BEFORE], self._ramp_up, self._up, self._up_in_ramp),
            (-1.0, self._high[_BEFORE] - lowest[_NOW], self._ramp_down, self._down, self._down_in_ramp),
        )
        return [
            _at_most(
                self._keeps_running & (largest_change > ramp[_NOW] + 1e-9),
                ramp[_NOW],
                (self._power[_NOW], sign),
                (self._power[_BEFORE], -sign),
                (reserve[_NOW], in_ramp[_NOW]),
            )
            for sign, largest_change, ramp, reserve, in_ramp in ramps
        ]

    def _award_rows(self) -> list[Rows]:
        """The awards of one direction add up to at most that reserve."""
        rows = []
        for total, reserve in ((RESERVE_UP, self._up), (RESERVE_DOWN, self._down)):
            awards = self._columns[:, self._fleet.awards(total)]
            entries = [(award, 1.0) for award in awards.transpose(1, 0, 2)]
            rows.append(_at_most(self._upper[awards].any(axis=1), 0.0, (reserve, -1.0), *entries))
        if (offline := self._columns[:, self._fleet.offline]).shape[1] > 1:
            may_bind = self._upper[offline].sum(axis=1) > self._offline_max
            rows.append(
                _at_most(may_bind, self._offline_max, *((a, 1.0) for a in offline.transpose(1, 0, 2)))
            )
        return rows

    def fill_free_reserves(self, rows: list[Rows]) -> None:
        """Fix at its upper bound each reserve that is in none of these rows.

        This loses nothing in a model without a user's rows, where more reserve never hurts.
        """
        free = np.setdiff1d([self._up, self._down], np.concatenate([part.matrix.indices for part in rows]))
        self._lower[free] = self._upper[free]


def _at_most(
    where: np.ndarray, limit: np.ndarray | float, *entries: tuple[np.ndarray, np.ndarray | float]
) -> Rows:
    """A row for each unit and period in `where`. Each entry is [unit, period] of columns and coefficients."""
    picked = [(column[where], np.broadcast_to(value, where.shape)[where]) for column, value in entries]
    return Rows.of(picked, -inf, np.broadcast_to(limit, where.shape)[where])

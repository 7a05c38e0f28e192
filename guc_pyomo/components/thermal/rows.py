"""The rows of the units on the DP, for a MIP or a dispatch.

A unit with a free period gets the rows of its Pyomo blocks, which are compiled once for all units with the
same limits. A *settled* unit, whose commitment is known in every period, needs only the few rows that limit
its dispatch. Those are written straight into arrays, which is many times faster.
"""

from dataclasses import replace
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel, Constraint, RangeSet
from scipy import sparse

from guc_pyomo.components.thermal.block import add_units
from guc_pyomo.components.thermal.ceilings import after_start, before_stop, initial_range
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import (
    CURVE,
    POWER,
    RESERVE_DOWN,
    RESERVE_UP,
    SAVING,
    START,
    STOP,
)
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.components.thermal.variables import epigraph_variables, place_series
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.subproblems.group import FREE, OutputRange

_PRICES = (
    "cost_fixed",
    "cost_linear",
    "cost_quadratic",
    "curve_factor",
    "startup_cost",
    "shutdown_cost",
    "saving_price",
)
_STATE = ("initially_on", "initial_power", "owed", "can_stop_at_once", "first_savings", "first_fuel_savings")
"""The fields of a Unit that say what happened before the horizon."""
_STATELESS = {
    *("below_maximum", "above_minimum", "curve", "stays_on", "stays_off"),
    *("awarded", "award_cap", "reserve_up_cap", "reserve_down_cap"),
    *("switching_limit", "one_period_limit", "switching_path"),
}
"""The constraints of a unit that depend on none of those fields. To leave one out only costs time."""
_BEFORE, _NOW = np.s_[:, :-1], np.s_[:, 1:]
"""Of an array [unit, period]: the first and the second of each two neighbouring periods."""


class Epigraphs(NamedTuple):
    """The columns that state a cost curve or a warm start in a MIP, which the DP does without.

    A unit's CURVE or SAVING column is replaced by a weighted sum of them. `target` is the column that each
    helps to replace, and `weight` is its weight in that sum.
    """

    lower: np.ndarray
    upper: np.ndarray
    target: np.ndarray
    weight: np.ndarray


class RowWriter:
    """Adds units' rows to a copy of a program, and narrows that copy's bounds as it goes."""

    def __init__(self, fleet: Fleet, program: Program, has_user_rows: bool) -> None:
        self._fleet = fleet
        self._program = program.copy()
        self._has_user_rows = has_user_rows

    def program_with(
        self, is_member: np.ndarray, states: np.ndarray, outputs: OutputRange | None, clock: Clock
    ) -> Program:
        """The program with the rows of the units in `is_member`. `states` is [unit, period].

        A settled unit's commitment has to meet its minimum times, since no row is written to check them.
        """
        fleet = self._fleet
        program = self._program
        is_settled = is_member & (states != FREE).all(axis=1)
        dispatch = _Dispatch(fleet, program, is_settled, states == 1, outputs)
        rows = dispatch.rows()
        if outputs is not None and not self._has_user_rows:
            dispatch.fill_free_reserves(rows)
        curve_rows, segments = self._curve_rows(is_settled)
        rows = [*rows, curve_rows]
        epigraphs = [segments]
        width = program.width + len(segments.lower)
        for i in np.flatnonzero(is_member & ~is_settled).tolist():
            clock.check()
            own_rows, own = self._block_rows(i, width)
            rows.append(own_rows)
            epigraphs.append(own)
            width += len(own.lower)
        # The epigraph columns take the place of CURVE, and of SAVING where the starts are not yet known.
        fleet.series(program.upper)[is_member, CURVE] = 0.0
        fleet.series(program.upper)[is_member & ~is_settled, SAVING] = 0.0
        return self._with_epigraphs(Epigraphs(*map(np.concatenate, zip(*epigraphs, strict=True)))).with_rows(
            *rows
        )

    def _with_epigraphs(self, added: Epigraphs) -> Program:
        """The program with these columns, which take over their targets' costs and entries.

        Only a user's rows can have entries in CURVE and SAVING, so a model without any skips the look-up.
        """
        program = self._program
        entries = (
            program.rows.matrix[:, added.target] * added.weight
            if self._has_user_rows
            else sparse.coo_array((0, 0))
        )
        cost = program.cost[added.target] * added.weight
        return program.with_entries(np.arange(program.rows.size), entries, cost, added.lower, added.upper)

    def _block_rows(self, i: int, first: int) -> tuple[Rows, Epigraphs]:
        """The rows of unit i's Pyomo blocks, with its epigraph columns numbered from `first`."""
        fleet = self._fleet
        unit = self._fleet.units[i]
        rows, epigraphs = _compiled_blocks(_without_prices(_without_idle_origin(unit)), fleet.periods)
        series = fleet.columns[i, fleet.series_of(unit)].ravel()
        width = first + len(epigraphs.lower)
        return rows.moved(np.r_[series, first:width], width), epigraphs._replace(
            target=series[epigraphs.target]
        )

    def _curve_rows(self, is_settled: np.ndarray) -> tuple[Rows, Epigraphs]:
        """The piecewise-linear costs of the settled units.

        Each segment past the first is a column, whose cost is its slope less the first segment's. One row for
        each unit and period says that these segments cover the power above the first kink.
        """
        fleet = self._fleet
        program = self._program
        columns = self._fleet.columns[is_settled]
        levels = np.column_stack([fleet.kinks[is_settled, :, 0], fleet.p_max[is_settled]])
        unit, t = np.nonzero(program.upper[columns[:, POWER]] > levels[:, :1])
        levels = levels[unit]
        power = columns[unit, POWER, t]
        rises = fleet.kinks[is_settled, :, 1].cumsum(axis=1)[unit]
        low, high = (
            np.clip(end[power, None] - levels[:, :-1], 0, np.diff(levels))
            for end in (program.lower, program.upper)
        )
        is_used = high > 0
        segments = np.where(is_used, program.width + np.cumsum(is_used).reshape(is_used.shape) - 1, 0)
        entries = [(power, 1.0), *zip(segments.T, -1.0 * is_used.T, strict=True)]
        rows = Rows.of(entries, -inf, levels[:, 0]).take(program.lower[power] < program.upper[power])
        targets = np.broadcast_to(columns[unit, CURVE, t][:, None], is_used.shape)
        return rows, Epigraphs(low[is_used], high[is_used], targets[is_used], rises[is_used])


class _Dispatch:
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


def _without_idle_origin(unit: Unit) -> Unit:
    """A unit's initial power is in no row if its ramps reach from there to both ends of its range."""
    origin = unit.ramp_origin
    p_min = unit.series("p_min", 1)[0]
    p_max = unit.series("p_max", 1)[0]
    if origin is not None and origin + unit.ramp_up >= p_max and origin - unit.ramp_down <= p_min:
        return replace(unit, initial_power=None)
    return unit


def _without_prices(unit: Unit) -> Unit:
    """Units that differ only in their names, buses and prices have the same rows."""
    by_period = tuple(item for item in unit.by_period if item[0] not in _PRICES)
    nothing: dict[str, Any] = dict.fromkeys((*_PRICES, "curve_fixed", "curve_linear"), 0.0)
    for name in ("awards", "offline_awards"):
        nothing[name] = tuple(award._replace(price=0.0) for award in getattr(unit, name))
    return replace(unit, name="unit", bus="", by_period=by_period, **nothing)


@lru_cache(maxsize=1024)
def _compiled_blocks(unit: Unit, periods: int) -> tuple[Rows, Epigraphs]:
    """A unit's Pyomo blocks as rows. Its series are the first columns, and its epigraph variables follow.

    The windows of a simulation differ mostly in the units' states, so they share the rows of `_STATELESS`.
    """
    stateless = replace(unit, **{name: getattr(Unit, name) for name in _STATE})
    rows, epigraphs = _compiled(unit, periods, is_stateless=False)
    return Rows.stack([_stateless_rows(stateless, periods), rows], rows.matrix.shape[1]), epigraphs


@lru_cache(maxsize=1024)
def _stateless_rows(unit: Unit, periods: int) -> Rows:
    """They use no epigraph variable but `above_kink`, whose columns come before those of the warm starts."""
    rows, _ = _compiled(unit, periods, is_stateless=True)
    return rows


def _compiled(unit: Unit, periods: int, is_stateless: bool) -> tuple[Rows, Epigraphs]:
    """Compile the unit's constraints that are in `_STATELESS`, or else all the others."""
    model = ConcreteModel()
    fleet = Fleet([unit], periods)
    model.periods = RangeSet(periods)
    with PauseGC():
        add_units(model, [unit], defers=True)
        blocks = thermal, management = model.thermal[unit.name], model.management[unit.name]
        compiler = Compiler(fleet.width)
        epigraphs = epigraph_variables(*blocks, fleet, 0)
        place_series(compiler, fleet, [(0, blocks)])
        for variable, _, _ in epigraphs:
            compiler.column(variable)
        for component in model.component_objects(Constraint):
            if (component.local_name in _STATELESS) != is_stateless:
                continue
            if component is thermal.below_maximum and len(management.switching_limit):
                continue  # it is implied, which presolve does not see
            for constraint in component.values():
                compiler.add_constraint(constraint)
    program = compiler.program()
    own = slice(fleet.width, None)
    target, weight = np.reshape([entry[1:] for entry in epigraphs], (-1, 2)).T
    return program.rows, Epigraphs(program.lower[own], program.upper[own], target.astype(int), weight)

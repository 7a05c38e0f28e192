"""Answer prices by a DP for combined-cycle plants, and for the other units that have a `block_reason`.

They are MIP blocks, and the DP solves a relaxation of each. `dp/plants.py` says what it leaves out of a
plant, and a curve that is not convex is replaced by its convex hull. The DP's schedule is optimal if it keeps
the block's rows and costs no more than the DP's value. That is so at most prices, and only the other blocks
are left to HiGHS.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.components.thermal.checks import lower_hull
from guc_pyomo.components.thermal.dp.solver import DynamicProgram
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.management import warm_starts
from guc_pyomo.components.thermal.series import CURVE, ON, POWER, SAVING, START, STOP
from guc_pyomo.components.thermal.standby import standby_rooms
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.components.thermal.variables import dropping
from guc_pyomo.subproblems.group import PricingOptions


class _Inner(NamedTuple):
    """The columns of one unit's blocks that are not among its series. The last axis is the period."""

    kinks: np.ndarray
    bends: np.ndarray
    warm: np.ndarray
    """[column, stop or start, pair]"""
    savings: np.ndarray
    arrival: np.ndarray
    departure: np.ndarray
    """These two have no row unless the unit is a configuration."""
    moves: dict[int, np.ndarray]
    """By the place in the plant of the configuration that is entered."""
    drops: np.ndarray
    """One for each of the unit's `drops`."""
    standby: np.ndarray
    """It has no row unless the unit is a configuration that offers offline reserve."""


class PlantLayout:
    """Where the variables of some plants lie among a program's columns. Here a lone unit is a plant too."""

    def __init__(
        self, whole: Fleet, plants: Sequence[Sequence[int]], model: Any, column_of: Mapping[int, int]
    ) -> None:
        self.sizes = np.array([len(own) for own in plants])
        self.units = np.concatenate(plants)
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.members = self.units[self.firsts]
        """[plant]: its subproblem."""
        self.plant_of = np.repeat(np.arange(len(plants)), self.sizes)
        self.fleet = Fleet([whole.units[i] for i in self.units], whole.periods, whole.units)
        self.series = whole.columns[self.units]
        self._among = whole.units
        self.inner = [_inner_columns(whole, i, own, model, column_of) for own in plants for i in own]

    def relaxed_fleet(self) -> Fleet:
        return Fleet([_relaxed(unit) for unit in self.fleet.units], self.fleet.periods, self._among)

    def by_plant(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.firsts)

    def write_switches(self, on: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Write into x all that follows from a commitment. Returns the plants' own starts and stops."""
        fleet = self.fleet
        starts, stops = self.fleet.switches(on)
        x[self.series[:, START]], x[self.series[:, STOP]] = starts, stops
        own_starts, own_stops = (
            a & ~(self.by_plant(b * 1) > 0)[self.plant_of] for a, b in ((starts, stops), (stops, starts))
        )
        last_stops = fleet.last_stops(on)
        for k, inner in enumerate(self.inner):
            column, stop, start = inner.warm
            x[column] = own_starts[k, start - 1] & (last_stops[k, start - 1] == stop)
            x[inner.arrival] = starts[k] & ~own_starts[k]
            x[inner.departure] = stops[k] & ~own_stops[k]
            for place, columns in inner.moves.items():
                x[columns] = stops[k] & starts[self.firsts[self.plant_of[k]] + place]
        return own_starts, own_stops


def _inner_columns(
    fleet: Fleet, i: int, plant: Sequence[int], model: Any, column_of: Mapping[int, int]
) -> _Inner:
    unit = fleet.units[i]
    periods = fleet.periods
    thermal = model.thermal[unit.name]
    management = model.management[unit.name]
    savings = warm_starts(unit, periods)

    def columns(variable: Any) -> np.ndarray:
        return np.array(
            [column_of[id(v)] for v in (() if variable is None else variable.values())], int
        ).reshape(-1, periods)

    transition = model.combined_cycle[unit.plant].transition if unit.plant else {}
    has_standby = unit.plant and unit.offline_awards
    standby = model.combined_cycle[unit.plant].standby[unit.name, :] if has_standby else ()
    return _Inner(
        columns(thermal.above_kink),
        columns(thermal.component("past_bend")),
        np.array([(column_of[id(management.warm_start[pair])], *pair) for pair in savings], int)
        .reshape(-1, 3)
        .T,
        np.array(list(savings.values())),
        columns(management.component("arrival")),
        columns(management.component("departure")),
        {
            place: np.array([column_of[id(transition[unit.name, fleet.names[j], t])] for t in model.periods])
            for place, j in enumerate(plant)
            if (unit.name, fleet.names[j], 1) in transition
        },
        np.array([column_of[id(management.drop[t])] for t in unit.drops], int),
        np.array([column_of[id(variable)] for variable in standby], int).reshape(-1, periods),
    )


def _relaxed(unit: Unit) -> Unit:
    """Return the unit as the DP can take it. Its wait for offline reserve ends before a trajectory begins."""
    wait = max(0, min(unit.offline_wait, unit.min_down - len(unit.start_power)))
    return replace(
        unit, can_stop_at_once=True, kinks=_hull_kinks(unit), offline_wait=0 if unit.plant else wait
    )


def _hull_kinks(unit: Unit) -> tuple[tuple[float, float], ...]:
    """The hull's first segment is less steep than the curve's, which a kink at p_min states."""
    if unit.is_convex:
        return unit.kinks
    levels, rises = np.transpose(unit.kinks)
    powers = np.r_[unit.p_min, levels, unit.p_max]
    hull = lower_hull(powers, np.maximum(powers[:, None] - levels, 0) @ rises)
    changes = np.diff(np.diff(hull) / np.diff(powers), prepend=0.0)
    return tuple(zip(powers[:-1].tolist(), [changes[0], *changes[1:].clip(0)], strict=True))


class PlantPricing:
    def __init__(self, layout: PlantLayout, options: PricingOptions) -> None:
        self._layout = layout
        fleet = layout.relaxed_fleet()
        lower, upper = fleet.bounds()
        true = layout.fleet.table
        upper[:, START] *= true("from_off")
        may_stop = np.array([unit.may_stop_plant(fleet.periods) for unit in fleet.units])
        may_stop[:, 0] &= true("can_stop_at_once")[:, 0] > 0
        upper[:, STOP] *= may_stop
        self._dp = DynamicProgram(
            fleet, lower, upper, lambda: options.clock().check(), options.threads, layout.sizes.tolist()
        )

    def solve(
        self, cost: np.ndarray, square: np.ndarray, states: np.ndarray | None, plants: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Schedules by column, and for each plant a lower bound.

        That is NaN if the DP cannot take its costs.
        """
        layout = self._layout
        x = np.zeros(len(cost))
        series_cost, moves, is_odd = self._series_costs(cost)
        plans = self._dp.solve_plants(
            series_cost, square[layout.series], moves, states, layout.firsts[plants]
        )
        series = plans.series
        fleet = layout.fleet
        on = plans.series[:, ON] > 0.5
        power, is_moving = fleet.trajectories.of(*layout.write_switches(on, x))
        series[:, CURVE] = 0.0
        series[:, fleet.trajectory] = power[:, None]
        series[:, fleet.offline] *= ~(on | is_moving)[:, None]
        for first, size in zip(layout.firsts[plants].tolist(), layout.sizes[plants].tolist(), strict=True):
            self._stand_by(range(first, first + size), series, series_cost, x)
        x[layout.series] = series
        for k, (unit, inner) in enumerate(zip(fleet.units, layout.inner, strict=True)):
            levels = fleet.kinks[k, : len(inner.kinks), :1]
            x[inner.kinks] = np.maximum(series[k, POWER] - levels, 0)
            x[inner.bends] = series[k, POWER] > levels[unit.bends]
            if unit.drops:
                x[inner.drops] = dropping(fleet, k, series)[np.array(unit.drops) - 1]
        return x, layout.by_plant(np.where(is_odd, np.nan, plans.values))

    def _stand_by(self, plant: range, series: np.ndarray, cost: np.ndarray, x: np.ndarray) -> None:
        """Leave offline awards to the one configuration that earns most by them, and write it into x."""
        layout = self._layout
        fleet = layout.fleet
        if not any(len(layout.inner[k].standby) for k in plant):
            return
        rooms = standby_rooms(fleet, plant, series)
        own = slice(plant.start, plant.stop)
        awards = series[own, fleet.offline]
        shares = np.nan_to_num(rooms, posinf=1e12) / np.maximum(awards.sum(axis=1), 1e-12)
        awards *= np.minimum(shares, 1.0)[:, None]
        earnings = -(cost[own, fleet.offline] * awards).sum(axis=1)
        sizes = np.where(np.isnan(rooms), -1.0, np.minimum(rooms, fleet.offline_room[own]))
        best = np.lexsort((sizes, earnings), axis=0)[-1]
        is_chosen = (np.arange(len(plant))[:, None] == best) & ~np.isnan(rooms)
        awards *= is_chosen[:, None]
        for k, chosen in zip(plant, is_chosen, strict=True):
            x[layout.inner[k].standby] = chosen

    def _series_costs(self, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The costs as the DP takes them, those of the transitions, and for each unit whether they do not
        fit.
        """
        layout = self._layout
        fleet = self._layout.fleet
        series = cost[layout.series]
        is_odd = np.zeros(len(layout.units), bool)
        arriving = series[:, START].copy()
        leaving = series[:, STOP].copy()
        for k, inner in enumerate(layout.inner):
            arriving[k] += cost[inner.arrival].sum(axis=0)
            leaving[k] += cost[inner.departure].sum(axis=0)
            factors = cost[inner.kinks] / fleet.kinks[k, : len(inner.kinks), 1:]
            series[k, CURVE] = factors[0] if len(factors) else 0.0
            prices = cost[inner.warm[0]] / inner.savings
            starts = inner.warm[2] - 1
            series[k, SAVING, starts] = prices
            misfit = np.r_[
                (factors - series[k, CURVE]).ravel(),
                prices - series[k, SAVING, starts],
                cost[inner.bends].ravel(),
                cost[inner.drops],
                cost[inner.standby].ravel(),
            ]
            is_odd[k] = np.abs(misfit).max(initial=0) > 1e-9 * (
                1 + np.abs(series[k, CURVE : SAVING + 1]).max()
            )
        is_odd |= (series[:, CURVE] < 0).any(axis=1) | (series[:, SAVING] > 0).any(axis=1)
        moves = np.full((len(series), layout.sizes.max(), fleet.periods), inf)
        for k, inner in enumerate(layout.inner):
            for place, columns in inner.moves.items():
                moves[k, place] = (
                    leaving[k] + cost[columns] + arriving[layout.firsts[layout.plant_of[k]] + place]
                )
        return series, moves, is_odd

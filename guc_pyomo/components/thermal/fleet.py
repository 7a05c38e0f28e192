"""Many units as arrays: [unit, series, period] for their schedules, their costs and their bounds."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from guc_pyomo.components.thermal.idle import Trajectories
from guc_pyomo.components.thermal.series import (
    AWARDS,
    CURVE,
    ON,
    POWER,
    RESERVE_DOWN,
    RESERVE_UP,
    SAVING,
    SERIES,
    START,
    STOP,
)
from guc_pyomo.components.thermal.unit import Award, Unit, tabulate


class Fleet:
    """Its series are the first columns of a program, in the order [unit, series, period]."""

    def __init__(self, units: Sequence[Unit], periods: int, among: Sequence[Unit] = ()) -> None:
        """If the units are `among` more, the fleet has all the series that a fleet of those has."""
        self.units = units
        self.periods = periods
        among = among or units
        self.names = [unit.name for unit in units]
        directions = {award.product: award.direction for unit in among for award in unit.awards}
        self.products = sorted(directions, key=lambda product: directions[product] != "up")
        """Those that have a series, of which the first `upward` are upward."""
        self.upward = list(directions.values()).count("up")
        self.offline_products = list(dict.fromkeys(a.product for unit in among for a in unit.offline_awards))
        self.offline = slice(first := AWARDS + len(self.products), first + len(self.offline_products))
        """The series of the awards to `offline_products`. All the series before them are 0 while a unit is
        off, but for STOP."""
        self.has_trajectory = np.array([unit.has_trajectory for unit in units], bool)
        self.trajectory = slice(
            self.offline.stop, self.offline.stop + any(unit.has_trajectory for unit in among)
        )
        """The series of the power on trajectories, or an empty slice."""
        self.shape = len(units), self.trajectory.stop, periods
        self.width = int(np.prod(self.shape))
        self._tables: dict[str, np.ndarray] = {}

        self.kinks = np.zeros((len(units), max((len(unit.kinks) for unit in units), default=0), 2))
        """[unit, kink, (power, rise)], filled up with rises of zero at p_max."""
        self.savings = np.zeros((len(units), 2, periods + 1))
        """[unit, (after a stop, from before the horizon), periods off]"""
        for i, unit in enumerate(units):
            self.kinks[i, :, 0] = unit.p_max
            if unit.kinks:
                self.kinks[i, : len(unit.kinks)] = unit.kinks
            for row, savings in enumerate((unit.savings[:periods], unit.first_savings[:periods])):
                self.savings[i, row, : len(savings)] = savings

    def series(self, x: np.ndarray) -> np.ndarray:
        """[unit, series, period]: a view of the units' part of any vector over a program's columns."""
        return x[: self.width].reshape(self.shape)

    @cached_property
    def columns(self) -> np.ndarray:
        """[unit, series, period]: the column's number."""
        return self.series(np.arange(self.width))

    @property
    def owner(self) -> np.ndarray:
        """[column]: its unit."""
        return np.repeat(np.arange(len(self.units)), self.shape[1] * self.periods)

    def columns_of(self, variable: str) -> np.ndarray:
        """[unit, period]: the columns of a variable of the units' blocks, such as "power"."""
        return self.columns[:, SERIES.index(variable)]

    def award_columns(self, product: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The units that provide a product while on, and their columns [unit, period]; then those while
        off.
        """
        for field, names, first in self._kinds_of_award():
            if product in names:
                units = np.flatnonzero(
                    [any(a.product == product for a in getattr(u, field)) for u in self.units]
                )
                yield units, self.columns[units, first + names.index(product)]

    def _kinds_of_award(self) -> tuple[tuple[str, list[str], int], ...]:
        return ("awards", self.products, AWARDS), (
            "offline_awards",
            self.offline_products,
            self.offline.start,
        )

    def award_series(self, unit: Unit) -> Iterator[tuple[int, Award]]:
        """Each award of a unit, with its series."""
        for field, names, first in self._kinds_of_award():
            yield from ((first + names.index(award.product), award) for award in getattr(unit, field))

    def series_of(self, unit: Unit) -> np.ndarray:
        """This fleet's series for each series of a fleet that has the unit alone."""
        alone = Fleet([unit], 1)
        series = np.arange(alone.shape[1])
        for (k, _), (ours, _) in zip(alone.award_series(unit), self.award_series(unit), strict=True):
            series[k] = ours
        series[alone.trajectory] = self.trajectory.start
        return series

    def output_columns(self) -> tuple[np.ndarray, np.ndarray]:
        """All the series that supply power: the unit of each, and its columns by period."""
        moving = np.flatnonzero(self.has_trajectory)
        on_trajectories = self.columns[moving, self.trajectory].reshape(-1, self.periods)
        return np.r_[: len(self.units), moving], np.vstack([self.columns[:, POWER], on_trajectories])

    def output(self, x: np.ndarray) -> np.ndarray:
        """[unit, period]: the power, while on and on trajectories."""
        return np.asarray(self.series(x)[:, POWER] + self.series(x)[:, self.trajectory].sum(axis=1))

    @cached_property
    def trajectories(self) -> Trajectories:
        return Trajectories(self.units, self.periods)

    def table(self, name: str) -> np.ndarray:
        """[unit, period]: a field of the units."""
        if name not in self._tables:
            self._tables[name] = tabulate(self.units, name, self.periods)
        return self._tables[name]

    @cached_property
    def p_max(self) -> np.ndarray:
        """[unit]"""
        return self.table("p_max").max(axis=1)

    @cached_property
    def offline_room(self) -> np.ndarray:
        """[unit, period]: the most offline reserve that a unit gives in all, if it is idle."""
        return np.asarray(np.minimum(self.table("offline_max"), self.table("offline_room")))

    def awards(self, total: int) -> slice:
        """The series that share RESERVE_UP or RESERVE_DOWN."""
        middle = AWARDS + self.upward
        return slice(AWARDS, middle) if total == RESERVE_UP else slice(middle, self.offline.start)

    def costs(self) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of the series, and of their squares."""
        cost, square = np.zeros((2, *self.shape))
        table = self.table
        factor = self.table("curve_factor")
        cost[:, POWER] = table("cost_linear") + factor * table("curve_linear")
        cost[:, ON] = table("cost_fixed") + factor * table("curve_fixed")
        cost[:, START], cost[:, STOP] = table("startup_cost"), table("shutdown_cost")
        cost[:, CURVE] = factor
        cost[:, SAVING] = -table("saving_price")
        square[:, POWER] = table("cost_quadratic")
        for i, unit in enumerate(self.units):
            for k, award in self.award_series(unit):
                cost[i, k] = award.price
        return cost, square

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """What the units' own rows imply for each series alone."""
        lower, upper = np.zeros((2, *self.shape))
        table = self.table
        period = np.arange(self.periods)
        owing = period < table("owed")
        was_on = table("initially_on") > 0
        too_high = (period == 0) & (table("can_stop_at_once") == 0)
        lower[:, ON] = np.where(owing, was_on, table("must_run") > 0) | too_high | (table("held_on") > 0)
        upper[:, ON] = ~(owing & ~was_on) & (table("held_off") == 0)
        upper[:, POWER] = table("p_max")
        upper[:, START : STOP + 1] = 1.0
        for i, unit in enumerate(self.units):
            upper[i, RESERVE_UP], upper[i, RESERVE_DOWN] = unit.reserve_caps
            for k, award in self.award_series(unit):
                upper[i, k] = min(award.cap, unit.span if k < self.offline.start else unit.offline_max)
            if unit.has_trajectory:
                upper[i, self.trajectory] = max(
                    (*unit.start_power, *unit.stop_power, *unit.initial_stop_power)
                )
                upper[i, START, : len(unit.start_power)] = table("held_on")[i, : len(unit.start_power)]
        upper[:, self.offline] = np.minimum(upper[:, self.offline], self.offline_room[:, None])
        upper[:, CURVE] = self.curve(table("p_max")).clip(0)
        upper[:, SAVING] = self.savings.max(axis=(1, 2))[:, None]
        return lower, upper

    def narrow(self, lower: np.ndarray, upper: np.ndarray) -> None:
        """Hold each unit on or off, in place, wherever the bounds on its other series leave it no choice."""
        starts = lower[:, START] > 0
        stops = lower[:, STOP] > 0
        was_on = self.table("initially_on")[:, 0] > 0
        on = (lower[:, POWER] > 0) | starts
        off = (upper[:, POWER] < self.table("p_min") - 1e-9) | stops
        on[:, :-1] |= stops[:, 1:]
        off[:, :-1] |= starts[:, 1:]
        lower[:, ON][on] = 1.0
        upper[:, ON][off] = 0.0
        upper[was_on, START, 0] = upper[~was_on, STOP, 0] = 0.0

    def curve(self, power: np.ndarray) -> np.ndarray:
        """[unit, column]: what the kinks add at this power."""
        return np.einsum(
            "uk,ukt->ut", self.kinks[:, :, 1], np.maximum(power[:, None] - self.kinks[:, :, :1], 0)
        )

    def switches(self, on: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[unit, period]: the starts and the stops of a commitment."""
        change = np.diff(
            on.astype(np.int8), axis=1, prepend=self.table("initially_on")[:, :1].astype(np.int8)
        )
        return change > 0, change < 0

    def last_stops(self, on: np.ndarray) -> np.ndarray:
        """[unit, period]: the period of the latest stop, counted from 1, or 0 if there has been none."""
        return np.maximum.accumulate(self.switches(on)[1] * np.arange(1, self.periods + 1), axis=1)

    def saving(self, on: np.ndarray) -> np.ndarray:
        """[unit, period]: what each start of a commitment saves on a cold one."""
        stop = self.last_stops(on)
        period = np.arange(self.periods)
        savings = self.savings[
            np.arange(len(on))[:, None], (stop == 0) * 1, np.where(stop, period + 1 - stop, period)
        ]
        return np.asarray(self.switches(on)[0] * savings)

    def complete(self, series: np.ndarray, which: np.ndarray) -> None:
        """Give these units the series that follow from their power and `on`, such as their starts."""
        on = series[:, ON] > 0.5
        series[which, START], series[which, STOP] = (switch[which] for switch in self.switches(on))
        series[which, CURVE] = self.curve(series[:, POWER])[which]
        series[which, SAVING] = self.saving(on)[which]
        if self.has_trajectory.any():
            series[which, self.trajectory.start] = self.trajectories.of(*self.switches(on))[0][which]

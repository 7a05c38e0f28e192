"""The forbidden zones of hydro plants, as lazy rows.

With fractional binaries, a zone's rows allow any power, so they add nothing to a relaxation. A plant's rows
for one period, which is a *cell*, come in with their binaries once a schedule falls into a zone there.
"""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.problem.lazy import VIOLATION, LazyRows, LocalSolve
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Program, Rows, Solution

ROUNDINGS = 8
"""The most solves in which a dispatch is pulled out of the zones."""
FIRST_PULL = 20.0
PULL_GROWTH = 2.0
"""The penalty on each MW inside a zone, in typical prices, and its factor from one solve to the next."""


class ZonedPlant(NamedTuple):
    power: np.ndarray
    """[period]: its columns."""
    above: np.ndarray
    """[zone, period]: the binaries' columns."""
    lows: np.ndarray
    highs: np.ndarray
    """These two are the ends of its ranges."""

    def nearest_ranges(self, power: np.ndarray) -> np.ndarray:
        return np.searchsorted((self.highs[:-1] + self.lows[1:]) / 2, power)

    def is_in_zone(self, x: np.ndarray) -> np.ndarray:
        power = x[self.power][:, None]
        return np.asarray(
            ((power > self.highs[:-1] + VIOLATION) & (power < self.lows[1:] - VIOLATION)).any(axis=1)
        )

    def pull(self, program: Program, x: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, ...]:
        """Narrow the plant's bounds in place, and choose a side for each period that is in a zone.

        A side is 1 for up and -1 for down. `sides` holds the last choices, and is updated. A first choice is
        by sum-up rounding: the plant goes down, and so saves water, unless it has saved enough to go up.
        Returns those periods' columns, their sides, and the edges of the zones on those sides.
        """
        power = x[self.power]
        below = self.nearest_ranges(power)
        above = below.copy()
        inside = np.flatnonzero(self.is_in_zone(x))
        above[inside] = np.searchsorted(self.lows, power[inside])
        below[inside] = above[inside] - 1
        saved = 0.0
        for t in inside.tolist():
            extra = self.lows[above[t]] - power[t]
            goes_up = extra <= saved if sides[t] == 0 else sides[t] < 0
            sides[t] = 1 if goes_up and self.lows[above[t]] <= program.upper[self.power[t]] else -1
            saved += -extra if sides[t] > 0 else power[t] - self.highs[below[t]]
        program.lower[self.power] = np.maximum(program.lower[self.power], self.lows[below])
        program.upper[self.power] = np.minimum(program.upper[self.power], self.highs[above])
        edges = np.where(sides > 0, self.lows[above], self.highs[below])
        return self.power[inside], sides[inside], edges[inside]


class Zones(LazyRows):
    def __init__(self, plants: list[ZonedPlant], rows: Rows, labels: list[str]) -> None:
        self._plants = plants
        self._rows = rows
        self._labels = labels
        self._is_waiting = np.ones(rows.size, bool)

    def separate(self, x: np.ndarray, duals: np.ndarray | None, is_schedule: bool, growth: Growth) -> None:
        if not is_schedule:
            return
        is_needed = np.zeros(len(x))
        for plant in self._plants:
            is_needed[plant.above[:, plant.is_in_zone(x)]] = 1.0
        matrix = self._rows.matrix
        new = np.flatnonzero(self._is_waiting & (abs(matrix) @ is_needed[: matrix.shape[1]] > 0))
        if len(new):
            entries = matrix[new].tocoo()
            numbers = [growth.row(self._labels[k], self._rows.lower[k], self._rows.upper[k]) for k in new]
            growth.enter(np.array(numbers)[entries.row], entries.col, entries.data)
            growth.integer += np.flatnonzero(is_needed).tolist()
            self._is_waiting = self._is_waiting.copy()
            self._is_waiting[new] = False

    def complete(self, x: np.ndarray) -> None:
        for plant in self._plants:
            x[plant.above] = np.arange(len(plant.above))[:, None] < plant.nearest_ranges(x[plant.power])

    def needs_rounding(self, x: np.ndarray) -> bool:
        return any(plant.is_in_zone(x).any() for plant in self._plants)

    def rounded(self, program: Program, solution: Solution, solve: LocalSolve) -> Solution:
        """Each plant that is in a zone is pulled to one side of it, and all others keep their ranges.

        The pull is a penalty, so the program stays feasible. A plant that stays in its zone cannot reach that
        side, as when its reservoir is full and it may spill no more. It is pulled the other way next.
        """
        last_sides = [np.zeros(len(plant.power), int) for plant in self._plants]
        for count in range(ROUNDINGS):
            x = solution.x
            assert x is not None
            if not self.needs_rounding(x):
                break
            part = program.copy()
            pulls = []
            for plant, sides in zip(self._plants, last_sides, strict=True):
                pulls.append(plant.pull(part, x, sides))
            columns, sides, edges = map(np.concatenate, zip(*pulls, strict=True))
            part = part.with_rows(Rows.of([(columns, sides)], sides * edges, inf))
            rows = np.arange(program.rows.size, part.rows.size)
            prices = np.full(len(rows), FIRST_PULL * PULL_GROWTH**count * program.price)
            part = part.with_entries(rows, sparse.eye_array(len(rows)), prices)
            start = np.r_[x[: program.width], sides * (edges - x[columns])]
            if (pulled := solve(part, np.clip(start, part.lower, part.upper))).x is None:
                break
            solution = replace(pulled, x=pulled.x[: program.width])
        return solution

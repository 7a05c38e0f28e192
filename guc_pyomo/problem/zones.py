"""The forbidden zones of hydro plants, as lazy rows.

With fractional binaries, a zone's rows allow any power, so they add nothing to a relaxation. A plant's rows
for one period, which is a *cell*, come in with their binaries once a schedule falls into a zone there.
"""

from typing import NamedTuple

import numpy as np

from guc_pyomo.problem.lazy import VIOLATION, LazyRows
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Program, Rows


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

    def narrowed(self, program: Program, x: np.ndarray) -> Program | None:
        """Each plant is held to one range in each period, by sum-up rounding.

        A plant in a zone goes down, and so saves water, unless it has saved enough to go up.
        """
        if not any(plant.is_in_zone(x).any() for plant in self._plants):
            return None
        program = program.copy()
        for plant in self._plants:
            ranges = plant.nearest_ranges(power := x[plant.power])
            saved = 0.0
            for t in np.flatnonzero(plant.is_in_zone(x)).tolist():
                above = int(np.searchsorted(plant.lows, power[t]))
                extra = plant.lows[above] - power[t]
                goes_up = extra <= saved and plant.lows[above] <= program.upper[plant.power[t]]
                ranges[t] = above if goes_up else above - 1
                saved += -extra if goes_up else power[t] - plant.highs[above - 1]
            program.lower[plant.power] = np.maximum(program.lower[plant.power], plant.lows[ranges])
            program.upper[plant.power] = np.minimum(program.upper[plant.power], plant.highs[ranges])
        return program

"""A lazy network with losses, as a part of a larger program."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.problem.network.grid import Grid
from guc_pyomo.problem.network.loss_cuts import EXACT, LossRelaxation


class PlacedGrid(NamedTuple):
    """A grid in a program that may hold other scenarios too, or only some of the grid's periods."""

    grid: Grid
    columns: np.ndarray
    rows: np.ndarray
    """For each column and row of the grid's own system: its number in that program, or -1."""
    weight: float = 1.0
    """The weight of its costs in that program's."""
    periods: range | None = None
    """Its periods that the program decides, if those are not all."""

    def own(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(np.append(x, 0.0)[self.columns])

    def own_duals(self, duals: np.ndarray) -> np.ndarray:
        return np.asarray(np.append(duals, 0.0)[self.rows])

    @property
    def relaxation(self) -> LossRelaxation:
        assert self.grid.relaxation is not None
        return self.grid.relaxation

    def has_exact_losses(self, x: np.ndarray) -> bool:
        own = self.own(x)
        return bool(np.abs(self.relaxation.mismatch(own, self.grid.flows(own))).max() <= EXACT)

    def burnt_power(self, x: np.ndarray) -> float:
        """Return the MW that a relaxed solution withdraws beyond its losses, summed over the periods."""
        own = self.own(x)
        flows = self.relaxation.settled_flows(own, self.grid.flows(own))
        return float(self.relaxation.mismatch(own, flows).sum(axis=0).clip(0).sum())

    def injections_with_relief(self) -> sparse.csr_array:
        """Return [period x bus, column of the grid]: what the devices, shed load and surplus feed in."""
        devices = self.relaxation.devices.tocoo()
        entries = zip((devices.row, devices.col, devices.data), self.grid.form.relief_entries(), strict=True)
        rows, columns, values = map(np.concatenate, entries)
        return sparse.csr_array((values, (rows, columns)), (devices.shape[0], columns.max(initial=0) + 1))

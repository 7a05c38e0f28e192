"""The convex relaxation of the losses in a lazy network.

Each bus gets a column for what it withdraws for its lines' losses. The relaxation says that this is *at
least* half of those losses. A tangent for each line would take thousands of dense rows. So a *cut* is one row
for a whole period: the sum over the buses of weight x withdrawal is at least the tangent to that same
weighted sum of the losses. It is valid for any weights that are not negative.

With the LMPs as weights, one cut at the optimum gives the bound of the whole relaxation. An LP is free to
move the withdrawals between the buses, which could relieve a line. A second kind of cut stops that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.components.network.losses import LineLosses
from guc_pyomo.problem.lazy import Accuracy
from guc_pyomo.problem.network.form import FlowRow, GridData, most_supply, weights_of
from guc_pyomo.solvers.growth import Growth

EXACT = 5e-5
"""MW. A schedule's withdrawals have to be this near to its losses. The validator allows twenty times that."""
SMALLEST_MISS = 2e-6
"""MW. A cut that is violated by less is within the tolerances of the solvers."""
LEAST_WEIGHT = 0.02
"""In typical prices. A bus whose price is lower or negative gets this weight."""
IN_A_ROUND = 0.25
"""Once cuts are needed, a period gets one if it misses this share of what it may. That saves later rounds."""
SETTLED = 1e-4
"""The iteration for a cut's flows ends once it changes them by this share of the largest."""
ROUNDS = 6
"""The most iterations for the flows at which a cut is made. It is valid however far they have come."""


class LossRelaxation:
    """It never changes. The `Grid` keeps the rows of its cuts."""

    def __init__(self, data: GridData, growth: Growth) -> None:
        """Add the withdrawals' columns to `growth`."""
        lines = data.lines
        self.losses = LineLosses(lines)
        self._price = growth.before.price
        self._typical_cost = self._price * np.abs(data.load).sum()
        most = self._most_withdrawals(data, growth)
        self.columns = np.full(most.shape, -1)
        """[bus, period]: its withdrawal's column, or -1 if none of its lines has losses."""
        for t in range(most.shape[1]):
            buses = np.flatnonzero(most[:, t] > 0)
            self.columns[buses, t] = growth.columns(0.0, most[buses, t], 0.0, t)
        periods, buses = np.nonzero(self.columns.T >= 0)
        shape = data.load.size, max(data.injection.shape[1], self.columns.max() + 1)
        entries = np.full(len(buses), -1.0), (periods * len(most) + buses, self.columns[buses, periods])
        self.devices = data.injection.copy()
        """[period x bus, column]: the injections without the withdrawals."""
        self.devices.resize(shape)
        self.data = replace(data, injection=self.devices + sparse.csr_array(entries, shape))

    def _most_withdrawals(self, data: GridData, growth: Growth) -> np.ndarray:
        """Return [bus, period]: what it withdraws if each of its lines carries all that it can."""
        lines = data.lines
        supply = most_supply(data, growth.before.lower, growth.before.upper) + 1.0
        flows = np.where(np.isnan(lines.overload_price)[:, None], lines.capacity, inf)
        for periods, topology in lines.topologies:
            flows[:, periods] = np.minimum(flows[:, periods], topology.largest_flows(supply[periods]))
        flows[~lines.in_service | (lines.loss_factor == 0)[:, None]] = 0.0
        return np.minimum(self.losses.withdrawals(flows), supply)

    def withdrawals(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.columns >= 0, x[self.columns], 0.0)

    def mismatch(self, x: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """Return [bus, period]: the MW by which its withdrawal in x exceeds what these flows lose."""
        return self.withdrawals(x) - self.losses.withdrawals(flows)

    def settled_flows(self, x: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """Return the flows if each bus withdrew its true losses, in place of what it withdraws in x.

        Power that x burns on top of those stays at the buses that burn it.
        """
        lines = self.data.lines
        stated = self.withdrawals(x)
        settled = flows
        change = inf
        for _ in range(ROUNDS):
            true = self.losses.withdrawals(settled)
            better = flows.copy()
            for periods, topology in lines.topologies:
                excess = (stated - true)[:, periods]
                total = topology.island_totals(excess)
                shares = np.where(total > 0, excess.clip(0), true[:, periods]) + 1e-12
                better[:, periods] += topology.shifted_flows(
                    excess - total * shares / topology.island_totals(shares)
                )
            before = change
            change = np.abs(better - settled).max()
            if not change < before:
                break
            settled = better
            if change < SETTLED * np.abs(flows).max():
                break
        return settled

    def negligible_cost(self, accuracy: Accuracy) -> float:
        """Return what the cuts may leave out of the cost."""
        return float(
            accuracy.share * np.clip(abs(accuracy.cost), self._typical_cost / 100, self._typical_cost)
        )

    def weights_from_prices(self, prices: np.ndarray | None) -> np.ndarray:
        """Return [bus, period]: what a MW is worth, given the prices without the marginal losses."""
        if prices is None:
            return np.full(self.columns.shape, self._price)
        return prices.clip(0) + LEAST_WEIGHT * self._price

    def weights_from_limits(
        self, rows: Sequence[tuple[int, FlowRow]], x: np.ndarray, settled: np.ndarray
    ) -> np.ndarray:
        """Return [bus, period]: how little a withdrawal there relieves the limits that `settled` violates.

        The limits are these rows with their periods, and the flows' own bounds. The weight is 0 at the bus
        where a withdrawal relieves them most, and in the periods with no violation.
        """
        lines = self.data.lines
        is_hard = np.isnan(lines.overload_price)[:, None]
        pressure = np.sign(settled) * (np.abs(settled) - lines.capacity).clip(0) * is_hard
        if rows:
            periods = np.array([t for t, _ in rows])
            entries = weights_of([row for _, row in rows], len(settled)).tocoo()
            places = entries.col, periods[entries.row]
            excess = np.bincount(entries.row, entries.data * settled[places], len(rows))
            excess += [np.sum(row.coefficients * x[row.columns]) - row.limit for _, row in rows]
            np.add.at(pressure, places, entries.data * excess.clip(0)[entries.row])
        relief = self.losses.effect_on(pressure / np.maximum(np.abs(pressure).max(axis=0), 1e-12))
        return np.asarray(self._price * (relief.max(axis=0) - relief))

    def cuts(
        self,
        base: np.ndarray,
        x: np.ndarray,
        flows: np.ndarray,
        settled: np.ndarray,
        excused: np.ndarray,
        negligible: float,
    ) -> Iterator[tuple[int, FlowRow]]:
        """Yield the cuts at the flows `settled` that x violates, each with its period.

        The weights are `base` plus the marginal losses, so that moving a withdrawal does not slacken the cut.
        `excused` is [period]: the MW by which x violates a cut that is there already.
        """
        if not base.any():
            return
        weights = self.losses.prices_with_losses(base, settled, 1e-3).clip(0) * (self.columns >= 0)
        sizes = weights.sum(axis=0) / np.maximum((self.columns >= 0).sum(axis=0), 1)
        weights /= np.maximum(sizes, 1e-12)  # which puts the cut in MW
        curvature = self.losses.curvature(weights)
        slopes = 2 * curvature * settled
        limits = (curvature * settled**2).sum(axis=0)
        misses = (slopes * flows).sum(axis=0) - limits - (weights * self.withdrawals(x)).sum(axis=0) - excused
        left_out = misses * sizes * (misses > SMALLEST_MISS)
        if left_out.sum() <= negligible:
            return
        for t in np.flatnonzero(left_out > IN_A_ROUND * negligible / len(left_out)).tolist():
            lines = np.flatnonzero(slopes[:, t])
            buses = np.flatnonzero(weights[:, t])
            yield (
                t,
                FlowRow("", lines, slopes[lines, t], limits[t], self.columns[buses, t], -weights[buses, t]),
            )

"""The power that lines lose, and what that adds to the price at each bus."""

import numpy as np
from scipy import sparse

from guc_pyomo.components.network.lines import Lines

MOST_ROUNDS = 60
"""Each round of a fixed-point iteration leaves a share of the error that is about a marginal loss factor."""


class LineLosses:
    """A line loses its `loss_factor` x flow², half of it at each end. Arrays are [line or bus, period]."""

    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self.factors = lines.loss_factor[:, None]
        count = len(lines.names)
        entries = np.full(2 * count, 0.5), (lines.ends.ravel(), np.tile(np.arange(count), 2))
        self._halves = sparse.csr_array(entries, shape=(len(lines.bus_names), count))

    def withdrawals(self, flows: np.ndarray) -> np.ndarray:
        """Return the MW that each bus has to supply for the losses of its lines."""
        return np.asarray(self._halves @ (self.factors * flows**2))

    def curvature(self, prices: np.ndarray) -> np.ndarray:
        """Return what each line's flow² costs, if its losses are bought at these prices of its two ends."""
        return np.asarray(self.factors * (self._halves.T @ prices))

    def effect_on(self, weights: np.ndarray) -> np.ndarray:
        """Return what a MW injected at each bus adds to its period's weighted sum of flows."""
        effects = np.zeros((self._halves.shape[0], weights.shape[1]))
        for periods, topology in self._lines.topologies:
            effects[:, periods] = topology.shift_factors(weights[:, periods].T).T
        return effects

    def marginal_cost(self, prices: np.ndarray, flows: np.ndarray) -> np.ndarray:
        """Return the cost of the further losses that a MW more load causes, if they are bought at `prices`.

        The MW comes from the first bus of the island.
        """
        return -self.effect_on(2 * self.curvature(prices) * flows)

    def prices_with_losses(self, base: np.ndarray, flows: np.ndarray, accuracy: float = 1e-10) -> np.ndarray:
        """Return the prices that equal `base` plus the marginal cost of losses at those same prices."""
        prices = base
        change = np.inf
        for _ in range(MOST_ROUNDS):
            better = base + self.marginal_cost(prices, flows)
            before = change
            change = np.abs(better - prices).max()
            if not change < 2 * before:  # the iteration diverges where a further MW is more than all lost
                break
            prices = better
            if change <= accuracy * np.abs(base).max():
                break
        return prices

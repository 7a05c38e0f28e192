"""Shedding and surplus at thousands of buses, as a few columns.

A pool is one column for a set of buses. In each watched row it has the most favourable entry among them,
which makes it a relaxation. A pool that is used, and proves too hopeful, is split.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

ALIKE = 1e-9
"""Shift factors that differ by no more are the same."""
MARGIN = 0.2
"""A pool in use breaks even. Parts that come this near are split too, or a round would only halve it."""


class Pool(NamedTuple):
    column: int
    sign: int
    """1 for shedding, which injects, and -1 for surplus."""
    buses: np.ndarray
    shares: np.ndarray
    """How its MW are shared among the buses."""

    def entries(self, factors: np.ndarray) -> np.ndarray:
        """In rows that have an upper limit and these [row, bus] shift factors."""
        return np.asarray((self.sign * factors[:, self.buses]).min(axis=1))

    def hope(self, factors: np.ndarray) -> np.ndarray:
        """By how much its entries understate what a MW does to those rows."""
        return np.asarray(self.sign * factors[:, self.buses] @ self.shares - self.entries(factors))


def split(factors: np.ndarray, prices: np.ndarray, worth: float, buses: np.ndarray) -> Iterator[np.ndarray]:
    """Parts of `buses`, whose entries are `factors`, such that none comes within MARGIN of being worth using
    at the rows' prices, unless all its buses are alike. `worth` is the saving in those rows that a MW needs.
    """
    parts = [(buses, True)]
    while parts:
        part, is_whole = parts.pop()
        low, high = factors[:, part].min(axis=1), factors[:, part].max(axis=1)
        spread = (high - low) * (prices + 1e-6 * (1 + prices.max())) * (high - low > ALIKE)
        idle = -prices @ low <= worth - MARGIN * abs(worth) or prices @ (high - low) <= 1e-9
        if not spread.any() or (idle and not is_whole):
            yield part
        else:
            row = spread.argmax()
            lower = factors[row, part] <= (low[row] + high[row]) / 2
            parts += [(part[lower], False), (part[~lower], False)]

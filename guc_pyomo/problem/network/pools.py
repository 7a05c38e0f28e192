"""Shedding and surplus at thousands of buses, as a few columns.

A pool is one column for a set of buses. In each watched row it has the most favourable PTDF among those
buses, which makes it a relaxation. A pool that is in use is split when those best-case PTDFs hide a
violation.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

ALIKE = 1e-9
"""Shift factors that differ by no more are the same."""
MARGIN = 0.2
"""A part of a pool is split further if it comes within this share of being worth using. With no margin, each
round would only halve the pool; with a wide one, there would be a column for nearly every bus."""


class Pool(NamedTuple):
    column: int
    sign: int
    """1 for shedding, which injects, and -1 for surplus."""
    buses: np.ndarray
    shares: np.ndarray
    """How its MW are shared among the buses."""

    def sized(self, shed_max: np.ndarray) -> "Pool":
        """Return the pool with its shed load shared in proportion to these amounts, which are by bus."""
        sizes = shed_max[self.buses]
        return self._replace(shares=sizes / (sizes.sum() or 1.0)) if self.sign > 0 else self

    def entries(self, factors: np.ndarray) -> np.ndarray:
        """In rows that have an upper limit and these [row, bus] shift factors."""
        return np.asarray((self.sign * factors[:, self.buses]).min(axis=1))

    def understatement(self, factors: np.ndarray) -> np.ndarray:
        """By how much its entries understate what a MW does to those rows."""
        return np.asarray(self.sign * factors[:, self.buses] @ self.shares - self.entries(factors))


def split(
    factors: np.ndarray, prices: np.ndarray, net_cost: float, buses: np.ndarray
) -> Iterator[np.ndarray]:
    """Bisect `buses` until no part comes within MARGIN of being worth using, or its buses are all alike.

    `factors` is [row, bus], and `prices` are those rows'. A part is worth using if the relief that a MW gives
    the rows is worth more than `net_cost`, which is its penalty price less the price of energy.
    """
    parts = [(buses, True)]
    while parts:
        part, is_whole = parts.pop()
        low, high = factors[:, part].min(axis=1), factors[:, part].max(axis=1)
        spread = (high - low) * (prices + 1e-6 * (1 + prices.max())) * (high - low > ALIKE)
        idle = -prices @ low <= net_cost - MARGIN * abs(net_cost) or prices @ (high - low) <= 1e-9
        if not spread.any() or (idle and not is_whole):
            yield part
        else:
            row = spread.argmax()
            lower = factors[row, part] <= (low[row] + high[row]) / 2
            parts += [(part[lower], False), (part[~lower], False)]

"""The 0-1 knapsack problem, by dynamic programming over the capacity (Bellman, 1957).

It is the commonest subproblem outside power systems. With small whole weights, this is tens of times faster
than a general MIP solver.
"""

from typing import NamedTuple

import numpy as np

from guc_pyomo.solvers.program import Program

MOST_CELLS = 5_000_000
"""The largest table, as items times capacity. Filling a larger one takes as long as a MIP."""
DECIMALS = 3
"""Weights count as whole if they have at most this many decimal places."""


class Knapsack(NamedTuple):
    """Minimise cost x over binary x, subject to weights x <= capacity. A weight may be negative."""

    weights: np.ndarray
    capacity: int

    @staticmethod
    def of(program: Program, row_scale: float) -> "Knapsack | None":
        """Return the program as a knapsack, if it is one. Its row has been multiplied by `row_scale`."""
        rows = program.rows
        is_binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
        if rows.size != 1 or not is_binary.all() or np.isfinite(rows.upper[0]) == np.isfinite(rows.lower[0]):
            return None
        sign, limit = (1, rows.upper[0]) if np.isfinite(rows.upper[0]) else (-1, rows.lower[0])
        factor = sign * 10**DECIMALS / row_scale
        weights = factor * rows.matrix.toarray()[0]
        if np.abs(weights).max() > 1e12 or not np.allclose(weights, weights.round(), rtol=1e-14, atol=0):
            return None
        whole = weights.round().astype(np.int64)
        divisor = int(np.gcd.reduce(whole))
        whole //= divisor
        capacity = min(np.floor(factor * limit / divisor + 1e-6), whole.clip(0).sum())
        room = capacity - whole.clip(max=0).sum()
        return Knapsack(whole, int(capacity)) if abs(room) * len(whole) <= MOST_CELLS else None

    def solve(self, cost: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
        """Return an optimal x within these bounds, or None if there is none."""
        # Each x begins at the value that uses least room. An item is then the change to its other value.
        is_light_at_1 = (self.weights < 0) | ((self.weights == 0) & (cost < 0))
        x = np.where(is_light_at_1, upper, lower)
        room = self.capacity - int(self.weights @ x)
        if room < 0 or (lower > upper).any():
            return None
        gains = np.where(is_light_at_1, cost, -cost)
        sizes = np.abs(self.weights)
        items = np.flatnonzero((lower < upper) & (gains > 0) & (sizes <= room))
        if sizes[items].sum() > room:
            items = items[_best_choice(gains[items].tolist(), sizes[items].tolist(), room)]
        x[items] = 1 - x[items]
        return x


def _best_choice(gains: list[float], sizes: list[int], room: int) -> list[int]:
    """Return the items of the largest total gain that fit into the room."""
    best = np.zeros((len(gains) + 1, room + 1))
    for k, (gain, size) in enumerate(zip(gains, sizes, strict=True)):
        before = best[k]
        after = best[k + 1]
        after[:size] = before[:size]
        np.maximum(before[size:], before[: room + 1 - size] + gain, out=after[size:])
    chosen = []
    for k in reversed(range(len(gains))):
        if best[k + 1, room] > best[k, room]:
            chosen.append(k)
            room -= sizes[k]
    return chosen

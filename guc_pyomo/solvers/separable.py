"""Economic dispatch by lambda iteration (Wood and Wollenberg, "Power Generation, Operation, and Control").

It solves a strictly convex QP in which no column is in two rows, far faster than a general solver. Each row's
activity then rises with that row's price alone. So all prices are found at once, by Newton's method
safeguarded with bisection.
"""

from math import inf

import numpy as np

from guc_pyomo.solvers.program import Program, Solution, Status

STEPS = 60
"""The most iterations. It leaves room for bisection, and limits the time lost on a row that cannot be met."""


class Separable:
    """`applies` says whether the program has this form. Each solve starts from the last one's prices."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._reduction = program.reduced()
        self._rows = self._reduction.rows(program.rows)
        entries = self._rows.matrix.tocoo()
        n = len(self._reduction.kept)
        self.applies = len(np.unique(entries.col)) == entries.nnz and program.rows.size > 0
        self._row = np.zeros(n, int)
        self._weight = np.zeros(n)
        self._row[entries.col] = entries.row
        self._weight[entries.col] = entries.data
        self._prices = np.zeros(program.rows.size)

    def solve(self, cost: np.ndarray, square: np.ndarray) -> Solution | None:
        """The optimum, or None if some row cannot be met. Every free column needs a positive square."""
        program = self._program
        rows = self._rows
        kept = self._reduction.kept
        row = self._row
        weight = self._weight
        lower = program.lower[kept]
        upper = program.upper[kept]
        # At the price p, a column's optimum is base + rate x p, clipped to its bounds.
        base = -cost[kept] / (2 * square[kept])
        rate = weight / (2 * square[kept])
        # A row that holds at a price of zero keeps that price. Any other row binds at the violated limit.
        unpriced = np.bincount(row, weight * np.clip(base, lower, upper), rows.size)
        target = np.clip(unpriced, rows.lower, rows.upper)
        low, high = np.where(unpriced <= target, 0.0, -inf), np.where(unpriced >= target, 0.0, inf)
        prices = np.clip(self._prices, low, high)
        for _ in range(STEPS):
            unclipped = base + rate * prices[row]
            x = np.clip(unclipped, lower, upper)
            shortfall = target - np.bincount(row, weight * x, rows.size)
            met = np.abs(shortfall) <= 1e-7 + 1e-9 * np.abs(target)
            if met.all():
                self._prices = prices
                return Solution(Status.OPTIMAL, self._reduction.restore(x), prices)
            low, high = np.where(shortfall > 0, prices, low), np.where(shortfall < 0, prices, high)
            slope = np.bincount(row, weight * rate * (x == unclipped), rows.size)
            prices = np.where(met, prices, self._next_prices(prices, shortfall, slope, low, high))
        return None

    def _next_prices(
        self, prices: np.ndarray, shortfall: np.ndarray, slope: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """Take the Newton step if it stays within the bracket low..high, and otherwise bisect.

        While the bracket is open on one side, the price moves that way by a growing step.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            newton = prices + shortfall / slope
            middle = (low + high) / 2
        outward = prices + np.sign(shortfall) * (np.abs(prices) + self._program.price)
        fallback = np.where(np.isfinite(middle), middle, outward)
        return np.where((low < newton) & (newton < high), newton, fallback)

"""A strictly convex QP in which no column is in two rows: economic dispatch, one price for each row."""

from math import inf

import numpy as np

from guc_pyomo.solvers.program import Program, Solution, Status

STEPS = 60


class Separable:
    """Newton's method on every row's price at once, from the last prices, kept inside a bracket."""

    def __init__(self, program: Program) -> None:
        self._program, self._reduction = program, program.reduced()
        self._rows = self._reduction.rows(program.rows)
        entries, n = self._rows.matrix.tocoo(), len(self._reduction.kept)
        self.applies = len(np.unique(entries.col)) == entries.nnz and program.rows.size > 0
        self._row, self._weight = np.zeros(n, int), np.zeros(n)
        self._row[entries.col], self._weight[entries.col] = entries.row, entries.data
        self._prices = np.zeros(program.rows.size)

    def solve(self, cost: np.ndarray, square: np.ndarray) -> Solution | None:
        """None if some row cannot be met. Every free column needs a positive square."""
        program, rows, kept = self._program, self._rows, self._reduction.kept
        row, weight, lower, upper = self._row, self._weight, program.lower[kept], program.upper[kept]
        base, rate = -cost[kept] / (2 * square[kept]), weight / (2 * square[kept])
        unpriced = np.bincount(row, weight * np.clip(base, lower, upper), rows.size)
        target = np.clip(unpriced, rows.lower, rows.upper)
        low, high = np.where(unpriced <= target, 0.0, -inf), np.where(unpriced >= target, 0.0, inf)
        prices = np.clip(self._prices, low, high)
        for _ in range(STEPS):
            free = base + rate * prices[row]
            x = np.clip(free, lower, upper)
            short = target - np.bincount(row, weight * x, rows.size)
            met = np.abs(short) <= 1e-7 + 1e-9 * np.abs(target)
            if met.all():
                self._prices = prices
                return Solution(Status.OPTIMAL, self._reduction.restore(x), prices)
            low, high = np.where(short > 0, prices, low), np.where(short < 0, prices, high)
            slope = np.bincount(row, weight * rate * (x == free), rows.size)
            with np.errstate(divide="ignore", invalid="ignore"):
                newton, middle = prices + short / slope, (low + high) / 2
            outward = prices + np.sign(short) * (np.abs(prices) + program.price)
            fallback = np.where(np.isfinite(middle), middle, outward)
            prices = np.where(met, prices, np.where((low < newton) & (newton < high), newton, fallback))
        return None

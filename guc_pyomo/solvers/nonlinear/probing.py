"""Optimisation-based bound tightening: a column's true range under the linear rows, by two LPs.

Propagation looks at one row at a time, so it lets a reservoir spill all that it holds in every period.
"""

import numpy as np

from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.highs import PRIMAL, Highs
from guc_pyomo.solvers.program import Program
from guc_pyomo.solvers.ranges import MARGIN


class Prober:
    """Narrows `lower` and `upper` in place, by the rows with no term's result: the water balances."""

    def __init__(self, program: Program, lower: np.ndarray, upper: np.ndarray) -> None:
        results = np.zeros(program.width)
        for terms in program.terms:
            results[terms.result] = 1.0
        self._rows = program.rows.take(abs(program.rows.matrix) @ results == 0)
        self._lower, self._upper = lower, upper
        self._row_group, self._group = self._rows.groups()
        self._models: dict[int, tuple[np.ndarray, Highs]] = {}
        self._reached = np.tile(np.bincount(self._rows.matrix.indices, minlength=program.width) == 0, (2, 1))
        """[side, column]: whether some solution has been at that limit."""

    def probe(self, columns: np.ndarray, work: float, clock: Clock) -> bool:
        """These in turn, until the LPs' rows add up to `work`. True if any range became narrower."""
        before = self._upper - self._lower
        for column in columns.tolist():
            for side in np.flatnonzero(~self._reached[:, column]).tolist():
                work -= self._probe(column, side, clock)
            if work < 0:
                break
        return bool((self._upper - self._lower < 0.99 * before).any())

    def _probe(self, column: int, side: int, clock: Clock) -> int:
        (own, highs), sign = self._model(self._group[column]), 1.0 - 2 * side
        highs.set_costs(sign * (own == column))
        solution, self._reached[side, column] = highs.solve(clock, proof=False), True
        if solution.x is not None:
            limit = sign * (solution.bound - MARGIN * (1 + abs(solution.bound)))
            (self._lower, self._upper)[side][column] = np.clip(
                limit, self._lower[column], self._upper[column]
            )
            near = 1e-3 * np.nan_to_num(self._upper[own] - self._lower[own], posinf=0.0)
            self._reached[:, own] |= [
                solution.x <= self._lower[own] + near,
                solution.x >= self._upper[own] - near,
            ]
        return highs.program.rows.size

    def _model(self, group: int) -> tuple[np.ndarray, Highs]:
        if group not in self._models:
            own, rows = np.flatnonzero(self._group == group), self._rows.take(self._row_group == group)
            program = Program.linear(
                rows._replace(matrix=rows.matrix[:, own]), self._lower[own], self._upper[own]
            )
            self._models[group] = own, Highs(program, simplex_strategy=PRIMAL)
        return self._models[group]

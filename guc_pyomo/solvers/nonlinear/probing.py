"""Optimisation-based bound tightening: minimise and maximise a column under the linear rows, by two LPs.

It finds narrower ranges than propagation, which reads one row at a time and so lets a reservoir spill all its
water in every period. A bound that some LP's solution attains cannot be tightened, so its own LP is skipped.
See Gleixner, Berthold, Müller and Weltge, "Three enhancements for optimization-based bound tightening"
(2017).
"""

import numpy as np

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.highs import PRIMAL, Highs
from guc_pyomo.solvers.program import Program
from guc_pyomo.solvers.ranges import MARGIN


class Prober:
    """Tightens `lower` and `upper` in place, by the rows with no term's result, such as water balances."""

    def __init__(self, program: Program, lower: np.ndarray, upper: np.ndarray) -> None:
        results = np.zeros(program.width)
        for terms in program.terms:
            results[terms.result] = 1.0
        self._rows = program.rows.take(abs(program.rows.matrix) @ results == 0)
        self._lower, self._upper = lower, upper
        self._row_group, self._group = self._rows.groups()
        self._models: dict[int, tuple[np.ndarray, Highs]] = {}
        self._is_settled = np.tile(
            np.bincount(self._rows.matrix.indices, minlength=program.width) == 0, (2, 1)
        )
        """[side, column]: whether that bound has been probed, or attained by some LP's solution."""

    def probe(self, columns: np.ndarray, work: float, clock: Clock) -> bool:
        """Probe these columns in turn, until the LPs' rows add up to `work`. True if a range shrank."""
        before = self._upper - self._lower
        for column in columns.tolist():
            for side in np.flatnonzero(~self._is_settled[:, column]).tolist():
                work -= self._probe(column, side, clock)
            if work < 0:
                break
        return bool((self._upper - self._lower < 0.99 * before).any())

    def _probe(self, column: int, side: int, clock: Clock) -> int:
        """Tighten the column's lower bound (side 0) or upper bound (side 1). Returns the LP's row count."""
        members, highs = self._model(self._group[column])
        sign = 1.0 - 2 * side
        highs.set_costs(sign * (members == column))
        solution = highs.solve(clock, proof=False)
        self._is_settled[side, column] = True
        if solution.x is not None:
            limit = sign * (solution.bound - MARGIN * (1 + abs(solution.bound)))
            (self._lower, self._upper)[side][column] = np.clip(
                limit, self._lower[column], self._upper[column]
            )
            near = 1e-3 * np.nan_to_num(self._upper[members] - self._lower[members], posinf=0.0)
            self._is_settled[:, members] |= [
                solution.x <= self._lower[members] + near,
                solution.x >= self._upper[members] - near,
            ]
        return highs.program.rows.size

    def _model(self, group: int) -> tuple[np.ndarray, Highs]:
        """The columns and the LP of one connected component of the rows, such as one river."""
        if group not in self._models:
            members = np.flatnonzero(self._group == group)
            rows = self._rows.take(self._row_group == group)
            program = Program.linear(
                rows._replace(matrix=rows.matrix[:, members]), self._lower[members], self._upper[members]
            )
            self._models[group] = members, Highs(program, simplex_strategy=PRIMAL)
        return self._models[group]

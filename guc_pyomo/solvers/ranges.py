"""Narrow the ranges of a program's columns without losing any feasible point."""

from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.highs import PRIMAL, Highs
from guc_pyomo.solvers.program import Program, Rows, Status

PASSES = 200
MARGIN = 1e-6
"""Left round every derived limit, against rounding and the solver's tolerance."""


def propagate(program: Program, rows: Rows, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Narrow `lower` and `upper` in place by what each row and each term implies. False if they clash."""
    m = rows.matrix
    row, column, a = np.repeat(np.arange(rows.size), np.diff(m.indptr)), m.indices, m.data

    def others(ends: np.ndarray, infinity: float) -> np.ndarray:
        endless = ~np.isfinite(ends)
        finite = np.where(endless, 0.0, ends)
        rest = np.bincount(row, finite, rows.size)[row] - finite
        return np.where(np.bincount(row, endless, rows.size)[row] > endless, infinity, rest)

    for count in range(PASSES):
        given, before = (lower.copy(), upper.copy()), upper - lower
        ends = a * lower[column], a * upper[column]
        limits = (
            (rows.lower[row] - others(np.maximum(*ends), inf)) / a,
            (rows.upper[row] - others(np.minimum(*ends), -inf)) / a,
        )
        np.maximum.at(lower, column, -_widened(-np.minimum(*limits)))
        np.minimum.at(upper, column, _widened(np.maximum(*limits)))
        for terms in program.terms if count < 8 else ():
            least, most = terms.image(lower[terms.arguments], upper[terms.arguments])
            lower[terms.result] = np.maximum(lower[terms.result], -_widened(-least))
            upper[terms.result] = np.minimum(upper[terms.result], _widened(most))
        if (lower > upper).any():
            by_rounding = not (lower > upper + 100 * MARGIN).any()
            lower[:], upper[:] = given
            return by_rounding
        if not (upper - lower < 0.999 * before - MARGIN).any():
            break
    return True


def _widened(upper: np.ndarray) -> np.ndarray:
    """Never across zero, where a quotient has its pole."""
    return np.where(upper <= 0, np.minimum(upper + MARGIN, 0.0), upper + MARGIN)


class Prober:
    """Finds a column's true range under some linear rows, by LPs over the rows connected to it."""

    def __init__(self, rows: Rows, lower: np.ndarray, upper: np.ndarray) -> None:
        from scipy.sparse.csgraph import connected_components

        self._rows, self._lower, self._upper = rows, lower, upper
        graph = sparse.bmat([[None, rows.matrix], [rows.matrix.T, None]])
        groups = connected_components(graph, directed=False)[1]
        self._row_group, self._group = groups[: rows.size], groups[rows.size :]
        self._models: dict[int, tuple[np.ndarray, Highs]] = {}
        # [column, side]: whether that limit is known to be reached.
        self.settled = np.repeat((np.diff(rows.matrix.tocsc().indptr) == 0)[:, None], 2, axis=1)

    def probe(self, column: int, clock: Clock) -> None:
        columns, highs = self._model(self._group[column])
        for side, sign in enumerate((1.0, -1.0)):
            if self.settled[column, side]:
                continue
            highs.set_costs(sign * (columns == column))
            solution = highs.solve(clock)
            self.settled[column, side] = True
            if solution.status is not Status.OPTIMAL or solution.x is None:
                continue
            limit = sign * (solution.value - MARGIN * (1 + abs(solution.value)))
            if side == 0:
                self._lower[column] = max(self._lower[column], limit)
            else:
                self._upper[column] = min(self._upper[column], limit)
            near = 1e-3 * np.nan_to_num(self._upper[columns] - self._lower[columns], posinf=0.0)
            self.settled[columns, 0] |= solution.x <= self._lower[columns] + near
            self.settled[columns, 1] |= solution.x >= self._upper[columns] - near

    def _model(self, group: int) -> tuple[np.ndarray, Highs]:
        if group not in self._models:
            columns, rows = np.flatnonzero(self._group == group), self._rows.take(self._row_group == group)
            rows = rows._replace(matrix=rows.matrix[:, columns])
            program = Program.linear(rows, self._lower[columns], self._upper[columns])
            self._models[group] = columns, Highs(program, simplex_strategy=PRIMAL)
        return self._models[group]

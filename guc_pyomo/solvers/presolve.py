"""Shrink an LP that will be solved many times. HiGHS presolves only a solve that has no basis."""

from math import inf

import numpy as np

from guc_pyomo.solvers.program import Program, Rows

PASSES = 8
TOLERANCE = 1e-9


def presolved(program: Program) -> Program:
    """Rows with one free column become bounds, forcing rows fix their columns, and slack rows are dropped.

    The columns keep their numbers, and the rows do not. A row that cannot be met is left for the solver.
    """
    rows, lower, upper = program.rows, program.lower.copy(), program.upper.copy()
    for _ in range(PASSES):
        reduction = program.replace(lower=lower, upper=upper).reduced()
        free, kept = reduction.rows(rows), reduction.kept
        low, high = lower[kept], upper[kept]
        is_needed = _narrow(free, low, high)
        if (low > high + TOLERANCE).any():
            break
        lower[kept], upper[kept] = low, np.where(high - low < TOLERANCE, low, high)
        rows = rows.take(np.flatnonzero(is_needed))
        if is_needed.mean() > 0.99 if len(is_needed) else True:
            break
    return program.replace(rows=rows, lower=lower, upper=upper)


def _narrow(rows: Rows, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Narrow the bounds in place. Returns whether each row says more than they do."""
    matrix, (least, most) = rows.matrix, rows.reach(lower, upper)
    counts = np.diff(matrix.indptr)
    row, column, a = np.repeat(np.arange(rows.size), counts), matrix.indices, matrix.data
    at_least, at_most = np.abs(least - rows.upper) < TOLERANCE, np.abs(most - rows.lower) < TOLERANCE
    goes_down, goes_up = (
        np.where(a > 0, x[row], y[row]) for x, y in ((at_least, at_most), (at_most, at_least))
    )
    floors, ceilings = np.where(goes_up, upper[column], -inf), np.where(goes_down, lower[column], inf)
    alone = np.flatnonzero(counts[row] == 1)
    ends = np.sort([rows.lower[row[alone]] / a[alone], rows.upper[row[alone]] / a[alone]], axis=0)
    floors[alone], ceilings[alone] = ends
    np.maximum.at(lower, column, floors)
    np.minimum.at(upper, column, ceilings)
    is_slack = (least >= rows.lower - TOLERANCE) & (most <= rows.upper + TOLERANCE)
    return np.asarray(~(is_slack | at_least | at_most | (counts == 1)))

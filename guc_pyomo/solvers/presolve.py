"""Shrink an LP that will be solved many times, since HiGHS skips its own presolve when it has a basis.

Singleton rows become bounds, forcing rows fix their columns, and redundant rows are dropped. These are the
simplest rules of Andersen and Andersen, "Presolving in linear programming" (1995).
"""

from math import inf

import numpy as np

from guc_pyomo.solvers.program import Program, Rows

PASSES = 8
"""Each pass reads the whole matrix, and can drop rows only because of the columns that the last one fixed."""
TOLERANCE = 1e-9


def presolved(program: Program) -> Program:
    """An equivalent program with fewer rows. The columns keep their numbers, but the rows do not.

    A row that cannot be met is left in, for the solver to report.
    """
    program, needed = _with_bounds_from_rows(program, 0)
    return program.replace(rows=program.rows.take(needed))


def presolved_in_place(program: Program, first_row: int) -> Program:
    """Return an equivalent program in which the needless rows from `first_row` on are emptied.

    Every row keeps its number, and the earlier rows keep the meaning of their duals.
    """
    program, needed = _with_bounds_from_rows(program, first_row)
    is_needless = np.arange(program.rows.size) >= first_row
    is_needless[needed] = False
    return program.replace(rows=program.rows.emptied(np.flatnonzero(is_needless)))


def _with_bounds_from_rows(program: Program, first_row: int) -> tuple[Program, np.ndarray]:
    """Return the program with the bounds that the rows from `first_row` on imply, and those still needed."""
    needed = np.arange(first_row, program.rows.size)
    rows = program.rows.take(needed) if first_row else program.rows
    lower = program.lower.copy()
    upper = program.upper.copy()
    for _ in range(PASSES):
        reduction = program.replace(lower=lower, upper=upper).reduced()
        free = reduction.rows(rows)
        kept = reduction.kept
        low, high = lower[kept], upper[kept]
        is_needed = _narrow(free, low, high)
        if (low > high + TOLERANCE).any():
            break
        lower[kept], upper[kept] = low, np.where(high - low < TOLERANCE, low, high)
        rows = rows.take(np.flatnonzero(is_needed))
        needed = needed[is_needed]
        if not len(is_needed) or is_needed.mean() > 0.99:
            break
    return program.replace(lower=lower, upper=upper), needed


def _narrow(rows: Rows, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Tighten the bounds in place. Returns whether each row is still needed."""
    matrix = rows.matrix
    least, most = rows.reach(lower, upper)
    counts = np.diff(matrix.indptr)
    row = np.repeat(np.arange(rows.size), counts)
    column = matrix.indices
    a = matrix.data

    # A forcing row is met only at its least or its greatest activity, which fixes each column at a bound.
    forces_least, forces_most = np.abs(least - rows.upper) < TOLERANCE, np.abs(most - rows.lower) < TOLERANCE
    goes_down = np.where(a > 0, forces_least[row], forces_most[row])
    goes_up = np.where(a > 0, forces_most[row], forces_least[row])
    new_lower, new_upper = np.where(goes_up, upper[column], -inf), np.where(goes_down, lower[column], inf)

    # A singleton row is a pair of bounds on its one column.
    single = np.flatnonzero(counts[row] == 1)
    ends = rows.lower[row[single]] / a[single], rows.upper[row[single]] / a[single]
    new_lower[single], new_upper[single] = np.sort(ends, axis=0)

    np.maximum.at(lower, column, new_lower)
    np.minimum.at(upper, column, new_upper)
    is_redundant = (least >= rows.lower - TOLERANCE) & (most <= rows.upper + TOLERANCE)
    return np.asarray(~(is_redundant | forces_least | forces_most | (counts == 1)))

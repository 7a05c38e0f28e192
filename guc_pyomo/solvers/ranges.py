"""Bound propagation, also called feasibility-based bound tightening (Savelsbergh, 1994).

A row and the ranges of its other columns imply a range for each column. For example, x + y <= 10 and y >= 4
imply x <= 6. No feasible point is lost. A safe dual bound needs finite ranges, and the relaxation of a
nonlinear term is tighter over narrow ones.
"""

from math import inf

import numpy as np

from guc_pyomo.solvers.program import Program, Rows

PASSES = 200
"""A pass reads the whole matrix, and carries a bound across one row, such as one period of a water balance.
More passes reach along longer chains of rows.
"""
TERM_PASSES = 8
"""Only this many passes include the nonlinear terms, whose ranges take longer to compute than a row's."""
LARGEST = 1e12
"""A derived limit past this is of no use to a solver."""
MARGIN = 1e-6
"""Every derived limit is loosened by this much, so that rounding cuts off no feasible point."""


def with_implied_ranges(program: Program) -> Program:
    """The program with the ranges that propagation finds. They are recorded in `implied`, not imposed."""
    lower, upper = (ends.copy() for ends in program.ranges())
    if not program.terms and np.isfinite(upper - lower).all():
        return program
    propagate(program, program.rows, lower, upper)
    lower[lower < -LARGEST], upper[upper > LARGEST] = -inf, inf
    return program.replace(implied=np.array([lower, upper]))


@np.errstate(invalid="ignore")
def propagate(program: Program, rows: Rows, lower: np.ndarray, upper: np.ndarray) -> bool:
    """Tighten `lower` and `upper` in place by the rows and the program's terms.

    Returns False if that proves infeasibility. The ranges are then left as they were before the last pass.
    """
    entry_rows = np.repeat(np.arange(rows.size), np.diff(rows.matrix.indptr))
    for count in range(PASSES):
        before = (lower.copy(), upper.copy())
        width_before = upper - lower
        _tighten_by_rows(rows, entry_rows, lower, upper)
        if count < TERM_PASSES:
            _tighten_by_terms(program, lower, upper)
        if (lower > upper).any():
            is_rounding_error = not (lower > upper + 100 * MARGIN).any()
            lower[:], upper[:] = before
            return is_rounding_error
        # A safe bound only needs finite ranges. Narrower ones matter only to the relaxations of terms.
        narrowed = upper - lower < 0.999 * width_before - MARGIN
        newly_finite = np.isinf(before) & np.isfinite([lower, upper])
        if not (newly_finite.any() or (program.terms and narrowed.any())):
            break
    return True


def _tighten_by_rows(rows: Rows, row: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Bound each column by each of its rows. `row` holds the row of each entry of the matrix."""
    column = rows.matrix.indices
    a = rows.matrix.data

    def rest_of_row(ends: np.ndarray, infinity: float) -> np.ndarray:
        """[entry]: the sum of `ends` over the other entries of its row."""
        is_infinite = ~np.isfinite(ends)
        finite = np.where(is_infinite, 0.0, ends)
        rest = np.bincount(row, finite, rows.size)[row] - finite
        return np.where(np.bincount(row, is_infinite, rows.size)[row] > is_infinite, infinity, rest)

    ends = a * lower[column], a * upper[column]
    limits = (
        (rows.lower[row] - rest_of_row(np.maximum(*ends), inf)) / a,
        (rows.upper[row] - rest_of_row(np.minimum(*ends), -inf)) / a,
    )
    np.maximum.at(lower, column, -_widened(-np.minimum(*limits)))
    np.minimum.at(upper, column, _widened(np.maximum(*limits)))


def _tighten_by_terms(program: Program, lower: np.ndarray, upper: np.ndarray) -> None:
    """Bound each term's arguments by the most that its result can be, and its result by their ranges."""
    for terms in program.terms:
        low, high = terms.preimage(upper[terms.result])
        np.maximum.at(lower, terms.arguments, -_widened(-low))
        np.minimum.at(upper, terms.arguments, _widened(high))
        least, most = terms.image(lower[terms.arguments], upper[terms.arguments])
        lower[terms.result] = np.maximum(lower[terms.result], -_widened(-least))
        upper[terms.result] = np.minimum(upper[terms.result], _widened(most))


def _widened(upper: np.ndarray) -> np.ndarray:
    """An upper limit plus the margin. It never crosses zero, where a quotient has its pole."""
    wider = upper + MARGIN + 1e-12 * np.abs(np.nan_to_num(upper, posinf=0.0, neginf=0.0))
    return np.where(upper <= 0, np.minimum(wider, 0.0), wider)

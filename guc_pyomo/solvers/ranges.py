"""Narrow the ranges of a program's columns without losing any feasible point."""

from math import inf

import numpy as np

from guc_pyomo.solvers.program import Program, Rows

PASSES = 200
LARGEST = 1e12
"""A derived limit past this is of no use to a solver."""
MARGIN = 1e-6
"""Left round every derived limit, against rounding and the solver's tolerance."""


def with_implied_ranges(program: Program) -> Program:
    """A dual bound needs finite ranges, and the relaxation of a term needs narrow ones."""
    lower, upper = (ends.copy() for ends in program.ranges())
    if not program.terms and np.isfinite(upper - lower).all():
        return program
    propagate(program, program.rows, lower, upper)
    lower[lower < -LARGEST], upper[upper > LARGEST] = -inf, inf
    return program.replace(implied=np.array([lower, upper]))


@np.errstate(invalid="ignore")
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
        narrowed = upper - lower < 0.999 * before - MARGIN
        newly_finite = np.isinf(given) & np.isfinite([lower, upper])
        if not (newly_finite.any() or (program.terms and narrowed.any())):
            break
    return True


def _widened(upper: np.ndarray) -> np.ndarray:
    """Never across zero, where a quotient has its pole."""
    wider = upper + MARGIN + 1e-12 * np.abs(np.nan_to_num(upper, posinf=0.0, neginf=0.0))
    return np.where(upper <= 0, np.minimum(wider, 0.0), wider)

"""The periods of a program's columns and rows, by which a rolling dispatch picks its part of them."""

from typing import NamedTuple

import numpy as np

from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import NO_PERIOD


class Timeline(NamedTuple):
    """Periods are counted from 0."""

    column_period: np.ndarray
    """It is NO_PERIOD for a column that belongs to all periods, such as a peak."""
    row_first_period: np.ndarray
    row_last_period: np.ndarray
    row_lasts: np.ndarray
    """Whether the row has a column of all periods, so that it still counts when its own periods are past."""


def timeline_of(program: Program, periods: np.ndarray, of_all_periods: np.ndarray) -> Timeline:
    """Return the timeline, given the periods that are known, and the columns that belong to all periods.

    Any other column, such as a segment of a cost curve, takes the last period of its rows.
    """
    matrix = program.rows.matrix
    lengths = np.diff(matrix.indptr)
    filled = np.flatnonzero(lengths)
    row = np.repeat(np.arange(program.rows.size), lengths)
    column = matrix.indices

    def over_rows(reduce: np.ufunc, by_column: np.ndarray) -> np.ndarray:
        reduced = np.zeros(program.rows.size, by_column.dtype)
        if len(filled):
            reduced[filled] = reduce.reduceat(by_column[column], matrix.indptr[filled])
        return reduced

    periods = periods.copy()
    is_unknown = (periods == NO_PERIOD) & ~of_all_periods
    is_constant = is_unknown & (program.lower == program.upper)
    entries = np.flatnonzero((is_unknown & ~is_constant)[column])
    last = over_rows(np.maximum, periods)
    while (last[row[entries]] > periods[column[entries]]).any():
        np.maximum.at(periods, column[entries], last[row[entries]])
        last = over_rows(np.maximum, periods)
    first = over_rows(np.minimum, np.where(periods == NO_PERIOD, np.iinfo(np.int32).max, periods))
    has_no_period = last == NO_PERIOD
    first[has_no_period] = last[has_no_period] = 0
    lasts = over_rows(np.logical_or, (periods == NO_PERIOD) & (program.lower < program.upper))
    return Timeline(periods, first, last, lasts)

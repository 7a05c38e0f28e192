"""Inner approximation of squared costs by straight segments, for an LP that is solved by sifting.

Tangents would give each squared column rows of its own, which keep it in the basis. A segment is only a
column, and mostly stays at a bound. The segments overstate the cost, so the LP's value is no bound. Its
solution is feasible, and its duals are good prices.

Where a column has a switch, each segment is limited by that switch too. This is the piecewise-linear form of
the perspective function (see `tangents.py`).
"""

from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.solvers.program import NO_SWITCH, Program, Rows
from guc_pyomo.solvers.tangents import UNBOUNDED_SIZE


class Segmented(NamedTuple):
    program: Program
    """A squared column is its own first segment. The further segments are the last columns."""
    owners: np.ndarray
    """[further segment]: its squared column."""
    width: int
    """The number of columns before them."""

    def restore(self, x: np.ndarray) -> np.ndarray:
        """Return the values of the columns before the segments, with the segments added to their owners."""
        segments = x[self.width : self.program.width]
        return np.asarray(x[: self.width] + np.bincount(self.owners, segments, self.width))


def segmented(program: Program, columns: np.ndarray, counts: np.ndarray, lowest: np.ndarray) -> Segmented:
    """Return an LP in which these squared columns have `counts` equal segments from `lowest` upward.

    A column whose `lowest` is above its lower bound gets one more segment, which ends there. The segments of
    a column with an infinite bound cover only a usual range, and the outer ones have no end.
    """
    high = np.where(program.upper < inf, program.upper, program.lower.clip(0) + UNBOUNDED_SIZE)[columns]
    low = np.where(program.lower[columns] > -inf, program.lower[columns], high.clip(max=0) - UNBOUNDED_SIZE)
    lowest = np.clip(lowest, low, high)
    step = (high - lowest) / counts
    has_extra = lowest > low
    totals = np.where(step > 0, counts + has_extra, 1)
    which = np.repeat(np.arange(len(columns)), totals)
    position = np.arange(len(which)) - np.repeat(np.cumsum(totals) - totals, totals)
    is_first = position == 0
    ends = lowest[which] + step[which] * (position + 1 - has_extra[which])
    begins = np.where(is_first, low[which], ends - step[which])
    owners = columns[which]
    slopes = program.cost[owners] + program.square[owners] * (begins + ends)
    uppers = np.where(is_first, ends, ends - begins)
    uppers[(position == totals[which] - 1) & (program.upper[owners] == inf)] = inf

    cost = program.cost.copy()
    cost[columns] = slopes[is_first]
    upper = program.upper.copy()
    upper[columns] = uppers[is_first]
    square = program.square.copy()
    square[columns] = 0.0
    offset = program.offset - program.square[columns] @ (begins * ends)[is_first]
    linear = program.replace(cost=cost, upper=upper, square=square, offset=offset, implied=None)
    further = owners[~is_first]
    copies = program.rows.matrix[:, further]
    linear = linear.with_entries(
        np.arange(program.rows.size), copies, slopes[~is_first], 0.0, uppers[~is_first]
    )

    numbers = np.where(is_first, owners, program.width + np.cumsum(~is_first) - 1)
    is_switched = (program.switch[owners] != NO_SWITCH) & (totals[which] > 1) & (uppers < inf)
    entries = [(numbers[is_switched], 1.0), (program.switch[owners[is_switched]], -uppers[is_switched])]
    return Segmented(linear.with_rows(Rows.of(entries, -inf, 0.0)), further, program.width)

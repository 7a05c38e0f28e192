"""Leave a quick-start unit out of a dispatch's LP while it is off and a start would not pay.

Such units can be most of the LP's rows. The test overstates what a start could earn, so the LP's optimum is
the one that it would have with every unit.
"""

import numpy as np

from guc_pyomo.components.thermal.start_profit import most_profit
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Program


class IdleUnits:
    def __init__(self, problem: Problem, assembled: Program) -> None:
        """`assembled` begins with the problem's system, and has the units' own rows after that."""
        fleet = problem.binding.fleet
        rows = assembled.rows.matrix
        first = problem.system.rows.size
        count = len(fleet.units)
        self._fleet = fleet
        self._on = fleet.columns_of("on")
        self._upper = problem.system.upper
        self._must_run = assembled.lower[self._on] > 0
        is_plain = [not (u.block_reason or u.has_trajectory or u.offline_awards) for u in fleet.units]
        self._may_rest = np.array(is_plain, bool) & (assembled.lower < assembled.upper)[self._on].any(axis=1)
        self._may_rest[list(problem.edits.units)] = False
        self.is_left_out = self._may_rest & ~fleet.table("initially_on")[:, 0].astype(bool)
        self.is_left_out &= ~self._must_run.any(axis=1)
        """[unit]"""
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))[rows.indptr[first] :]
        column = rows.indices[rows.indptr[first] :]
        owner = np.full(assembled.width, count)
        owner[: fleet.width] = fleet.owner
        self._row_owner = np.full(rows.shape[0], count)
        np.minimum.at(self._row_owner, row, owner[column])
        np.minimum.at(owner, column, self._row_owner[row])
        self._column_owner = owner

    def leave_out(self, is_active: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """Take the resting units out of these masks of rows and columns, in place. Returns their columns."""
        is_out = np.append(self.is_left_out, False)
        is_active[: len(self._row_owner)] &= ~is_out[self._row_owner]
        is_resting = np.zeros(len(is_open), bool)
        is_resting[: len(self._column_owner)] = is_out[self._column_owner]
        is_open &= ~is_resting
        return is_resting

    def call_in(self, gains: np.ndarray | None, periods: slice) -> bool:
        """Bring in the units whose start might pay, or all if there are no gains. Returns whether any came.

        `gains` are by column: what one unit of it would earn at the LP's prices, less its cost.
        """
        called = np.flatnonzero(self.is_left_out)
        if gains is not None and len(called):
            called = called[most_profit(self._fleet, gains, self._upper, called, periods) > 0]
        self.is_left_out[called] = False
        return bool(len(called))

    def send_home(self, x: np.ndarray, periods: slice) -> None:
        """Leave out the units that are off throughout this solution."""
        is_needed = self._must_run[:, periods.start :].any(axis=1)
        self.is_left_out |= self._may_rest & ~is_needed & (x[self._on[:, periods]] < 1e-9).all(axis=1)

"""Leave a quick-start unit out of a dispatch's LP while it is off, and prices show that a start would not
pay.

Such units can be most of the LP's rows. The test overstates what a start could earn, so no start is missed.
"""

import numpy as np

from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import Role


class IdleUnits:
    def __init__(self, problem: Problem, program: Program) -> None:
        """`program` begins with the problem's system, and has the units' own rows after that."""
        fleet = problem.binding.fleet
        rows = program.rows.matrix
        first = problem.system.rows.size
        self._fleet = fleet
        self._entries = problem.subproblem_entries[:, : fleet.width]
        self._on = fleet.columns_of("on")
        self._cost = program.cost[: fleet.width]
        self._upper = problem.system.upper[: fleet.width]
        count = len(fleet.units)
        self._is_saving = fleet.series(problem.subproblems.has_role(Role.COST))
        self._must_run = program.lower[self._on] > 0
        is_plain = [not (u.block_reason or u.has_trajectory or u.offline_awards) for u in fleet.units]
        is_free = program.lower[self._on] < program.upper[self._on]
        self._may_rest = np.array(is_plain, bool) & is_free.any(axis=1)
        self._may_rest &= not problem.case.has_constraints  # their terms may reward a start or a cost curve
        self.is_left_out = self._may_rest & ~fleet.table("initially_on")[:, 0].astype(bool)
        self.is_left_out &= ~self._must_run.any(axis=1)
        """[unit]"""
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))[rows.indptr[first] :]
        column = rows.indices[rows.indptr[first] :]
        owner = np.full(program.width, count)
        owner[: fleet.width] = fleet.owner
        self._row_owner = np.full(rows.shape[0], count)
        np.minimum.at(self._row_owner, row, owner[column])
        np.minimum.at(owner, column, self._row_owner[row])
        self._column_owner = owner

    def masks(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and the columns of the units that are left out."""
        is_out = np.append(self.is_left_out, False)
        return is_out[self._row_owner], is_out[self._column_owner]

    def call_in(self, duals: np.ndarray | None, periods: slice) -> bool:
        """Bring in the units whose start might pay at these duals, or all if there are none.

        True if any came.
        """
        is_called = self.is_left_out.copy()
        if duals is not None and is_called.any():
            gains = duals[: self._entries.shape[0]] @ self._entries - self._cost
            running = gains[self._on]
            starting = gains[self._fleet.columns_of("start")]
            gains[self._on] = 0.0
            most = self._fleet.series(gains.clip(0) * self._upper)
            saved = (most * self._is_saving).sum(axis=1)
            earned = running + (most * ~self._is_saving).sum(axis=1)
            cheapest_start = (-starting - saved)[:, periods].min(axis=1)
            is_called &= earned[:, periods].clip(0).sum(axis=1) > cheapest_start
        self.is_left_out &= ~is_called
        return bool(is_called.any())

    def send_home(self, x: np.ndarray, periods: slice) -> None:
        """Leave out the units that are off throughout this solution."""
        is_needed = self._must_run[:, periods.start :].any(axis=1)
        self.is_left_out |= self._may_rest & ~is_needed & (x[self._on[:, periods]] < 1e-9).all(axis=1)

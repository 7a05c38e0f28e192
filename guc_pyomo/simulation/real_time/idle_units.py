"""Leave a quick-start unit out of a dispatch's LP while it is off and a start would not pay.

Such units can be most of the LP's rows. The test overstates what a start could earn, so no start is missed.
"""

import numpy as np

from guc_pyomo.components.thermal.series import CURVE, ON, POWER, RESERVE_DOWN, RESERVE_UP, START, STOP
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import Role


class IdleUnits:
    def __init__(self, problem: Problem, assembled: Program) -> None:
        """`assembled` begins with the problem's system, and has the units' own rows after that."""
        fleet = problem.binding.fleet
        rows = assembled.rows.matrix
        first = problem.system.rows.size
        count = len(fleet.units)
        self._fleet = fleet
        self._on = fleet.columns_of("on")
        self._upper = fleet.series(problem.system.upper)
        self._is_saving = fleet.series(problem.subproblems.has_role(Role.COST))[:, :, :1]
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
            series = self._fleet.series(gains)[called, :, periods]
            savings = series.clip(0) * self._upper[called, :, periods] * self._is_saving[called]
            least_start_cost = (-series[:, START] - savings.sum(axis=1)).min(axis=1)
            earned = self._most_earned(series, called, periods)
            called = called[earned.clip(0).sum(axis=1) > least_start_cost]
        self.is_left_out[called] = False
        return bool(len(called))

    def _most_earned(self, gains: np.ndarray, units: np.ndarray, periods: slice) -> np.ndarray:
        """Return [unit, period]: at least what each unit could earn by being on. `gains` are by series.

        The reserve in each direction earns at most its best price on the room that the power leaves, and at
        most what all the awards would earn at their caps. Earnings are then concave in the power, so their
        maximum is at one of the points where they bend.
        """
        fleet = self._fleet
        upper = self._upper[units, :, periods]
        p_min, p_max = (fleet.table(name)[units, periods] for name in ("p_min", "p_max"))
        prices = []
        ceilings = []
        for total in (RESERVE_UP, RESERVE_DOWN):
            awards = fleet.awards(total)
            of_awards = gains[:, awards].clip(0) * (upper[:, awards] > 0)
            of_total = gains[:, total].clip(0)
            prices.append(of_total + of_awards.max(axis=1, initial=0.0))
            ceilings.append(of_total * upper[:, total] + (of_awards * upper[:, awards]).sum(axis=1))
        paid_up, paid_down = np.array(ceilings) / np.maximum(prices, 1e-12)
        kinks, rises = fleet.kinks[units].T[..., None]
        points = np.broadcast_arrays(p_min, p_max, p_max - paid_up, p_min + paid_down, *kinks)
        power = np.clip(points, p_min, p_max)
        curve = (rises * (power[:, None] - kinks).clip(0)).sum(axis=1)
        earned = gains[:, POWER] * power + gains[:, CURVE].clip(max=0) * curve
        earned += prices[0] * np.minimum(p_max - power, paid_up)
        earned += prices[1] * np.minimum(power - p_min, paid_down)
        of_switches = (gains[:, [START, STOP]].clip(0) * upper[:, [START, STOP]]).sum(axis=1)
        return np.asarray(gains[:, ON] + of_switches + earned.max(axis=0))

    def send_home(self, x: np.ndarray, periods: slice) -> None:
        """Leave out the units that are off throughout this solution."""
        is_needed = self._must_run[:, periods.start :].any(axis=1)
        self.is_left_out |= self._may_rest & ~is_needed & (x[self._on[:, periods]] < 1e-9).all(axis=1)

"""The master problem of Benders decomposition: the first stage, under cuts on the cost of recourse."""

from dataclasses import replace
from itertools import count
from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.benders.recourse import BendersCuts
from guc_pyomo.errors import Infeasible, SolverError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.highs_thread import Listener
from guc_pyomo.solvers.program import Program, Rows, Solution, Status

FAMILIES = 4
"""How many families of cuts are kept. Older ones were made far from the optimum."""
SMALL_SLOPE = 1e-7
"""In units of the typical price. HiGHS would drop a smaller entry, so it moves into the cut's constant."""
FIRST_BOX = 1e3
"""While the cuts leave the master unbounded, a shared value with no bound is kept within this. It grows."""
LAST_BOX = 1e9


class BendersMaster:
    """The first stage, one column for the expected cost of dispatch, and the cuts on that.

    A *family* has the cuts that were made with the same multipliers on the rows that tie periods. It has a
    column for each period, and the expected cost is at least their sum.
    """

    def __init__(self, first: Program, shared: int, periods: int, keeps_sums: bool) -> None:
        """With `keeps_sums`, a family that is dropped leaves one cut behind: the sum of its first ones."""
        self._keeps_sums = keeps_sums
        self._sums: list[BendersCuts] = []
        self.first = first
        self.shared = shared
        self._periods = periods
        self._families: list[list[BendersCuts]] = []
        self._lp: Highs | None = None
        self._box = FIRST_BOX

    def add(self, cuts: BendersCuts, is_new_family: bool) -> None:
        if is_new_family:
            if self._keeps_sums and len(self._families) == FAMILIES:
                self._sums.append(self._families[0][0].summed())
            self._families = [*self._families[1 - FAMILIES :], []]
            self._lp = None
        self._families[-1].append(cuts)
        if self._lp is not None:
            self._lp.add_rows(self._period_rows(cuts, len(self._families) - 1))

    def _rows(self, cuts: BendersCuts, which: np.ndarray, columns: sparse.csr_array) -> Rows:
        """Return the rows: columns >= constant + slopes u. They are in units of the typical price."""
        slopes = sparse.csr_array(cuts.slopes[which] / self.first.price)
        lower = self.first.lower[: slopes.shape[1]]
        upper = self.first.upper[: slopes.shape[1]]
        small = slopes.copy()
        is_small = (np.abs(small.data) < SMALL_SLOPE) & np.isfinite(upper - lower)[small.indices]
        small.data = np.where(is_small, small.data, 0.0)
        small.eliminate_zeros()
        least, _ = Rows(small, cuts.constant[which], cuts.constant[which]).reach(lower, upper)
        limits = cuts.constant[which] / self.first.price + least
        entries = sparse.csr_array(small - slopes)
        entries.resize(columns.shape)
        return Rows(sparse.csr_array(entries + columns), limits, np.full(len(which), inf))

    def _columns_of(self, family: int) -> np.ndarray:
        return self.first.width + 1 + family * self._periods + np.arange(self._periods)

    def _period_rows(self, cuts: BendersCuts, family: int) -> Rows:
        own = Rows.of([(self._columns_of(family), 1.0)], 0.0, inf)
        return self._rows(cuts, np.arange(self._periods), own.matrix)

    def _total_row(self, cuts: BendersCuts, family: int) -> Rows:
        columns = np.r_[self.first.width, self._columns_of(family)]
        total = sparse.csr_array((np.r_[1.0, -np.ones(self._periods)], (0 * columns, columns)))
        return self._rows(cuts, np.array([self._periods]), total)

    def program(self) -> Program:
        cost = np.r_[self.first.price, np.zeros(self._periods * len(self._families))]
        rows = [self._total_row(family[0], k) for k, family in enumerate(self._families)]
        rows += [self._period_rows(cuts, k) for k, family in enumerate(self._families) for cuts in family]
        expected_cost = Rows.of([(np.array([self.first.width]), 1.0)], 0.0, inf).matrix
        rows += [self._rows(cut, np.zeros(1, int), expected_cost) for cut in self._sums]
        return self.first.with_columns(-inf, inf, cost).with_rows(*rows)

    def nearest(self, on: np.ndarray, wanted: np.ndarray, clock: Clock) -> np.ndarray:
        """Return the point of the first stage whose columns `on` are nearest to these states."""
        cost = np.zeros(self.first.width)
        cost[on] = np.where(wanted, -1.0, 1.0)
        x = self._least(self.first.replace(cost=cost, price=1.0), clock)
        return self._least(self.first.fixed(np.arange(self.shared), x[: self.shared]), clock)

    def _least(self, program: Program, clock: Clock) -> np.ndarray:
        """Return the program's optimum. Its LP is tried first, since that is seldom fractional."""
        for mixed in (False, True):
            x = self._solved(Highs(program, mixed).solve(clock), clock).x
            assert x is not None
            if np.allclose(whole := np.where(program.integer, x.round(), x) + 0.0, x, atol=1e-6):
                break
        return whole

    def rounded(self, solution: np.ndarray) -> np.ndarray:
        """Return the first stage's part of a solution, with its integers whole and all within its bounds."""
        first = self.first
        x = solution[: first.width].clip(first.lower, first.upper)
        return np.asarray(np.where(first.integer, x.round(), x) + 0.0)

    def relaxed(self, clock: Clock) -> Solution:
        """Return the optimum of the master's LP. It has no bound while the cuts leave that LP unbounded."""
        self._lp = self._lp or Highs(self.program())
        solution = self._lp.solve(clock)
        if solution.status is not Status.UNBOUNDED:
            return self._solved(solution, clock)
        while self._box <= LAST_BOX:
            solution = Highs(self._boxed()).solve(clock, proof=False)
            self._box *= 4
            if solution.x is not None:
                return replace(solution, bound=-inf)
        raise SolverError("the master problem is unbounded")

    def _boxed(self) -> Program:
        """Return the master with artificial bounds on the shared values that have none."""
        program = self.program().copy()
        lower = program.lower[: self.shared]
        upper = program.upper[: self.shared]
        middle = np.clip(0.0, lower, upper)
        np.copyto(lower, middle - self._box, where=np.isinf(lower))
        np.copyto(upper, middle + self._box, where=np.isinf(upper))
        return program

    def whole(self, gap: float, clock: Clock, start: np.ndarray, listener: Listener) -> Solution:
        highs = Highs(program := self.program(), mixed=True, mip_rel_gap=gap)
        return self._solved(
            highs.solve(clock, np.pad(start, (0, program.width - len(start))), listener), clock
        )

    def near(self, x: np.ndarray, held: np.ndarray, gap: float, clock: Clock, work: int) -> Solution:
        """Search the MIP for this many checkpoints, with the columns `held` as they are in x."""
        highs = Highs(self.program().fixed(held, x[held].round()), mixed=True, mip_rel_gap=gap)
        checkpoints = count()
        has_solution = False

        def has_done_enough(solution: np.ndarray | None, bound: float) -> bool:
            nonlocal has_solution
            has_solution |= solution is not None
            return next(checkpoints) > work and has_solution

        return highs.solve(clock, listener=has_done_enough, proof=False)

    def _solved(self, solution: Solution, clock: Clock) -> Solution:
        if solution.status is Status.INFEASIBLE:
            raise Infeasible
        if solution.x is None:
            clock.check()
            raise SolverError("the master problem has no optimum")
        return solution

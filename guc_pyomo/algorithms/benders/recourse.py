"""Benders cuts from one scenario's recourse LP, with a cut for each period.

One cut on the whole horizon would say little about any one period, and hundreds of rounds would be needed. So
the rows that tie periods, such as ramps and water balances, are priced at fixed multipliers. What is left
falls apart by period. That is a Lagrangian relaxation, so its cuts are valid at any multipliers, and at the
duals of the whole LP they are tight.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.benders.stages import Recourse
from guc_pyomo.dispatch.dispatcher import Dispatcher
from guc_pyomo.errors import SolverError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.certificates import ROUNDING, repaired_duals
from guc_pyomo.solvers.program import Program, Rows, Solution, Status

SHORTFALL = 1e-5
"""The MW by which a row has to be missed for that to count."""


class BendersCuts(NamedTuple):
    """For each period, and last for the priced rows: the cost is at least constant + slopes u."""

    constant: np.ndarray
    slopes: sparse.csr_array
    value: float = 0.0
    """The relaxed cost at the point where they were made."""
    short: tuple[str, ...] = ()
    """The scenarios that miss a system row there."""

    def summed(self) -> "BendersCuts":
        """Return the one cut on the whole cost that is the sum of these."""
        return BendersCuts(self.constant.sum(keepdims=True), sparse.csr_array(self.slopes.sum(axis=0)[None]))

    def times(self, factor: float) -> "BendersCuts":
        return BendersCuts(factor * self.constant, factor * self.slopes, factor * self.value, self.short)

    def plus(self, other: "BendersCuts") -> "BendersCuts":
        return BendersCuts(
            self.constant + other.constant,
            self.slopes + other.slopes,
            self.value + other.value,
            self.short + other.short,
        )


class RecourseSolver:
    def __init__(self, recourse: Recourse, periods: int, probability: float, is_linked: bool = False) -> None:
        """`is_linked` says that the scenarios share more than the commitment."""
        self._is_linked = is_linked
        self.recourse = recourse
        self._periods = periods
        self._probability = probability
        self._is_elastic = recourse.is_system
        self._ties = np.zeros(recourse.program.rows.size)
        """The multipliers of the rows that tie periods."""
        self._dispatchers = {is_tied: Dispatcher() for is_tied in (True, False)}
        """Each keeps the basis of one LP: that with the periods tied, or that without."""

    def borrow_bases(self, other: "RecourseSolver") -> None:
        """Start from another scenario's bases, unless this one has its own."""
        for is_tied, dispatcher in self._dispatchers.items():
            dispatcher.borrow_basis(other._dispatchers[is_tied])

    def cuts(
        self, shared: np.ndarray, is_tied: bool, penalty: float, clock: Clock
    ) -> tuple[BendersCuts, np.ndarray]:
        """Return the expected cost's cuts at this point, and the dispatch in the scenario's own columns.

        With `is_tied`, the whole LP gives new multipliers, unless a shortfall has distorted them. Where
        the scenarios are linked, they are taken even then, since the row that is short may tie periods.

        A system row may be missed at `penalty` of expected cost. That is a relaxation too, which keeps the LP
        feasible, and keeps a vast price of shedding out of the cuts.
        """
        solution = self._solve(shared, is_tied, penalty, clock)
        if solution.status is Status.INFEASIBLE:  # the point is fractional, or a unit cannot keep its limits
            self._is_elastic = self._is_elastic | (np.diff(self.recourse.shared.indptr) > 0)
            solution = self._solve(shared, is_tied, penalty, clock)
        clock.check()
        if solution.x is None or solution.duals is None:
            raise SolverError("a scenario's dispatch gave no cut")
        recourse = self.recourse
        width = self.recourse.program.width
        is_short = solution.x[width:].max(initial=0.0) > SHORTFALL
        x = recourse.settled.copy()
        x[recourse.origin] = solution.x[:width]
        if is_tied and is_short and not self._is_linked:
            cuts = self.cuts(shared, False, penalty, clock)[0]
        else:
            if is_tied:
                self._ties = self._repaired(recourse.program, solution.duals)[0] * recourse.ties_periods
            cuts = self._cuts_of(solution.duals)
        value = (
            self._probability * solution.value if is_tied else (cuts.constant + cuts.slopes @ shared).sum()
        )
        return cuts._replace(value=float(value), short=("",) if is_short else ()), x

    def _solve(self, shared: np.ndarray, is_tied: bool, penalty: float, clock: Clock) -> Solution:
        program = self.recourse.program if is_tied else self._untied()
        shift = self.recourse.shared @ shared
        rows = Rows(program.rows.matrix, program.rows.lower - shift, program.rows.upper - shift)
        elastic = np.flatnonzero(self._is_elastic)
        program = program.replace(rows=rows).elastic(
            elastic, np.full(len(elastic), penalty / self._probability)
        )
        return self._dispatchers[is_tied].solve_lp(program, clock)

    def _untied(self) -> Program:
        """Return the recourse without the rows that tie periods, which are priced in its costs."""
        program = self.recourse.program
        matrix = program.rows.matrix
        cost = program.cost - self._ties @ matrix
        cost[np.abs(cost) <= ROUNDING * (np.abs(program.cost) + np.abs(self._ties) @ abs(matrix))] = 0.0
        return program.replace(
            cost=cost, rows=program.rows.emptied(np.flatnonzero(self.recourse.ties_periods))
        )

    def _repaired(self, program: Program, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return multipliers near `duals` that give a finite bound, and their reduced costs."""
        duals, _, reduced_costs = repaired_duals(program, duals)
        if reduced_costs is None:
            raise SolverError("a scenario's dispatch gave no safe cut")
        return duals, reduced_costs

    def _cuts_of(self, duals: np.ndarray) -> BendersCuts:
        """Return the cuts that weak duality gives, with these multipliers on the rows that tie no periods."""
        recourse = self.recourse
        program = self.recourse.program
        count = self._periods + 1
        duals, reduced_costs = self._repaired(self._untied(), duals)
        duals = np.where(recourse.ties_periods, self._ties, duals)
        limits = np.where(duals > 0, program.rows.lower, np.where(duals < 0, program.rows.upper, 0.0))
        lower, upper = program.ranges()
        cheaper_end = np.where(reduced_costs > 0, lower, np.where(reduced_costs < 0, upper, 0.0))
        row_group = np.where(recourse.ties_periods, count - 1, recourse.row_group)
        constant = np.bincount(row_group, duals * limits, count)
        constant += np.bincount(recourse.column_group, reduced_costs * cheaper_end, count)
        used = np.flatnonzero(duals)
        weights = sparse.csr_array(
            (-self._probability * duals[used], (row_group[used], used)), (count, len(duals))
        )
        return BendersCuts(self._probability * constant, sparse.csr_array(weights @ recourse.shared))

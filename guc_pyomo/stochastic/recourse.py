"""Benders cuts from one scenario's recourse LP, with a cut for each period.

One cut on the whole horizon would say little about any one period, and hundreds of rounds would be needed. So
the rows that tie periods, such as ramps and water balances, are priced at fixed multipliers. What is left
falls apart by period. That is a Lagrangian relaxation, so its cuts are valid at any multipliers, and at the
duals of the whole LP they are tight.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.errors import SolverError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Rows, Solution, Status
from guc_pyomo.stochastic.stages import Recourse

SHORTFALL = 1e-5
"""The MW by which a row has to be missed for that to count."""
_DEVEX = 1
"""A value of HiGHS's simplex_dual_edge_weight_strategy. Exact weights would cost more than a warm solve."""


class BendersCuts(NamedTuple):
    """For each period, and last for the priced rows: the cost is at least constant + slopes u."""

    constant: np.ndarray
    slopes: sparse.csr_array
    value: float = 0.0
    """The relaxed cost at the point where they were made."""
    short: tuple[str, ...] = ()
    """The scenarios that miss a system row there."""

    def plus(self, other: "BendersCuts") -> "BendersCuts":
        sums = self.constant + other.constant, self.slopes + other.slopes, self.value + other.value
        return BendersCuts(*sums, self.short + other.short)


class Bases(NamedTuple):
    """Those of the last solves, by whether the periods were tied. Another scenario may start from them."""

    shape: tuple[int, ...]
    by_tied: dict[bool, Any]


class RecourseSolver:
    def __init__(self, recourse: Recourse, periods: int, probability: float) -> None:
        self.recourse = recourse
        self._periods = periods
        self._probability = probability
        self._is_elastic = recourse.is_system
        self._ties = np.zeros(recourse.program.rows.size)
        """The multipliers of the rows that tie periods."""
        self._bases: dict[bool, Any] = {}

    @property
    def bases(self) -> Bases:
        return Bases((*self.recourse.program.rows.matrix.shape, int(self._is_elastic.sum())), self._bases)

    def borrow(self, bases: Bases | None) -> None:
        if bases is not None and bases.shape == self.bases.shape:
            self._bases = bases.by_tied | self._bases

    def cuts(
        self, shared: np.ndarray, is_tied: bool, penalty: float, clock: Clock
    ) -> tuple[BendersCuts, np.ndarray]:
        """The expected cost's cuts at this point, and the dispatch in the scenario's own columns.

        With `is_tied`, the whole LP gives new multipliers, unless a shortfall has distorted them.

        A system row may be missed at `penalty` of expected cost. That is a relaxation too, which keeps the LP
        feasible, and keeps a vast price of shedding out of the cuts.
        """
        solution = self._solve(shared, is_tied, penalty, clock)
        if solution.status is Status.INFEASIBLE:  # the point is fractional, or a unit cannot keep its limits
            self._is_elastic = self._is_elastic | (np.diff(self.recourse.shared.indptr) > 0)
            self._bases = {}
            solution = self._solve(shared, is_tied, penalty, clock)
        clock.check()
        if solution.x is None or solution.duals is None:
            raise SolverError("a scenario's dispatch gave no cut")
        recourse = self.recourse
        width = self.recourse.program.width
        is_short = solution.x[width:].max(initial=0.0) > SHORTFALL
        x = recourse.settled.copy()
        x[recourse.origin] = solution.x[:width]
        if is_tied and is_short:
            cuts = self.cuts(shared, False, penalty, clock)[0]
        else:
            self._ties = solution.duals * recourse.ties_periods if is_tied else self._ties
            cuts = self._cuts_of(np.where(recourse.ties_periods, self._ties, solution.duals))
        value = (
            self._probability * solution.value if is_tied else (cuts.constant + cuts.slopes @ shared).sum()
        )
        return cuts._replace(value=float(value), short=("",) * bool(is_short)), x

    def _solve(self, shared: np.ndarray, is_tied: bool, penalty: float, clock: Clock) -> Solution:
        recourse = self.recourse
        program = self.recourse.program
        shift = recourse.shared @ shared
        rows = Rows(program.rows.matrix, program.rows.lower - shift, program.rows.upper - shift)
        if not is_tied:
            program = program.replace(cost=program.cost - self._ties @ rows.matrix)
            rows = rows.emptied(np.flatnonzero(recourse.ties_periods))
        elastic = np.flatnonzero(self._is_elastic)
        program = program.replace(rows=rows).elastic(
            elastic, np.full(len(elastic), penalty / self._probability)
        )
        highs = Highs(program).suggest(simplex_dual_edge_weight_strategy=_DEVEX)
        highs.resume(self._bases.get(is_tied))
        solution = highs.solve(clock, proof=False)
        self._bases = self._bases | {is_tied: highs.own_basis()}
        return solution

    def _cuts_of(self, duals: np.ndarray) -> BendersCuts:
        """By weak duality, whatever the multipliers."""
        recourse = self.recourse
        program = self.recourse.program
        count = self._periods + 1
        limits = np.where(duals > 0, program.rows.lower, np.where(duals < 0, program.rows.upper, 0.0))
        row_group = np.where(recourse.ties_periods, count - 1, recourse.row_group)
        constant = np.bincount(row_group, duals * limits, count)
        constant += np.bincount(recourse.column_group, _least_terms(program, duals), count)
        used = np.flatnonzero(duals)
        weights = sparse.csr_array(
            (-self._probability * duals[used], (row_group[used], used)), (count, len(duals))
        )
        return BendersCuts(self._probability * constant, sparse.csr_array(weights @ recourse.shared))


def _least_terms(program: Program, duals: np.ndarray) -> np.ndarray:
    """[column]: the least of its reduced cost times its value."""
    reduced = program.cost - duals @ program.rows.matrix
    lower, upper = program.ranges()
    end = np.where(reduced > 0, lower, upper)
    # The solver has made sure that no reduced cost points to an infinite bound, but for rounding.
    return np.asarray(reduced * np.where(np.isfinite(end), end, 0.0))

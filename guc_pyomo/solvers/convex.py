"""Solve an LP or a convex QP with the solver that suits it.

The program of a congested network is solved by sifting. Other QPs, and very large LPs, go to PIQP's
interior-point method. The remaining LPs go to HiGHS's simplex method. HiGHS also takes over when PIQP does
not converge, with tangents in place of the squared costs.
"""

from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.certificates import dual_bound
from guc_pyomo.solvers.condensed import can_condense
from guc_pyomo.solvers.dense_rows import MANY, dense_inequalities
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.interior import solve_interior
from guc_pyomo.solvers.program import Program, Rows, Solution, Status
from guc_pyomo.solvers.sifting import Sifting

FIRST_TANGENTS = 5
"""The tangents that each square starts with. More of them save rounds, and make every LP larger."""
TANGENT_ROUNDS = 60
"""The most solves while tangents are added. Stopping sooner leaves a weaker bound, which is still valid."""
INTERIOR_COLUMNS = 150_000
"""With more free columns than this, the interior-point method is faster than the simplex method on any LP."""


def is_huge(program: Program) -> bool:
    return bool((program.lower < program.upper).sum() > INTERIOR_COLUMNS)


def is_for_simplex(program: Program) -> bool:
    """Return whether the program is an LP of a size that the simplex method solves fastest."""
    return not (program.square[program.lower < program.upper].any() or is_huge(program))


def solve_convex(program: Program, clock: Clock, proof: bool = True) -> Solution:
    """Solve a program once, with its integers relaxed. `proof` is as in `Highs.solve`."""
    if can_condense(program):
        return SiftingWithFallback(program).solve(clock, proof)
    return _solve_whole(program, clock, proof)


def _solve_whole(program: Program, clock: Clock, proof: bool) -> Solution:
    if not is_for_simplex(program) and (solution := solve_interior(program, clock)):
        return solution
    return solve_to_tolerance(simplex(program), clock, 1e-9, proof)


def solve_screened(program: Program, near: np.ndarray, clock: Clock) -> Solution:
    """Constraint screening: leave out the dense rows that have the most slack at the point `near`.

    Rows that the solution violates are put back, and the solve is repeated, so the optimum is exact. This
    pays because the interior-point method's time grows with the square of the number of dense rows.
    """
    rows = program.rows
    dense = dense_inequalities(rows)
    slack = -rows.take(dense).excess(near)
    nearly_binding = int((slack < 1.0).sum())
    left_out = dense[np.argsort(slack, kind="stable")][max(2 * nearly_binding, MANY) :]
    while True:
        solution = solve_convex(program.replace(rows=rows.emptied(left_out)), clock, proof=False)
        if solution.status is Status.UNBOUNDED and len(left_out):
            return solve_convex(program, clock, proof=False)
        if solution.x is None or not (is_violated := rows.take(left_out).excess(solution.x) > 1e-6).any():
            return solution
        left_out = left_out[~is_violated]


def simplex(program: Program, **options: Any) -> Highs:
    """The program loaded into HiGHS, with the first tangents to its squared costs."""
    highs = Highs(program, **options)
    highs.spread_tangents(FIRST_TANGENTS)
    return highs


def solve_to_tolerance(
    solver: "Highs | Interior | SiftingWithFallback", clock: Clock, tolerance: float, proof: bool = True
) -> Solution:
    """Solve and add tangents, until they understate the cost by at most the share `tolerance`."""
    for _ in range(TANGENT_ROUNDS):
        solution = solver.solve(clock, proof=proof)
        if solution.status is not Status.OPTIMAL or not solver.refine(tolerance * abs(solution.value)):
            break
    return solution


class SiftingWithFallback(Sifting):
    """A program that is solved by sifting, or as a whole wherever sifting cannot decide."""

    def solve(self, clock: Clock, proof: bool = True) -> Solution:
        solution = super().solve(clock, proof)
        if solution is not None and (solution.x is None or solution.bound > -inf):
            return solution
        return _solve_whole(self.program, clock, proof)

    def refine(self, tolerance: float) -> float:
        """Add no tangents, since sifting takes squared costs exactly."""
        return 0.0


class Interior:
    """A program that grows between solves, and is solved from scratch by the interior-point method.

    It has the methods of `Highs` that column generation needs, so either can hold the master.
    """

    def __init__(self, program: Program, accuracy: float = 1e-7) -> None:
        self.program = program
        self._accuracy = accuracy
        self._columns = sparse.csc_array((program.rows.size, 0))
        self._costs = np.zeros(0)
        self.added, self.added_costs = np.zeros((2, 0))

    def add_rows(self, rows: Rows) -> None:
        self.program = self.program.with_rows(rows)
        self._columns.resize((self.program.rows.size, len(self._costs)))

    def set_costs(self, cost: np.ndarray) -> None:
        self.program = self.program.replace(cost=cost)

    def add_columns(self, matrix: sparse.csc_array, cost: np.ndarray) -> None:
        shape = self.program.rows.size, len(cost)
        new = sparse.csc_array((matrix.data, matrix.indices, matrix.indptr), shape)
        self._columns = sparse.hstack([self._columns, new], format="csc")
        self._costs = np.concatenate([self._costs, cost])

    def price_added(self, which: np.ndarray, cost: np.ndarray) -> None:
        self._costs[which] = cost

    def delete_added(self, which: np.ndarray) -> None:
        kept = np.delete(np.arange(len(self._costs)), which)
        self._columns = self._columns[:, kept]
        self._costs = self._costs[kept]

    def refine(self, tolerance: float) -> float:
        """Add no tangents, since the interior-point method takes squared costs exactly."""
        return 0.0

    def solve(self, clock: Clock, proof: bool = True) -> Solution:
        """As in `Highs.solve`, the solution's `x` and `bound` leave out the added columns."""
        clock.check()
        own = self.program
        solution = self._solve_with_added_columns(clock, proof)
        if solution.x is None or solution.duals is None:
            return solution
        bound, duals = dual_bound(own, solution.duals[: own.rows.size])
        self.added = solution.x[own.width :]
        self.added_costs = self._costs - duals @ self._columns
        return Solution(solution.status, solution.x[: own.width], duals, solution.value, bound)

    def _solve_with_added_columns(self, clock: Clock, proof: bool) -> Solution:
        own = self.program
        n = len(self._costs)
        whole = own.with_entries(np.arange(own.rows.size), self._columns, self._costs)
        # The range 0..1 only sets the scale of the added columns. They may exceed it, so a proof of
        # infeasibility that relies on it is not valid, and HiGHS decides.
        whole = whole.replace(implied=np.hstack([own.ranges(), [np.zeros(n), np.ones(n)]]))
        solution = solve_interior(whole, clock, self._accuracy)
        if solution is None or (n and solution.status is Status.INFEASIBLE):
            highs = simplex(whole.replace(implied=own.implied), solver="ipm")
            return solve_to_tolerance(highs, clock, 1e-6, proof)
        return solution

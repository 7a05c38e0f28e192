"""Continuous programs with no terms, each on the solver that suits it: HiGHS's simplex, or PIQP."""

from typing import Any

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.certificates import dual_bound
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.interior import solve_interior
from guc_pyomo.solvers.program import Program, Rows, Solution, Status

ROUNDS = 60
INTERIOR_COLUMNS = 150_000
"""Columns past which the interior-point method is faster on any LP."""
DENSE, FEW_ROWS = 60, 200
"""A row with more entries is dense, and this many of those cost little."""


def is_huge(program: Program) -> bool:
    return bool((program.lower < program.upper).sum() > INTERIOR_COLUMNS)


def solve_convex(program: Program, clock: Clock, proof: bool = True) -> Solution:
    """One solve, with integers relaxed. `proof` is as in `Highs.solve`."""
    interior = program.square[program.lower < program.upper].any() or is_huge(program)
    if interior and (solution := solve_interior(program, clock)):
        return solution
    return solve_to_tolerance(simplex(program), clock, 1e-9, proof)


def solve_screened(program: Program, near: np.ndarray, clock: Clock) -> Solution:
    """Without the dense rows that have most slack at `near`, unless the solution breaks them.

    The interior-point method's time grows with the square of their number.
    """
    rows = program.rows
    dense = np.flatnonzero(np.diff(rows.matrix.indptr) > DENSE)
    slack = -rows.take(dense).excess(near)
    left_out = dense[np.argsort(slack, kind="stable")][max(2 * int((slack < 1.0).sum()), FEW_ROWS) :]
    while True:
        solution = solve_convex(program.replace(rows=rows.emptied(left_out)), clock, proof=False)
        if solution.status is Status.UNBOUNDED and len(left_out):
            return solve_convex(program, clock, proof=False)
        if solution.x is None or not (excess := rows.take(left_out).excess(solution.x) > 1e-6).any():
            return solution
        left_out = left_out[~excess]


def simplex(program: Program, **options: Any) -> Highs:
    highs = Highs(program, **options)
    highs.spread_tangents(5)
    return highs


def solve_to_tolerance(
    solver: "Highs | Interior", clock: Clock, tolerance: float, proof: bool = True
) -> Solution:
    """Solve, adding tangents until they miss only this share of the cost."""
    for _ in range(ROUNDS):
        solution = solver.solve(clock, proof=proof)
        if solution.status is not Status.OPTIMAL or not solver.refine(tolerance * abs(solution.value)):
            break
    return solution


class Interior:
    """A program that grows between solves, with the methods of `Highs`, solved afresh each time."""

    def __init__(self, program: Program, accuracy: float = 1e-7) -> None:
        self.program, self._accuracy = program, accuracy
        self._columns, self._costs = sparse.csc_array((program.rows.size, 0)), np.zeros(0)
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
        self._columns, self._costs = self._columns[:, kept], self._costs[kept]

    def refine(self, tolerance: float) -> float:
        """Squares are exact here."""
        return 0.0

    def solve(self, clock: Clock, proof: bool = True) -> Solution:
        clock.check()
        own, n = self.program, len(self._costs)
        whole = own.with_entries(np.arange(own.rows.size), self._columns, self._costs)
        # A range of 1 only sets the added columns' scale: the bound below is of the program's own.
        whole = whole.replace(implied=np.hstack([own.ranges(), [np.zeros(n), np.ones(n)]]))
        solution = solve_interior(whole, clock, self._accuracy)
        if solution is None or (n and solution.status is Status.INFEASIBLE):
            highs = simplex(whole.replace(implied=own.implied), solver="ipm")
            solution = solve_to_tolerance(highs, clock, 1e-6, proof)
        if solution.x is None or solution.duals is None:
            return solution
        bound, duals = dual_bound(own, solution.duals[: own.rows.size])
        self.added, self.added_costs = solution.x[own.width :], self._costs - duals @ self._columns
        return Solution(solution.status, solution.x[: own.width], duals, solution.value, bound)

"""A convex program that grows between solves, solved afresh each time by PIQP's interior-point method.

Rivers and networks make a simplex basis dense, and then this is several times faster than a warm start.
"""

from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.convex import Quadratic, dual_bound, solve_to_tolerance
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Rows, Solution, Status

LARGE = 1500
"""Rows past which the interior-point method is used."""


def convex_solver(program: Program, rows: int | None = None, **options: Any) -> "Highs | Interior":
    """The faster solver for a program that has this many hard rows, by default all of its own."""
    if (program.rows.size if rows is None else rows) > LARGE:
        return Interior(program)
    highs = Highs(program, **options)
    highs.spread_tangents(5)
    return highs


class Interior:
    """Has the methods of `Highs`. A solution's `bound` leaves the added columns out."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._columns, self._costs = sparse.csc_array((program.rows.size, 0)), np.zeros(0)
        self.added, self.added_costs = np.zeros((2, 0))

    def add_rows(self, rows: Rows) -> None:
        self.program = self.program.with_rows(rows)
        self._columns.resize((self.program.rows.size, len(self._costs)))

    def set_costs(self, cost: np.ndarray) -> None:
        self.program = self.program.replace(cost=cost)

    def add_columns(self, matrix: sparse.csc_array, cost: np.ndarray) -> None:
        matrix = sparse.csc_array(
            (matrix.data, matrix.indices, matrix.indptr), (self.program.rows.size, len(cost))
        )
        self._columns = sparse.hstack([self._columns, matrix], format="csc")
        self._costs = np.concatenate([self._costs, cost])

    def price_added(self, which: np.ndarray, cost: np.ndarray) -> None:
        self._costs[which] = cost

    def delete_added(self, which: np.ndarray) -> None:
        kept = np.delete(np.arange(len(self._costs)), which)
        self._columns, self._costs = self._columns[:, kept], self._costs[kept]

    def refine(self, tolerance: float) -> float:
        """Squares are exact here."""
        return 0.0

    def solve(self, clock: Clock) -> Solution:
        clock.check()
        own = self.program
        whole = own.with_columns(0.0, inf, self._costs)
        matrix = sparse.hstack([own.rows.matrix, self._columns], format="csr")
        whole = whole.replace(rows=own.rows._replace(matrix=matrix))
        solution = Quadratic(whole, 1e-8).solve(whole.cost, whole.square, clock)
        if solution is not None and solution.status is Status.INFEASIBLE:
            return solution
        bound = -inf if solution is None or solution.duals is None else dual_bound(own, solution.duals)
        if solution is None or bound == -inf:
            highs = Highs(whole)
            highs.spread_tangents(5)
            solution = solve_to_tolerance(highs, clock, 1e-6)
            bound = solution.bound
        if solution.x is None or solution.duals is None:
            return solution
        duals = solution.duals[: own.rows.size]
        self.added, self.added_costs = solution.x[own.width :], self._costs - self._columns.T @ duals
        return Solution(solution.status, solution.x[: own.width], duals, solution.value, bound)

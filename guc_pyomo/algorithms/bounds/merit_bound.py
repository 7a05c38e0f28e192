"""A bound without the master, for a large system with many dense rows, such as rivers on a national grid.

There, each of the master's solves takes minutes, since its schedules are dense columns in those dense rows.
The merit order on the relaxed system has no such columns, and its duals are nearly the best prices. At those
prices each river, each unit and each store is a subproblem of its own, and their optima add up to a bound.
"""

from math import inf

import numpy as np

from guc_pyomo.algorithms.bounds.lagrangian import price_at
from guc_pyomo.algorithms.run import Run
from guc_pyomo.problem.merit import MeritOrder
from guc_pyomo.solvers.convex import Interior
from guc_pyomo.solvers.dense_rows import has_many_dense_rows

ROUNDS = 8
"""The most rough solves. Each brings in the line limits and the cuts that the one before it violated."""


class MeritBound:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._x = run.guess if run.best.incumbent is None else run.best.incumbent.x
        self._duals: np.ndarray | None = None
        """These two are the last solution, near which a rough solve is exact."""

    @staticmethod
    def suits(run: Run) -> bool:
        return run.has_large_system and has_many_dense_rows(run.problem.system.rows)

    def converge_roughly(self) -> None:
        """Solve without the small entries of the dense rows, for as long as the value rises."""
        value = -inf
        for _ in range(ROUNDS):
            before = value
            value = self.solve(is_rough=True)
            if self._run.is_done or value - before < self._run.best.allowance(value) / 10:
                return

    def solve(self, is_rough: bool = False) -> float:
        """Solve the merit order, and keep the bound at its prices.

        Returns its value, or -inf if it has none.
        """
        run = self._run
        problem = self._run.problem
        relaxed = run.envelope.relax(problem.system)
        merit = MeritOrder(problem, relaxed)
        program = merit.program
        if is_rough and self._x is not None:
            program = merit.roughly(self._x, self._duals)
        solution = Interior(program).solve(run.clock, proof=False)
        if solution.x is None or solution.duals is None:
            # The rough rows may have no solution where the exact ones do.
            return self.solve() if is_rough and self._x is not None else -inf
        point, _ = price_at(run, relaxed, solution.duals)
        self._x = merit.point(solution.x)
        self._duals = point.duals
        run.keep_dual(point)
        run.record("merit", point.value)
        run.envelope.separate(self._x)
        run.add_lazy_rows(self._x, self._duals)
        return solution.value

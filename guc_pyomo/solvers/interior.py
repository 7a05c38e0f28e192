"""Solve LPs and convex QPs with PIQP, a proximal interior-point solver (Schwan and others, 2023).

It takes squared costs exactly. It also suits LPs with rivers or networks: their simplex basis is dense, and
an interior-point solve from scratch is then faster than a warm simplex solve.
"""

from concurrent.futures import wait
from contextlib import suppress
from math import inf
from typing import cast

import numpy as np
from scipy import sparse

from guc_pyomo.processes.child import CannotStart, child
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.certificates import dual_bound, proves_infeasible
from guc_pyomo.solvers.program import Program, Solution, Status
from guc_pyomo.solvers.scaling import by_ranges

ITERATIONS = 120
"""A higher limit lets more hard programs converge, and wastes more time on those that never will."""
CHILD_PROCESS_NONZEROS = 500_000
"""A program with more nonzeros is solved in a child process, which can be ended at the time limit. Below this
size, starting the process would be a large part of the solve.
"""
NONZEROS_PER_SECOND = 40_000
"""About the slowest that a solve goes. A smaller program gets a child process too, if at this speed it could
pass the time limit by more than a second.
"""


class Quadratic:
    """A QP that is solved with changing costs. Each column is scaled by its range to the power `stretch`."""

    def __init__(self, program: Program, accuracy: float = 1e-9, stretch: float = 0.5) -> None:
        import piqp

        self._program = program
        self._scaling = by_ranges(program, stretch)
        self._scaled = self._scaling.apply(program)
        self._reduction = self._scaled.reduced()
        rows = self._reduction.rows(self._scaled.rows)
        used = np.diff(rows.matrix.indptr) > 0
        self._has_violated_empty_row = bool(((rows.lower > 1e-6) | (rows.upper < -1e-6))[~used].any())
        self._equal = np.flatnonzero(used & (rows.lower == rows.upper))
        self._unequal = np.flatnonzero(used & (rows.lower != rows.upper))
        self._rows = rows
        self._is_set_up = False
        self._accuracy = accuracy
        self._solver = piqp.SparseSolver()
        self._solved = piqp.PIQP_SOLVED
        settings = self._solver.settings
        settings.eps_abs = 10 * accuracy
        settings.eps_rel = accuracy / 10
        settings.eps_duality_gap_abs = 10 * accuracy
        settings.eps_duality_gap_rel = accuracy
        settings.max_iter = ITERATIONS

    def solve(self, cost: np.ndarray, square: np.ndarray, clock: Clock) -> Solution | None:
        """None if the method neither converged nor proved the rows infeasible."""
        if self._has_violated_empty_row or not len(self._reduction.kept):
            return None
        program = self._program.replace(cost=cost, square=square)
        scaling = self._scaling
        scale = 1.0 / program.price
        self._load(cost, square, scale)
        solved = clock.wait_for(self._solver.solve) == self._solved
        result = self._solver.result
        duals = np.zeros(program.rows.size)
        duals[self._equal] = -result.y
        duals[self._unequal] = result.z_l - result.z_u
        duals *= scaling.rows / scale
        if not solved and not self._nearly_solved():
            return Solution(Status.INFEASIBLE) if proves_infeasible(program, duals) else None
        x = scaling.origin + scaling.columns * self._reduction.restore(result.x)
        x = np.clip(x, program.lower, program.upper)
        bound, duals = dual_bound(program, duals)
        return Solution(Status.OPTIMAL, x, duals, program.value(x), bound)

    def _load(self, cost: np.ndarray, square: np.ndarray, scale: float) -> None:
        """Give PIQP the costs multiplied by `scale`, and on the first call the rows and bounds too."""
        scaling = self._scaling
        kept = self._reduction.kept
        n = len(self._reduction.kept)
        diagonal = (2 * scale * square * scaling.columns**2)[kept]
        slope = scale * scaling.cost(cost, square)[kept]
        hessian = sparse.csc_matrix((diagonal, np.arange(n), np.arange(n + 1)), shape=(n, n))
        if self._is_set_up:
            self._solver.update(P=hessian, c=slope)
        else:
            equal = self._rows.take(self._equal)
            unequal = self._rows.take(self._unequal)
            self._solver.setup(
                hessian, slope, sparse.csc_matrix(equal.matrix), equal.lower,
                sparse.csc_matrix(unequal.matrix), unequal.lower, unequal.upper,
                self._scaled.lower[kept], self._scaled.upper[kept],
            )  # fmt: skip
            self._is_set_up = True

    def _nearly_solved(self) -> bool:
        """Whether the residuals stalled just short of the tolerances, which hardly weakens the bound."""
        info = self._solver.result.info
        accuracy = self._accuracy
        return bool(max(info.primal_res / 100, info.duality_gap_rel / 100, info.dual_res / 1e4) <= accuracy)


def solve_interior(program: Program, clock: Clock, accuracy: float = 1e-9) -> Solution | None:
    """Solve once. Returns None if PIQP neither converged nor proved the program infeasible.

    PIQP holds the GIL and has no time limit, so a long solve runs in a process that can be ended.
    """
    nonzeros = program.rows.matrix.nnz
    if nonzeros > min(CHILD_PROCESS_NONZEROS, NONZEROS_PER_SECOND * (clock.remaining + 1)):
        with suppress(CannotStart), child(_solve_here, program, None, accuracy) as running:
            while not wait([running.answer], timeout=0.05).done:
                clock.check()
            if isinstance(running.answer.exception(), ChildProcessError):
                return None  # most likely for lack of memory, which would end this process too
            return cast(Solution | None, running.answer.result())
    return _solve_here(program, clock, accuracy)


def _solve_here(program: Program, clock: Clock | None, accuracy: float) -> Solution | None:
    """Solve in this process. A failure is usually numerical, so each retry uses another scaling."""
    for stretch in (0.5, 1.0, 0.0):
        solution = Quadratic(program, accuracy, stretch).solve(program.cost, program.square, clock or Clock())
        if solution is not None and (solution.status is Status.INFEASIBLE or solution.bound > -inf):
            return solution
    return None

"""Convex programs by PIQP's interior-point method.

Rivers and networks make a simplex basis dense, and a fresh solve is then faster than a warm one.
"""

from concurrent.futures import wait
from contextlib import suppress
from math import inf
from typing import cast

import numpy as np
from scipy import sparse

from guc_pyomo.processes.child import CannotStart, child
from guc_pyomo.solvers.certificates import dual_bound, proves_infeasible
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.program import Program, Solution, Status
from guc_pyomo.solvers.scaling import by_ranges

ITERATIONS = 120
APART = 500_000
"""Nonzeros from which a solve takes so long that starting a process is a small part of it."""


class Quadratic:
    """A QP whose rows stay and whose costs change. `stretch` is the power of the ranges to scale by."""

    def __init__(self, program: Program, accuracy: float = 1e-9, stretch: float = 0.5) -> None:
        import piqp

        self._program, self._scaling = program, by_ranges(program, stretch)
        self._scaled = self._scaling.apply(program)
        self._reduction = self._scaled.reduced()
        rows = self._reduction.rows(self._scaled.rows)
        used = np.diff(rows.matrix.indptr) > 0
        self._broken = bool(((rows.lower > 1e-6) | (rows.upper < -1e-6))[~used].any())
        self._equal = np.flatnonzero(used & (rows.lower == rows.upper))
        self._unequal = np.flatnonzero(used & (rows.lower != rows.upper))
        self._rows, self._ready, self._accuracy = rows, False, accuracy
        self._solver, self._solved = piqp.SparseSolver(), piqp.PIQP_SOLVED
        settings = self._solver.settings
        settings.eps_abs, settings.eps_rel = 10 * accuracy, accuracy / 10
        settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = 10 * accuracy, accuracy
        settings.max_iter = ITERATIONS

    def solve(self, cost: np.ndarray, square: np.ndarray, clock: Clock) -> Solution | None:
        """None if the method neither converged nor proved the rows infeasible."""
        program, scaling, kept = (
            self._program.replace(cost=cost, square=square),
            self._scaling,
            self._reduction.kept,
        )
        if self._broken or not len(kept):
            return None
        scale, n = 1.0 / program.price, len(kept)
        diagonal, slope = (
            (2 * scale * square * scaling.columns**2)[kept],
            scale * scaling.cost(cost, square)[kept],
        )
        hessian = sparse.csc_matrix((diagonal, np.arange(n), np.arange(n + 1)), shape=(n, n))
        if self._ready:
            self._solver.update(P=hessian, c=slope)
        else:
            equal, unequal = self._rows.take(self._equal), self._rows.take(self._unequal)
            self._solver.setup(
                hessian, slope, sparse.csc_matrix(equal.matrix), equal.lower,
                sparse.csc_matrix(unequal.matrix), unequal.lower, unequal.upper,
                self._scaled.lower[kept], self._scaled.upper[kept],
            )  # fmt: skip
            self._ready = True
        solved = clock.wait_for(self._solver.solve) == self._solved
        result, duals = self._solver.result, np.zeros(program.rows.size)
        duals[self._equal], duals[self._unequal] = -result.y, result.z_l - result.z_u
        duals *= scaling.rows / scale
        if not solved and not self._nearly_solved():
            return Solution(Status.INFEASIBLE) if proves_infeasible(program, duals) else None
        x = scaling.origin + scaling.columns * self._reduction.restore(result.x)
        x = np.clip(x, program.lower, program.upper)
        bound, duals = dual_bound(program, duals)
        return Solution(Status.OPTIMAL, x, duals, program.value(x), bound)

    def _nearly_solved(self) -> bool:
        """The residuals can stall just short, which costs a bound from `dual_bound` next to nothing."""
        info, accuracy = self._solver.result.info, self._accuracy
        return bool(max(info.primal_res / 100, info.duality_gap_rel / 100, info.dual_res / 1e4) <= accuracy)


def solve_interior(program: Program, clock: Clock, accuracy: float = 1e-9) -> Solution | None:
    """PIQP holds the GIL and has no time limit, so a long solve gets a process that can be ended."""
    if program.rows.matrix.nnz > APART:
        with suppress(CannotStart), child(_solve_here, program, None, accuracy) as running:
            while not wait([running.answer], timeout=0.05).done:
                clock.check()
            if isinstance(running.answer.exception(), ChildProcessError):
                return None  # most likely for lack of memory, which would end this process too
            return cast(Solution | None, running.answer.result())
    return _solve_here(program, clock, accuracy)


def _solve_here(program: Program, clock: Clock | None, accuracy: float) -> Solution | None:
    """A breakdown comes from the numbers, so the next tries are on the same program in other units."""
    for stretch in (0.5, 1.0, 0.0):
        solution = Quadratic(program, accuracy, stretch).solve(program.cost, program.square, clock or Clock())
        if solution is not None and (solution.status is Status.INFEASIBLE or solution.bound > -inf):
            return solution
    return None

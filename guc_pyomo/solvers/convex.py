"""Continuous programs with no terms: LPs on HiGHS, and QPs on PIQP."""

from math import inf
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Solution, Status

if TYPE_CHECKING:
    from guc_pyomo.solvers.interior import Interior

ROUNDS = 60
HUGE = 150_000
"""Columns past which the interior-point method is faster on an LP too."""


def is_huge(program: Program) -> bool:
    return bool((program.lower < program.upper).sum() > HUGE)


def solve_convex(program: Program, clock: Clock) -> Solution:
    """Integers are relaxed."""
    interior = program.square[program.lower < program.upper].any() or is_huge(program)
    if interior and (solution := Quadratic(program).solve(program.cost, program.square, clock)):
        return solution
    highs = Highs(program)
    highs.spread_tangents(5)
    return solve_to_tolerance(highs, clock, 1e-9)


def solve_to_tolerance(highs: "Highs | Interior", clock: Clock, tolerance: float) -> Solution:
    """Solve, adding tangents until they miss only this share of the cost."""
    for _ in range(ROUNDS):
        solution = highs.solve(clock)
        if solution.status is not Status.OPTIMAL or not highs.refine(tolerance * abs(solution.value)):
            break
    return solution


class Quadratic:
    """A QP whose rows stay and whose costs change."""

    def __init__(self, program: Program, accuracy: float = 1e-9) -> None:
        import piqp

        self._program, self._reduction = program, program.reduced()
        rows = self._reduction.rows(program.rows)
        used = np.diff(rows.matrix.indptr) > 0
        self._broken = bool(((rows.lower > 1e-6) | (rows.upper < -1e-6))[~used].any())
        self._equal = np.flatnonzero(used & (rows.lower == rows.upper))
        self._unequal = np.flatnonzero(used & (rows.lower != rows.upper))
        self._rows, self._ready = rows, False
        self._solver, self._solved = piqp.SparseSolver(), piqp.PIQP_SOLVED
        settings = self._solver.settings
        settings.eps_abs, settings.eps_rel = 100 * accuracy, accuracy / 10
        settings.eps_duality_gap_abs, settings.eps_duality_gap_rel = 10 * accuracy, accuracy

    def solve(self, cost: np.ndarray, square: np.ndarray, clock: Clock) -> Solution | None:
        """None if the interior-point method neither converged nor proved the rows infeasible."""
        program, kept = self._program.replace(cost=cost, square=square), self._reduction.kept
        if self._broken or not len(kept):
            return None
        scale, n = 1.0 / program.price, len(kept)
        hessian = sparse.csc_matrix((2 * scale * square[kept], np.arange(n), np.arange(n + 1)), shape=(n, n))
        if self._ready:
            self._solver.update(P=hessian, c=scale * cost[kept])
        else:
            equal, unequal = self._rows.take(self._equal), self._rows.take(self._unequal)
            self._solver.setup(
                hessian,
                scale * cost[kept],
                sparse.csc_matrix(equal.matrix),
                equal.lower,
                sparse.csc_matrix(unequal.matrix),
                unequal.lower,
                unequal.upper,
                program.lower[kept],
                program.upper[kept],
            )
            self._ready = True
        solved = clock.wait_for(self._solver.solve) == self._solved
        result = self._solver.result
        duals = np.zeros(program.rows.size)
        duals[self._equal], duals[self._unequal] = -result.y / scale, (result.z_l - result.z_u) / scale
        if not solved and not self._nearly_solved():
            return Solution(Status.INFEASIBLE) if proves_infeasible(program, duals) else None
        x = np.clip(self._reduction.restore(result.x), program.lower, program.upper)
        return Solution(Status.OPTIMAL, x, duals, program.value(x), dual_bound(program, duals))

    def _nearly_solved(self) -> bool:
        """The dual residual can stall just short, which costs a bound from `dual_bound` next to nothing."""
        info, settings = self._solver.result.info, self._solver.settings
        return bool(
            info.primal_res <= settings.eps_abs
            and info.duality_gap_rel <= settings.eps_duality_gap_rel
            and info.dual_res <= 100 * settings.eps_abs
        )


def proves_infeasible(program: Program, ray: np.ndarray) -> bool:
    """Farkas's lemma: whether no x within the bounds meets this weighted sum of the rows."""
    if not np.isfinite(ray).all() or not ray.any():
        return False
    nothing = np.zeros(program.width)
    costless = program.replace(cost=nothing, square=nothing, offset=0.0)
    return dual_bound(costless, ray / np.abs(ray).sum(), noise=0.0) > 1e-5


def dual_bound(program: Program, duals: np.ndarray, noise: float | None = None) -> float:
    """The Lagrangian bound of any row multipliers, however roughly a solver found them.

    A reduced cost of up to `noise` on an unbounded column counts as zero.
    """
    rows, noise = program.rows, 1e-6 * program.price if noise is None else noise
    limit = np.where(duals > 0, rows.lower, rows.upper)
    duals, limit = np.where(np.isfinite(limit), duals, 0.0), np.where(np.isfinite(limit), limit, 0.0)
    slope, square = program.cost - rows.matrix.T @ duals, program.square
    free = np.where(square > 0, -slope / np.where(square > 0, 2 * square, 1), np.where(slope > 0, -inf, inf))
    x = np.clip(free, program.lower, program.upper)
    if (np.abs(slope[~np.isfinite(x)]) > noise).any():
        return -inf
    x[~np.isfinite(x)] = 0.0
    return float(program.offset + duals @ limit + slope @ x + square @ (x * x))

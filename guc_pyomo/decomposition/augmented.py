"""Phase 2: the augmented Lagrangian, one sweep over the system and the units for each multiplier update."""

from collections import deque
from math import inf

import numpy as np

from guc_pyomo.decomposition.lagrangian import system_with_copies
from guc_pyomo.decomposition.run import Run
from guc_pyomo.decomposition.subproblems import Side
from guc_pyomo.decomposition.unit_side import NoSchedule
from guc_pyomo.errors import SolverError
from guc_pyomo.solvers.convex import Quadratic, solve_convex
from guc_pyomo.solvers.linearisation import linearised
from guc_pyomo.solvers.program import Program, Status
from guc_pyomo.solvers.separable import Separable

RELINEARISE = 10
"""Sweeps between linearisations of the nonlinear terms."""
PLANES = 50


class SystemSide:
    """The system's QP. Nonlinear terms stand in it as their tangents at a recent solution."""

    def __init__(self, run: Run, moved: tuple[np.ndarray, np.ndarray]) -> None:
        self._run, self._solves = run, 0
        self._exact = system_with_copies(run.problem, run.problem.system, moved)
        self._x = np.clip(0.0, self._exact.lower, self._exact.upper)
        self._use(run.envelope.relax(self._exact))

    def _use(self, program: Program) -> None:
        self._program, self._separable, self._quadratic = (
            program,
            Separable(program),
            Quadratic(program, 1e-7),
        )

    def solve(
        self, multiplier: np.ndarray, anchor: np.ndarray, penalty: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """The solution, and the system's own cost of it."""
        width = self._exact.width
        if self._exact.terms and self._solves % RELINEARISE == 1:
            near = self._run.envelope.relax(self._exact)
            boxed = self._exact.replace(lower=near.lower, upper=near.upper)
            self._use(linearised(boxed, self._x, 100 * boxed.price))
        self._solves += 1
        program = self._program
        cost, square = program.cost.copy(), program.square.copy()
        cost[:width] += multiplier - penalty * anchor
        square[:width] += penalty / 2
        solution = None
        if self._separable.applies and program.width == width:
            # A slight pull towards the last solution makes the system's own linear columns strictly convex.
            pull = (square == 0) * 1e-3 * penalty[penalty > 0].min(initial=program.price)
            solution = self._separable.solve(cost - 2 * pull * self._x, square + pull)
        solution = solution or self._quadratic.solve(cost, square, self._run.clock)
        solution = solution or solve_convex(program.replace(cost=cost, square=square), self._run.clock)
        if solution.status is Status.INFEASIBLE:
            raise NoSchedule
        if solution.x is None:
            self._run.clock.check()
            raise SolverError("the system's subproblem has no optimum")
        self._x = solution.x[:width]
        return self._x, self._exact.value(self._x)


class Augmented:
    """The state of the iteration. `weights` times the penalty parameter is each copy's penalty."""

    def __init__(
        self, run: Run, multiplier: np.ndarray, moved: tuple[np.ndarray, np.ndarray], weights: np.ndarray
    ) -> None:
        self._run, self._moved, self._weights = run, moved, weights
        self._system = SystemSide(run, moved)
        self.multiplier = multiplier.copy()
        self.units = run.units.solve(-moved[0] - multiplier, -moved[1]).x
        self.system = self.units.copy()
        self.value = np.nan
        self._slope, self._pace = np.zeros(len(run.problem.shared)), np.ones(len(run.problem.shared))
        self._planes: deque[tuple[float, np.ndarray]] = deque(maxlen=PLANES)

    @property
    def mismatch(self) -> np.ndarray:
        return (self.system - self.units) * (self._weights > 0)

    def sweep(self, c: float, simultaneous: bool) -> None:
        """Block coordinate descent, or the auxiliary problem principle with b = 2c (equations 4.16, 4.17)."""
        run, multiplier, moved = self._run, self.multiplier, self._moved
        penalty = (2 if simultaneous else 1) * c * self._weights
        anchor = (self.system + self.units) / 2 if simultaneous else self.units
        self.system, cost = self._system.solve(multiplier, anchor, penalty)
        system = Side(multiplier, anchor, penalty, self.system)
        anchor = anchor if simultaneous else self.system
        answers = run.units.solve(-moved[0] - multiplier - penalty * anchor, penalty / 2 - moved[1])
        self.units = x = answers.x
        run.subproblems.update(system, Side(multiplier, anchor, penalty, x))
        mismatch = self.mismatch
        cost += answers.costs.sum() - (moved[0] + moved[1] * x) @ x
        self.value = float(cost + (multiplier + c / 2 * self._weights * mismatch) @ mismatch)

    def update(self, c: float, radar: bool, hurry: bool) -> None:
        """The multiplier method's step, or the radar gradient's: up to the first earlier tangent plane."""
        shared = self._run.problem.shared
        slope, here = self.mismatch[shared], self.multiplier[shared]
        direction, step = self._weights[shared] * slope, c
        if radar:
            steps = [
                (level + other @ here - self.value) / closing
                for level, other in self._planes
                if (closing := (slope - other) @ direction) > 0
            ]
            # The planes come from inexact sweeps, so a step far from the multiplier method's is not trusted.
            step = float(np.clip(min((s for s in steps if s > 0), default=c), c / 4, 2 * c))
            self._planes.append((self.value - slope @ here, slope))
        # A small shortfall moves its multipliers by the same small step for hundreds of sweeps.
        unmoved = (np.abs(slope - self._slope) < 0.2 * np.abs(slope)) & (np.abs(slope) > 1e-6)
        self._pace = np.where(hurry & unmoved, np.minimum(1.5 * self._pace, 1e4), 1.0)
        self._slope, direction = slope, self._pace * direction
        self.multiplier = self.multiplier.copy()
        self.multiplier[shared] += step * direction


def natural_weights(run: Run) -> np.ndarray:
    """With these and a parameter of 1, a copy that is off by its whole range feels the typical price."""
    problem = run.problem
    shared, system = problem.shared, problem.system
    size = np.maximum(problem.p_max[problem.owner[shared]], 1e-3 * problem.p_max.max(initial=1e-3))
    reach = np.clip((system.upper - system.lower)[shared], 0.1 * size, size)
    weights = np.zeros(system.width)
    weights[shared] = system.price * np.where(system.integer[shared], size, 1 / reach)
    return weights


class PenaltyRule:
    """Section 6.1.3 of the thesis: raise the parameter when the infeasibility jumps, or fails to fall."""

    def __init__(self, start: float, growth: float, cap: float = inf) -> None:
        self.value, self._growth, self._cap = start, growth, cap
        self._recent: deque[float] = deque(maxlen=5)

    @property
    def is_capped(self) -> bool:
        return self.value >= self._cap

    def update(self, infeasibility: float) -> None:
        recent = self._recent
        if recent and (infeasibility >= 1.1 * recent[-1] or infeasibility >= sum(recent) / len(recent)):
            self.value = min(self.value * self._growth, self._cap)
        recent.append(infeasibility)

"""Phase 2: the augmented Lagrangian, one sweep over the system and the units for each multiplier update."""

from collections import deque

import numpy as np

from guc_pyomo.algorithms.bounds.lagrangian import system_with_copies
from guc_pyomo.algorithms.run import Run
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.parts import Side
from guc_pyomo.problem.subproblems import NoSchedule
from guc_pyomo.solvers.convex import Quadratic, solve_convex
from guc_pyomo.solvers.nonlinear.linearisation import linearised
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
            # Far from the solution a tangent promises too much, and the relaxation's cuts hold it back.
            near = self._run.envelope.relax(self._exact).replace(terms=self._exact.terms)
            self._use(linearised(near, self._x, 100 * near.price))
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
    """The state of the iteration. Each `c` is the penalty of every column."""

    def __init__(self, run: Run, multiplier: np.ndarray, moved: tuple[np.ndarray, np.ndarray]) -> None:
        self._run, self._moved = run, moved
        self._copied = np.isin(np.arange(len(multiplier)), run.problem.shared)
        self._system = SystemSide(run, moved)
        self.multiplier = multiplier.copy()
        self.units = run.units.solve(-moved[0] - multiplier, -moved[1]).x
        self.system = self.units.copy()
        self.value = np.nan
        self._slope, self._pace = np.zeros(len(run.problem.shared)), np.ones(len(run.problem.shared))
        self._planes: deque[tuple[float, np.ndarray]] = deque(maxlen=PLANES)

    @property
    def mismatch(self) -> np.ndarray:
        return (self.system - self.units) * self._copied

    def sweep(self, c: np.ndarray, simultaneous: bool) -> None:
        """Block coordinate descent, or the auxiliary problem principle with b = 2c (equations 4.16, 4.17)."""
        run, multiplier, moved = self._run, self.multiplier, self._moved
        penalty = (2 if simultaneous else 1) * c
        anchor = (self.system + self.units) / 2 if simultaneous else self.units
        self.system, cost = self._system.solve(multiplier, anchor, penalty)
        system = Side(multiplier, anchor, penalty, self.system)
        anchor = anchor if simultaneous else self.system
        answers = run.units.solve(-moved[0] - multiplier - penalty * anchor, penalty / 2 - moved[1])
        self.units = x = answers.x
        run.subproblems.update(system, Side(multiplier, anchor, penalty, x))
        mismatch = self.mismatch
        cost += answers.costs.sum() - (moved[0] + moved[1] * x) @ x
        self.value = float(cost + (multiplier + c / 2 * mismatch) @ mismatch)

    def update(self, c: np.ndarray, radar: bool, hurry: bool) -> None:
        """The multiplier method's step, or the radar gradient's: up to the first earlier tangent plane."""
        shared = self._run.problem.shared
        slope, here = self.mismatch[shared], self.multiplier[shared]
        direction, step = c[shared] * slope, 1.0
        if radar:
            steps = [
                (level + other @ here - self.value) / closing
                for level, other in self._planes
                if (closing := (slope - other) @ direction) > 0
            ]
            # The planes come from inexact sweeps, so a step far from the multiplier method's is not trusted.
            step = float(np.clip(min((s for s in steps if s > 0), default=1.0), 0.25, 2.0))
            self._planes.append((self.value - slope @ here, slope))
        # A small shortfall moves its multipliers by the same small step for hundreds of sweeps.
        unmoved = (np.abs(slope - self._slope) < 0.2 * np.abs(slope)) & (np.abs(slope) > 1e-6)
        self._pace = np.where(hurry & unmoved, np.minimum(1.5 * self._pace, 1e4), 1.0)
        self._slope, direction = slope, self._pace * direction
        self.multiplier = self.multiplier.copy()
        self.multiplier[shared] += step * direction

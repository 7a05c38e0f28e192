"""The system and the subproblems as arrays. This engine is many times faster than the Pyomo models."""

from math import inf

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.parts.coupling import Coupling, Shares
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.solvers.convex import simplex, solve_convex
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.interior import Quadratic
from guc_pyomo.solvers.nonlinear.linearisation import linearised
from guc_pyomo.solvers.program import NO_SWITCH, Program, Solution
from guc_pyomo.solvers.separable import Separable
from guc_pyomo.subproblems.group import Answers

RELINEARISE = 10
"""The sweeps between two linearisations of the nonlinear terms.

Fewer would follow the curves more closely, but each linearisation sets the QP solver up afresh.
"""


def fuel_shares(problem: Problem, alpha: float) -> Shares:
    """The share 1 - alpha of the linear and quadratic fuel costs, which the system's copies bear."""
    share = np.zeros(len(problem.owner))
    share[np.intersect1d(problem.subproblems.outputs, problem.shared)] = 1 - alpha
    return share * problem.system.cost[: len(share)], share * problem.system.square[: len(share)]


class ArrayEngine:
    """Solves both sides at a given coupling. `shares` are the costs that the system's copies bear."""

    may_aggregate = True
    """Whether the system's copies can be summed into one column for each linking row."""

    def __init__(self, run: Run, shares: Shares) -> None:
        self.run = run
        self.shares = shares
        self._bounding: tuple[Problem, Program, Quadratic | None, Highs] | None = None
        self._augmented: _AugmentedSystem | None = None

    def subproblems(self, coupling: Coupling, which: np.ndarray | None = None) -> Answers:
        """Solve each subproblem for its share of the cost - multiplier x + penalty / 2 (x - anchor)^2."""
        cost, square = -self.shares[0] - coupling.multiplier, -self.shares[1]
        if coupling.penalty is not None and coupling.anchor is not None:
            cost, square = cost - coupling.penalty * coupling.anchor, square + coupling.penalty / 2
        return self.run.pricer.solve(cost, square, which=which)

    def _with_copies(self, program: Program) -> Program:
        """The system's subproblem, in which the shared columns stand for the system's copies.

        A copy may take any value within its bounds, whether or not its unit is on, and costs only its share.
        The subproblems' other columns are held at zero.
        """
        problem = self.run.problem
        owned = np.flatnonzero(problem.owner != SYSTEM)
        program = problem.without_dormant_rows(program).fixed(np.setdiff1d(owned, problem.shared), 0.0)
        cost, square = program.cost.copy(), program.square.copy()
        cost[owned], square[owned] = self.shares[0][owned], self.shares[1][owned]
        return program.replace(cost=cost, square=square, switch=np.full(program.width, NO_SWITCH))

    def system_bound(self, multiplier: np.ndarray) -> Solution:
        """The system's subproblem with no penalty, and its nonlinear terms relaxed."""
        run = self.run
        problem = self.run.problem
        if self._bounding is None or self._bounding[0] is not problem:
            program = self._with_copies(run.envelope.relax(problem.system))
            self._bounding = (
                problem,
                program,
                Quadratic(program) if program.square.any() else None,
                simplex(program),
            )
        _, program, quadratic, highs = self._bounding
        cost = program.cost + problem.padded(multiplier)
        solution = None if quadratic is None else quadratic.solve(cost, program.square, run.clock)
        if solution is not None and solution.bound > -inf:
            return solution
        highs.set_costs(cost)
        return run.solve_for_bound(highs)

    def system(self, coupling: Coupling) -> tuple[np.ndarray, float]:
        """A solution of the system's augmented subproblem, and the system's own cost of it."""
        problem = self.run.problem
        before = self._augmented
        if before is None or before.problem is not problem:
            self._augmented = _AugmentedSystem(
                self.run, self._with_copies(problem.system), None if before is None else before.x
            )
        assert self._augmented is not None
        return self._augmented.solve(coupling)


class _AugmentedSystem:
    """The system's subproblem with its penalty, as a QP.

    Nonlinear terms are replaced by their tangents at a recent solution.
    """

    def __init__(self, run: Run, exact: Program, x: np.ndarray | None) -> None:
        self._run = run
        self.problem = run.problem
        self._exact = exact
        self._solves = int(x is not None)
        self.x = np.clip(0.0 if x is None else run.problem.padded(x), exact.lower, exact.upper)
        self._use(run.envelope.relax(exact))

    def _use(self, program: Program) -> None:
        self._program = program
        self._separable = Separable(program)
        self._quadratic = Quadratic(program, 1e-7)

    def solve(self, coupling: Coupling) -> tuple[np.ndarray, float]:
        run = self._run
        exact = self._exact
        multiplier, anchor, penalty = coupling
        assert anchor is not None and penalty is not None
        if exact.terms and self._solves % RELINEARISE == 1:
            # A tangent is inaccurate far from its point, so the relaxation's cuts are kept to limit it.
            self._use(
                linearised(run.envelope.relax(exact).replace(terms=exact.terms), self.x, 100 * exact.price)
            )
        self._solves += 1
        program = self._program
        solution = None
        cost, square = program.cost.copy(), program.square.copy()
        cost[: len(penalty)] += multiplier - penalty * anchor
        square[: len(penalty)] += penalty / 2
        if self._separable.applies and program.width == exact.width:
            # A slight pull towards the last solution makes the system's own linear columns strictly convex.
            pull = (square == 0) * 1e-3 * penalty[penalty > 0].min(initial=program.price)
            solution = self._separable.solve(cost - 2 * pull * self.x, square + pull)
        solution = solution or self._quadratic.solve(cost, square, run.clock)
        solution = run.optimum(solution or solve_convex(program.replace(cost=cost, square=square), run.clock))
        assert solution.x is not None
        self.x = solution.x[: exact.width]
        return self.x, exact.value(self.x)

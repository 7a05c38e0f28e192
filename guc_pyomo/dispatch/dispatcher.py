"""The Dispatcher, which solves what is left of a Problem once its integers are fixed.

That is an LP, a QP, or a local solve on nonlinear curves. The search dispatches its commitments with it, a
scenario dispatches the shared commitment, and Benders decomposition solves its recourse LPs.
"""

from hashlib import blake2b
from typing import Any

import numpy as np

from guc_pyomo.dispatch.losses import with_exact_losses
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.problem import Problem
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.condensed import can_condense
from guc_pyomo.solvers.convex import SiftingWithFallback, is_for_simplex, solve_convex
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.nonlinear.linearisation import Steps
from guc_pyomo.solvers.nonlinear.local import solve_locally
from guc_pyomo.solvers.program import Program, Solution, Status
from guc_pyomo.solvers.working_set import WorkingSet

DEVEX = 1
"""A value of HiGHS's simplex_dual_edge_weight_strategy. Exact weights would cost more than a warm solve."""
MOST_BASES = 3
"""How many shapes of LP have their basis kept."""


class Dispatcher:
    """Keeps the bases of its last few LPs, and starts an LP from the one that has the same shape.

    So it is quick to dispatch again with other parameters, such as another scenario's load and wind.
    """

    def __init__(self, nonlinear: str = "linearise") -> None:
        self.nonlinear = nonlinear
        """How nonlinear curves are dispatched: "linearise" or "ipopt"."""
        self._bases: dict[bytes, Any] = {}
        """By a checksum of the LP's free columns and its number of rows. The newest comes last."""
        self.working_set: WorkingSet | None = None
        """Where the next dispatch of a congested network starts."""

    def borrow_basis(self, other: "Dispatcher") -> None:
        """Start from the other's bases, unless this dispatcher has its own."""
        self._bases = self._bases or dict(other._bases)
        self.working_set = self.working_set or other.working_set

    def program(self, problem: Problem, x: np.ndarray, clock: Clock) -> Program | None:
        """Return the Problem's whole program, with every integer fixed as it is in x.

        Returns None if one of those integers is outside its bounds, or leaves another column no room.
        """
        x = problem.completed(x)
        program = assemble(problem, clock, problem.commitment(x))
        integers = np.flatnonzero(problem.system.integer)
        is_outside = (x[integers] < program.lower[integers]) | (x[integers] > program.upper[integers])
        if is_outside.any() or (program.lower > program.upper).any():
            return None
        return program.fixed(integers, x[integers])

    def solve(self, program: Program, clock: Clock) -> Solution:
        """Solve a program that has no nonlinear terms. Its integers are relaxed."""
        if can_condense(program):
            solver = SiftingWithFallback(program, self.working_set)
            if (solution := solver.solve(clock, proof=False)).x is not None:
                self.working_set = solver.working_set()
            return solution
        if not is_for_simplex(program):
            return solve_convex(program, clock, proof=False)
        return self.solve_lp(program, clock)

    def solve_lp(self, program: Program, clock: Clock) -> Solution:
        """Solve a linear program by the simplex method, from the kept basis if that fits."""
        shape = blake2b(np.packbits(program.lower < program.upper).data).digest()
        shape += program.rows.size.to_bytes(8)
        highs = Highs(program)
        if shape in self._bases:
            highs.suggest(simplex_dual_edge_weight_strategy=DEVEX)
            highs.resume(self._bases.pop(shape))
        solution = highs.solve(clock, proof=False)
        if solution.status is Status.OPTIMAL:
            self._bases[shape] = highs.own_basis()
            self._bases = dict(list(self._bases.items())[-MOST_BASES:])
        return solution

    def solve_on_curves(
        self,
        problem: Problem,
        program: Program,
        start: np.ndarray,
        clock: Clock,
        accuracy: float,
        steps: Steps,
    ) -> Solution:
        """Find a local optimum of a program with nonlinear terms, beginning at `start`.

        If that violates a lazy limit, the limit's family may round it to a solution that does not. Should
        that fail, the caller brings in the lazy rows.
        """

        def solve(part: Program, near: np.ndarray) -> Solution:
            return solve_locally(part, near, clock, accuracy, self.nonlinear, steps)

        solution = solve(program, start)
        for family in problem.lazy:
            if solution.x is not None and family.needs_rounding(solution.x):
                solution = family.rounded(program, solution, solve)
        return solution

    def solve_with_losses(
        self, problem: Problem, program: Program, relaxed: Solution, clock: Clock, accuracy: float
    ) -> Solution:
        """Return a solution with the exact losses of a lazy network, given one that has them relaxed."""

        def solve(step: Program, near: np.ndarray) -> Solution:
            clock.check()
            if step.terms:
                return self.solve_on_curves(problem, step, near, clock, accuracy, Steps.EXACT)
            return self.solve(step, clock)

        return with_exact_losses(program, problem.lossy_grids, relaxed, solve, accuracy)

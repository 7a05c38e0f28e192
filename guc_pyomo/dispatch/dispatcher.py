"""The Dispatcher, which solves what is left of a Problem once its integers are fixed.

That is an LP, a QP, or a local solve on nonlinear curves. The search dispatches its commitments with it, a
scenario dispatches the shared commitment, and Benders decomposition solves its recourse LPs.
"""

from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.problem import Problem
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.convex import is_for_simplex, solve_convex
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.nonlinear.linearisation import Steps
from guc_pyomo.solvers.nonlinear.local import solve_locally
from guc_pyomo.solvers.program import Program, Solution, Status

_DEVEX = 1
"""A value of HiGHS's simplex_dual_edge_weight_strategy. Exact weights would cost more than a warm solve."""


class _KeptBasis(NamedTuple):
    shape: bytes
    """A checksum of the LP's number of rows and of its free columns."""
    basis: Any


class Dispatcher:
    """Keeps the basis of its last LP, and starts the next LP from it if that has the same shape.

    So it is quick to dispatch again with other parameters, such as another scenario's load and wind.
    """

    def __init__(self, nonlinear: str = "linearise") -> None:
        self.nonlinear = nonlinear
        """How nonlinear curves are dispatched: "linearise" or "ipopt"."""
        self._kept: _KeptBasis | None = None

    def borrow_basis(self, other: "Dispatcher") -> None:
        """Start from the other's basis, unless this dispatcher has one of its own."""
        self._kept = self._kept or other._kept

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
        if not is_for_simplex(program):
            return solve_convex(program, clock, proof=False)
        return self.solve_lp(program, clock)

    def solve_lp(self, program: Program, clock: Clock) -> Solution:
        """Solve a linear program by the simplex method, from the kept basis if that fits."""
        shape = blake2b(np.packbits(program.lower < program.upper).data).digest()
        shape += program.rows.size.to_bytes(8)
        highs = Highs(program)
        if self._kept is not None and self._kept.shape == shape:
            highs.suggest(simplex_dual_edge_weight_strategy=_DEVEX)
            highs.resume(self._kept.basis)
        solution = highs.solve(clock, proof=False)
        if solution.status is Status.OPTIMAL:
            self._kept = _KeptBasis(shape, highs.own_basis())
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

        If that violates a lazy limit, the part of the program in which the limit holds is solved too. Should
        that part have no solution, the first solution stands, and the caller brings in the lazy rows.
        """
        solution = solve_locally(program, start, clock, accuracy, self.nonlinear, steps)
        for family in problem.lazy:
            part = None if solution.x is None else family.narrowed(program, solution.x)
            if part is not None and solution.x is not None:
                start = np.clip(solution.x[: part.width], part.lower, part.upper)
                other = solve_locally(part, start, clock, accuracy, self.nonlinear, steps)
                if other.x is not None:
                    solution = other
        return solution

"""A Pyomo subproblem of a decomposition by variable duplication, compiled for repeated solves.

Its constraints and its own cost are compiled once. Only the *coupling* is read again for each solve: the part
of the objective that holds the multipliers and the penalties on the duplicated variables.
"""

from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Objective
from pyomo.repn import generate_standard_repn

from guc_pyomo.errors import Infeasible, ModelError, SolverError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.block import BlockRequest, BlockSolver
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.nonlinear.local import solve_locally
from guc_pyomo.solvers.program import Program, Solution, Status
from guc_pyomo.solvers.ranges import with_implied_ranges


class Solved(NamedTuple):
    value: float
    bound: float
    duals: dict[int, float]
    """By a constraint's id."""


class CompiledModel:
    """LPs and MIPs go to HiGHS, QPs to PIQP, and nonlinear programs to Ipopt."""

    def __init__(self, model: Any, mixed: bool, compiler: Compiler | None = None, price: float = 1.0) -> None:
        """`compiler` already holds the model's rows, if it is given."""
        self._coupling = model.duplication.coupling
        self._name = model.name
        if compiler is None:
            compiler = Compiler()
            for constraint in model.component_data_objects(Constraint, active=True):
                compiler.add_constraint(constraint)
        (self._objective,) = model.component_data_objects(Objective, active=True)
        coupling = self._coupling.expr
        self._coupling.expr = 0.0
        try:
            compiler.add_cost(self._objective.expr, self._objective.name)
        finally:
            self._coupling.expr = coupling
        for copy in model.duplication.copy.values():
            compiler.column(copy)
        program = compiler.program()
        self._compiler = compiler
        self._program = with_implied_ranges(program.replace(price=price))
        self._block = BlockSolver(self._program, 1e-9) if mixed else None
        self._envelope = Envelope(self._program)
        self._last: np.ndarray | None = None
        if mixed and program.terms:
            raise ModelError(
                f"subproblem {model.name} has integers and nonlinear terms; name a solver for it"
            )

    def solve(self, clock: Clock, bound: bool) -> Solved:
        """Solve, and load the solution into the model's variables.

        With `bound`, nonlinear terms are relaxed, because a local optimum is not a lower bound.
        """
        program = self._with_coupling_costs()
        solution = self._solve_program(program, clock, bound)
        if solution.status is Status.INFEASIBLE:
            raise Infeasible
        if solution.x is None:
            clock.check()
            raise SolverError(f"subproblem {self._name} has no optimum")
        self._last = solution.x
        self._load(solution.x)
        duals = [] if solution.duals is None else solution.duals.tolist()
        by_constraint = dict(zip(map(id, self._compiler.sources), duals, strict=False))
        return Solved(program.value(solution.x), solution.bound, by_constraint)

    def _with_coupling_costs(self) -> Program:
        repn = generate_standard_repn(self._coupling)
        columns = self._compiler.columns
        cost, square = self._program.cost.copy(), self._program.square.copy()
        cost[[columns[id(v)] for v in repn.linear_vars]] += repn.linear_coefs
        square[[columns[id(v)] for v, _ in repn.quadratic_vars]] += repn.quadratic_coefs
        return self._program.replace(
            cost=cost, square=square.clip(0), offset=self._program.offset + repn.constant
        )

    def _solve_program(self, program: Program, clock: Clock, bound: bool) -> Solution:
        """Choose the solver. A first local solve starts from the optimum of the relaxation."""
        if self._block is not None:
            answer = self._block.solve(BlockRequest(program.cost, program.square, {}), clock)
            status = Status.OPTIMAL if np.isfinite(answer.value) else Status.INFEASIBLE
            solution = Solution(status, answer.x, bound=answer.bound + program.offset - self._program.offset)
        elif bound or not program.terms or self._last is None:
            solution = solve_convex(self._envelope.relax(program), clock)
            if solution.x is not None:
                self._envelope.separate(solution.x)
                self._last = solution.x
        if program.terms and not bound and self._last is not None:
            solution = solve_locally(program, self._last, clock, 1e-6, "ipopt")
        return solution

    def _load(self, x: np.ndarray) -> None:
        for variable, number in zip(self._compiler.variables, x.tolist(), strict=True):
            if variable is not None and not variable.fixed:
                variable.set_value(number, skip_validation=True)

"""The two sides of the duplication as the Pyomo models of `decompose`, solved at their Params."""

from contextlib import nullcontext
from math import inf

import numpy as np
from pyomo.core import Constraint, value

from guc_pyomo.algorithms.engines.arrays import ArrayEngine
from guc_pyomo.algorithms.run import Run
from guc_pyomo.errors import SolverError
from guc_pyomo.parts.coupling import Coupled, Coupling, Shares
from guc_pyomo.problem.compile.constraints import add_constraints, intact_plants
from guc_pyomo.problem.compile.objective import the_objective
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.solvers.compiled_model import CompiledModel, Solved
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.external import solve_with_pyomo
from guc_pyomo.solvers.program import Solution, Status
from guc_pyomo.subproblems.group import Answers


class PyomoEngine(ArrayEngine):
    """Solves each side by the Pyomo solver that is named for it, or else by the package's own solvers.

    If no solver is named for the units, those on the DP are still solved by the DP.
    """

    may_aggregate = False

    def __init__(self, run: Run, shares: Shares, system_solver: str | None, unit_solver: str | None) -> None:
        super().__init__(run, shares)
        self._coupled = Coupled(run.problem, shares)
        self._solvers = (system_solver, unit_solver)
        self._compiled: dict[int, CompiledModel] = {}
        run.history.view.adopt(self._coupled)

    def _solve(self, i: int, coupling: Coupling, bound: bool) -> Solved:
        """Solve the model of unit i, or of SYSTEM. `bound` says whether a valid lower bound is needed."""
        run = self.run
        model = self._coupled.models[i]
        name = self._solvers[i != SYSTEM]
        self._coupled.push(i, coupling)
        if name is not None:
            convex = i != SYSTEM or not run.problem.system.terms
            outcome = solve_with_pyomo(
                model, name, None if i == SYSTEM else run.gap / 20, run.clock, {}, convex
            )
            if outcome.has_solution and (outcome.bound > -inf or not bound):
                return Solved(value(the_objective(model)), outcome.bound, {})
            # The named solver gave no solution or no bound, so the package's own solver takes over.
        if i not in self._compiled:
            needs_ranges = i == SYSTEM and not run.problem.is_power_system
            with self._coupled.copies_within_ranges() if needs_ranges else nullcontext():
                self._compiled[i] = self._compile(i)
        solved = self._compiled[i].solve(run.clock, bound)
        if bound and solved.bound == -inf:
            raise SolverError(f"subproblem {model.name} gives no safe bound; bound the added variables")
        return solved

    def _compile(self, i: int) -> CompiledModel:
        run = self.run
        model = self._coupled.models[i]
        compiler = Compiler()
        plants = intact_plants(model) if i == SYSTEM and run.problem.is_power_system else []
        add_constraints(
            compiler, model, model.component_data_objects(Constraint, active=True), plants, run.clock
        )
        return CompiledModel(model, i != SYSTEM, compiler, run.problem.system.price)

    def subproblems(self, coupling: Coupling, which: np.ndarray | None = None) -> Answers:
        problem = self.run.problem
        which = np.arange(problem.subproblems.count) if which is None else which
        by_arrays = problem.subproblems.is_quick[which] & (self._solvers[1] is None)
        answers = super().subproblems(coupling, which[by_arrays])
        for i in which[by_arrays].tolist():
            self._coupled.push(i, coupling)
        self._coupled.load(which[by_arrays].tolist(), answers.x)
        if coupling.penalty is None:
            # A model's objective has the constants that arrays lack. A schedule may be short of optimal.
            x = answers.x
            terms = -(self.shares[0] + coupling.multiplier + self.shares[1] * x) * x
            priced = answers.costs + np.bincount(problem.owner + 1, terms, len(answers.costs) + 1)[1:]
            for i in which[by_arrays].tolist():
                answers.bounds[i] += value(the_objective(self._coupled.models[i])) - priced[i]
        for i in which[~by_arrays].tolist():
            solved = self._solve(i, coupling, bound=coupling.penalty is None)
            self._coupled.read(i, answers.x)
            answers.costs[i] = solved.value - value(self._coupled.models[i].duplication.coupling)
            answers.bounds[i] = solved.bound
        return answers

    def _system(self, coupling: Coupling, bound: bool) -> tuple[Solved, np.ndarray]:
        solved = self._solve(SYSTEM, coupling, bound)
        x = np.zeros(self.run.problem.system.width)
        self._coupled.read(SYSTEM, x)
        return solved, x

    def system_bound(self, multiplier: np.ndarray) -> Solution:
        solved, x = self._system(Coupling(multiplier), bound=True)
        duals = (
            np.array([solved.duals.get(id(label), 0.0) for label in self.run.problem.labels])
            if solved.duals
            else None
        )
        return Solution(Status.OPTIMAL, x, duals, solved.value, solved.bound)

    def system(self, coupling: Coupling) -> tuple[np.ndarray, float]:
        solved, x = self._system(coupling, bound=False)
        own = x[: len(coupling.multiplier)]
        shared = (self.shares[0] + self.shares[1] * own) @ own
        return x, solved.value - value(self._coupled.models[SYSTEM].duplication.coupling) + shared

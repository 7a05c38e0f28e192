"""The Lagrangian dual function, in two forms for a maximiser (Beltran's thesis, chapter 3).

The system has its own copy of every subproblem's column that it uses, and "copy = original" is relaxed with a
multiplier. The model then falls apart into the system and the subproblems, and the sum of their optima is a
lower bound. `Duplication` searches over those multipliers. `RowPrices` searches over prices of the linking
rows, which are far fewer and give the same best bound.
"""

from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.engines.arrays import ArrayEngine, fuel_shares
from guc_pyomo.algorithms.run import DualPoint, Run
from guc_pyomo.parts.coupling import Coupling
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.certificates import dual_bound
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import Answers


def price_at(
    run: Run, relaxed: Program, duals: np.ndarray, problem: Problem | None = None
) -> tuple[DualPoint, Answers]:
    """Return the dual function at some LP's duals, and the subproblems' answers to those prices.

    `relaxed` is the system, with any nonlinear terms relaxed. The LP has to begin with its rows. The value is
    a valid bound whatever the duals are, so the LP may be a mere approximation of the model. A `problem` is
    given if it is the run's with cuts added.
    """
    problem = problem or run.problem
    of_system, duals = dual_bound(problem.system_side(relaxed), duals[: relaxed.rows.size])
    prices = duals[problem.linking]
    answers = run.pricer.solve(-problem.multiplier(prices))
    value = of_system + float(answers.bounds.sum())
    return DualPoint(prices, value, duals[: problem.system.rows.size]), answers


class RowPrices:
    """The dual function over prices of the linking rows.

    It is a sum of terms. Term 0 is the system's optimum, and term i + 1 is that of subproblem i.

    A point holds each price times its row's size, so that all its entries are in money per MW.

    The multipliers are link' x prices (Proposition 3.1 of Beltran's thesis). The system keeps the rows, with
    one column for all that the subproblems give to each, so that it is bounded at any prices.
    """

    def __init__(self, run: Run, prices: np.ndarray, engine: ArrayEngine | None = None) -> None:
        self._run = run
        self._problem = (problem := run.problem)
        self._engine = engine or ArrayEngine(run, fuel_shares(problem, 1.0))
        system = problem.system
        self._size = problem.row_size
        self._rows = system.rows.take(problem.linking)
        self._least, self._most = self._rows._replace(matrix=problem.link).reach(system.lower, system.upper)
        prices = problem.padded_prices(prices)
        if self._engine.may_aggregate:
            program = problem.system_side(run.envelope.relax(system))
            identity = sparse.eye_array(len(prices))
            self._solver = run.fixed_size_solver(
                program.with_entries(problem.linking, identity, prices, self._least, self._most)
            )
        self.lower = np.where(np.isinf(self._rows.upper), 0.0, -inf)
        self.upper = np.where(np.isinf(self._rows.lower), 0.0, inf)
        self.start = np.clip(prices * self._size, self.lower, self.upper)
        self._duals: np.ndarray | None = None
        self.answers: Answers | None = None
        """The subproblems' side of the last evaluation."""

    def __len__(self) -> int:
        return 1 + self._problem.subproblems.count

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The value and a subgradient of the whole dual function."""
        prices = point / self._size
        answers = self._subproblems(prices, None)
        value, asked = self._system(prices)
        return value + float(answers.bounds.sum()), (asked - self._problem.link @ answers.x) / self._size

    def evaluate(self, point: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The values and the subgradients of these terms of the sum, for the incremental methods."""
        problem = self._problem
        prices = point / self._size
        which = indices[indices > 0] - 1
        answers = self._subproblems(prices, which)
        columns = problem.shared
        owned = sparse.csr_array(
            (answers.x[columns], (problem.owner[columns], columns)), (len(self) - 1, len(answers.x))
        )
        values = answers.bounds[which]
        slopes = -(owned[which] @ problem.link.T)
        if indices[0] == 0:
            value, asked = self._system(prices)
            values = np.r_[value, values]
            slopes = sparse.vstack([sparse.csr_array(asked[None]), slopes], "csr")
        slopes.data /= self._size[slopes.indices]
        return values, slopes

    def _subproblems(self, prices: np.ndarray, which: np.ndarray | None) -> Answers:
        coupling = Coupling(self._problem.multiplier(prices))
        self.answers = self._engine.subproblems(coupling, which)
        self._run.history.show(self._problem, (coupling, None), (coupling, self.answers.x))
        return self.answers

    def _system(self, prices: np.ndarray) -> tuple[float, np.ndarray]:
        """A bound on the system's optimum at these prices, and its demand on the subproblems by row."""
        problem = self._problem
        rows = self._rows
        width = self._problem.system.width
        if self._engine.may_aggregate:
            self._solver.set_costs(np.r_[self._solver.program.cost[:width], prices])
            solution = self._run.solve_for_bound(self._solver)
            assert solution.x is not None
            asked = solution.x[width:]
            own = rows.matrix @ solution.x[:width]
        else:
            solution = self._engine.system_bound(problem.multiplier(prices))
            assert solution.x is not None
            asked = problem.link @ solution.x[: len(problem.owner)]
            own = rows.matrix @ solution.x - asked
        # At a zero price any amount is optimal, so choose the subgradient that just satisfies the row.
        needed = np.clip(
            np.where(np.isinf(rows.upper), rows.lower, rows.upper) - own, self._least, self._most
        )
        self._duals = None if solution.duals is None else solution.duals[: problem.system.rows.size].copy()
        if self._duals is not None:
            self._duals[problem.linking] = prices
        return solution.bound, np.where((prices == 0) & (rows.lower < rows.upper), needed, asked)

    def keep(self, point: np.ndarray, value: float) -> None:
        """Record the best prices so far and their bound. `point` has to be the last one evaluated."""
        self._run.keep_dual(DualPoint(point / self._size, value, self._duals))


class Duplication:
    """The dual function with a multiplier for every duplicated variable, as in Beltran's thesis."""

    lower = upper = None

    def __init__(self, engine: ArrayEngine, multipliers: np.ndarray) -> None:
        self._engine = engine
        self._problem = engine.run.problem
        self.start = multipliers[self._problem.shared]

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        engine = self._engine
        shared = self._problem.shared
        coupling = Coupling(self.multipliers(point))
        solution = engine.system_bound(coupling.multiplier)
        answers = engine.subproblems(coupling)
        assert solution.x is not None
        engine.run.history.show(self._problem, (coupling, solution.x), (coupling, answers.x), engine.shares)
        return solution.bound + float(answers.bounds.sum()), solution.x[shared] - answers.x[shared]

    def keep(self, point: np.ndarray, value: float) -> None:
        """Record the bound only. These multipliers are not prices of rows, so they give no hull prices."""
        self._engine.run.best.raise_bound(value)

    def multipliers(self, point: np.ndarray) -> np.ndarray:
        multiplier = np.zeros(len(self._problem.owner))
        multiplier[self._problem.shared] = point
        return multiplier

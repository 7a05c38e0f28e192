"""Phase 1: the dual function, in the two forms that a maximiser can be run on."""

from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp import POWER
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.merit import with_linking_columns
from guc_pyomo.problem.parts import Side
from guc_pyomo.problem.problem import SYSTEM, Problem
from guc_pyomo.problem.subproblems import Answers, NoSchedule
from guc_pyomo.solvers.convex import Quadratic, solve_to_tolerance
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.interior import Interior, convex_solver
from guc_pyomo.solvers.program import Program, Solution, Status


def moved_costs(problem: Problem, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """The share 1 - alpha of the linear and quadratic fuel costs, which the system's copies bear."""
    share = np.zeros(problem.system.width)
    share[np.intersect1d(problem.columns[:, POWER], problem.shared)] = 1 - alpha
    return share * problem.system.cost, share * problem.system.square


def system_with_copies(problem: Problem, program: Program, moved: tuple[np.ndarray, np.ndarray]) -> Program:
    """The system's subproblem. Its copies of the units' columns range over their bounds, on or off."""
    theirs = np.flatnonzero(problem.owner != SYSTEM)
    program = program.fixed(np.setdiff1d(theirs, problem.shared), 0.0)
    cost, square = program.cost.copy(), program.square.copy()
    cost[theirs], square[theirs] = moved[0][theirs], moved[1][theirs]
    return program.replace(cost=cost, square=square, switch=np.full(program.width, -1))


def _optimum(run: Run, highs: Highs | Interior) -> Solution:
    solution = solve_to_tolerance(highs, run.clock, max(run.gap, 1e-5) / 50)
    if solution.status is Status.INFEASIBLE:
        raise NoSchedule
    if solution.x is None:
        run.clock.check()
        raise SolverError("the system's subproblem is unbounded")
    return solution


class RowPrices:
    """The dual over prices of the linking rows, a sum of the system (component 0) and each unit.

    The multipliers are link' x prices (Proposition 3.1 of Beltran's thesis). The system keeps the rows, with
    one column for all that the units give to each, so that its subproblem is bounded at any prices.
    """

    def __init__(self, run: Run, prices: np.ndarray) -> None:
        self._run, problem = run, run.problem
        system, self._size = problem.system, problem.row_size
        self._rows = system.rows.take(problem.linking)
        self._least, most = self._rows._replace(matrix=problem.link).reach(system.lower, system.upper)
        identity = sparse.eye_array(len(prices))
        program = with_linking_columns(
            problem, problem.without_units(run.envelope.relax(system)), identity, self._least, most, prices
        )
        self._highs, self._most = convex_solver(program), most
        self.start = prices * self._size
        self.lower = np.where(np.isinf(self._rows.upper), 0.0, -inf)
        self.upper = np.where(np.isinf(self._rows.lower), 0.0, inf)
        self._duals: np.ndarray | None = None
        self.answers: Answers | None = None
        """The units' side of the last evaluation."""

    def __len__(self) -> int:
        return 1 + len(self._run.problem.units)

    def evaluate(self, point: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        run, problem = self._run, self._run.problem
        prices, units = point / self._size, indices[indices > 0] - 1
        multiplier = problem.link.T @ prices
        answers = self.answers = run.units.solve(-multiplier, which=units)
        values, slopes = answers.bounds[units], -problem.activity(answers.x)[units]
        if indices[0] == 0:
            value, asked = self._system(prices)
            values, slopes = (
                np.r_[value, values],
                sparse.vstack([sparse.csr_array(asked[None]), slopes], "csr"),
            )
        run.subproblems.update(Side(multiplier), Side(multiplier, x=answers.x))
        slopes.data /= self._size[slopes.indices]
        return values, slopes

    def _system(self, prices: np.ndarray) -> tuple[float, np.ndarray]:
        width = self._run.problem.system.width
        self._highs.set_costs(np.concatenate([self._highs.program.cost[:width], prices]))
        solution = _optimum(self._run, self._highs)
        assert solution.x is not None and solution.duals is not None
        x, asked, rows = solution.x[:width], solution.x[width:], self._rows
        # At a price of zero any amount will do, and the least that meets the row is the telling one.
        needed = np.where(np.isinf(rows.upper), rows.lower, rows.upper) - rows.matrix @ x
        asked = np.where(
            (prices == 0) & (rows.lower < rows.upper), np.clip(needed, self._least, self._most), asked
        )
        self._duals = solution.duals[: self._run.problem.system.rows.size].copy()
        self._duals[self._run.problem.linking] = prices
        return solution.bound, asked

    def keep(self, point: np.ndarray, value: float) -> None:
        """The last point evaluated is the best so far."""
        self._run.keep_prices(point / self._size, self._duals, value)

    def multipliers(self, point: np.ndarray) -> np.ndarray:
        return self._run.problem.link.T @ (point / self._size)


class Duplication:
    """The thesis's dual, with a multiplier for every duplicated variable and fuel shared by alpha."""

    lower = upper = None

    def __init__(self, run: Run, multipliers: np.ndarray, moved: tuple[np.ndarray, np.ndarray]) -> None:
        self._run, self._moved, problem = run, moved, run.problem
        self._program = system_with_copies(problem, run.envelope.relax(problem.system), moved)
        self._quadratic = Quadratic(self._program) if self._program.square.any() else None
        self._highs = Highs(self._program)
        self._highs.spread_tangents(5)
        self.start = multipliers[problem.shared]

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        run, multiplier = self._run, self.multipliers(point)
        cost = self._program.cost + multiplier
        solution = (
            None if self._quadratic is None else self._quadratic.solve(cost, self._program.square, run.clock)
        )
        if solution is None or solution.bound == -inf:
            self._highs.set_costs(cost)
            solution = _optimum(run, self._highs)
        assert solution.x is not None
        answers = run.units.solve(-self._moved[0] - multiplier, -self._moved[1])
        run.subproblems.update(Side(multiplier, x=solution.x), Side(multiplier, x=answers.x))
        return solution.bound + float(answers.bounds.sum()), (solution.x - answers.x)[run.problem.shared]

    def keep(self, point: np.ndarray, value: float) -> None:
        """These multipliers are no prices of rows, so there are no convex-hull prices to keep."""

    def multipliers(self, point: np.ndarray) -> np.ndarray:
        multiplier = np.zeros(self._program.width)
        multiplier[self._run.problem.shared] = point
        return multiplier

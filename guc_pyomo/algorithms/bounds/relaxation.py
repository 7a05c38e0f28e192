"""The LP relaxation of the whole model, which takes the master's place on a congested network.

There, hundreds of units are marginal, each behind its own lines. The master would need a schedule for every
pattern of their outputs. This LP states their rows instead, and is solved by sifting.

Most decisions are not in doubt, so they are held, and their rows drop out. The subproblems answer the LP's
prices. That gives a bound on the whole model, and shows which held decisions have to be freed.
"""

from dataclasses import replace

import numpy as np

from guc_pyomo.algorithms.bounds.export_limits import export_limits
from guc_pyomo.algorithms.bounds.lagrangian import price_at
from guc_pyomo.algorithms.bounds.reduced_costs import ReducedCosts, reduced_costs
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.restriction import Restriction, with_elastic_links, with_segments
from guc_pyomo.algorithms.search.sub_mip import least
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.convex import SiftingWithFallback
from guc_pyomo.solvers.presolve import presolved_in_place
from guc_pyomo.solvers.program import Rows, Solution, Status
from guc_pyomo.subproblems.group import FREE

DOUBTFUL = 0.2
"""A decision begins free if changing it would cost less than this share of a typical price for each MW."""
SPARE = 20
"""About this many decisions of each period are free beside those that have to be."""
ROUNDS = 30
"""The most LPs. Each frees further decisions, or brings in lazy rows."""
CLOSE_ENOUGH = 0.03
"""The LP is final once its held decisions cost the bound less than this share of the asked gap."""


class WholeLp:
    def __init__(self, run: Run, prices: np.ndarray) -> None:
        """`prices` are the merit order's, whose solution is `run.guess`."""
        self._run = run
        self._problem = run.problem
        """As the last LP has it, with the run's cuts among its rows."""
        self._prices = prices
        self._x = np.zeros(0)
        """The linking rows' prices, and the system's columns, in the last solution."""
        self._start = run.dispatcher.working_set
        self.states = _first_states(run, prices)
        """[decision, period]: the decisions that are held, and those that are free."""

    def converge(self) -> None:
        """Solve until the bound is near the optimum of the whole LP, and no lazy row is violated."""
        run = self._run
        for _ in range(ROUNDS):
            solution = self._solve()
            assert solution.duals is not None
            problem = self._problem
            point, answers = price_at(run, problem.system, solution.duals, problem)
            if problem is run.problem:
                run.keep_dual(point)
            else:  # with cuts, these are not prices of the run's rows
                run.best.raise_bound(point.value)
            self._prices = point.prices
            run.record("relaxation", point.value)
            if run.is_done:
                return
            when_held = run.pricer.solve(-problem.multiplier(point.prices), states=self.states)
            losses = when_held.bounds - answers.bounds
            is_close = losses.sum() <= CLOSE_ENOUGH * run.best.allowance(solution.value)
            if not run.add_lazy_rows(self._x, solution.duals[: run.problem.system.rows.size]) and is_close:
                self._check_feasible(solution)
                return
            would_gain = (losses > 1e-9 * problem.system.price)[problem.subproblems.decisions.owner, None]
            self.states[would_gain & (problem.commitment(answers.x) != self.states)] = FREE

    def add_cuts(self) -> bool:
        """Give the run the export limits that the last solution violates. Returns whether there were any."""
        run = self._run
        cuts = export_limits(run.problem, run.problem.padded(self._x), run.clock)
        run.cuts = Rows.stack([run.cuts, cuts], run.problem.system.width)
        return cuts.size > 0

    def _solve(self) -> Solution:
        solver = self.holding(self.states)
        solution = solver.solve(self._run.clock)
        if solution.status is Status.INFEASIBLE and (self.states != FREE).any():
            self._free_more()
            return self._solve()
        self._run.optimum(solution)
        assert solution.x is not None
        self._x = self.restore(solution.x)
        self._start = solver.working_set().at_point(self._x)
        return solution

    def _free_more(self) -> None:
        """Free decisions after an LP with no solution. Only one with all of them free proves anything.

        The likely cause is a row on one subproblem, such as a limit on a unit's hours, which has no slack.
        So the subproblems that have such rows are freed first.
        """
        problem = self._run.problem
        has_own_row = np.isin(problem.subproblems.decisions.owner, problem.row_owner[problem.linking])
        is_suspect = has_own_row & (self.states != FREE).any(axis=1)
        self.states[is_suspect if is_suspect.any() else slice(None)] = FREE

    def _check_feasible(self, solution: Solution) -> None:
        """Raise Infeasible if the solution misses a linking row, and the whole LP has to miss one too."""
        assert solution.x is not None
        run = self._run
        if run.best.incumbent is None and solution.x[self._segmented.program.width :].max(initial=0.0) > 1e-6:
            run.optimum(SiftingWithFallback(Restriction().program(run).without_cost()).solve(run.clock))

    def holding(self, states: np.ndarray) -> SiftingWithFallback:
        """Return the LP with these decisions held, which starts from the last solution."""
        run = self._run
        problem = run.problem
        if run.cuts.size:
            problem = replace(problem, system=problem.system.with_rows(run.cuts))
        self._problem = problem
        self._segmented = with_segments(run, assemble(problem, run.clock, states))
        program = with_elastic_links(problem, self._segmented.program)
        program = presolved_in_place(program, problem.system.rows.size)
        return SiftingWithFallback(program, self._start, run.gap / 1000)

    def near_solution(self) -> np.ndarray:
        """Return states that leave free only the fractional decisions, and a few that are cheap to change."""
        problem = self._problem
        rounded = problem.commitment(self._x)
        is_fractional = np.abs(problem.shares(self._x) - rounded) > 1e-5
        costs = reduced_costs(self._run, problem.multiplier(self._prices), 0.0).costs
        is_cheap = _cheapest_to_change(problem, costs, int(is_fractional.sum()) + SPARE * problem.periods)
        return np.where(is_fractional | is_cheap, FREE, rounded)

    def reduced_costs(self) -> ReducedCosts:
        """Return the decisions' reduced costs at the best prices that the run has."""
        dual = self._run.dual
        assert dual is not None
        return reduced_costs(self._run, self._run.problem.multiplier(dual.prices), dual.value)

    def restore(self, x: np.ndarray) -> np.ndarray:
        """Return the system's columns in a solution of the LP."""
        return self._segmented.restore(x)[: self._problem.system.width]


def _first_states(run: Run, prices: np.ndarray) -> np.ndarray:
    """Hold the subproblems' answers to the prices, unless they are doubtful or the merit order differs."""
    problem = run.problem
    subproblems = problem.subproblems
    _, preferred, costs = reduced_costs(run, problem.multiplier(prices), 0.0)
    differs = np.zeros(preferred.shape, bool)
    if run.guess is not None:
        lower, upper = subproblems.bounds_in(problem.system, preferred)
        x = problem.padded(run.guess)
        outputs = subproblems.outputs
        differs = subproblems.at_decisions(outputs[((x < lower - 1e-6) | (x > upper + 1e-6))[outputs]])
    # The more the two differ, the further the prices are from the best ones.
    is_doubtful = _cheapest_to_change(problem, costs, 2 * int(differs.sum()) + SPARE * problem.periods)
    return np.where(differs | is_doubtful, FREE, preferred).astype(np.int8)


def _cheapest_to_change(problem: Problem, costs: np.ndarray, count: int) -> np.ndarray:
    """Return [decision, period]: at most `count` DOUBTFUL decisions, and those with no known cost."""
    subproblems = problem.subproblems
    per_mw = costs / np.maximum(subproblems.decisions.sizes, 1e-6)
    is_slow = ~subproblems.is_quick[subproblems.decisions.owner, None]
    return is_slow | least(
        np.where((per_mw <= DOUBTFUL * problem.system.price) & ~is_slow, per_mw, np.inf), count
    )

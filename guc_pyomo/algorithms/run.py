"""The state that the algorithms of one solve share."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.algorithms.best_known import BestKnown, CostSteps, DispatchDuals, cost_ceiling
from guc_pyomo.algorithms.history import Callback, History
from guc_pyomo.algorithms.thresholds import Thresholds
from guc_pyomo.dispatch.dispatcher import Dispatcher
from guc_pyomo.errors import Infeasible, SolverError
from guc_pyomo.parts.view import View
from guc_pyomo.problem.lazy import Accuracy
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import Pricer
from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.executors import Workers
from guc_pyomo.processes.pool import WorkerPool
from guc_pyomo.solvers.condensed import can_condense
from guc_pyomo.solvers.convex import Interior, SiftingWithFallback, simplex, solve_to_tolerance
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.program import Program, Rows, Solution, Status
from guc_pyomo.subproblems.group import PricingOptions

log = logging.getLogger("guc_pyomo")

LEFT_OUT = 0.15
"""The share of the asked gap that the tangents to the losses may leave out of the cost."""
CHEAP_INEQUALITIES = 5
"""This many inequalities of a linear system count as one equation, in choosing the method that solves it."""


class DualPoint(NamedTuple):
    prices: np.ndarray
    """Of the linking rows that there were at the time."""
    value: float = -inf
    """The dual function at those prices."""
    duals: np.ndarray | None = None
    """Of the system's rows at those prices."""


class RunSettings(NamedTuple):
    gap: float = 1e-3
    thresholds: Thresholds = Thresholds()
    nonlinear: str = "linearise"
    callback: Callback | None = None
    executor: Workers | None = None
    threads: int = 1
    check_solvers: bool = False


class Run:
    """Algorithms hand bounds to `best.raise_bound` and schedules to `offer`, and call `record` often."""

    def __init__(self, problem: Problem, clock: Clock, settings: RunSettings = RunSettings()) -> None:  # noqa: B008
        self.problem = problem
        """It is replaced whenever lazy rows come in."""
        best = BestKnown(settings.gap, problem.system.price, cost_ceiling(problem))
        if problem.cost_step:
            best.steps = CostSteps(problem.system.offset, problem.cost_step)
        self._begin(best, History(View(problem), clock, settings.callback, problem.sense), clock, settings)

    def _begin(self, best: BestKnown, history: History, clock: Clock, settings: RunSettings) -> None:
        self.best = best
        self.history = history
        self.clock = clock
        self.settings = settings
        self.gap = best.gap
        self.thresholds = settings.thresholds
        self.threads = settings.threads
        self._pools: list[WorkerPool] = []
        self.dispatcher = Dispatcher(settings.nonlinear)
        self.dual: DualPoint | None = None
        """The best prices that have been found, or the ones to start from."""
        self.guess: np.ndarray | None = None
        """The solution of some relaxation, from which a nonlinear dispatch can start."""
        self.cuts = Rows.stack([], 0)
        """Rows that every schedule meets. They are added to the MIPs."""
        self.dispatched: dict[bytes, bool] = {}
        """For each commitment that has been tried, whether it gave a schedule."""
        self.has_hurried = False
        """Whether a rough schedule has been tried for because time was running out."""

    @property
    def is_done(self) -> bool:
        """Whether the incumbent has been proved to be within the gap."""
        return self.best.is_within_gap

    def new_pool(self) -> WorkerPool:
        """Return a pool on the solve's executor, or else on this process alone. `close` closes it."""
        self._pools.append(WorkerPool(self.settings.executor))
        return self._pools[-1]

    def close(self) -> None:
        """Release the workers that the Run holds."""
        while self._pools:
            self._pools.pop().close()

    # Solvers

    @cached_property
    def pricer(self) -> Pricer:
        accuracy = min(self.gap, 1e-3) / 20
        options = PricingOptions(
            lambda: self.clock,
            accuracy,
            self.new_pool,
            self.threads,
            self.settings.check_solvers,
            self.thresholds.tightens_subproblems,
        )
        return Pricer(self.problem.subproblems, self.problem.system, options)

    @contextmanager
    def relaxed_pricing(self) -> Iterator[None]:
        """Let subproblems answer by their LP relaxations, which are far quicker than their MIPs."""
        self.pricer.may_relax = True
        try:
            yield
        finally:
            self.pricer.may_relax = False

    @cached_property
    def envelope(self) -> Envelope:
        """The linear relaxation of the nonlinear terms, which every bound rests on."""
        incumbent = self.best.incumbent
        return Envelope(self.problem.system, self.problem.reformulation, incumbent and incumbent.x)

    @property
    def has_large_system(self) -> bool:
        """Whether the interior-point method is the faster one on it.

        What slows the simplex method is chains of equations, such as a river's, and the planes that relax
        nonlinear terms. Most other inequalities are slack, and cost it little.
        """
        system = self.problem.system
        limit = self.thresholds.interior_rows
        rows = system.rows.size - len(self.problem.dormant)
        equations = int((system.rows.lower == system.rows.upper).sum())
        return (rows if system.terms else equations + (rows - equations) / CHEAP_INEQUALITIES) > limit

    def convex_solver(self, program: Program, **options: Any) -> Highs | Interior:
        """The faster solver for a program that is mostly the system's.

        The options are the simplex method's.
        """
        return Interior(program) if self.has_large_system else simplex(program, **options)

    def fixed_size_solver(self, program: Program, **options: Any) -> Highs | Interior | SiftingWithFallback:
        """As `convex_solver`, for a program that gets no further rows or columns. That allows sifting."""
        if can_condense(program):
            return SiftingWithFallback(program, self.dispatcher.working_set, self.gap / 100)
        return self.convex_solver(program, **options)

    def optimum(self, solution: Solution) -> Solution:
        """A relaxation's solution. Raises the reason if there is none."""
        if solution.status is Status.INFEASIBLE:
            raise Infeasible
        if solution.x is None:
            self.clock.check()
            raise SolverError(
                "the system's subproblem is unbounded; bound the variables of added costs and nonlinear terms"
            )
        return solution

    def solve_for_bound(self, solver: Highs | Interior | SiftingWithFallback) -> Solution:
        """The optimum of the system's subproblem, with a safe bound."""
        solution = self.optimum(solve_to_tolerance(solver, self.clock, max(self.gap, 1e-5) / 50))
        if solution.bound == -inf:
            raise SolverError("the system's subproblem gives no safe bound; bound the added variables")
        return solution

    # Results

    def keep_dual(self, point: DualPoint) -> None:
        self.best.raise_bound(point.value)
        if self.dual is None or point.value >= self.dual.value:
            self.dual = point

    def add_lazy_rows(
        self, x: np.ndarray, duals: np.ndarray | None = None, is_schedule: bool = False
    ) -> bool:
        """Bring in the lazy rows that x violates. True if there were any."""
        before = self.problem
        cost = self.best.bound if self.best.incumbent is None else self.best.cost
        self.problem = self.problem.tightened(x, duals, is_schedule, Accuracy(LEFT_OUT * self.gap, cost))
        return self.problem is not before

    @property
    def is_too_dense(self) -> bool:
        """Whether so many lines have bound that the network is better stated by loops."""
        return self.problem.is_too_dense(self.thresholds.congested_limits, self.thresholds.dense_entries)

    def choose_network_form(self) -> bool:
        """State the network by loops if it `is_too_dense`. Returns whether that has happened now.

        The incumbent and the bound stay. All prices are dropped, so the caller must not use any that it has.
        """
        if not self.is_too_dense:
            return False
        log.info("Many lines bind, so the network is stated by loops from here on")
        self.problem = self.problem.with_network_by_loops()
        self.dual = None
        self.cuts = Rows.stack([], 0)
        if self.best.incumbent is not None:
            self.best.incumbent = self.best.incumbent._replace(duals=None)
        return True

    def offer(self, x: np.ndarray, duals: DispatchDuals | None = None) -> bool:
        """Take a candidate schedule. True if it is valid, and violates no lazy row."""
        if self.add_lazy_rows(x, duals and duals.system, is_schedule=True):
            if any(lazy.is_soft for lazy in self.problem.lazy):  # feasible once the violations are paid for
                self.best.offer(self.problem, self.problem.completed(x), None)
            return False
        return self.best.offer(self.problem, self.problem.completed(x), duals)

    def record(
        self, phase: str, value: float = nan, infeasibility: float = nan, penalty: float = nan
    ) -> None:
        """Add a row to the history and show it to the callback. Raises Stopped if the solve is to end."""
        if self.history.add(self.best, phase, value, infeasibility, penalty):
            self.clock.stop("stopped by the callback")
        self.clock.check()

"""One scenario, as a worker holds it from the first iteration of a solve to the last."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.algorithms.benders.recourse import BendersCuts, RecourseSolver
from guc_pyomo.algorithms.benders.stages import split_stages
from guc_pyomo.algorithms.best_known import Schedule
from guc_pyomo.algorithms.history import Iteration
from guc_pyomo.algorithms.run import LEFT_OUT, Run, RunSettings
from guc_pyomo.algorithms.search.dispatch import dispatch
from guc_pyomo.algorithms.search.first_schedule import dispatch_whole_relaxation
from guc_pyomo.algorithms.search.mip import find_any_schedule
from guc_pyomo.algorithms.thresholds import Thresholds
from guc_pyomo.diagnosis.causes import explain
from guc_pyomo.diagnosis.quick import quick_causes
from guc_pyomo.dispatch.dispatcher import Dispatcher
from guc_pyomo.errors import Infeasible, ModelError, SolverError
from guc_pyomo.problem.assembly import stated_constraints
from guc_pyomo.problem.lazy import Accuracy
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.judge import unit_states
from guc_pyomo.problem.scenarios.sharing import with_sizes_paid
from guc_pyomo.problem.scenarios.two_stage import ScenarioSource
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.solvers.program import Program

OWN_GAP = 0.25
"""The gap to which a scenario is solved under a given first stage, as a share of the whole solve's."""
ROUGH_GAP = 0.05
"""The gap to which it is solved for a first schedule."""
PATIENCE = 150
"""After this many iterations of that solve, any schedule will do."""


class ScenarioSettings(NamedTuple):
    gap: float
    thresholds: Thresholds
    nonlinear: str
    method: Callable[[Run], None]
    """Solves one scenario whose first stage is fixed."""
    shared_count: int
    is_linked: bool
    saves_memory: bool = False
    """Whether a scenario is compiled again whenever it is needed, and not kept, where that loses nothing."""


class ScenarioOutcome(NamedTuple):
    """What one scenario makes of a given first stage."""

    cost: float
    """The judge's. It is infinite if no valid schedule was found."""
    bound: float
    states: np.ndarray | None = None
    """[unit, period]: which thermal units are on."""


class Scenario:
    def __init__(self, source: ScenarioSource, settings: ScenarioSettings, clock: Clock) -> None:
        self.name = source.name
        self.weight = source.weight
        self._compile = source.compile
        self._settings = settings
        self._is_alone = settings.shared_count == 0
        """Whether it shares nothing, so that its own solve is all that there is to do."""
        self.problem = problem = source.compile(clock)
        self.first_stage = problem.first_stage
        self.schedules: dict[int, Schedule] = {}
        """By the number of the first stage that each one keeps."""
        self.recourse: RecourseSolver | None = None
        self._has_lazy_rows = problem.has_lazy_rows
        self._split_from: Problem | None = None
        has_state = problem.has_lazy_rows or problem.system.terms or stated_constraints(problem)
        self._may_forget = settings.saves_memory and not has_state

    @cached_property
    def problem(self) -> Problem:
        """It has every lazy row that has been found, and leaves the first stage free."""
        return self._compile(Clock())

    def rest(self) -> None:
        """Drop the Problem until it is next needed, if memory has to be saved."""
        if self._may_forget:
            vars(self).pop("problem", None)

    def _run(self, problem: Problem, clock: Clock, gap: float | None = None) -> Run:
        settings = self._settings
        return Run(
            problem,
            clock,
            RunSettings(settings.gap if gap is None else gap, settings.thresholds, settings.nonlinear),
        )

    # The relaxation, for Benders cuts

    def split(self, clock: Clock, like: "Scenario | None" = None) -> Program:
        """State the recourse under the lazy rows that there are now. Returns the first stage.

        The arrays that are the same in the scenario `like` are shared with it.
        """
        problem = self.problem
        first, recourse = split_stages(self._run(problem, clock), self._settings.shared_count)
        if like is not None and like.recourse is not None:
            recourse = recourse.sharing_with(like.recourse.recourse)
        self.recourse = RecourseSolver(recourse, problem.periods, self.weight, self._settings.is_linked)
        self._split_from = problem if self._has_lazy_rows else None
        return first

    def cuts(
        self, shared: np.ndarray, is_tied: bool, penalty: float, like: "Scenario", clock: Clock
    ) -> BendersCuts:
        """Return the cuts at these shared values, as `RecourseSolver.cuts` does.

        The first LP starts from the basis of the scenario `like`. With `is_tied`, the lazy rows that the
        dispatch violates come in first.
        """
        is_lazy = is_tied and self._has_lazy_rows
        while True:
            if is_lazy and self._split_from is not self.problem:
                self.split(clock)
            assert self.recourse is not None and like.recourse is not None
            self.recourse.borrow_bases(like.recourse)
            cuts, x = self.recourse.cuts(shared, is_tied, penalty, clock)
            if not is_lazy:
                return cuts
            stage = self.first_stage
            x[stage.columns] = shared[stage.numbers] / stage.scales
            self.problem = self.problem.tightened(
                x[: self.problem.system.width], accuracy=Accuracy(LEFT_OUT * self._settings.gap)
            )
            if self.problem is self._split_from:
                return cuts

    # Schedules

    def schedule(
        self,
        shared: np.ndarray,
        number: int,
        is_rough: bool,
        dispatcher: Dispatcher,
        clock: Clock,
        start: np.ndarray | None = None,
    ) -> ScenarioOutcome:
        """Find a valid schedule that keeps these shared values, and keep it under this number.

        It costs no more than `start`, which is such a schedule.
        """
        held = self._held(shared)
        if held is None or quick_causes(held):
            return ScenarioOutcome(inf, inf)
        gap = self._settings.gap if self._is_alone else OWN_GAP * self._settings.gap
        run = self._run(held, clock.within(), ROUGH_GAP if is_rough else gap)
        run.dispatcher = dispatcher
        try:
            if start is not None:
                run.offer(start)
            self._solve(run, clock)
        except Infeasible:
            if run.best.incumbent is None:
                return ScenarioOutcome(inf, inf)
        except SolverError:
            pass
        finally:
            self._take_lazy_rows(held, run.problem)
        best = run.best
        if best.incumbent is None:
            return ScenarioOutcome(inf, best.bound)
        self.schedules[number] = best.incumbent
        return ScenarioOutcome(best.cost, min(best.bound, best.cost), unit_states(held, best.incumbent.x))

    def _solve(self, run: Run, clock: Clock) -> None:
        """Run the method, and end on an exact dispatch, which gives the prices."""
        run.history.callback = None if self._is_alone else _has_tried_enough
        with suppress(Stopped):
            if not dispatch_whole_relaxation(run):
                self._settings.method(run)
        run.clock = clock
        run.history.callback = None
        clock.check()
        if (best := run.best.incumbent) is not None and best.duals is None:
            dispatch(run, best.x, for_prices=True)

    def bound_at_prices(self, prices: np.ndarray, clock: Clock) -> float:
        """Return a bound on the cost less prices x sizes, where this scenario chooses the sizes alone."""
        run = self._run(with_sizes_paid(self.problem, prices), clock.within(), OWN_GAP * self._settings.gap)
        run.history.callback = _has_tried_enough
        with suppress(Stopped, Infeasible, SolverError, ModelError):  # the prices may leave it unbounded
            self._settings.method(run)
        clock.check()
        return min(run.best.bound, run.best.cost)

    def _held(self, shared: np.ndarray) -> Problem | None:
        """Return the Problem with its first stage fixed, or None if that lies outside its bounds."""
        problem = self.problem
        stage = self.first_stage
        columns = stage.columns[~stage.is_implied]
        wanted = (shared[stage.numbers] / stage.scales)[~stage.is_implied]
        values = wanted.clip(problem.system.lower[columns], problem.system.upper[columns])
        if np.abs(values - wanted).max(initial=0.0) > 1e-6:
            return None
        system = problem.system.fixed(columns, values)
        for group in problem.subproblems.groups:
            system = group.prepared(system)
        return replace(problem, system=system)

    def _take_lazy_rows(self, held: Problem, grown: Problem) -> None:
        """Keep the lazy rows and columns that a solve has added, since its schedule refers to them."""
        if grown is held:
            return
        free = self.problem.system
        held_columns = np.r_[: held.subproblems.width, self.first_stage.columns]
        system = grown.system.copy()
        system.lower[held_columns] = free.lower[held_columns]
        system.upper[held_columns] = free.upper[held_columns]
        self.problem = replace(grown, system=system)
        self._may_forget = False

    def why_infeasible(self, is_thorough: bool, clock: Clock) -> str:
        """Return why this scenario has no schedule under any first stage, or "" if no cause is found."""
        if causes := quick_causes(self.problem):
            return explain(self.problem, causes, clock)
        if is_thorough:
            try:
                find_any_schedule(self._run(self.problem, clock), "mip")
            except Infeasible as proof:
                return explain(self.problem, str(proof), clock)
        return ""


def _has_tried_enough(step: Iteration) -> bool:
    return step.iteration >= PATIENCE and step.cost < inf

"""One scenario, as a solve holds it from its first iteration to its last."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.algorithms.best_known import DispatchDuals, Schedule
from guc_pyomo.algorithms.history import Iteration
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch
from guc_pyomo.algorithms.search.mip import find_any_schedule
from guc_pyomo.algorithms.thresholds import Thresholds
from guc_pyomo.diagnosis.causes import explain
from guc_pyomo.diagnosis.quick import quick_causes
from guc_pyomo.errors import Infeasible, SolverError
from guc_pyomo.methods import Auto
from guc_pyomo.problem.assembly import stated_constraints
from guc_pyomo.problem.problem import Problem
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.solvers.program import Program
from guc_pyomo.stochastic.recourse import Bases, BendersCuts, RecourseSolver
from guc_pyomo.stochastic.stages import shared_columns, split_stages

OWN_GAP = 0.25
"""The gap to which a scenario is solved under a given commitment, as a share of the whole solve's."""
PATIENCE = 150
"""After this many iterations of that solve, any schedule will do."""


class ScenarioSettings(NamedTuple):
    gap: float
    thresholds: Thresholds
    nonlinear: str
    saves_memory: bool = False
    """Whether a scenario is compiled again whenever it is needed, and not kept, where that loses nothing."""


class ScenarioCost(NamedTuple):
    """Of one scenario under a given commitment. The cost is infinite if no valid schedule was found."""

    cost: float
    bound: float


class Scenario:
    def __init__(
        self, name: str, probability: float, compile_: Callable[[], Problem], settings: ScenarioSettings
    ) -> None:
        self.name = name
        self.probability = probability
        self._compile = compile_
        self._settings = settings
        problem = self.run.problem
        self.shared = shared_columns(problem).ravel()
        self.price = problem.system.price
        self.schedules: dict[int, Schedule] = {}
        """By the number of the commitment that each one keeps."""
        self._recourse: RecourseSolver | None = None
        self._split_from = problem if problem.has_lazy_rows else None
        self._is_suspect = bool(quick_causes(problem))
        has_state = problem.has_lazy_rows or problem.system.terms or stated_constraints(problem)
        self._may_forget = settings.saves_memory and not has_state
        self._rest()

    @cached_property
    def run(self) -> Run:
        """Its problem has every lazy row that has been found, and leaves the commitment free."""
        return Run(
            self._compile(), Clock(), self._settings.gap, self._settings.thresholds, self._settings.nonlinear
        )

    def _rest(self) -> None:
        if self._may_forget:
            vars(self).pop("run", None)

    # The relaxation, for Benders cuts

    def split(self, clock: Clock, like: "Scenario | None" = None) -> Program:
        """State the recourse under the lazy rows that there are now. Returns the first stage.

        The arrays that are the same in the scenario `like` are shared with it.
        """
        self.run.clock = clock
        problem = self.run.problem
        first, recourse = split_stages(self.run)
        if like is not None and like._recourse is not None:
            recourse = recourse.sharing_with(like._recourse.recourse)
        self._recourse = RecourseSolver(recourse, problem.periods, self.probability)
        self._split_from = problem if problem.has_lazy_rows else None
        self._rest()
        return first

    def cuts(
        self, point: np.ndarray, is_tied: bool, penalty: float, start: Bases | None, clock: Clock
    ) -> tuple[BendersCuts, Bases]:
        """As `RecourseSolver.cuts`.

        With `is_tied`, the lazy rows that the dispatch violates come in first.
        """
        is_lazy = is_tied and self._split_from is not None
        while True:
            if is_lazy and self._split_from is not self.run.problem:
                self.split(clock)
            assert self._recourse is not None
            self._recourse.borrow(start)
            cuts, x = self._recourse.cuts(point, is_tied, penalty, clock)
            x[self.shared] = point
            if not (is_lazy and self.run.add_lazy_rows(x[: self.run.problem.system.width])):
                return cuts, self._recourse.bases

    # Schedules

    def schedule(self, commitment: np.ndarray, number: int, clock: Clock) -> ScenarioCost:
        """Find a valid schedule that keeps the shared commitment, and keep it under this number."""
        held = self._held(commitment, clock)

        def has_tried_enough(step: Iteration) -> bool:
            return step.iteration >= PATIENCE and step.cost < inf

        held.history.callback = has_tried_enough
        try:
            if quick_causes(held.problem):
                return ScenarioCost(inf, inf)
            with suppress(Stopped):
                Auto().run(held)
            held.clock = clock
            held.history.callback = None
            clock.check()
            if (best := held.best.incumbent) is not None and best.duals is None:
                dispatch(held, best.x)
        except Infeasible:
            if held.best.incumbent is None:
                return ScenarioCost(inf, inf)
        except SolverError:
            pass
        finally:
            self._take_lazy_rows(held)
            self._rest()
        return self._kept(held, number)

    def take(self, x: np.ndarray, duals: DispatchDuals | None, number: int, clock: Clock) -> ScenarioCost:
        """Judge a schedule that was found elsewhere, and keep it under this number if it is valid."""
        held = self._held(x[self.shared], clock)
        is_valid = held.offer(x, duals)
        self._take_lazy_rows(held)
        return self._kept(held, number) if is_valid else ScenarioCost(inf, -inf)

    def _held(self, commitment: np.ndarray, clock: Clock) -> Run:
        problem = self.run.problem
        gap, thresholds, nonlinear, _ = self._settings
        system = problem.system.fixed(self.shared, commitment)
        for group in problem.subproblems.groups:
            system = group.prepared(system)
        return Run(replace(problem, system=system), clock.within(), OWN_GAP * gap, thresholds, nonlinear)

    def _take_lazy_rows(self, held: Run) -> None:
        """A family of lazy rows remembers which it has added, so this scenario's problem has to keep them."""
        free = self.run.problem
        grown = held.problem
        ours, theirs = free.system, grown.system
        sizes = [(p.system.width, p.system.rows.size, p.system.integer.sum()) for p in (free, grown)]
        if sizes[0] != sizes[1]:
            system = theirs.copy()
            units = slice(free.binding.fleet.width)
            system.lower[units], system.upper[units] = ours.lower[units], ours.upper[units]
            self.run.problem = replace(grown, system=system)

    def _kept(self, held: Run, number: int) -> ScenarioCost:
        if held.best.incumbent is not None:
            self.schedules[number] = held.best.incumbent
        return ScenarioCost(held.best.cost, min(held.best.bound, held.best.cost))

    def finished(self, number: int, clock: Clock) -> Run:
        """A run whose incumbent is the schedule of this number."""
        run = Run(self.run.problem, clock, self._settings.gap)
        run.best.incumbent = self.schedules[number]
        self._rest()
        return run

    def why_infeasible(self, is_thorough: bool, clock: Clock) -> str:
        """Why this scenario has no schedule under any commitment. It is blank if no cause is found."""
        if not (is_thorough or self._is_suspect):
            return ""
        causes = quick_causes(self.run.problem)
        self.run.clock = clock
        if not causes and is_thorough:
            try:
                find_any_schedule(self.run, "mip")
            except Infeasible as proof:
                return explain(self.run.problem, str(proof), clock)
        return explain(self.run.problem, causes, clock) if causes else ""

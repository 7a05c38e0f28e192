"""The one driver of a solve: compile, run a method within the time limit, dispatch, and make the result."""

from abc import ABC, abstractmethod
from contextlib import closing, suppress
from typing import Generic, TypeVar

import numpy as np

from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.history import Callback, Iteration
from guc_pyomo.algorithms.run import Run, RunSettings
from guc_pyomo.errors import Infeasible, SolverError
from guc_pyomo.methods import Auto, Method
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.two_stage import TwoStageProblem
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.running.outcome import polish
from guc_pyomo.running.time_for_result import TimeForResult

GRACE = 5.0
"""Seconds for the last dispatch after Ctrl-C or a callback's stop."""
SECONDS_PER_COLUMN = 8e-6

AnyOutcome = TypeVar("AnyOutcome")


class Driver(ABC, Generic[AnyOutcome]):
    """A subclass says how its kind of model is compiled, and what its result is."""

    def __init__(self, method: Method, clock: Clock, watchers: list[Callback]) -> None:
        self._method = method
        self._clock = clock
        self._watchers = watchers
        self._time_for_result: TimeForResult | None = None

    def result(self, settings: RunSettings, exact_prices: bool) -> AnyOutcome:
        """Compile the model, run the method, and return the result."""
        try:
            problem = self._compile()
            if (early := self._ending_without_search(problem)) is not None:
                return early
        except Stopped:
            return self._without_solution("no_solution", self._why_stopped())
        with closing(self._begun(problem, settings)) as self._run:
            try:
                ending = self._search()
            except Infeasible as proof:
                return self._without_solution("infeasible", self._why_infeasible(problem, str(proof)))
            return self._finished(problem, ending, exact_prices)

    @abstractmethod
    def _compile(self) -> Problem | TwoStageProblem: ...

    @abstractmethod
    def _ending_without_search(self, problem: Problem | TwoStageProblem) -> AnyOutcome | None:
        """Return the result if a quick test shows that there is no optimum."""

    @abstractmethod
    def _start(self) -> None:
        """Give the run what an earlier solve has found."""

    @abstractmethod
    def _why_infeasible(self, problem: Problem | TwoStageProblem, known: str) -> str: ...

    @abstractmethod
    def _without_solution(self, status: str, cause: str) -> AnyOutcome: ...

    @abstractmethod
    def _result_of_run(
        self, problem: Problem | TwoStageProblem, ending: str, why_no_prices: str
    ) -> AnyOutcome:
        """Return the result, and give the model its solution. `problem` is as it was compiled."""

    def _begun(self, problem: Problem | TwoStageProblem, settings: RunSettings) -> Run:
        """Return a Run whose clock leaves time for the last dispatch and for the tables."""
        clock = self._clock
        if isinstance(problem, TwoStageProblem):
            run = TwoStageRun(problem, clock.within(), settings._replace(callback=self._watch), Auto().run)
            self._time_for_result = TimeForResult(run)
            return run
        if self._watchers:
            settings = settings._replace(callback=self._watch)
        reserve = 0.3 + 2 * clock.elapsed + SECONDS_PER_COLUMN * problem.system.width
        return Run(problem, clock.within(clock.remaining - min(0.1 * clock.remaining, reserve)), settings)

    def _search(self) -> str:
        """Run the method, and return why it ended. Raises Infeasible if that has been proved."""
        run = self._run
        try:
            self._start()
            self._method.run(run)
        except Stopped:
            return run.clock.reason or self._why_stopped()
        except Infeasible:
            if run.best.incumbent is None:
                raise
            return "a solver took the model for infeasible, beside a valid schedule"
        except (SolverError, np.linalg.LinAlgError, MemoryError) as error:
            return str(error) or "memory ran out"
        return run.best.obstacle

    def _finished(self, problem: Problem | TwoStageProblem, ending: str, exact_prices: bool) -> AnyOutcome:
        """Make the last dispatch, and return the result."""
        run = self._run
        clock = self._clock
        is_stopped = bool(clock.reason or run.clock.reason)
        run.clock = Clock(GRACE) if is_stopped else clock.within()
        if self._time_for_result is not None:
            run.clock.set_aside = self._time_for_result.seconds
        run.history.callback = None
        why_no_prices = polish(run, exact_prices and not is_stopped)
        steps = run.history.steps
        if steps and run.best.incumbent is not None and steps[-1].cost != run.best.cost:
            with suppress(Stopped):
                run.record("dispatch")
        if run.best.incumbent is None and run.best.rejection and not clock.interrupted:
            ending += f"; the last one tried was rejected ({run.best.rejection})"
        return self._result_of_run(problem, ending, why_no_prices)

    def _why_stopped(self) -> str:
        return self._clock.reason or "the time limit was reached"

    def _watch(self, step: Iteration) -> bool:
        if self._time_for_result is not None:
            self._time_for_result.measure()
        stops = [watcher(step) for watcher in self._watchers]
        return any(stops)

"""One solve, from a case or a model to its Result."""

import logging
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from math import inf
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from guc_pyomo import dual
from guc_pyomo.algorithms.primal.dispatch import NONLINEAR
from guc_pyomo.algorithms.run import Callback, Iteration, Run
from guc_pyomo.blocks.model import build_model
from guc_pyomo.blocks.origin import Origin
from guc_pyomo.case import Case, read_case
from guc_pyomo.diagnosis import elastic_causes, quick_causes
from guc_pyomo.errors import SolverError
from guc_pyomo.methods import Method, Mip, method_name, read_method
from guc_pyomo.outcome import polish, result_of, start_from
from guc_pyomo.problem.judge import load
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.split import split_case, split_model
from guc_pyomo.problem.subproblems import NoSchedule
from guc_pyomo.progress import showing_progress
from guc_pyomo.results import Result, ensure_writable, read_result
from guc_pyomo.solvers.clock import Clock, Stopped
from guc_pyomo.solvers.nonlinear.ipopt import require_ipopt

log = logging.getLogger("guc_pyomo")

Location = str | PathLike[str]

GRACE = 5.0
"""Seconds for the last dispatch after Ctrl-C or a callback's stop."""
SECONDS_PER_COLUMN = 8e-6
CHECKPOINT_EVERY = 10.0


def solve(
    problem: Case | Location | Any,
    method: str | Method | dual.Method = "auto",
    gap: float = 1e-3,
    time_limit: float | None = None,
    *,
    nonlinear: str = "linearise",
    exact_prices: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    start: Result | Location | None = None,
    checkpoint: Location | None = None,
    executor: Executor | None = None,
) -> Result:
    """Find a schedule, and a lower bound that shows how good it is.

    Args:
        problem: A case, its path, or a model from `build_model`, edited or not. A model gets the schedule.
        method: "auto", "radar", "mip", "mip:SOLVER", "thesis", a name in `dual.METHODS`, or a method object.
        gap: Stop once (cost - lower_bound) / |cost| is at most this.
        time_limit: Seconds for the whole solve. It, like Ctrl-C, returns the best schedule so far.
        nonlinear: How curves are dispatched: "linearise" (successively, on HiGHS) or "ipopt".
        exact_prices: Solve the dual to its optimum afterwards, for exact convex-hull prices by any method.
        callback: Given each `Iteration`. A true return stops the solve.
        progress: Show the bound, the cost and the gap as they change.
        start: An earlier result, or its folder, whose multipliers and commitment to start from.
        checkpoint: A folder that is kept up to date with the best result so far.
        executor: Where edited units' MIP blocks are solved. By default here, or on local processes if slow.
    """
    chosen = read_method(method)
    check_limits(gap, time_limit)
    if nonlinear not in NONLINEAR:
        raise ValueError(f"nonlinear must be {' or '.join(map(repr, NONLINEAR))}, not {nonlinear!r}")
    if nonlinear == "ipopt":
        require_ipopt()
    if checkpoint is not None:
        ensure_writable(checkpoint)
    clock = Clock(time_limit)
    with clock.interruptible(), ExitStack() as stack:
        source = _source(problem)
        earlier = start if start is None or isinstance(start, Result) else read_result(start)
        watchers = [stack.enter_context(showing_progress())] if progress else []
        solver = _Solve(source, chosen, clock, [*watchers, *([callback] if callback else [])], checkpoint)
        result = solver.result(gap, nonlinear, exact_prices, earlier, executor)
    result.seconds = clock.elapsed
    if checkpoint is not None:
        result.write(checkpoint)
    return result


def check_limits(gap: float, time_limit: float | None) -> None:
    if not isinstance(gap, Real) or not 0 <= gap < inf:
        raise ValueError(f"gap must be a number of 0 or more, such as 0.001 for 0.1%, not {gap!r}")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"time_limit must be 0 seconds or more, not {time_limit!r}")


def _source(problem: Any) -> Any:
    if isinstance(problem, str | PathLike):
        return read_case(problem)
    if isinstance(problem, Case):
        return problem.replace()  # checks any edits made to its tables in place
    if isinstance(getattr(problem, "origin", None), Origin):
        return problem
    raise TypeError(
        f"solve takes a Case, its path, or a model from build_model, not {type(problem).__name__}"
    )


class _Solve:
    def __init__(
        self, source: Any, method: Method, clock: Clock, watchers: list[Callback], checkpoint: Location | None
    ) -> None:
        self._source, self._method, self._clock, self._watchers = source, method, clock, watchers
        self._checkpoint, self._saved = checkpoint, (0.0, inf, -inf)
        case = source if isinstance(source, Case) else source.origin.case
        self._summary: dict[str, Any] = {
            "method": method_name(method),
            "name": case.name,
            "currency": case.currency,
        }
        self._summary["period_hours"] = case.period_hours

    def result(
        self,
        gap: float,
        nonlinear: str,
        exact_prices: bool,
        earlier: Result | None,
        executor: Executor | None,
    ) -> Result:
        clock = self._clock
        try:
            problem = self._split()
        except Stopped:
            return Result(
                status="no_solution", message=f"No schedule was found: {self._why_stopped()}", **self._summary
            )
        self._summary["edited"] = problem.edited
        if causes := quick_causes(problem):
            return self._infeasible(problem, causes)
        # Leave time for the last dispatch and the tables.
        closing = 0.3 + 2 * clock.elapsed + SECONDS_PER_COLUMN * problem.system.width
        search = clock.within(clock.remaining - min(0.1 * clock.remaining, closing))
        run = self._run = Run(problem, search, gap, nonlinear, self._watch, executor)
        ending = "the method has done what it can"
        try:
            if earlier is not None:
                start_from(run, earlier)
            self._method.run(run)
        except Stopped:
            ending = search.reason or self._why_stopped()
        except NoSchedule:
            if run.best is None:
                return self._infeasible(problem, "")
            ending = "a solver took the model for infeasible, beside a valid schedule"
        except (SolverError, np.linalg.LinAlgError, MemoryError) as error:
            ending = str(error) or "memory ran out"
        stopped = bool(clock.reason or search.reason)
        run.extend(Clock(GRACE) if stopped else clock)
        polish(run, exact_prices and not stopped)
        if run.history and run.best is not None and run.history[-1].cost != run.cost:
            with suppress(Stopped):
                run.record("dispatch")
        result = result_of(run, ending, **self._summary)
        if run.best is not None and not isinstance(self._source, Case):
            load(problem, run.best.x)
        return result

    def _split(self) -> Problem:
        source, method = self._source, self._method
        with PauseGC():
            if not isinstance(source, Case):
                return split_model(source, self._clock)
            if isinstance(method, Mip) and method.solver != "highs":
                return split_model(build_model(source), self._clock)
            return split_case(source, self._clock)

    def _why_stopped(self) -> str:
        return self._clock.reason or "the time limit was reached"

    def _infeasible(self, problem: Problem, causes: str) -> Result:
        """An edit may lie behind what the quick checks found, and only the elastic solve can name it."""
        if (not causes or problem.edited) and self._clock.remaining > 0:
            model = problem.model if problem.whole else build_model(problem.case)
            causes = ". Or else, ".join(filter(None, [causes, elastic_causes(model, self._clock)]))
        message = causes or "no schedule keeps every limit, and the cause was not found in the time left"
        return Result(status="infeasible", message=message, **self._summary)

    def _watch(self, step: Iteration) -> bool:
        stops = [watcher(step) for watcher in self._watchers]
        run, (when, cost, bound) = self._run, self._saved
        # The first schedule is saved at once. Multipliers alone wait, as they displace an earlier result.
        first = cost == inf and run.best is not None
        due = first or (step.seconds > when + CHECKPOINT_EVERY and (run.cost, run.bound) != (cost, bound))
        if self._checkpoint is not None and due:
            self._saved = step.seconds, run.cost, run.bound
            result_of(run, "this is a checkpoint", seconds=self._clock.elapsed, **self._summary).write(
                self._checkpoint
            )
        return any(stops)

"""One solve, from a case or a model to its Result."""

from contextlib import ExitStack, closing, suppress
from math import inf
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from guc_pyomo import dual
from guc_pyomo.algorithms.benders.infeasibility import explain_scenarios
from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.history import Callback, Iteration
from guc_pyomo.algorithms.run import Run, RunSettings
from guc_pyomo.blocks.model import build_model
from guc_pyomo.blocks.origin import Origin
from guc_pyomo.blocks.scenarios import ScenarioOrigin, scenario_of
from guc_pyomo.case import Case, read_case
from guc_pyomo.diagnosis.causes import explain
from guc_pyomo.diagnosis.quick import quick_causes
from guc_pyomo.dual.checks import check_count
from guc_pyomo.errors import Infeasible, ModelError, SolverError
from guc_pyomo.methods import Auto, Method, Mip, RadarMultiplier, method_name, read_method
from guc_pyomo.parts.decompose import Parts, copy_values, decompose, source_of
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.template import WindowCase, WindowCompiler
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.two_stage import TwoStageProblem
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.processes.executors import Workers, usable_cores
from guc_pyomo.results import Result, read_result
from guc_pyomo.results.checkpoints import Checkpoints
from guc_pyomo.results.collect import completed
from guc_pyomo.results.result import without_notes
from guc_pyomo.running.outcome import polish, result_of
from guc_pyomo.running.progress import showing_progress
from guc_pyomo.running.time_for_result import TimeForResult
from guc_pyomo.running.tuning import tuned_for_solving
from guc_pyomo.running.warm_start import remember, start_from, start_from_last_solve
from guc_pyomo.solvers.nonlinear.ipopt import require_ipopt
from guc_pyomo.solvers.nonlinear.local import NONLINEAR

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
    executor: Workers | None = None,
    threads: int | None = None,
) -> Result:
    """Find a schedule, and a lower bound that shows how near the optimum it is.

    Args:
        problem: A case, its path, a model from `build_model`, or a model's parts from `decompose`. A model
            may have been edited, and the schedule is loaded into its variables.
        method: "auto", "radar", "mip", "mip:SOLVER", "thesis", a name in `dual.METHODS`, or a method object.
        gap: Stop once (cost - lower_bound) / |cost| is at most this.
        time_limit: Seconds for the whole solve. At the limit, or after Ctrl-C, the best schedule is returned.
        nonlinear: How head curves are dispatched: "linearise" (successively) or "ipopt".
        exact_prices: Solve the dual to its optimum afterwards, for exact convex-hull prices by any method.
        callback: A function that is given each `Iteration`. It stops the solve by returning True.
        progress: Show the bound, the cost and the gap as they change.
        start: An earlier result, or its folder, whose multipliers and commitment to start from.
        checkpoint: A folder that is kept up to date with the best result so far.
        executor: Where scenarios, or edited units' MIP blocks, are solved. By default here, or on local
            processes if they are slow.
        threads: The most cores to use. By default all, or 1 in a worker process. The result is the same.

    Returns:
        The result. An infeasible case gives one too, whose `message` says what the cause is.

    Raises:
        ModelError: The model has an edit that the method cannot honour.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> result = guc.solve(case, gap=0.01, time_limit=60)
        >>> result.status, result.gap <= 0.01
        ('optimal', True)
    """
    chosen = read_method(method)
    check_limits(gap, time_limit, threads)
    if nonlinear not in NONLINEAR:
        raise ValueError(f"nonlinear must be {' or '.join(map(repr, NONLINEAR))}, not {nonlinear!r}")
    if nonlinear == "ipopt":
        require_ipopt()
    saved = None if checkpoint is None else Checkpoints(checkpoint)
    clock = Clock(time_limit)
    with clock.interruptible(), tuned_for_solving(), ExitStack() as stack:
        source = _source(problem)
        earlier = start if start is None or isinstance(start, Result) else read_result(start)
        earlier = earlier and without_notes(earlier)
        watchers: list[Callback] = [stack.enter_context(showing_progress())] if progress else []
        watchers += [callback] if callback else []
        settings = RunSettings(gap, chosen, nonlinear, None, executor, threads or usable_cores())
        result = _Solve(source, chosen, clock, watchers, saved).result(settings, exact_prices, earlier)
    result.seconds = clock.elapsed
    if saved is not None:
        saved.finish(result)
    return result


def check_limits(gap: float, time_limit: float | None, threads: int | None = None) -> None:
    if threads is not None:
        check_count(1, threads=threads)
    if not isinstance(gap, Real) or not 0 <= gap < inf:
        raise ValueError(f"gap must be a number of 0 or more, such as 0.001 for 0.1%, not {gap!r}")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"time_limit must be 0 seconds or more, not {time_limit!r}")


def _source(problem: Any) -> Any:
    if isinstance(problem, str | PathLike):
        return read_case(problem)
    if isinstance(problem, Case):
        return problem.replace()  # checks any edits made to its tables in place
    if isinstance(problem, WindowCase):
        return problem._replace(case=problem.case.replace())
    if isinstance(problem, Parts) or isinstance(getattr(problem, "origin", None), ScenarioOrigin):
        return problem
    if isinstance(getattr(problem, "origin", None), Origin):
        if scenario_of(problem) is not None:
            raise ModelError(f"{problem.name} is one scenario; solve the whole model, or case.scenario(name)")
        return problem
    raise TypeError(
        f"solve takes a Case, its path, a model from build_model or its parts, not {type(problem).__name__}"
    )


class _Solve:
    """The one driver, for a case or a model, with scenarios or without."""

    def __init__(
        self,
        source: Any,
        method: Method,
        clock: Clock,
        watchers: list[Callback],
        checkpoint: Checkpoints | None,
    ) -> None:
        self._compiler: WindowCompiler | None = None
        if isinstance(source, WindowCase):
            source, self._compiler = source
        self._source = source
        self._method = method
        self._clock = clock
        self._watchers = watchers
        self._checkpoint = checkpoint
        self._saved = (0.0, inf, -inf)
        self._case = (
            source
            if isinstance(source, Case)
            else (source.system if isinstance(source, Parts) else source).origin.case
        )
        self._parts: Parts | None = None
        """Of the modeler's model, where those are solved in its place."""
        self._time_for_result: TimeForResult | None = None
        self._summary: dict[str, Any] = {"method": method_name(method)}

    def result(self, settings: RunSettings, exact_prices: bool, earlier: Result | None) -> Result:
        """Compile the source, run the method, and return the Result."""
        if exact_prices and self._case.has_scenarios:
            raise ValueError(
                "exact_prices needs a case without scenarios; solve case.scenario(name) for them"
            )
        clock = self._clock
        try:
            problem = self._compile()
        except Stopped:
            return self._without_schedule("no_solution", f"No schedule was found: {self._why_stopped()}")
        if isinstance(problem, Problem) and (causes := quick_causes(problem)):
            return self._without_schedule("infeasible", explain(problem, causes, clock))
        with closing(self._begun(problem, settings)) as self._run:
            run = self._run
            try:
                ending = self._search(earlier)
            except Infeasible as proof:
                if isinstance(run, TwoStageRun):
                    cause = str(proof) or explain_scenarios(run, clock)
                else:
                    assert isinstance(problem, Problem)
                    cause = explain(problem, str(proof), clock)
                return self._without_schedule("infeasible", cause)
            result = self._finished(ending, exact_prices)
        if isinstance(problem, Problem):
            remember(problem, result)
        if self._parts is not None and result.cost is not None:
            copy_values(self._parts, self._source)
        return result

    def _compile(self) -> Problem | TwoStageProblem:
        source = self._source
        method = self._method
        has_scenarios = self._case.has_scenarios
        solves_parts = isinstance(method, RadarMultiplier) and method.solves_parts and not has_scenarios
        needs_model = solves_parts or (isinstance(method, Mip) and method.solver != "highs")
        with PauseGC():
            if isinstance(source, Case) and needs_model:
                source = build_model(source)
            if has_scenarios:
                whole = TwoStageProblem(source, self._clock, method)
                self._summary["edited"] = whole.is_edited
                return whole
            if solves_parts and not isinstance(source, Parts):
                self._summary["edited"] = any(map(source.origin.edits, source.block_data_objects()))
                source = decompose(source)
                self._parts = None if isinstance(self._source, Case) else source
            if isinstance(source, Case) and self._compiler is not None:
                problem = self._compiler.compile(source, self._clock)
            elif isinstance(source, Case):
                problem = compile_case(source, self._clock, method)
            else:
                models = source_of(source) if isinstance(source, Parts) else Source(source, source.origin)
                problem = compile_model(models, self._clock, method)
        self._summary.setdefault("edited", problem.edits.is_edited)
        return problem

    def _begun(self, problem: Problem | TwoStageProblem, settings: RunSettings) -> Run:
        """Return a Run whose clock leaves time for the last dispatch and for the tables."""
        clock = self._clock
        if self._watchers or self._checkpoint is not None:
            settings = settings._replace(callback=self._watch)
        if isinstance(problem, TwoStageProblem):
            run = TwoStageRun(problem, clock.within(), settings._replace(callback=self._watch), Auto().run)
            self._time_for_result = TimeForResult(run)
            return run
        reserve = 0.3 + 2 * clock.elapsed + SECONDS_PER_COLUMN * problem.system.width
        return Run(problem, clock.within(clock.remaining - min(0.1 * clock.remaining, reserve)), settings)

    def _search(self, earlier: Result | None) -> str:
        """Run the method, and return why it ended. Raises Infeasible if that has been proved."""
        run = self._run
        try:
            if earlier is not None:
                start_from(run, earlier)
            elif isinstance(self._method, Auto):
                start_from_last_solve(run)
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

    def _finished(self, ending: str, exact_prices: bool) -> Result:
        """Make the last dispatch, and return the Result."""
        run = self._run
        clock = self._clock
        is_stopped = bool(clock.reason or run.clock.reason)
        run.clock = Clock(GRACE) if is_stopped else clock.within()
        if self._time_for_result is not None:
            run.clock.set_aside = self._time_for_result.seconds
        run.history.callback = None
        polish(run, exact_prices and not is_stopped)
        steps = run.history.steps
        if steps and run.best.incumbent is not None and steps[-1].cost != run.best.cost:
            with suppress(Stopped):
                run.record("dispatch")
        if run.best.incumbent is None and run.best.rejection and not clock.interrupted:
            ending += f"; the last one tried was rejected ({run.best.rejection})"
        return result_of(run, ending, load=True, **self._summary)

    def _why_stopped(self) -> str:
        return self._clock.reason or "the time limit was reached"

    def _without_schedule(self, status: str, message: str) -> Result:
        return completed(self._case, Result(status=status, message=message, **self._summary))

    def _watch(self, step: Iteration) -> bool:
        if self._time_for_result is not None:
            self._time_for_result.measure()
        stops = [watcher(step) for watcher in self._watchers]
        best = self._run.best
        when, cost, bound = self._saved
        # The first schedule is saved at once. Anything else waits its turn.
        first = cost == inf and best.incumbent is not None
        due = first or (step.seconds > when + CHECKPOINT_EVERY and (best.cost, best.bound) != (cost, bound))
        if self._checkpoint is not None and due:
            self._saved = step.seconds, best.cost, best.bound
            summary: dict[str, Any] = self._summary | {"seconds": self._clock.elapsed}
            self._checkpoint.save(result_of(self._run, "this is a checkpoint", **summary))
        return any(stops)

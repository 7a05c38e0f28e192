"""One solve of a case or a model with scenarios, from its source to its Result."""

import logging
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from dataclasses import fields
from functools import partial
from math import inf
from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from guc_pyomo.algorithms.best_known import Bracket
from guc_pyomo.algorithms.history import Callback, Iteration
from guc_pyomo.blocks.model import build_model
from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import probabilities
from guc_pyomo.errors import Infeasible, ModelError, SolverError
from guc_pyomo.methods import Auto, Method, Mip, RadarMultiplier, method_name
from guc_pyomo.methods.goals import GoalMet, check_goals, split_goals, without_rescaling
from guc_pyomo.problem.additions import member_key
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.processes.executors import can_start_processes
from guc_pyomo.results import Result
from guc_pyomo.results.checkpoints import Checkpoints
from guc_pyomo.results.scenarios import expected, joined_tables
from guc_pyomo.running.outcome import ROUNDING, history_table, result_of
from guc_pyomo.solvers.external import solve_with_pyomo
from guc_pyomo.stochastic.benders import Benders
from guc_pyomo.stochastic.dual_ascent import ascend_over_scenarios
from guc_pyomo.stochastic.extensive import ExtensiveForm
from guc_pyomo.stochastic.links import BLOCK, OuterEdits, opened
from guc_pyomo.stochastic.scenario import Scenario, ScenarioSettings
from guc_pyomo.stochastic.search import ScenarioRun
from guc_pyomo.stochastic.team import Batch, Team, batches_of, itself
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.wording import some

log = logging.getLogger("guc_pyomo")

WORTH_A_PROCESS = 15_000
"""Unit-periods over all scenarios. A smaller solve is over before another process has started."""
FEW = 12
"""For about this many scenarios of a small system, the extensive form is faster than Benders cuts."""
MOST_IN_EXTENSIVE_FORM = 400_000
"""Unit-periods over all scenarios. `auto` does not go on to a larger extensive form, which would fill
memory."""
MOST_KEPT = 600_000
"""Unit-periods over all scenarios, which take about 2 GB. More are compiled again whenever they are
needed."""
_OF_PHASE_1 = ("dual", "steps", "stop", "phases")
"""The options of the radar multiplier method that apply to scenarios."""


class ScenarioSolve:
    def __init__(
        self,
        source: Any,
        method: Method,
        clock: Clock,
        watchers: list[Callback],
        checkpoint: Checkpoints | None,
    ) -> None:
        self._method = method
        self._clock = clock
        self._watchers = watchers
        self._checkpoint = checkpoint
        self._case = case = source if isinstance(source, Case) else source.origin.case
        is_external = isinstance(method, Mip) and method.solver != "highs"
        self._model = build_model(case) if isinstance(source, Case) and is_external else source
        self._model = None if isinstance(self._model, Case) else self._model
        self._names = case.names("scenarios")
        self._probabilities = probabilities(case)
        self._is_slow = ~case.column("thermal", "quick_start").astype(bool)
        self._size = len(case.thermal) * case.n_periods * len(self._names)
        self._links: OuterEdits | None = None
        self._extensive: ExtensiveForm | None = None
        self._saved = 0
        self._label = method_name(method)
        _refuse_options(method)

    def result(
        self,
        gap: float,
        nonlinear: str,
        exact_prices: bool,
        earlier: Result | None,
        executor: Executor | None,
        threads: int,
    ) -> Result:
        if exact_prices:
            raise ValueError(
                "exact_prices needs a case without scenarios; solve case.scenario(name) for them"
            )
        saves_memory = self._model is None and isinstance(self._method, Auto) and self._size > MOST_KEPT
        clock = self._clock
        self._settings = ScenarioSettings(gap, self._method, nonlinear, saves_memory)
        with ExitStack() as self._stack:
            try:
                external = self._solve_externally(gap)
                self._links = None if self._model is None else self._stack.enter_context(opened(self._model))
                run = self._run = self._begun(executor, threads)
                if cause := self._cause(is_thorough=False):
                    return self._summary("infeasible", cause)
            except Stopped:
                return self._summary("no_solution", f"No schedule was found: {self._why_stopped()}")
            # Leave time for the tables, which take about as long as the compiling did.
            run.clock = clock.within(clock.remaining - min(0.2 * clock.remaining, 0.5 + 1.5 * clock.elapsed))
            try:
                self._solve(self._start(earlier), external)
                ending = "the method has done what it can"
            except Stopped:
                ending = run.clock.reason or self._why_stopped()
            except Infeasible:
                if run.best.incumbent is None:
                    return self._summary("infeasible", self._why_infeasible())
                ending = "a solver took the model for infeasible, beside a valid schedule"
            except (GoalMet, SolverError, np.linalg.LinAlgError, MemoryError) as error:
                ending = str(error) or "memory ran out"
            run.history.callback = None
            run.clock = Clock() if clock.remaining == inf else Clock(5.0)
            if self._extensive is not None:
                with suppress(Stopped, SolverError):
                    self._extensive.polish()
            return self._result(ending, load=True)

    # The scenarios

    def _begun(self, executor: Executor | None, threads: int) -> ScenarioRun:
        weights = self._probabilities.to_numpy() if self._links is None else np.array(self._links.weights)
        self._weights = weights
        # A Pyomo model is too slow to send, and only Benders cuts can do without all scenarios in one place.
        self._is_spread = self._model is None and isinstance(self._method, Auto)
        cores = threads if can_start_processes() and self._size >= WORTH_A_PROCESS else 1
        self._is_spread &= executor is not None or cores > 1
        team = self._team(executor, cores) if self._is_spread else self._team(None, 1)
        price = float(np.mean(team.call(_price, self._clock)))
        watch = self._watch if self._watchers or self._checkpoint is not None else None
        return ScenarioRun(team, weights, Bracket(self._settings.gap, price), self._clock, watch)

    def _team(self, executor: Executor | None, cores: int) -> Team:
        makers = []
        for numbers in batches_of(len(self._names)):
            names = [self._names[k] for k in numbers]
            sources = [
                self._case.scenario(n) if self._model is None else self._model.scenario[n] for n in names
            ]
            makers.append(partial(_batch, names, self._weights[numbers].tolist(), sources, self._settings))
        return self._stack.enter_context(Team(makers, executor, cores))

    def _scenarios_here(self) -> list[Scenario]:
        """From now on, all scenarios are held in this process."""
        run = self._run
        if self._is_spread:
            team = self._team(None, 1)
            best = run.best.incumbent
            own = ScenarioRun(team, run.weights, Bracket(run.best.gap, 1.0), run.clock, None)
            if best is not None and own.try_commitment(best.x).cost < inf:
                run.best.incumbent = own.best.incumbent
                run.best_number = own.best_number
            else:
                run.best.incumbent = None
                run.best_number = 0
            run.team = team
            self._is_spread = False
        return [scenario for batch in run.team.call(itself, run.clock) for scenario in batch]

    # The methods

    def _solve(self, start: np.ndarray | None, external: tuple[np.ndarray, float] | None) -> None:
        run = self._run
        method = self._method
        if external is not None:
            self._extensive_form().solve(commitment=external[0])
            run.best.raise_bound(external[1])
            return run.record("mip")
        if isinstance(method, Mip):
            goals, options = split_goals(without_rescaling(method.options))
            run.history.callback = partial(_with_goals, run.history.callback, goals, run.best)
            return self._extensive_form().solve(options)
        if isinstance(method, RadarMultiplier) and method.phases != "schedule" and not self._links:
            wanted = ascend_over_scenarios(run, self._scenarios_here(), method)
            start = wanted if start is None else start
            if method.phases == "bound":
                return None
        is_small = isinstance(method, Auto) and self._size <= method.seed_from * min(len(self._names), FEW)
        if not self._links and not is_small:
            try:
                Benders(run, (int(self._is_slow.sum()), 3, self._case.n_periods)).solve(start)
            except SolverError as error:
                log.warning("The decomposition failed (%s); going on with the extensive form", error)
        if (
            not run.is_done
            and run.best.incumbent is None
            and run.suspects
            and self._cause(True, run.suspects[:3])
        ):
            raise Infeasible
        if not run.is_done and (self._links or self._size <= MOST_IN_EXTENSIVE_FORM):
            self._extensive_form().solve()
        return None

    def _extensive_form(self) -> ExtensiveForm:
        self._extensive = ExtensiveForm(self._run, self._scenarios_here(), self._links)
        return self._extensive

    def _solve_externally(self, gap: float) -> tuple[np.ndarray, float] | None:
        """Another solver's commitment and bound.

        Without them, HiGHS goes on, and so checks an infeasibility.
        """
        method = self._method
        model = self._model
        if not isinstance(method, Mip) or method.solver == "highs":
            return None
        if model.origin.lazy_security:
            raise ModelError(f"{method.solver} needs the whole model, with every contingency stated")
        first = model.scenario[self._names[0]]
        is_convex = not compile_case(first.origin.case, self._clock, method).system.terms
        outcome = solve_with_pyomo(model, method.solver, gap, self._clock, method.options, is_convex)
        if not outcome.has_solution:
            self._method = Mip()
            return None
        blocks = [first.management[name] for name in self._case.thermal.index[self._is_slow]]
        states = [
            v.value or 0.0 for b in blocks for series in (b.on, b.start, b.stop) for v in series.values()
        ]
        return np.round(states) + 0.0, outcome.bound

    def _start(self, earlier: Result | None) -> np.ndarray | None:
        if earlier is None or not earlier.has("thermal"):
            return None
        on = expected(earlier).wide("thermal", "on")
        on = on.reindex(
            index=range(1, self._case.n_periods + 1), columns=self._case.thermal.index[self._is_slow]
        )
        return np.asarray(on.fillna(1.0).to_numpy().T > 0.5)

    # Infeasibility

    def _cause(self, is_thorough: bool, names: list[str] | None = None) -> str:
        found = self._run.team.call(_first_cause, self._clock, is_thorough, names)
        return next(filter(None, found), "")

    def _why_infeasible(self) -> str:
        with suppress(Stopped, SolverError):
            self._run.clock = self._clock
            if cause := self._cause(True, self._run.suspects[:3]) or self._cause(True):
                return cause
            scenarios = self._scenarios_here()
            for count in range(2, len(scenarios) + 1):
                if not ExtensiveForm(self._run, scenarios[:count]).is_feasible():
                    others = some([quoted(name) for name in self._names[: count - 1]])
                    return (
                        f"Scenario {quoted(self._names[count - 1])} has a schedule alone, but none "
                        f"with a commitment that also suits {others}. Price shed load and surplus, or "
                        "mark some units quick_start"
                    )
            if self._links:
                names = some([row.constraint.name for row in self._links.rows])
                return (
                    f"The scenarios have a schedule, but none that keeps the constraints across them: {names}"
                )
        return "No one commitment gives every scenario a schedule"

    # The result

    def _why_stopped(self) -> str:
        return self._clock.reason or "the time limit was reached"

    def _summary(self, status: str, message: str, **more: Any) -> Result:
        case = self._case
        labels = {"name": case.name, "currency": case.currency, "period_hours": case.period_hours}
        return Result(status=status, message=message, method=self._label, **labels, **more)

    def _result(self, ending: str, load: bool = False) -> Result:
        run = self._run
        history = history_table(self._run.history)
        best = run.best
        is_done = run.is_done
        bound = best.bound if best.bound > -inf else None
        if best.incumbent is None:
            return self._summary(
                "no_solution", f"No schedule was found: {ending}", lower_bound=bound, history=history
            )
        if bound is not None and bound > best.cost + ROUNDING * (abs(best.cost) + best.price):
            bound = None
            is_done = False
            ending = "a solver's bound was above a valid schedule's cost, and is withheld"
            history[["lower_bound", "gap"]] = np.nan
        found = run.team.call(_results, Clock(), run.best_number, load)
        results = dict(zip(self._names, (result for batch in found for result in batch), strict=True))
        tables = joined_tables(results, self._probabilities) | {"history": history}
        if self._links is not None:
            tables |= self._tables_of_edits(tables, load)
        return self._summary(
            "optimal" if is_done else "feasible",
            "The gap was reached" if is_done else f"The gap was not reached: {ending}",
            cost=best.cost,
            lower_bound=None if bound is None else min(bound, best.cost),
            edited=any(r.edited for r in results.values())
            or (self._links is not None and self._links.is_edited),
            warnings=list(dict.fromkeys(text for result in results.values() for text in result.warnings)),
            tables=tables,
        )

    def _tables_of_edits(self, tables: dict[str, pd.DataFrame], load: bool) -> dict[str, pd.DataFrame]:
        """What lies outside the scenarios has a blank scenario."""
        assert self._links is not None
        values, duals = (
            self._extensive.linked if self._extensive is not None and self._links else ([], np.zeros(0))
        )
        for variable, number in values if load else ():
            variable.set_value(number, skip_validation=True)
        outer = {
            ("variables", "value"): values,
            ("constraints", "dual"): zip(
                (row.constraint for row in self._links.rows), duals.tolist(), strict=False
            ),
        }
        changed = {}
        for (table, column), pairs in outer.items():
            rows = [("", *member_key(member), number) for member, number in pairs]
            parts = [
                pd.DataFrame(rows, columns=["scenario", "name", "index", column]).astype({column: float})
            ]
            if table in tables:
                parts.insert(0, tables[table][~tables[table]["name"].str.contains(BLOCK, regex=False)])
            changed[table] = pd.concat(parts, ignore_index=True)
        return changed

    def _watch(self, step: Iteration) -> bool:
        stops = [watcher(step) for watcher in self._watchers]
        if self._checkpoint is not None and self._saved != self._run.best_number:
            self._saved = self._run.best_number
            self._checkpoint.save(self._result("this is a checkpoint"))
        return any(stops)


def _refuse_options(method: Method) -> None:
    if isinstance(method, RadarMultiplier):
        usual = RadarMultiplier()
        general = {field.name for field in fields(Mip)}
        for name in (field.name for field in fields(method) if field.name not in (*_OF_PHASE_1, *general)):
            if getattr(method, name) != getattr(usual, name) and name != "start":
                raise ModelError(
                    f"the option {name} of the radar multiplier method needs a case without scenarios; "
                    f"with them, its options are {', '.join(_OF_PHASE_1)}"
                )


def _with_goals(
    callback: Callable[..., Any] | None, goals: dict[str, float], best: Bracket, step: Iteration
) -> bool:
    stops = callback is not None and bool(callback(step))
    if not best.is_within_gap:
        check_goals(goals, best.cost, best.bound)
    return stops


def _batch(
    names: list[str], weights: list[float], sources: list[Any], settings: ScenarioSettings, clock: Clock
) -> Batch:
    batch = []
    for name, weight, source in zip(names, weights, sources, strict=True):
        clock.check()
        batch.append(Scenario(name, weight, partial(_compiled, source, settings), settings))
    return batch


def _compiled(source: Any, settings: ScenarioSettings) -> Problem:
    with PauseGC():
        if isinstance(source, Case):
            return compile_case(source, Clock(), settings.thresholds)
        return compile_model(Source(source, source.origin), Clock(), settings.thresholds)


def _price(batch: Batch, clock: Clock) -> float:
    return batch[0].price


def _first_cause(batch: Batch, clock: Clock, is_thorough: bool, names: list[str] | None) -> str:
    for scenario in (scenario for scenario in batch if names is None or scenario.name in names):
        if cause := scenario.why_infeasible(is_thorough, clock):
            return f"Scenario {quoted(scenario.name)}: {cause}"
    return ""


def _results(batch: Batch, clock: Clock, number: int, load: bool) -> list[Result]:
    runs = (scenario.finished(number, clock) for scenario in batch)
    return [result_of(run, "", load, edited=run.problem.edits.is_edited) for run in runs]

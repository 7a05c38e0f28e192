"""The driver for a case, or for a model from `build_model`, with scenarios or without."""

from math import inf
from typing import Any

from pyomo.common.gc_manager import PauseGC

from guc_pyomo.algorithms.benders.infeasibility import explain_scenarios
from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.history import Callback, Iteration
from guc_pyomo.algorithms.run import RunSettings
from guc_pyomo.blocks.model import build_model
from guc_pyomo.case import Case
from guc_pyomo.diagnosis.causes import explain
from guc_pyomo.diagnosis.quick import quick_causes
from guc_pyomo.methods import Auto, Method, Mip, RadarMultiplier, method_name
from guc_pyomo.parts.base import Parts, copy_values, source_of
from guc_pyomo.parts.decompose import decompose
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.template import WindowCase, WindowCompiler
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.two_stage import TwoStageProblem
from guc_pyomo.problem.source import Directions, Source
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.results.case_values import with_case_values
from guc_pyomo.results.checkpoints import Checkpoints
from guc_pyomo.results.collect import completed
from guc_pyomo.running.driver import Driver
from guc_pyomo.running.outcome import result_of
from guc_pyomo.running.warm_start import remember, start_from, start_from_last_solve

CHECKPOINT_EVERY = 10.0


class CaseDriver(Driver[Result]):
    def __init__(
        self,
        source: Any,
        directions: Directions,
        method: Method,
        clock: Clock,
        watchers: list[Callback],
        earlier: list[Result],
        checkpoint: Checkpoints | None,
    ) -> None:
        super().__init__(method, clock, watchers if checkpoint is None else [*watchers, self._save])
        self._compiler: WindowCompiler | None = None
        if isinstance(source, WindowCase):
            source, self._compiler = source
        self._source = source
        self._directions = directions
        self._earlier = earlier
        self._checkpoint = checkpoint
        self._saved = (0.0, inf, -inf)
        self._case = (
            source
            if isinstance(source, Case)
            else (source.system if isinstance(source, Parts) else source).origin.case
        )
        self._parts: Parts | None = None
        """Of the modeler's model, where those are solved in its place."""
        self._summary: dict[str, Any] = {"method": method_name(method)}

    def result(self, settings: RunSettings, exact_prices: bool) -> Result:
        needs_one_scenario = {
            "exact_prices": exact_prices,
            "linking": self._directions.linking is not None,
            "solvers": self._directions.solvers,
        }
        for name, is_given in needs_one_scenario.items():
            if is_given and self._case.has_scenarios:
                raise ValueError(f"{name} needs a case without scenarios; solve case.scenario(name) for them")
        result = super().result(settings, exact_prices)
        is_window = self._compiler is not None
        return result if is_window or result.cost is None else with_case_values(self._case, result)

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
                source = decompose(source, self._directions.linking)
                source.solvers.update(self._directions.solvers)
                self._parts = None if isinstance(self._source, Case) else source
            if isinstance(source, Case) and self._compiler is not None:
                problem = self._compiler.compile(source, self._clock)
            elif isinstance(source, Case):
                problem = compile_case(source, self._clock, method)
            else:
                models = (
                    source_of(source)
                    if isinstance(source, Parts)
                    else Source(source, source.origin, directions=self._directions)
                )
                problem = compile_model(models, self._clock, method)
        self._summary.setdefault("edited", problem.edits.is_edited)
        return problem

    def _ending_without_search(self, problem: Problem | TwoStageProblem) -> Result | None:
        if isinstance(problem, Problem) and (causes := quick_causes(problem)):
            return self._without_solution("infeasible", explain(problem, causes, self._clock))
        return None

    def _start(self) -> None:
        if self._earlier:
            start_from(self._run, *self._earlier)
        elif isinstance(self._method, Auto):
            start_from_last_solve(self._run)

    def _why_infeasible(self, problem: Problem | TwoStageProblem, known: str) -> str:
        if isinstance(self._run, TwoStageRun):
            return known or explain_scenarios(self._run, self._clock)
        assert isinstance(problem, Problem)
        return explain(problem, known, self._clock)

    def _without_solution(self, status: str, cause: str) -> Result:
        message = f"No schedule was found: {cause}" if status == "no_solution" else cause
        return completed(self._case, Result(status=status, message=message, **self._summary))

    def _result_of_run(self, problem: Problem | TwoStageProblem, ending: str, why_no_prices: str) -> Result:
        result = result_of(self._run, ending, why_no_prices, load=True, **self._summary)
        if isinstance(problem, Problem):
            remember(problem, result)
        if self._parts is not None and result.cost is not None:
            copy_values(self._parts, self._source)
        return result

    def _save(self, step: Iteration) -> None:
        """Write a checkpoint if one is due. The first schedule is saved at once."""
        assert self._checkpoint is not None
        best = self._run.best
        when, cost, bound = self._saved
        is_first = cost == inf and best.incumbent is not None
        if is_first or (step.seconds > when + CHECKPOINT_EVERY and (best.cost, best.bound) != (cost, bound)):
            self._saved = step.seconds, best.cost, best.bound
            summary: dict[str, Any] = self._summary | {"seconds": self._clock.elapsed}
            ending = "this is a checkpoint"
            self._checkpoint.save(
                result_of(self._run, ending, f"{ending}, before the last dispatch", **summary)
            )

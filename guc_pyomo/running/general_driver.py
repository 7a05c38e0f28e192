"""The driver for a Pyomo model that is no power system."""

from math import inf
from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.gc_manager import PauseGC

from guc_pyomo.algorithms.history import Callback
from guc_pyomo.algorithms.search.dispatch import dispatch
from guc_pyomo.diagnosis.general import is_unbounded, why_infeasible
from guc_pyomo.errors import ModelError
from guc_pyomo.methods import Method, Mip, RadarMultiplier, method_name
from guc_pyomo.parts.general import GeneralParts, general_source, general_source_of
from guc_pyomo.problem.additions import import_duals
from guc_pyomo.problem.general.compile import compile_general
from guc_pyomo.problem.general.problem import GeneralProblem
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.two_stage import TwoStageProblem
from guc_pyomo.problem.solution import ModelSolution
from guc_pyomo.problem.source import Directions
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results.general import HISTORY, ModelResult
from guc_pyomo.running.driver import Driver
from guc_pyomo.running.outcome import history_table, verdict_of
from guc_pyomo.running.prices import multipliers_table, stored_prices
from guc_pyomo.tables.errors import warn_user


def why_not_decomposed(problem: GeneralProblem) -> str:
    """Return why a decomposition has nothing to work with, or nothing if it has."""
    source = problem.binding.source
    assert source is not None
    if problem.part_count > 1 or (problem.part_count and source.directions.solvers):
        return ""
    if source.directions.linking is None and not source.unit_models:
        return (
            "the model does not fall apart into top-level blocks; "
            "name the constraints that join its parts in linking"
        )
    return "the model does not fall apart without its linking constraints; guc.explain shows what is left"


class GeneralDriver(Driver[ModelResult]):
    def __init__(
        self,
        source: Any,
        directions: Directions,
        method: Method,
        clock: Clock,
        watchers: list[Callback],
        earlier: ModelResult | None,
    ) -> None:
        super().__init__(method, clock, watchers)
        self._parts = source if isinstance(source, GeneralParts) else None
        self._model = source if self._parts is None else self._parts.model
        self._directions = directions
        self._earlier = earlier
        self._sense = 1
        self._warnings: list[str] = []

    def _compile(self) -> GeneralProblem:
        method = self._method
        with PauseGC():
            whole = general_source(self._model, self._directions)
            problem = compile_general(
                whole if self._parts is None else general_source_of(self._parts), self._clock
            )
            if self._parts is None and isinstance(method, RadarMultiplier) and method.solves_parts:
                self._parts = GeneralParts(self._model, self._directions)
                self._parts.solvers.update(problem.functions)
                problem = compile_general(general_source_of(self._parts), self._clock)
        self._sense = problem.sense
        if not isinstance(method, Mip) and (cause := why_not_decomposed(problem)):
            self._warnings.append(f"{cause}. It is solved as one MIP")
            warn_user(self._warnings[-1])
            self._method = Mip()
        return problem

    def _ending_without_search(self, problem: Problem | TwoStageProblem) -> ModelResult | None:
        assert isinstance(problem, Problem)
        if (problem.system.lower > problem.system.upper).any():
            return self._without_solution("infeasible", why_infeasible(problem, self._clock))
        if (unbounded := is_unbounded(problem, self._clock)) is None:
            return self._without_solution("infeasible", why_infeasible(problem, self._clock))
        return (
            self._without_solution("unbounded", "The objective can be improved without limit")
            if unbounded
            else None
        )

    def _start(self) -> None:
        """Begin from an earlier result's multipliers and solution. Its objective and bound are not used."""
        if (earlier := self._earlier) is None:
            return
        run = self._run
        binding = run.problem.binding
        multipliers = earlier.multipliers.assign(multiplier=self._sense * earlier.multipliers["multiplier"])
        run.dual = stored_prices(run, multipliers)
        if earlier.variables.empty:
            return
        values = earlier.variables.set_index("variable")["value"].reindex([v.name for v in binding.variables])
        if values.isna().all():
            raise ModelError("the result to start from has no value for any variable of this model")
        dispatch(run, values.fillna(0.0).to_numpy(dtype=float) / binding.column_scale)
        run.record("start")

    def _why_infeasible(self, problem: Problem | TwoStageProblem, known: str) -> str:
        assert isinstance(problem, Problem)
        return why_infeasible(problem, self._clock)

    def _without_solution(self, status: str, cause: str) -> ModelResult:
        return self._result(status, f"No solution was found: {cause}" if status == "no_solution" else cause)

    def _result(self, status: str, message: str) -> ModelResult:
        return ModelResult(
            status=status,
            message=message,
            is_maximised=self._sense < 0,
            method=method_name(self._method),
            name=self._model.name,
            warnings=self._warnings,
        )

    def _result_of_run(
        self, problem: Problem | TwoStageProblem, ending: str, why_no_prices: str
    ) -> ModelResult:
        run = self._run
        best = run.best
        sense = self._sense
        history = history_table(run.history)
        bound = None if best.bound == -inf else best.bound
        if best.incumbent is None:
            result = self._without_solution("no_solution", ending)
        else:
            status, bound, message = verdict_of(run, ending, history)
            result = self._result(status, message)
            result.objective = sense * best.cost + 0.0
            result.variables = self._load(
                ModelSolution(run.problem, best.incumbent.x, *(best.incumbent.duals or ()))
            )
        result.bound = None if bound is None else sense * bound + 0.0
        history = history.assign(value=sense * history["value"], bound=sense * history["lower_bound"])
        result.history = history.assign(objective=sense * history["cost"])[HISTORY]
        if (multipliers := multipliers_table(run)) is not None:
            result.multipliers = multipliers.assign(multiplier=sense * multipliers["multiplier"] + 0.0)
        return result

    def _load(self, solution: ModelSolution) -> pd.DataFrame:
        """Give the model the solution and its duals, and return the table of its variables."""
        solution.load()
        binding = solution.problem.binding
        import_duals(binding.model, [solution], [1.0 if self._parts is not None else self._sense])
        if self._parts is not None:
            self._parts.pass_on_values()
            self._parts.pass_on_duals(solution)
        names = [variable.name for variable in binding.variables]
        return pd.DataFrame(
            {"variable": names, "value": np.array([v.value for v in binding.variables], float)}
        )

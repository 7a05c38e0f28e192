"""A case or a model with scenarios, as a two-stage problem whose scenarios are compiled one by one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import probabilities, risk_of, varying_tables
from guc_pyomo.case.trips import Rest, shares_commitment, sharing_of
from guc_pyomo.components.candidates import has_candidates
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.template import CaseCompiler
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.outer import OuterEdits
from guc_pyomo.problem.scenarios.sharing import (
    CommitmentLayout,
    merged,
    shared_variables,
    with_shared_commitment,
    with_shared_sizes,
)
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock


class ScenarioSource(NamedTuple):
    """One scenario, as a worker is sent it."""

    name: str
    weight: float
    """Of its cost in the objective."""
    compile: Callable[[Clock], Problem]

    @staticmethod
    def of(name: str, weight: float, problem: Problem) -> "ScenarioSource":
        """Return the source of a scenario that has been compiled already."""
        return ScenarioSource(name, weight, lambda clock: problem)


class TwoStageProblem:
    """Minimise the weighted sum of the scenarios' costs, or their `risk`, where they agree on a first stage.

    Each scenario is an ordinary Problem, which declares the shared columns in its `first_stage`.
    """

    def __init__(self, source: Case | Any, clock: Clock, thresholds: LazyThresholds) -> None:
        self.case: Case = source if isinstance(source, Case) else source.origin.case
        self.names = self.case.names("scenarios")
        self.outer = None if isinstance(source, Case) else OuterEdits(source)
        """None if the source is a case."""
        self.weights = (
            probabilities(self.case).to_numpy() if self.outer is None else np.array(self.outer.weights)
        )
        self.sharing = sharing_of(self.case)
        self.layout = CommitmentLayout(np.flatnonzero(shares_commitment(self.case)), self.case.n_periods)
        self.risk = risk_of(self.case) if self.case.risk_weight else None
        """None if the objective is the weighted sum."""
        self._built_count = self.layout.size + (len(self.case.candidates) if has_candidates(self.case) else 0)
        """The number of shared values that are not a modeler's."""
        self._thresholds = thresholds
        self._compiled = [] if self.outer is None else self._compile_model(self.outer, clock)
        self.usual = int(self.sharing.is_bound.sum(axis=(1, 2)).argmax())
        """The number of the first scenario among those in which the shared commitment binds the most."""
        self.usual_problem = self.sources([self.usual])[0].compile(clock)

    def _compile_model(self, outer: OuterEdits, clock: Clock) -> list[Problem]:
        problems = [
            compile_model(Source(block, block.origin, outer=share), clock, self._thresholds)
            for block, share in zip(outer.blocks, outer.shares, strict=True)
        ]
        _refuse_unnoticed_sharing(problems)
        of_variables = shared_variables(problems, outer.proxies, self._built_count)
        problems = [self._sharer(k)(problem) for k, problem in enumerate(problems)]
        return [
            replace(problem, first_stage=merged(problem.first_stage, variables))
            for problem, variables in zip(problems, of_variables, strict=True)
        ]

    def _sharer(self, k: int) -> Callable[[Problem], Problem]:
        """Return the function that declares the shared commitment and sizes in scenario k's Problem."""
        rests = [rest for rest in self.sharing.rests if rest.scenario == k]
        return partial(_with_first_stage, self.layout, self.sharing.is_bound[k], rests)

    def objective(self, costs: Sequence[float] | np.ndarray) -> float:
        """Return the objective, given each scenario's cost. Given a bound on each, this is a bound too."""
        return float(self.weights @ costs) if self.risk is None else self.risk.value(costs)

    @property
    def size(self) -> int:
        """The unit-periods of all the scenarios together."""
        return self.sharing.is_bound.size

    @property
    def price(self) -> float:
        """A typical cost coefficient of the objective."""
        return float(self.usual_problem.system.price * self.weights.sum())

    @cached_property
    def shared_count(self) -> int:
        """The number of shared values."""
        ends = (int(problem.first_stage.numbers.max(initial=-1)) + 1 for problem in self._compiled)
        return max([self._built_count, *ends])

    @property
    def has_quick_start(self) -> bool:
        """Whether some units are committed in each scenario by itself."""
        return len(self.layout.units) < len(self.case.thermal)

    @property
    def is_linked(self) -> bool:
        """Whether the scenarios share anything but the commitment."""
        return self.shared_count > self.layout.size

    @property
    def shares_edits(self) -> bool:
        """Whether they share some of a modeler's variables."""
        return self.shared_count > self._built_count

    @property
    def is_edited(self) -> bool:
        is_edited_outside = self.outer is not None and self.outer.is_edited
        return is_edited_outside or any(problem.edits.is_edited for problem in self._compiled)

    def sources(self, numbers: Sequence[int]) -> list[ScenarioSource]:
        """Return these scenarios, ready to be compiled. Those of a case can be sent to another process."""
        compiler = CaseCompiler(self._thresholds, varying_tables(self.case))
        return [self._source(k, compiler) for k in numbers]

    def _source(self, k: int, compiler: CaseCompiler) -> ScenarioSource:
        name = self.names[k]
        if self._compiled:
            return ScenarioSource.of(name, float(self.weights[k]), self._compiled[k])
        compile_ = partial(_compile_scenario, compiler, self.case.scenario(name), self._sharer(k))
        return ScenarioSource(name, float(self.weights[k]), compile_)


def _with_first_stage(
    layout: CommitmentLayout, is_bound: np.ndarray, rests: Sequence[Rest], problem: Problem
) -> Problem:
    return with_shared_sizes(with_shared_commitment(problem, layout, is_bound, rests), layout.size)


def _compile_scenario(
    compiler: CaseCompiler, case: Case, share: Callable[[Problem], Problem], clock: Clock
) -> Problem:
    with PauseGC():
        return share(compiler.compile(case, clock))


def _refuse_unnoticed_sharing(problems: Sequence[Problem]) -> None:
    """Make sure that every variable which a scenario uses from outside its block is known to be such."""
    for problem in problems:
        source = problem.binding.source
        assert source is not None and source.outer is not None
        own = set(map(id, source.own_variables))
        for variable in problem.binding.variables:
            is_known = variable is None or id(variable) in own or id(variable) in source.outer.variables
            if not is_known:
                raise ModelError(
                    f"{source.model.name} uses {variable.name} in a way that cannot be followed; "
                    "use it in a constraint, in a cost or in network.injection"
                )

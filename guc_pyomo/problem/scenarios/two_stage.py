"""A case or a model with scenarios, as a two-stage problem whose scenarios are compiled one by one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import probabilities, varying_tables
from guc_pyomo.case.trips import sharing_of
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
)
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock


class ScenarioSource(NamedTuple):
    """One scenario, as a worker is sent it."""

    name: str
    weight: float
    """Of its cost in the objective."""
    compile: Callable[[Clock], Problem]


class TwoStageProblem:
    """Minimise the weighted sum of the scenarios' costs, where they agree on their first-stage columns.

    Each scenario is an ordinary Problem, which declares those columns in its `first_stage`.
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
        is_slow = ~self.case.column("thermal", "quick_start").astype(bool)
        self.layout = CommitmentLayout(np.flatnonzero(is_slow), self.case.n_periods)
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
        of_variables = shared_variables(problems, outer.proxies, self.layout.size)
        problems = [self._commitment_sharer(k)(problem) for k, problem in enumerate(problems)]
        return [
            replace(problem, first_stage=merged(problem.first_stage, variables))
            for problem, variables in zip(problems, of_variables, strict=True)
        ]

    def _commitment_sharer(self, k: int) -> Callable[[Problem], Problem]:
        """Return the function that declares the shared commitment in scenario k's Problem."""
        rests = [rest for rest in self.sharing.rests if rest.scenario == k]
        return partial(
            with_shared_commitment, layout=self.layout, is_bound=self.sharing.is_bound[k], rests=rests
        )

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
        return max([self.layout.size, *ends])

    @property
    def has_quick_start(self) -> bool:
        """Whether some units are committed in each scenario by itself."""
        return len(self.layout.units) < len(self.case.thermal)

    @property
    def is_linked(self) -> bool:
        """Whether the scenarios share anything but the commitment."""
        return self.shared_count > self.layout.size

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
            return ScenarioSource(name, float(self.weights[k]), lambda clock: self._compiled[k])
        compile_ = partial(_compile_scenario, compiler, self.case.scenario(name), self._commitment_sharer(k))
        return ScenarioSource(name, float(self.weights[k]), compile_)


def _compile_scenario(
    compiler: CaseCompiler, case: Case, share_commitment: Callable[[Problem], Problem], clock: Clock
) -> Problem:
    with PauseGC():
        return share_commitment(compiler.compile(case, clock))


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

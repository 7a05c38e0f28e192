"""The Problem of a model that is no power system, and its judge.

It has one period, and each binary of a subproblem is a decision.
Its numbers are scaled to about the size of a unit's MW, which the algorithms assume.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite, nan
from typing import Any, ClassVar

import numpy as np
from pyomo.core import value

from guc_pyomo.problem.judge import broken_bound, broken_constraint, judge
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.solution import ModelSolution, values_kept
from guc_pyomo.problem.source import Source
from guc_pyomo.validator.audit import Validation, Violation

STRICTEST = 0.1
"""The judge's tolerance is at most this times that for MW, which makes it 1e-5 in the model's units."""


@dataclass
class GeneralSource(Source):
    """Any Pyomo model, or the models that `decompose` made of it. It has no record of how it was built."""

    is_split: bool = False
    """Whether these are the models of `decompose`."""
    keys: Sequence[Hashable] = ()
    """What each of `unit_models` is called."""
    is_negated: bool = False
    """Whether the objectives of these models are those of a maximised one, negated."""

    @cached_property
    def unit_blocks(self) -> list[tuple[Any, Any]]:
        return []


@dataclass(frozen=True, kw_only=True)
class GeneralProblem(Problem):
    """Its `case` is None."""

    is_power_system: ClassVar[bool] = False
    keys: Sequence[Hashable] = ()
    """What each subproblem is called."""
    functions: Mapping[Hashable, Any] = field(default_factory=dict)
    """The modeler's function for each subproblem that has one, by its key."""
    part_count: int = 0
    """How many parts the model has fallen into. Those with no integers are left in the system's LP."""

    @property
    def subproblem_keys(self) -> Sequence[Hashable]:
        return self.keys


@judge.register
def _judge(problem: GeneralProblem, x: np.ndarray) -> Validation:
    """Let Pyomo evaluate every active constraint, every variable's domain, and the objective."""
    binding = problem.binding
    assert binding.source is not None
    with values_kept([*binding.source.variables, *binding.variables]):
        ModelSolution(problem, x).load()
        scales = np.minimum(binding.column_scale, STRICTEST).tolist()
        found = list(map(broken_bound, binding.variables, scales))
        found += [broken_bound(copy, STRICTEST) for copy in problem.edits.rebounded]
        for constraint in problem.edits.checked:
            found.append(
                broken_constraint(constraint, min(1 / binding.row_scale.get(id(constraint), 1.0), STRICTEST))
            )
        cost = float(sum(weight * value(expression) for weight, expression in problem.edits.other_costs))
    if not isfinite(cost):
        found.append(Violation("cost", "", None, nan, "the objective is undefined"))
    return Validation(cost, [violation for violation in found if violation is not None])

"""The units' subproblems. Algorithms do not know whether the DP, a MIP block or a Pyomo model answers."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from guc_pyomo.components.thermal.dp.solver import DynamicProgram
from guc_pyomo.errors import Infeasible
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.clock import Clock


class Answers(NamedTuple):
    x: np.ndarray
    """Zero outside the columns of the units that were solved."""
    costs: np.ndarray
    """[unit]: the model's own cost of its schedule."""
    bounds: np.ndarray
    """[unit]: a lower bound on its subproblem, which the DP attains."""


class Subproblem(Protocol):
    """Answers for some of the units."""

    @property
    def units(self) -> np.ndarray:
        """[unit]: whether it is one of them."""

    def solve(
        self,
        which: np.ndarray,
        cost: np.ndarray,
        square: np.ndarray,
        states: np.ndarray | None,
        answers: Answers,
    ) -> None:
        """Minimise cost x + square x^2 for these units, held in `states`. Write each one's schedule, value
        and bound into `answers`; the last two are infinite if it has no schedule.
        """


class DpUnits:
    def __init__(self, problem: Problem, clock: Callable[[], Clock]) -> None:
        self.units, self._series = problem.on_dp, problem.series
        lower, upper = (problem.series(ends) for ends in (problem.system.lower, problem.system.upper))
        self._dp = DynamicProgram(problem.fleet, lower, upper, lambda: clock().check())

    def solve(
        self,
        which: np.ndarray,
        cost: np.ndarray,
        square: np.ndarray,
        states: np.ndarray | None,
        answers: Answers,
    ) -> None:
        values = self._dp.solve(
            self._series(cost), self._series(square), states, which, self._series(answers.x)
        ).values
        answers.costs[which] = answers.bounds[which] = values[which]


class Units:
    """Each unit is answered by the first of the subproblems that has it."""

    def __init__(self, problem: Problem, subproblems: Sequence[Subproblem]) -> None:
        self._problem, self._subproblems = problem, subproblems
        self._cost, self._square = (
            v[: len(problem.owner)] for v in (problem.system.cost, problem.system.square)
        )

    def solve(
        self,
        extra_cost: np.ndarray,
        extra_square: np.ndarray | None = None,
        states: np.ndarray | None = None,
        which: np.ndarray | None = None,
    ) -> Answers:
        """Minimise each unit's own cost plus these terms. Impossible `states` cost infinity."""
        count = len(self._problem.fleet.units)
        cost, square = (
            self._cost + extra_cost,
            self._square if extra_square is None else self._square + extra_square,
        )
        answers, left = (
            Answers(np.zeros(len(cost)), np.zeros(count), np.zeros(count)),
            np.arange(count) if which is None else which,
        )
        for subproblem in self._subproblems:
            if (own := subproblem.units[left]).any():
                subproblem.solve(left[own], cost, square, states, answers)
                left = left[~own]
        if states is None and np.isposinf(answers.bounds).any():
            raise Infeasible
        x = answers.x
        added = extra_cost * x if extra_square is None else (extra_cost + extra_square * x) * x
        return answers._replace(costs=answers.costs - self._problem.by_unit(added))

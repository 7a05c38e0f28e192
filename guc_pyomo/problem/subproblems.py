"""Every unit's subproblem: the DP where a unit is as built, its MIP block where it was edited."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from guc_pyomo.components.thermal.dp import ON, Fleet
from guc_pyomo.problem.mip_blocks import UnitBlocks
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.clock import Clock


class NoSchedule(Exception):
    """The problem is proved infeasible."""


class Answers(NamedTuple):
    x: np.ndarray
    """Zero outside the columns of the units that were solved."""
    costs: np.ndarray
    """[unit]: the model's own cost of its schedule."""
    bounds: np.ndarray
    """[unit]: a lower bound on its subproblem, which the DP attains."""


class UnitSide:
    def __init__(
        self, problem: Problem, clock: Callable[[], Clock], accuracy: float, executor: Executor | None
    ) -> None:
        self._problem, self._clock = problem, clock
        self.fleet = Fleet(problem.units, problem.periods, lambda: clock().check())
        self.blocks = UnitBlocks(problem, accuracy, executor)

    def solve(
        self,
        extra_cost: np.ndarray,
        extra_square: np.ndarray | None = None,
        states: np.ndarray | None = None,
        which: np.ndarray | None = None,
    ) -> Answers:
        """Minimise each unit's own cost plus these terms. Impossible `states` cost infinity."""
        self._clock().check()
        problem, system = self._problem, self._problem.system
        cost = system.cost + extra_cost
        square = system.square if extra_square is None else system.square + extra_square
        which = np.arange(len(problem.units)) if which is None else which
        on_dp = which[problem.on_dp[which]]
        plans = self.fleet.solve(problem.series(cost), problem.series(square)[:, :ON], states, on_dp)
        x = np.zeros(system.width)
        np.minimum(plans.series, problem.series(system.upper), out=problem.series(x))
        values, bounds = plans.values, plans.values.copy()
        for i, columns, answer in self.blocks.solve(
            which[~problem.on_dp[which]], cost, square, states, self._clock()
        ):
            x[columns], values[i], bounds[i] = answer
        if states is None and np.isposinf(bounds).any():
            raise NoSchedule
        added = extra_cost * x if extra_square is None else (extra_cost + extra_square * x) * x
        return Answers(x, values - problem.by_unit(added), bounds)

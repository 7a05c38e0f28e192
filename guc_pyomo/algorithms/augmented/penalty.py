"""The augmented Lagrangian's penalty: how it is spread over the duplicated columns, and when it grows.

A small penalty lets the multipliers find a cheap commitment, and a large one makes the copies agree.
"""

from collections import deque
from math import inf

import numpy as np

from guc_pyomo.problem.problem import Problem
from guc_pyomo.subproblems.group import Role


def natural_weights(problem: Problem) -> np.ndarray:
    """[column]: penalty weights that put all the duplicated columns on one scale.

    At a penalty parameter of 1, a copy that differs from its original by its whole range has a marginal
    penalty of one typical price per MW. A column that is not duplicated has a weight of 0.
    """
    shared = problem.shared
    system = problem.system
    subproblems = problem.subproblems
    capacities = subproblems.capacities
    capacity = np.maximum(capacities[problem.owner[shared]], 1e-3 * capacities.max(initial=1e-3))
    width = np.clip((system.upper - system.lower)[shared], 0.1 * capacity, capacity)
    weights = np.zeros(len(problem.owner))
    weights[shared] = system.price * np.where(system.integer[shared], capacity, 1 / width)
    weights[subproblems.role == Role.COST] /= system.price**2  # these are in money, not in MW
    return weights


class Penalty:
    """A penalty of `weights` x (`floor` + `parameter`) on each column.

    The parameter grows by the factor `growth`, up to `cap`, as in section 6.1.3 of Beltran's thesis.
    """

    def __init__(
        self, weights: np.ndarray, start: float, growth: float, cap: float = inf, floor: float = 0.0
    ) -> None:
        self.parameter = start
        self.weights = weights
        self._growth = growth
        self._cap = cap
        self._floor = floor
        self._recent: deque[float] = deque(maxlen=5)

    @property
    def columns(self) -> np.ndarray:
        return (self._floor + self.parameter) * self.weights

    @property
    def is_capped(self) -> bool:
        return self.parameter >= self._cap

    def update(self, mismatch: np.ndarray) -> None:
        """Raise the parameter if the largest mismatch has grown by a tenth, or reaches its recent mean."""
        recent = self._recent
        infeasibility = float(np.abs(mismatch[self.weights > 0]).max(initial=0.0))
        if recent and (infeasibility >= 1.1 * recent[-1] or infeasibility >= sum(recent) / len(recent)):
            self.parameter = min(self.parameter * self._growth, self._cap)
        recent.append(infeasibility)

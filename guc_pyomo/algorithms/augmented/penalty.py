"""Phase 2's penalty: how it is spread over the copies, and when it grows."""

from collections import deque
from math import inf

import numpy as np

from guc_pyomo.components.thermal.dp.layout import CURVE, SAVING
from guc_pyomo.problem.problem import Problem


def natural_weights(problem: Problem) -> np.ndarray:
    """With these and a parameter of 1, a copy that is off by its whole range feels the typical price."""
    shared, system = problem.shared, problem.system
    size = np.maximum(
        problem.fleet.p_max[problem.owner[shared]], 1e-3 * problem.fleet.p_max.max(initial=1e-3)
    )
    reach = np.clip((system.upper - system.lower)[shared], 0.1 * size, size)
    weights = np.zeros(len(problem.owner))
    weights[shared] = system.price * np.where(system.integer[shared], size, 1 / reach)
    money = problem.series(weights)[:, CURVE : SAVING + 1]
    money /= system.price**2
    return weights


class Penalty:
    """`weights` x (`floor` + a parameter) on each column. It grows as in section 6.1.3 of the thesis."""

    def __init__(
        self, weights: np.ndarray, start: float, growth: float, cap: float = inf, floor: float = 0.0
    ) -> None:
        self.parameter, self.weights = start, weights
        self._growth, self._cap, self._floor = growth, cap, floor
        self._recent: deque[float] = deque(maxlen=5)

    @property
    def columns(self) -> np.ndarray:
        return (self._floor + self.parameter) * self.weights

    @property
    def is_capped(self) -> bool:
        return self.parameter >= self._cap

    def update(self, mismatch: np.ndarray) -> None:
        """Raise the parameter when the infeasibility of these columns jumps, or fails to fall."""
        recent, infeasibility = self._recent, float(np.abs(mismatch[self.weights > 0]).max(initial=0.0))
        if recent and (infeasibility >= 1.1 * recent[-1] or infeasibility >= sum(recent) / len(recent)):
            self.parameter = min(self.parameter * self._growth, self._cap)
        recent.append(infeasibility)

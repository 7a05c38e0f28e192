"""Fold what units earn while they are off into the costs of `on`, `start` and `stop`, which the DP minimises.

An idle unit earns the best value of its offline reserve, so being on costs that much more. A start or a stop
earns the value of its trajectory's power, and loses the offline reserve of those periods. A stop also loses
that of the minimum down time which follows. All this is exact.
"""

import numpy as np

from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import ON, START, STOP


class IdleEarnings:
    def __init__(self, fleet: Fleet, upper: np.ndarray, cost: np.ndarray, square: np.ndarray) -> None:
        """The arrays are [unit, series, period]."""
        self._fleet = fleet
        offline = fleet.offline
        self.awards = _best_awards(
            cost[:, offline], square[:, offline], upper[:, offline], fleet.offline_room
        )
        idle = ((cost[:, offline] + square[:, offline] * self.awards) * self.awards).sum(axis=1)
        self.cost = cost.copy()
        self.constant = idle.sum(axis=1)
        """The costs for the DP, and for each unit what to add to its optimum."""
        self.cost[:, ON] -= idle
        linear = cost[:, fleet.trajectory].sum(axis=1)  # of one series, or of none
        quadratic = square[:, fleet.trajectory].sum(axis=1)

        def of_step(power: np.ndarray, now: slice) -> np.ndarray:
            return np.nan_to_num((linear[:, now] + quadratic[:, now] * power) * power - idle[:, now])

        self.constant += of_step(fleet.trajectories.initial, slice(None)).sum(axis=1)
        for is_start, switched, now, power in fleet.trajectories.steps():
            self.cost[:, START if is_start else STOP, switched] += of_step(power, now)

    def fill(self, series: np.ndarray, which: np.ndarray) -> None:
        """Give these units' schedules their trajectories and their offline awards."""
        fleet = self._fleet
        power, is_moving = fleet.trajectories.of(series[:, START] > 0.5, series[:, STOP] > 0.5)
        is_idle = (series[:, ON] < 0.5) & ~is_moving
        series[which, fleet.trajectory] = power[which, None]
        series[which, fleet.offline] = (self.awards * is_idle[:, None])[which]


def _best_awards(cost: np.ndarray, square: np.ndarray, caps: np.ndarray, room: np.ndarray) -> np.ndarray:
    """[unit, product, period]: the room goes to the dearest products first."""
    # At a price of zero the whole cap is offered, so that a requirement with room to spare keeps that price.
    wanted = caps * (cost <= 0)
    if square.any():
        wanted = np.where(square > 0, np.clip(-cost / np.maximum(2 * square, 1e-200), 0, caps), wanted)
    if cost.shape[1] <= 1:  # its cap is within the room
        return np.asarray(wanted)
    order = np.argsort(cost, axis=1, kind="stable")
    filled = np.minimum(np.take_along_axis(wanted, order, 1).cumsum(axis=1), room[:, None])
    return np.take_along_axis(np.diff(filled, axis=1, prepend=0), order.argsort(axis=1), 1)

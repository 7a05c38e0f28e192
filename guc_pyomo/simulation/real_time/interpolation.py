"""A forecast in shorter periods: a smooth curve that keeps each period's mean."""

import numpy as np


def interpolated(means: np.ndarray, ratio: int) -> np.ndarray:
    """Return series [row, period] with `ratio` values for each period, whose mean is that period's value.

    The curve is a parabola in each period, and passes from one to the next half way between their means. So a
    straight line stays straight. A series that is never negative stays so: it meets a period of 0 at 0.
    """
    if ratio == 1 or means.shape[1] == 1:
        return means.repeat(ratio, axis=1)
    before = np.column_stack([2 * means[:, 0] - means[:, 1], means])
    after = np.column_stack([means, 2 * means[:, -1] - means[:, -2]])
    edges = (before + after) / 2
    # A parabola keeps its sign if neither of its ends is more than three times its mean.
    neighbours = np.pad(means, ((0, 0), (1, 1)), mode="edge")
    least = np.minimum(neighbours[:, :-1], neighbours[:, 1:])
    edges = np.where(least >= 0, edges.clip(0, 3 * least.clip(0)), edges)
    share = np.linspace(0, 1, ratio + 1)
    of_start = ratio * np.diff(share * (1 - share) ** 2)
    of_end = ratio * np.diff(share**2 * (share - 1))
    curves = (edges[:, :-1] - means)[:, :, None] * of_start + (edges[:, 1:] - means)[:, :, None] * of_end
    return np.asarray(means[:, :, None] + curves).reshape(len(means), means.shape[1] * ratio)


def moves_in_steps(steps: np.ndarray, smooth: np.ndarray, actual: np.ndarray, memory: int) -> np.ndarray:
    """Return [row, period]: whether the actual values so far follow the forecast's steps, not its curve.

    That is judged by how much the error has jumped about within the last `memory` periods. Until there is any
    evidence, a table that has matched the forecast exactly is taken to move in steps.
    """

    def jumps(forecast: np.ndarray) -> np.ndarray:
        errors = actual - forecast
        totals = np.abs(np.diff(errors, axis=1, prepend=errors[:, :1])).cumsum(axis=1)
        return np.asarray(totals - np.pad(totals, ((0, 0), (memory, 0)))[:, : totals.shape[1]])

    has_matched = np.logical_and.accumulate((actual == steps).all(axis=0))
    return np.asarray(has_matched | (2 * jumps(steps) < jumps(smooth) - 1e-9))

"""Piecewise-linear cost curves as other tools state them, restated in the form that a case has."""

from typing import NamedTuple

import numpy as np

from guc_pyomo.interop.drafting import varies

Points = list[tuple[float, float]]
"""Each point is a power and its cost."""


class SplitCurve(NamedTuple):
    """A cost that changes by period, as fixed + linear x power + factor x one curve."""

    fixed: np.ndarray
    linear: np.ndarray
    factor: np.ndarray
    points: Points


def extended(points: Points, lowest: float, highest: float) -> Points:
    """Return the curve with its first and last pieces continued to these powers, as Egret does."""
    if len(points) < 2:
        return points
    before = [_on_line(lowest, *points[:2])] if lowest < points[0][0] else []
    after = [_on_line(highest, *points[-2:])] if highest > points[-1][0] else []
    return before + points + after


def _on_line(power: float, a: tuple[float, float], b: tuple[float, float]) -> tuple[float, float]:
    slope = (b[1] - a[1]) / (b[0] - a[0])
    return power, a[1] + slope * (power - a[0])


def split_curve(power: np.ndarray, first_cost: np.ndarray, slopes: np.ndarray) -> SplitCurve | None:
    """Split a convex curve that changes by period. Returns None if its bends move or change unequally.

    `power` is [point, period], `first_cost` is the cost at the first point, and `slopes` is [piece, period].
    """
    linear = slopes[0] if len(slopes) else np.zeros(power.shape[1])
    fixed = first_cost - linear * power[0]
    rises = np.diff(slopes, axis=0)
    if not (np.abs(rises) > 1e-9).any():
        return SplitCurve(fixed, linear, np.ones_like(fixed), [])
    bends = power[1:-1]
    if varies(bends).any() or (rises < -1e-9).any():
        return None
    total = rises.sum(axis=0)
    largest = rises[:, total.argmax()]
    factor = (total / total.max()).clip(0)
    if not np.allclose(rises, np.outer(largest, factor), atol=1e-7):
        return None
    levels = dict.fromkeys([power[0].min(), *bends[:, 0], power[-1].max()])
    points = [(float(level), float(largest @ np.maximum(level - bends[:, 0], 0))) for level in levels]
    return SplitCurve(fixed, linear, factor, points)

"""The supporting planes that a radar step looks ahead to."""

import numpy as np

from .oracle import Vector
from .protocol import Step, total


class Planes:
    """The latest `memory` supporting planes, or all of them."""

    def __init__(self, origin: Vector, memory: int | None) -> None:
        self.origin = origin
        self.memory = memory
        self.added = 0
        self.slopes = np.empty((min(16, memory or 16), len(origin)))
        self.heights = np.empty(len(self.slopes))  # at the origin

    def add(self, step: Step) -> None:
        row = self.added % self.memory if self.memory else self.added
        if row == len(self.heights):
            rows = min(2 * row, self.memory or 2 * row)
            self.slopes = np.resize(self.slopes, (rows, len(self.origin)))
            self.heights = np.resize(self.heights, rows)
        self.slopes[row] = step.subgradient
        self.heights[row] = total(step) - step.subgradient @ (step.point - self.origin)
        self.added += 1

    def first_crossing(self, point: Vector, value: float, direction: Vector, rising: bool) -> float | None:
        """The least beta > 0 at which a plane meets the line that climbs from `value` along `direction`.

        This is (5.33) of the thesis. Planes that rise along the line count only if `rising`.
        """
        slopes, heights = self.slopes[: self.added], self.heights[: self.added]
        climb = float(direction @ direction)
        rates = slopes @ direction
        shifts = slopes @ (point - self.origin)
        clearances = heights + shifts - value
        # A plane through the point itself is no positive step, whatever rounding says.
        ahead = clearances > 1e-14 * (np.abs(heights) + np.abs(shifts) + abs(value))
        ahead &= rates < climb * (1 - 1e-14) if rising else rates <= 0
        return float((clearances[ahead] / (climb - rates[ahead])).min()) if ahead.any() else None

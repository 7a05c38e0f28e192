"""Supporting planes of the function: one with what it proves, and a store that radar steps look ahead in."""

from dataclasses import dataclass

import numpy as np

from guc_pyomo.dual.oracle import Vector
from guc_pyomo.dual.protocol import Problem, Step, first_slope, norm, total


@dataclass(frozen=True, eq=False)
class Plane:
    """A plane that lies above the whole function, written about a centre that its user knows."""

    height: float
    slope: Vector

    def ceiling(self, problem: Problem, center: Vector, step: float) -> float:
        """A bound on the function within a generous distance of the centre. A move is `step * slope`."""
        first = problem.first
        radius = max(
            problem.scale, norm(center - first.point), 1e-3 * abs(total(first)) / first_slope(problem)
        )
        pull = np.abs(self.slope)
        room = np.where(self.slope > 0, problem.upper - center, center - problem.lower)
        # A coordinate gains at most pull * room; the others share the radius. Any split of the two is valid.
        splits = (room <= step * pull, room <= radius)
        return self.height + min(
            float(pull[near] @ room[near]) + radius * norm(pull[~near]) for near in splits
        )


def plane_of(step: Step, center: Vector) -> Plane:
    """The plane that touches the function at an evaluated point."""
    return Plane(total(step) + float(step.subgradient @ (center - step.point)), step.subgradient)


class Planes:
    """The latest `memory` planes, or all of them, about one centre."""

    def __init__(self, first: Step, memory: int | None) -> None:
        self.center = first.point
        self.memory = memory
        self._added = 0
        self._slopes = np.empty((1, len(first.point)))
        self._heights = np.empty(1)
        self.add(first)

    @property
    def slopes(self) -> Vector:
        return self._slopes[: self._added]

    @property
    def heights(self) -> Vector:
        return self._heights[: self._added]

    def add(self, step: Step) -> None:
        row = self._added % self.memory if self.memory else self._added
        if row == len(self._heights):
            rows = min(2 * row, self.memory or 2 * row)
            self._slopes = np.resize(self._slopes, (rows, len(self.center)))
            self._heights = np.resize(self._heights, rows)
        self._slopes[row] = step.subgradient
        self._heights[row] = plane_of(step, self.center).height
        self._added += 1

    def move(self, center: Vector) -> None:
        """Write the same planes about another centre."""
        self.heights[:] += self.slopes @ (center - self.center)
        self.center = center

    def radar_step(self, value: float, direction: Vector, rising: bool) -> float | None:
        """The least beta > 0 at which a plane meets the line that climbs from the centre along `direction`.

        This is (5.33) of the thesis. Planes that rise along the line count only if `rising`.
        """
        climb = float(direction @ direction)
        rates = self.slopes @ direction
        clearances = self.heights - value
        # A plane through the centre itself is no positive step, whatever rounding says.
        ahead = clearances > 1e-14 * abs(value) + 1e-15 * clearances.max()
        ahead &= rates < climb * (1 - 1e-14) if rising else rates <= 0
        return float((clearances[ahead] / (climb - rates[ahead])).min()) if ahead.any() else None

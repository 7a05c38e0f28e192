"""A typical distance to the maximiser, when the caller gives none."""

import math
from collections.abc import Generator

import numpy as np

from guc_pyomo.dual.oracle import Vector
from guc_pyomo.dual.planes import plane_of
from guc_pyomo.dual.protocol import Problem, Step, first_slope, norm, total

_PROBES = 12
_STRIDE = 4.0


def guess_scale(first: Step, lower: Vector, upper: Vector) -> float:
    """The start's own size, or the distance over which the first plane doubles the value."""
    slope = norm(first.subgradient)
    guess = max(norm(first.point), abs(total(first)) / slope if slope else 0.0)
    diameter = norm(upper - lower)
    if 0 < diameter < math.inf:
        return min(guess or math.inf, diameter / 2)
    return guess or 1.0


def survey_scale(problem: Problem) -> Generator[Vector, Step, float]:
    """Correct a guessed scale by a few evaluations along the first subgradient.

    This is for methods whose steps are fixed in advance, and so cannot recover from a wrong guess.
    """
    if not problem.scale_is_guess:
        return problem.scale
    start = problem.first.point
    direction = problem.feasible_direction(start, problem.first.subgradient) / first_slope(problem)

    def rises(step: Step) -> bool:
        return bool(np.dot(step.subgradient, problem.feasible_direction(step.point, direction)) > 0)

    distance = problem.scale
    if rises((yield start + distance * direction)):
        for _ in range(_PROBES):
            distance *= _STRIDE
            if not rises((yield start + distance * direction)):
                break
        return distance / 2
    for _ in range(_PROBES):
        distance /= _STRIDE
        step = yield start + distance * direction
        if rises(step):
            # The peak on one line is usually much nearer than the maximiser, the more so in many variables.
            return min(problem.scale, 10 * math.sqrt(len(start)) * distance)
        if plane_of(step, start).height - total(problem.first) <= 1e-9 * distance * first_slope(problem):
            break
    return problem.scale  # the start is on a ridge, and the line tells nothing

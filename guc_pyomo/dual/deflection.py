"""Radar steps that turn aside at a plane in the way, where the published ones stop.

On a ridge, each subgradient points at the plane of the other side, so the published steps shrink to nothing.
A mix of the two planes points along the ridge, and lies above the function as they do.
"""

import numpy as np

from guc_pyomo.dual.oracle import Vector
from guc_pyomo.dual.planes import Plane, Planes, plane_of
from guc_pyomo.dual.protocol import CONVERGED, Problem, Search, first_slope, total

_TURNS = 15  # per evaluation; each costs one product of the stored slopes with a vector


def deflected_search(problem: Problem, length: float, memory: int) -> Search:
    """Climb from the best point. The first move is `length` long, and later ones follow the results."""
    planes = Planes(problem.first, memory)
    value = total(problem.first)
    course = plane_of(problem.first, planes.center)
    t = length / first_slope(problem)
    while True:
        course, move = _look_ahead(problem, planes, course, value, t)
        allowed = problem.allowed_gap(value)
        if course.ceiling(problem, planes.center, t) - value <= allowed:
            return CONVERGED
        promised = course.height + float(course.slope @ move) - value
        step = yield planes.center + move

        planes.add(step)
        found = plane_of(step, planes.center)
        course = _mix(problem, planes.center, course, found, t)
        gain = total(step) - value
        if gain > 0.5 * promised or promised < 0.1 * allowed:
            t *= 2
        elif gain <= 0 and found.height - value > promised:
            t *= 0.5 if planes.center is problem.first.point else 0.8  # faster while nothing has worked yet
        if gain > 0:
            course = Plane(course.height + float(course.slope @ (step.point - planes.center)), course.slope)
            value = total(step)
            planes.move(step.point)


def _look_ahead(
    problem: Problem, planes: Planes, course: Plane, value: float, t: float
) -> tuple[Plane, Vector]:
    """Mix in the first plane in the way until the way is clear: the course, and the move along it."""
    for turns_left in range(_TURNS, -1, -1):
        move = problem.project(planes.center + t * course.slope) - planes.center
        climb = float(course.slope @ move)
        rates = planes.slopes @ move
        clearances = planes.heights - course.height
        depths = climb - rates - clearances  # how far below the course each plane is at the end of the move
        in_the_way = np.flatnonzero(depths > 0.1 * abs(course.height + climb - value))
        if in_the_way.size == 0:
            return course, move
        ahead = np.maximum(clearances[in_the_way], 0.0)
        crossings = ahead / (ahead + depths[in_the_way])
        if turns_left:
            first = in_the_way[np.lexsort((-depths[in_the_way], crossings))[0]]
            course = _mix(
                problem, planes.center, course, Plane(planes.heights[first], planes.slopes[first]), t
            )
    # Out of turns: a radar step to the first plane that falls along the move, but at least half of the way.
    return course, move * max(0.5, crossings[rates[in_the_way] <= 0].min(initial=1.0))


def _mix(problem: Problem, center: Vector, course: Plane, other: Plane, t: float) -> Plane:
    """The mix of two planes whose move `t * slope` ends where they meet."""
    aim = center + t * course.slope
    end = problem.project(aim)
    change = other.slope - course.slope
    moving = change * ((end == aim) | ((aim - end) * other.slope < 0))
    depth = course.height - other.height - float(change @ (end - center))
    if depth <= 0:
        return course
    share = depth / max(t * float(moving @ moving), depth)
    return Plane(course.height + share * (other.height - course.height), course.slope + share * change)

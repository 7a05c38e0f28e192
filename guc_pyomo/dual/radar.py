"""Radar steps: along the subgradient, as far as the first supporting plane in the way."""

from dataclasses import dataclass
from itertools import count
from typing import Literal

from guc_pyomo.dual.checks import check_choice, check_count, check_positive
from guc_pyomo.dual.deflection import deflected_search
from guc_pyomo.dual.planes import Plane, Planes
from guc_pyomo.dual.protocol import CONVERGED, Problem, Search, first_slope, norm, total
from guc_pyomo.dual.scale import survey_scale

_PLAIN_STEPS_2004 = 10


@dataclass(frozen=True)
class Radar:
    """The radar subgradient method. It needs no LP or QP solver.

    Attributes:
        form: "thesis" is section 5.3 of the thesis: a step goes to the first earlier plane that does not
            rise along it, and if there is none, the k-th move is `step / k` long. "2004" is Beltran and
            Heredia's: that fallback is `step / k * subgradient`, and the first ten steps all use it. Both can
            stall short of the maximum. "deflected" is ours: it climbs from the best point, and turns along a
            plane in the way.
        step: The sources' alpha_0; for "deflected", the first move's length. None sets it from the scale.
        memory: The most planes to keep. None is all of them, or 50 for "deflected".
        normalize: Whether the fallback of the published forms is `step / k` long, or that multiple of the
            subgradient. None follows the form's text. The thesis's Table 5.5 is reproduced only with False.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize(peak, [0.0], guc.dual.Radar("thesis", step=1))
    """

    form: Literal["deflected", "thesis", "2004"] = "deflected"
    step: float | None = None
    memory: int | None = None
    normalize: bool | None = None

    def __post_init__(self) -> None:
        check_choice("form", self.form, ("deflected", "thesis", "2004"))
        check_positive(step=self.step)
        check_count(1, memory=self.memory)

    def search(self, problem: Problem) -> Search:
        size = self.step or (yield from survey_scale(problem))
        if self.form == "deflected":
            return (yield from deflected_search(problem, self.step or 0.3 * size, self.memory or 50))
        by_length = self.form == "thesis" if self.normalize is None else self.normalize
        plain_steps = _PLAIN_STEPS_2004 if self.form == "2004" else 0
        if self.step is None and not by_length:
            size /= first_slope(problem)
        here = problem.first
        planes = Planes(problem.first, self.memory)
        for k in count(1):
            direction = problem.feasible_direction(here.point, here.subgradient)
            beta = planes.radar_step(total(here), direction, rising=False)
            if beta is None or k <= plain_steps:
                beta = size / k / (norm(direction) if by_length else 1.0)
            here = yield here.point + beta * direction
            planes.move(here.point)
            planes.add(here)
        return None


@dataclass(frozen=True)
class RadarGradient:
    """The radar gradient method of the thesis's section 5.2, for a differentiable function.

    Every earlier plane can stop the step, those that rise along it too.

    Attributes:
        step: The length of a move that no plane stops. None is the scale.
        memory: The most planes to keep. None keeps all.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize(peak, [0.0], guc.dual.RadarGradient(step=1))
    """

    step: float | None = None
    memory: int | None = None

    def __post_init__(self) -> None:
        check_positive(step=self.step)
        check_count(1, memory=self.memory)

    def search(self, problem: Problem) -> Search:
        length = self.step or (yield from survey_scale(problem))
        here = problem.first
        planes = Planes(problem.first, self.memory)
        while True:
            direction = problem.feasible_direction(here.point, here.subgradient)
            value = total(here)
            tangent = Plane(value, here.subgradient)
            if tangent.ceiling(problem, here.point, 0.0) - value <= problem.allowed_gap(value):
                return CONVERGED
            beta = planes.radar_step(value, direction, rising=True)
            here = yield here.point + (beta or length / norm(direction)) * direction
            planes.move(here.point)
            planes.add(here)

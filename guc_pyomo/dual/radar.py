"""Radar steps: along the subgradient, as far as the first supporting plane in the way."""

from dataclasses import dataclass
from itertools import count
from typing import Literal

from .checks import check_choice, check_count, check_positive
from .planes import Planes
from .protocol import Problem, Search, norm, total
from .scale import survey_scale

_PLAIN_STEPS_2004 = 10


@dataclass(frozen=True)
class Radar:
    """The radar subgradient method. It solves no subproblem, and proves no optimality."""

    form: Literal["safeguarded", "thesis", "2004"] = "safeguarded"
    step: float | None = None
    memory: int | None = None

    def __post_init__(self) -> None:
        check_choice("form", self.form, ("safeguarded", "thesis", "2004"))
        check_positive(step=self.step)
        check_count(1, memory=self.memory)

    def search(self, problem: Problem) -> Search:
        size = self.step or (yield from survey_scale(problem))
        here, planes = problem.first, Planes(problem.first.point, self.memory)
        for k in count(1):
            direction = problem.feasible_direction(here.point, here.subgradient)
            beta = planes.first_crossing(here.point, total(here), direction, rising=False)
            plain = size / k / norm(direction)
            planes.add(here)
            here = yield here.point + (plain if beta is None else max(beta, 0.1 * plain)) * direction
        return None

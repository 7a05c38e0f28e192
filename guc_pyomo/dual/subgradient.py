"""Steps along the subgradient, of a size fixed in advance or aimed at a target."""

from dataclasses import dataclass
from itertools import count
from typing import Literal

from guc_pyomo.dual.checks import check_choice, check_finite, check_positive
from guc_pyomo.dual.protocol import CONVERGED, Problem, Search, first_slope, norm, total
from guc_pyomo.dual.scale import survey_scale

# For each rule: the power of k that divides the k-th step, and the default first move in scales.
_RULES = {
    "constant-size": (0.0, 0.02),
    "constant-length": (0.0, 0.02),
    "square-summable": (1.0, 1.0),
    "diminishing": (0.5, 0.25),
}


@dataclass(frozen=True)
class Subgradient:
    """The projected subgradient method, with the four classical step rules.

    Attributes:
        rule: With subgradient g, the k-th move is `step * g` for "constant-size", `step * g / |g|` for
            "constant-length", `step / k * g` for "square-summable" and `step / sqrt(k) * g` for
            "diminishing".
        step: The rule's constant. None sets it from the scale.
        normalize: Whether the last two rules use `g / |g|` for g, as the thesis does in (5.6).

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize(peak, [0.0], guc.dual.Subgradient("diminishing", step=1))
    """

    rule: Literal["constant-size", "constant-length", "square-summable", "diminishing"] = "square-summable"
    step: float | None = None
    normalize: bool = True

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, _RULES)
        check_positive(step=self.step)

    def search(self, problem: Problem) -> Search:
        decay, first_move = _RULES[self.rule]
        by_length = self.normalize if decay else self.rule == "constant-length"
        size = self.step
        if size is None:
            size = first_move * (yield from survey_scale(problem))
            size /= 1.0 if by_length else first_slope(problem)
        here = problem.first
        for k in count(1):
            direction = problem.feasible_direction(here.point, here.subgradient)
            here = yield here.point + size / k**decay / (norm(direction) if by_length else 1.0) * direction
        return None


@dataclass(frozen=True)
class Polyak:
    """Polyak's step, `step / k * (target - value) / |g|^2`, with the target of Beltran and Heredia (11).

    The target lies a margin above the best value. The margin grows after a rise and shrinks after a fall.
    The numbers below are the paper's.

    Attributes:
        step: The paper's alpha_0.
        margin: The least and the greatest margin. It starts at the greatest.
        factor: By how much the margin changes at each step.
        relative_to: What the margin is a fraction of. "value" is the paper's: the size of the best value.
            "scale" is the rise that the subgradient promises over the scale, which no constant added to
            the function can change.
        optimum: The maximum, if it is known. It is then the target, and every step goes all the way.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize(peak, [0.0], guc.dual.Polyak(optimum=0))
    """

    step: float = 5.0
    margin: tuple[float, float] = (0.1, 0.5)
    factor: float = 1.5
    relative_to: Literal["scale", "value"] = "scale"
    optimum: float | None = None

    def __post_init__(self) -> None:
        check_positive(step=self.step)
        check_finite(optimum=self.optimum)
        check_choice("relative_to", self.relative_to, ("scale", "value"))
        if len(self.margin) != 2 or not 0 < self.margin[0] <= self.margin[1]:
            raise ValueError(f"margin must be (least, greatest), both positive, not {self.margin!r}")
        if not self.factor >= 1:
            raise ValueError(f"factor must be at least 1, not {self.factor!r}")

    def search(self, problem: Problem) -> Search:
        if self.optimum is not None:
            return (yield from _aim_at(self.optimum, problem))
        scale = (yield from survey_scale(problem)) if self.relative_to == "scale" else problem.scale
        least, greatest = self.margin
        here = problem.first
        margin = greatest
        for k in count(1):
            direction = problem.feasible_direction(here.point, here.subgradient)
            slope = norm(direction)
            value = total(here)
            unit = abs(here.best_value) if self.relative_to == "value" and here.best_value else scale * slope
            shortfall = here.best_value + margin * unit - value
            here = yield here.point + self.step / k * shortfall / slope**2 * direction
            margin *= self.factor if total(here) > value else 1 / self.factor
            margin = min(max(margin, least), greatest)
        return None


def _aim_at(optimum: float, problem: Problem) -> Search:
    here = problem.first
    while (shortfall := optimum - total(here)) > problem.allowed_gap(total(here)):
        direction = problem.feasible_direction(here.point, here.subgradient)
        here = yield here.point + shortfall / norm(direction) ** 2 * direction
    return CONVERGED

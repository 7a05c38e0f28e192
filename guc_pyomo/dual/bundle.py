"""The proximal bundle method."""

from dataclasses import dataclass

from guc_pyomo.dual.checks import check_count, check_fraction, check_positive
from guc_pyomo.dual.cuts import Cuts
from guc_pyomo.dual.planes import plane_of
from guc_pyomo.dual.protocol import CONVERGED, STALLED, Problem, Search, first_slope, total
from guc_pyomo.dual.proximal import climb


@dataclass(frozen=True)
class Bundle:
    """Maximise the model less `|x - center|^2 / (2t)`: (5.8) of the thesis, with t set by interpolation.

    Attributes:
        step: The first t. None sets it from the scale.
        ascent: The share of the predicted gain that moves the centre.
        memory: The most cuts to keep; beyond it they are dropped or merged. None is twice the level
            method's default.
        split: Whether each component of a sum has a model of its own.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize(peak, [0.0], guc.dual.Bundle(memory=20))
    """

    step: float | None = None
    ascent: float = 0.1
    memory: int | None = None
    split: bool = True

    def __post_init__(self) -> None:
        check_positive(step=self.step)
        check_fraction(ascent=self.ascent)
        check_count(2, memory=self.memory)

    def search(self, problem: Problem) -> Search:
        cuts = Cuts(problem, self.split)
        value = total(problem.first)
        memory = self.memory or 2 * cuts.default_memory()
        t = self.step or problem.scale / first_slope(problem)
        predicted = t * first_slope(problem) ** 2
        streak = 0  # moves of the centre in a row or, if negative, null steps in a row, since t last changed
        while True:
            allowed = problem.allowed_gap(value)
            for _ in range(30):
                trial = climb(problem, cuts, t, predicted)
                if trial.ceiling - value <= allowed:
                    return CONVERGED
                predicted = max(trial.value - value, 0.01 * predicted, 0.01 * allowed)
                if trial.value - value > 0.1 * allowed:
                    break
                # The gain is negligible only because the step is short.
                t = 4 * t
                streak = 0
            else:
                return STALLED

            step = yield trial.point
            cuts.make_room(memory)
            achieved = (total(step) - value) / (trial.value - value)
            # The peak of the parabola with the predicted slope at the centre and the value just seen.
            fitted = t / max(2 * (1 - achieved), 0.1)
            previous = t
            if achieved >= self.ascent:
                if achieved >= 0.5 and streak > 0:
                    t = fitted
                elif streak > 3:
                    t *= 2
                streak = max(streak + 1, 1) if t == previous else 1
                value = total(step)
                cuts.move(step.point)
            else:
                # Cuts from too far away to matter at the centre mean that the step is too long.
                if streak < -3 and plane_of(step, cuts.center).height - value > predicted:
                    t = max(fitted, t / 2)
                streak = min(streak - 1, -1) if t == previous else -1
            cuts.add(step)

"""The level methods of Brännlund, Kiwiel and Lindberg, turned from descent to ascent."""

import math
from dataclasses import dataclass, replace

from guc_pyomo.dual.checks import check_count, check_finite, check_fraction
from guc_pyomo.dual.cuts import Cuts
from guc_pyomo.dual.protocol import CONVERGED, STALLED, Problem, Search, Step, first_slope, total
from guc_pyomo.dual.proximal import Trial, reach
from guc_pyomo.dual.summit import SearchBox, summit


@dataclass(frozen=True)
class Level:
    """The descent proximal level method: project the centre on the set where the model reaches a level.

    Attributes:
        ceiling: A number known to be at least the maximum (the paper's f_low). None is needed.
        ascent: The share of the desired rise that moves the centre (kappa_d).
        level: The share of the gap to the ceiling that is desired (kappa_l).
        shrink: What the desired rise is multiplied by when its step is too long (kappa_delta).
        controls: Whether to use the modified level controls of the paper's section 3.
        lp: Whether an LP lowers the ceiling at every iteration, as in DPLM(LP), or only at a missed level.
        memory: The most cuts to keep; beyond it they are dropped or merged. None is N + 10 in N variables,
            up to 250, and more for a split sum.
        split: Whether each component of a sum has a model of its own.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize(peak, [0.0], guc.dual.Level(ceiling=0))
    """

    ceiling: float | None = None
    ascent: float = 0.05
    level: float = 0.8
    shrink: float = 0.1
    controls: bool = True
    lp: bool = False
    memory: int | None = None
    split: bool = True

    def __post_init__(self) -> None:
        check_finite(ceiling=self.ceiling)
        check_fraction(ascent=self.ascent, level=self.level, shrink=self.shrink)
        check_count(2, memory=self.memory)

    def search(self, problem: Problem) -> Search:
        _check_ceiling(self.ceiling, problem)
        state = _Descent(self, problem)
        while isinstance(trial := state.next_trial(), Trial):
            state.absorb((yield trial.point))
        return trial


class _Descent:
    """The state of the paper's Algorithm 1. The comments give its steps."""

    def __init__(self, method: Level, problem: Problem) -> None:
        self.method = method
        self.problem = problem
        self.cuts = Cuts(problem, method.split)
        self.value = self.best = total(problem.first)
        self.ceiling = math.inf if method.ceiling is None else method.ceiling
        slope = first_slope(problem)
        self.rise = problem.scale * slope if method.ceiling is None else method.level * self.gap  # delta
        self.step = self.rise / slope**2  # t
        self.max_step = 100 * self.step
        self.estimate = math.inf  # the least optimality measure so far
        self.good_step = self.step  # the t of the last ascent
        self.ascents = 0  # in a row

    @property
    def gap(self) -> float:
        return self.ceiling - self.value

    def next_trial(self) -> Trial | str:
        """Steps 1 to 5: lower the level until a short enough step reaches it. A string ends the run."""
        method = self.method
        problem = self.problem
        allowed = problem.allowed_gap(self.best)
        if method.lp and self.ceiling - self.best > allowed:
            top = self._model_maximum()
            if top < self.value + 0.9999 * self.gap:
                self.ceiling = top
                self.rise = min(self.rise, method.level * self.gap)
        for _ in range(100):
            if self.ceiling - self.best <= allowed:
                return CONVERGED
            level = self.value + self.rise
            trial = reach(problem, self.cuts, level, self.step, self.max_step)
            estimate = trial.ceiling - self.best
            if estimate <= allowed:  # step 4
                return CONVERGED
            if method.controls:
                self.estimate = min(self.estimate, estimate)
            if trial.step < 0.99 * self.max_step or trial.value >= level - 1e-3 * self.rise:
                if not (method.controls and self.rise > allowed and self._is_overreaching(trial, level)):
                    self.step = max(trial.step, 1e-3 * self.step)
                    return trial
                self.rise /= 2
            elif not method.lp and (top := self._model_maximum()) < level:  # step 2
                self.ceiling = top
                self.rise = min(method.level * self.gap, self.estimate)
            elif (method.controls and self.ascents > 2) or self.rise < allowed:
                self.max_step *= 10
                self.ascents = 0
            else:  # step 5
                self.rise = min(method.shrink * self.rise, self.estimate)
        return STALLED

    def _is_overreaching(self, trial: Trial, level: float) -> bool:
        """Whether the level is nearly the model's maximum, which shows in a long step on a flat plane.

        This is the paper's test |p| <= m * alpha, with |p| times the move's length so that units cancel.
        """
        return level - trial.plane.height < 0.2 * self.rise and trial.step > 3 * self.good_step

    def _model_maximum(self) -> float:
        cuts = self.cuts
        problem = self.problem
        if not self.method.lp and len(cuts.center) > 10 * len(cuts) + 200:
            return math.inf  # so few cuts seldom bound so many variables, and the LP is dear
        top = summit(cuts, problem.lower, problem.upper, self.rise)
        return math.inf if top is None else top.value

    def absorb(self, step: Step) -> None:
        """Steps 6 to 8: test for ascent, select the cuts, and set the next desired rise."""
        method = self.method
        self.cuts.make_room(method.memory or self.cuts.default_memory())
        self.best = step.best_value
        gain = total(step) - self.value
        if gain >= method.ascent * self.rise:
            self.value = total(step)
            self.ascents = self.ascents + 1
            self.cuts.move(step.point)
            self.good_step = self.step
            if gain >= 0.7 * self.rise:
                self.rise *= 2
                self.estimate = max(self.estimate, self.rise)
            self.rise = min(self.rise, method.level * self.gap, self.estimate)
        else:
            self.ascents = 0
        self.cuts.add(step)


@dataclass(frozen=True)
class PlainLevel:
    """The level method of Lemaréchal, Nemirovskii and Nesterov: the paper's Algorithm 2.

    It keeps every cut, and projects the latest point on a level below the model's maximum.

    Attributes:
        ceiling: A number known to be at least the maximum. It stands in for missing bounds; without it,
            a search box does.
        level: The share of the gap that is desired.
        split: Whether each component of a sum has a model of its own.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize(peak, [0.0], guc.dual.PlainLevel(ceiling=0))
    """

    ceiling: float | None = None
    level: float = 0.5
    split: bool = True

    def __post_init__(self) -> None:
        check_finite(ceiling=self.ceiling)
        check_fraction(level=self.level)

    def search(self, problem: Problem) -> Search:
        _check_ceiling(self.ceiling, problem)
        cuts = Cuts(problem, self.split)
        box = SearchBox(problem)
        best = problem.first
        ceiling = self.ceiling
        region = problem
        t = problem.scale / first_slope(problem)
        while True:
            value = total(best)
            if ceiling is None:
                if (top := box.summit(cuts, best.point, value)) is None:
                    return CONVERGED
                gap = top.value - value
                region = replace(problem, lower=box.lower, upper=box.upper)
            else:
                if ceiling > value and (top := summit(cuts, problem.lower, problem.upper, ceiling - value)):
                    ceiling = min(ceiling, top.value)
                if (gap := ceiling - value) <= problem.allowed_gap(value):
                    return CONVERGED
            for _ in range(10):
                trial = reach(region, cuts, value + self.level * gap, t, 1e3 * t)
                t, reached = max(trial.step, 1e-3 * t), trial.step < 990 * t
                if reached:
                    break
            step = yield trial.point
            best = step if total(step) > value else best
            cuts.move(step.point)
            cuts.add(step)


def _check_ceiling(ceiling: float | None, problem: Problem) -> None:
    value = total(problem.first)
    if ceiling is not None and ceiling < value - problem.allowed_gap(value):
        raise ValueError(f"ceiling {ceiling} is below the value at the start, {value}")

"""What passes between the shared loop and a method."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np

from guc_pyomo.dual.oracle import Indices, Matrix, Vector

CONVERGED = "converged"
STALLED = "stalled"


class SubproblemError(ArithmeticError):
    """A method's own LP or QP could not be solved. The loop ends with the best value so far."""


@dataclass(frozen=True, eq=False)
class Step:
    """One evaluation, as a method and a callback see it. Treat its arrays as read-only.

    Examples:
        >>> def peak(x):  # the value and a subgradient of -|x - 3|
        ...     return -abs(x[0] - 3), [1.0 if x[0] < 3 else -1.0]
        >>> result = guc.dual.maximize(peak, [0.0], callback=lambda step: step.best_value > -0.1)
    """

    iteration: int
    """Evaluations so far: 1 at the start."""
    point: Vector
    value: float | None
    """None when only some components were evaluated."""
    best_value: float
    subgradient: Vector
    """The sum over the components that were evaluated."""
    indices: Indices = field(repr=False)
    """The components that were evaluated, ascending."""
    values: Vector = field(repr=False)
    """One value for each of `indices`."""
    subgradients: Matrix = field(repr=False)
    """One row for each of `indices`."""


def total(step: Step) -> float:
    """The value of a full evaluation."""
    assert step.value is not None
    return step.value


@dataclass(frozen=True, eq=False)
class Partial:
    """A request to evaluate only the components in `indices`.

    Examples:
        >>> def search(problem):  # a method that evaluates only the first component
        ...     step = yield guc.dual.Partial(problem.first.point, [0])
    """

    point: Vector
    indices: Sequence[int] | Indices


@dataclass(frozen=True, eq=False)
class Problem:
    """What a method knows before its first step.

    Examples:
        >>> def search(problem):  # a method that takes one step
        ...     yield problem.project(problem.first.point + problem.scale * problem.first.subgradient)
    """

    first: Step
    """The full evaluation at the start."""
    lower: Vector
    upper: Vector
    scale: float
    """A typical distance from the start to a maximiser."""
    scale_is_guess: bool
    """Whether `scale` was derived from the first evaluation, the caller having given none."""
    tolerance: float

    def project(self, point: Vector) -> Vector:
        """The nearest point within the bounds."""
        return np.clip(point, self.lower, self.upper)

    def feasible_direction(self, point: Vector, direction: Vector) -> Vector:
        """`direction` without the entries that push against a bound that `point` is on."""
        blocked = np.where(direction > 0, point >= self.upper, point <= self.lower)
        return np.where(blocked, 0.0, direction)

    def allowed_gap(self, value: float) -> float:
        """How far below the maximum `value` may be and count as converged."""
        tolerance = max(self.tolerance, 1e-13)
        rise = max(value - total(self.first), 1e-3 * self.scale * first_slope(self))
        # Nothing is small relative to a maximum of zero, so near zero the rise from the start is the measure.
        floor = 1e-3 * tolerance * rise
        return floor if abs(value) <= floor else tolerance * abs(value)


def norm(vector: Vector) -> float:
    """The Euclidean length."""
    return float(np.linalg.norm(vector))


def first_slope(problem: Problem) -> float:
    """The rate of rise along the first subgradient. It is positive, or no method is started."""
    return norm(problem.feasible_direction(problem.first.point, problem.first.subgradient))


Search: TypeAlias = Generator[Vector | Partial, Step, str | None]


@runtime_checkable
class Method(Protocol):
    """A way to choose the next point. Any object with a generator `search(problem)` is one.

    Examples:
        >>> class UnitSteps:
        ...     def search(self, problem):
        ...         here = problem.first
        ...         while True:
        ...             here = yield here.point + here.subgradient
        >>> isinstance(UnitSteps(), guc.dual.Method)
        True
    """

    def search(self, problem: Problem, /) -> Search:
        """Yield each point to evaluate and receive its `Step`; return a reason to end the run.

        The loop projects every point on the bounds, keeps the best one, and applies the limits.
        """

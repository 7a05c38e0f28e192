"""*Terms* are elementary nonlinear equations between columns: result = f(arguments).

Terms of one form are held in a batch, so that NumPy evaluates them together. A batch gives exact derivatives
for local solves, and valid ranges and planes for relaxations. A term's *box* is the ranges of its arguments.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from math import inf
from typing import ClassVar, Self

import numpy as np

from guc_pyomo.solvers.nonlinear import bernstein


@dataclass(frozen=True)
class Terms:
    result: np.ndarray
    """[term]: a column."""
    arguments: np.ndarray
    """[term, argument]: columns."""
    first_tangents: ClassVar[tuple[float, ...]] = ()
    """Where a relaxation begins with further planes from below, as shares of the way through each box."""

    def derivative(self, points: np.ndarray, *axes: int) -> np.ndarray:
        """Each term's f at its row of `points`, differentiated once along each of the axes."""
        raise NotImplementedError

    def image(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A lower and an upper bound on each f over its box."""
        raise NotImplementedError

    def preimage(self, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a box outside of which each f is above `most`. By default, that is the whole space."""
        return np.full(self.arguments.shape, -inf), np.full(self.arguments.shape, inf)

    def planes(
        self, which: np.ndarray, low: np.ndarray, high: np.ndarray, points: np.ndarray, side: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Slopes and intercepts above (side 1) or below (-1) f over each box, and tight near each point.

        The arrays hold the terms in `which` only. An intercept is NaN where there is no such plane.
        """
        raise NotImplementedError

    def excess(self, x: np.ndarray) -> np.ndarray:
        """Each term's residual at x: result - f(arguments)."""
        return x[self.result] - self.values(x[self.arguments])

    def values(self, points: np.ndarray) -> np.ndarray:
        return self.derivative(points)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([self.derivative(points, axis) for axis in range(points.shape[1])])

    def hessian(self, points: np.ndarray) -> np.ndarray:
        """Return [term, argument, argument]: the second derivatives."""
        second = np.zeros((*points.shape, points.shape[1]))
        for i, j in combinations_with_replacement(range(points.shape[1]), 2):
            second[:, i, j] = second[:, j, i] = self.derivative(points, i, j)
        return second

    def part(self, is_kept: np.ndarray) -> Self:
        """Return the batch of some of the terms."""
        arrays = {name: x[is_kept] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **arrays)


@dataclass(frozen=True)
class Polynomials(Terms):
    coefficients: np.ndarray
    """[term, exponent of the first argument, of the second, ...]"""

    def derivative(self, points: np.ndarray, *axes: int) -> np.ndarray:
        values = self.coefficients
        for axis in reversed(range(points.shape[1])):
            exponents = np.arange(values.shape[-1])
            factors = np.ones(values.shape[-1])
            for _ in range(axes.count(axis)):
                factors = factors * exponents
                exponents = np.maximum(exponents - 1, 0)
            values = np.einsum("k...i,ki->k...", values, factors * points[:, axis, None] ** exponents)
        return values

    def image(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        is_bounded = np.isfinite(high - low).all(axis=1)
        least, most = np.full(len(low), -inf), np.full(len(low), inf)
        least[is_bounded], most[is_bounded] = bernstein.image(
            self.coefficients[is_bounded], low[is_bounded], high[is_bounded]
        )
        return least, most

    def planes(
        self, which: np.ndarray, low: np.ndarray, high: np.ndarray, points: np.ndarray, side: int
    ) -> tuple[np.ndarray, np.ndarray]:
        is_bounded = np.isfinite(high - low).all(axis=1)
        slopes = np.zeros(low.shape)
        intercepts = np.full(len(low), np.nan)
        slopes[is_bounded], intercepts[is_bounded] = bernstein.planes_above(
            side * self.coefficients[which[is_bounded]], low[is_bounded], high[is_bounded], points[is_bounded]
        )
        return side * slopes, side * intercepts


@dataclass(frozen=True)
class Curves(Terms):
    """exp, log or a power of one argument."""

    kind: str
    exponent: float = 1.0

    def derivative(self, points: np.ndarray, *axes: int) -> np.ndarray:
        x = points[:, 0]
        order = len(axes)
        with np.errstate(all="ignore"):
            if self.kind == "exp":
                return np.exp(x)
            if self.kind == "log":
                return (np.log(x), 1 / x, -1 / x**2)[order]
            return np.prod(self.exponent - np.arange(order)) * x ** (self.exponent - order)

    def _convexity(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """1 where f is convex over the range, -1 where concave, 0 where neither."""
        if self.kind != "power":
            return np.full(len(low), 1 if self.kind == "exp" else -1)
        a = self.exponent
        right, left = np.sign(a * (a - 1)), -1 if a % 2 else 1
        return np.where(low >= 0, right, np.where(high <= 0, left, 1 if a > 0 and left == 1 else 0))

    def image(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = [self.derivative(x) for x in (low, high, np.clip(0.0, low, high))]
        least, most = np.min(values, axis=0), np.max(values, axis=0)
        pole = (self.kind == "power") & (self.exponent < 0) & (low[:, 0] < 0) & (high[:, 0] >= 0)
        return np.where(pole | np.isnan(least), -inf, least), np.where(pole | np.isnan(most), inf, most)

    def planes(
        self, which: np.ndarray, low: np.ndarray, high: np.ndarray, points: np.ndarray, side: int
    ) -> tuple[np.ndarray, np.ndarray]:
        convexity = self._convexity(low[:, 0], high[:, 0])
        with np.errstate(all="ignore"):
            # A tangent at a pole or at the start of a log is vertical, so take one a little way in.
            steep = ~(np.abs(self.derivative(points, 0)) < 1e6)[:, None] & (np.abs(points) < 1)
            inward = 1e-3 * np.where(high > 0, np.minimum(high, 1e3), np.maximum(low, -1e3))
            points = np.where(steep, np.clip(inward, low, high), points)
            # A convex function lies below its chord and above its tangents. A concave one is the reverse.
            chord = (self.derivative(high) - self.derivative(low)) / np.maximum(high - low, 1e-12)[:, 0]
            slopes = np.where(convexity == side, chord, self.derivative(points, 0))
            through = np.where((convexity == side)[:, None], low, points)
            intercepts = self.derivative(through) - slopes * through[:, 0]
        usable = (convexity != 0) & np.isfinite(intercepts) & (np.abs(slopes) < 1e9)
        usable &= (convexity != side) | np.isfinite(high - low)[:, 0]
        return slopes[:, None], np.where(usable, intercepts, np.nan)


@dataclass(frozen=True)
class Squares(Terms):
    """A positive factor times the square of one argument, as a line's loss is. Both keep their own units."""

    factors: np.ndarray
    first_tangents: ClassVar[tuple[float, ...]] = (0.0, 0.15, 0.3, 0.42, 0.58, 0.7, 0.85, 1.0)

    def derivative(self, points: np.ndarray, *axes: int) -> np.ndarray:
        x = points[:, 0]
        return np.asarray(self.factors * (x**2, 2 * x, 2.0)[len(axes)])

    def image(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.derivative(np.clip(0.0, low, high)), self.derivative(np.maximum(-low, high))

    def preimage(self, most: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reach = np.sqrt(most.clip(0) / self.factors)[:, None]
        return -reach, reach

    @np.errstate(invalid="ignore")
    def planes(
        self, which: np.ndarray, low: np.ndarray, high: np.ndarray, points: np.ndarray, side: int
    ) -> tuple[np.ndarray, np.ndarray]:
        # The line through the points at a and b is the chord, and the tangent if they are the same.
        a, b = (low, high) if side > 0 else (points, points)
        factors = self.factors[which, None]
        is_bounded = np.isfinite(a - b)
        slopes = np.where(is_bounded, factors * (a + b), 0.0)
        return slopes, np.where(is_bounded, -factors * a * b, np.nan)[:, 0]

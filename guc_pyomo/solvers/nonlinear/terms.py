"""*Terms* are elementary nonlinear equations between columns: result = f(arguments).

Terms of one form are held in a batch, so that NumPy evaluates them together. A batch gives exact derivatives
for local solves, and valid ranges and planes for relaxations. A term's *box* is the ranges of its arguments.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from guc_pyomo.solvers.nonlinear import bernstein


@dataclass(frozen=True)
class Terms:
    result: np.ndarray
    """[term]: a column."""
    arguments: np.ndarray
    """[term, argument]: columns."""

    def derivative(self, points: np.ndarray, *axes: int) -> np.ndarray:
        """Each term's f at its row of `points`, differentiated once along each of the axes."""
        raise NotImplementedError

    def image(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A lower and an upper bound on each f over its box."""
        raise NotImplementedError

    def planes(
        self, which: np.ndarray, low: np.ndarray, high: np.ndarray, points: np.ndarray, side: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Slopes and intercepts above (side 1) or below (-1) f over each box, and tight near each point.

        The arrays hold the terms in `which` only. An intercept is NaN where there is no such plane.
        """
        raise NotImplementedError

    def excess(self, x: np.ndarray) -> np.ndarray:
        """Each term's residual at x: result - f(arguments)."""
        return x[self.result] - self.derivative(x[self.arguments])

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack([self.derivative(points, axis) for axis in range(points.shape[1])])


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

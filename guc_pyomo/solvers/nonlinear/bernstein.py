"""Planes that are guaranteed to lie above a polynomial over a box, for use as cuts.

A polynomial's graph lies in the convex hull of its Bernstein control points. So a plane above every control
point is above the polynomial everywhere in the box, which sampling could not guarantee. Subdividing the box
brings the control points closer to the graph. See Garloff, Jansson and Smith, "Lower bound functions for
polynomials" (2003).
"""

from collections.abc import Sequence
from functools import cache
from math import ceil, comb

import numpy as np

RESOLUTION = (32, 8, 8)
"""About how many control points lie along each argument in which the polynomial is not linear. A plane's
error falls with the square of these numbers, and the work grows with their product.
"""
FINER = ((0.03, 12), (0.15, 4), (1.0, 1))
"""Pairs of a cumulative share of the polynomials, most curved first, and a factor on their first resolution.
For example, the 3% that are most curved along their first argument get 12 times as many points along it.
"""

BATCH = 256
"""Polynomials that are handled in one array. Larger batches need fewer NumPy calls, and more memory."""
PIVOTS = 40
"""The most simplex iterations for one plane. Stopping early gives a looser plane, which is still valid."""


def _binomials(size: int) -> np.ndarray:
    return np.array([[comb(i, j) for i in range(size)] for j in range(size)], dtype=float)


def _change_of_variable(low: np.ndarray, width: np.ndarray, size: int) -> np.ndarray:
    """[box, j, i]: the coefficient of u^j in (low + width u)^i."""
    j, i = np.indices((size, size))
    return _binomials(size) * low[:, None, None] ** np.maximum(i - j, 0) * width[:, None, None] ** j


@cache
def _to_control_points(size: int, resolution: int) -> np.ndarray:
    """[point, j]: from coefficients on 0..1 to evenly spaced control points, piece after piece."""
    degree = max(size - 1, 1)
    pieces = 1 if degree == 1 else ceil(resolution / degree)
    basis = _binomials(degree + 1).T / _binomials(degree + 1)[:, degree]
    parts = basis @ _change_of_variable(np.arange(pieces) / pieces, np.full(pieces, 1 / pieces), degree + 1)
    return np.vstack([parts[0, :1], *parts[:, 1:]])[:, :size]


def _control_points(
    coefficients: np.ndarray, low: np.ndarray, high: np.ndarray, resolution: Sequence[int]
) -> np.ndarray:
    """[polynomial, point along the first argument, along the second, ...]: the control points' heights."""
    values = coefficients
    for axis in range(low.shape[1]):
        size = values.shape[1]
        rebase = _change_of_variable(low[:, axis], high[:, axis] - low[:, axis], size)
        change = _to_control_points(size, resolution[axis]) @ rebase
        rest = values.shape[2:]
        flat = values.reshape(len(values), size, int(np.prod(rest))).transpose(0, 2, 1)
        values = (flat @ change.transpose(0, 2, 1)).reshape(len(values), *rest, change.shape[1])
    return values


def image(coefficients: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A lower and an upper bound on each polynomial over its box."""
    values = _control_points(coefficients, low, high, (1, 1, 1))
    axes = tuple(range(1, values.ndim))
    return values.min(axis=axes), values.max(axis=axes)


def planes_above(
    coefficients: np.ndarray, low: np.ndarray, high: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each polynomial, the plane above its control points that is lowest at its point."""
    slopes = np.zeros(low.shape)
    intercepts = np.zeros(len(low))
    width = np.where(high - low > 1e-9, high - low, np.inf)
    for part, times in _batches(coefficients, low, high):
        values = _control_points(
            coefficients[part], low[part], high[part], (times * RESOLUTION[0], *RESOLUTION[1:])
        )
        # A point on a face of the box would leave the slope across that face open, so move it just inside.
        inside = np.clip((points[part] - low[part]) / width[part], 1e-4, 1 - 1e-4)
        unit_slopes, intercepts[part] = _lowest_plane(values, inside, np.isfinite(width[part]))
        slopes[part] = unit_slopes / width[part]
    return slopes, intercepts - (slopes * low).sum(axis=1)


def _batches(coefficients: np.ndarray, low: np.ndarray, high: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """The polynomials' numbers in batches, each with the factor on its resolution from FINER."""
    curvature = np.abs(np.diff(_control_points(coefficients, low, high, (1, 1, 1)), 2, axis=1))
    order = np.argsort(-curvature.max(axis=tuple(range(1, curvature.ndim)), initial=0.0), kind="stable")
    classes = np.split(order, [ceil(share * len(order)) for share, _ in FINER])
    return [
        (members[k : k + BATCH // times], times)
        for members, (_, times) in zip(classes, FINER, strict=False)
        for k in range(0, len(members), BATCH // times)
    ]


def _lowest_plane(values: np.ndarray, points: np.ndarray, wide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plane above the control points that is lowest at each point of the unit box.

    It is the dual solution of a small LP: find the highest convex combination of control points that lies
    over the point. The simplex method runs on all these LPs at once. The slope is zero along an argument that
    is not `wide`, which means that it is fixed.
    """
    count, n = points.shape
    shape = np.array(values.shape[1:])
    each = np.arange(count)
    grid = np.vstack(
        [np.ones(shape.prod()), np.indices(values.shape[1:]).reshape(n, -1) / (shape[:, None] - 1)]
    )
    values = values.reshape(count, -1)
    noise = 1e-10 * np.abs(values).max(axis=1)
    # Start from the simplex of the box's corners that holds the point.
    strides = (shape - 1) * np.array([shape[axis + 1 :].prod() for axis in range(n)])
    basis = np.column_stack([np.zeros(count, int), np.cumsum(strides[np.argsort(-points, axis=1)], axis=1)])
    target = np.column_stack([np.ones(count), points])
    planes = np.zeros((count, n + 1))
    active = each
    for _ in range(PIVOTS):
        inverse = np.linalg.inv(grid.T[basis[active]])
        planes[active] = np.einsum("kij,kj->ki", inverse, values[active[:, None], basis[active]])
        # The control point that is furthest above the plane enters the basis.
        above = values[active] - planes[active] @ grid
        entering = above.argmax(axis=1)
        improves = above[np.arange(len(active)), entering] > noise[active]
        active = active[improves]
        entering = entering[improves]
        inverse = inverse[improves]
        if not len(active):
            break
        # The ratio test picks the control point that leaves.
        weights = np.einsum("ki,kij->kj", target[active], inverse)
        change = np.einsum("ki,kij->kj", grid.T[entering], inverse)
        leaving = np.where(change > 1e-7, weights / np.maximum(change, 1e-7), np.inf).argmin(axis=1)
        basis[active, leaving] = entering
    # The intercept is set above every control point, so the plane is valid even if the pivots ran out.
    slopes = np.where(wide, planes[:, 1:], 0.0)
    return slopes, (values - slopes @ grid[1:]).max(axis=1) + noise

"""Rigorous planes over polynomials on boxes.

A polynomial's graph lies in the convex hull of its Bernstein control points, and cutting the box into
pieces brings them close to the graph. So a plane above every control point is above the polynomial
everywhere in the box, between samples too.
"""

from collections.abc import Sequence
from functools import cache
from math import ceil, comb

import numpy as np

RESOLUTION = (32, 8, 8)
"""About how many control points lie along each argument in which the polynomial is not linear."""
FINER = ((0.03, 12), (0.15, 4), (1.0, 1))
"""Shares of the polynomials, those that bend most along their first argument first, and how many times finer
their control points lie along it. The error of a plane falls with the square of that.
"""

BATCH = 256
PIVOTS = 40


def _binomials(size: int) -> np.ndarray:
    return np.array([[comb(i, j) for i in range(size)] for j in range(size)], dtype=float)


def _rebase(low: np.ndarray, width: np.ndarray, size: int) -> np.ndarray:
    """[box, j, i]: the coefficient of u^j in (low + width u)^i."""
    j, i = np.indices((size, size))
    return _binomials(size) * low[:, None, None] ** np.maximum(i - j, 0) * width[:, None, None] ** j


@cache
def _net(size: int, resolution: int) -> np.ndarray:
    """[point, j]: from coefficients on 0..1 to evenly spaced control points, piece after piece."""
    degree = max(size - 1, 1)
    pieces = 1 if degree == 1 else ceil(resolution / degree)
    basis = _binomials(degree + 1).T / _binomials(degree + 1)[:, degree]
    parts = basis @ _rebase(np.arange(pieces) / pieces, np.full(pieces, 1 / pieces), degree + 1)
    return np.vstack([parts[0, :1], *parts[:, 1:]])[:, :size]


def _control(
    coefficients: np.ndarray, low: np.ndarray, high: np.ndarray, resolution: Sequence[int]
) -> np.ndarray:
    values = coefficients
    for axis in range(low.shape[1]):
        size = values.shape[1]
        rebase = _rebase(low[:, axis], high[:, axis] - low[:, axis], size)
        change = _net(size, resolution[axis]) @ rebase
        rest = values.shape[2:]
        flat = values.reshape(len(values), size, int(np.prod(rest))).transpose(0, 2, 1)
        values = (flat @ change.transpose(0, 2, 1)).reshape(len(values), *rest, change.shape[1])
    return values


def image(coefficients: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = _control(coefficients, low, high, (1, 1, 1))
    axes = tuple(range(1, values.ndim))
    return values.min(axis=axes), values.max(axis=axes)


def planes_above(
    coefficients: np.ndarray, low: np.ndarray, high: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each polynomial, the plane above its control points that is lowest at its point."""
    slopes, intercepts = np.zeros(low.shape), np.zeros(len(low))
    width = np.where(high - low > 1e-9, high - low, np.inf)
    bends = np.abs(np.diff(_control(coefficients, low, high, (1, 1, 1)), 2, axis=1))
    order = np.argsort(-bends.max(axis=tuple(range(1, bends.ndim)), initial=0.0), kind="stable")
    classes = np.split(order, [ceil(share * len(order)) for share, _ in FINER])
    batches = [
        (members[k : k + BATCH // times], times)
        for members, (_, times) in zip(classes, FINER, strict=False)
        for k in range(0, len(members), BATCH // times)
    ]
    for part, times in batches:
        values = _control(coefficients[part], low[part], high[part], (times * RESOLUTION[0], *RESOLUTION[1:]))
        # Just inside the box, so that a point on a face still settles the slope across it.
        inside = np.clip((points[part] - low[part]) / width[part], 1e-4, 1 - 1e-4)
        unit_slopes, intercepts[part] = _lowest_plane(values, inside, np.isfinite(width[part]))
        slopes[part] = unit_slopes / width[part]
    return slopes, intercepts - (slopes * low).sum(axis=1)


def _lowest_plane(values: np.ndarray, points: np.ndarray, wide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The simplex method on all the small LPs at once: the best mix of control points with each mean."""
    count, n = points.shape
    shape, each = np.array(values.shape[1:]), np.arange(count)
    grid = np.vstack(
        [np.ones(shape.prod()), np.indices(values.shape[1:]).reshape(n, -1) / (shape[:, None] - 1)]
    )
    values = values.reshape(count, -1)
    noise = 1e-10 * np.abs(values).max(axis=1)
    # Start from the simplex of the box's corners that holds the point.
    strides = (shape - 1) * np.array([shape[axis + 1 :].prod() for axis in range(n)])
    basis = np.column_stack([np.zeros(count, int), np.cumsum(strides[np.argsort(-points, axis=1)], axis=1)])
    target = np.column_stack([np.ones(count), points])
    planes, active = np.zeros((count, n + 1)), each
    for _ in range(PIVOTS):
        inverse = np.linalg.inv(grid.T[basis[active]])
        planes[active] = np.einsum("kij,kj->ki", inverse, values[active[:, None], basis[active]])
        above = values[active] - planes[active] @ grid
        entering = above.argmax(axis=1)
        going = above[np.arange(len(active)), entering] > noise[active]
        active, entering, inverse = active[going], entering[going], inverse[going]
        if not len(active):
            break
        weights = np.einsum("ki,kij->kj", target[active], inverse)
        change = np.einsum("ki,kij->kj", grid.T[entering], inverse)
        leaving = np.where(change > 1e-7, weights / np.maximum(change, 1e-7), np.inf).argmin(axis=1)
        basis[active, leaving] = entering
    slopes = np.where(wide, planes[:, 1:], 0.0)
    return slopes, (values - slopes @ grid[1:]).max(axis=1) + noise

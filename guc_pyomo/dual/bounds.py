"""The start and the bounds, from the forms in which callers write them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from guc_pyomo.dual.oracle import Vector

_NO_BOUND = 1e20  # as solvers read it


def read_start(start: ArrayLike) -> Vector:
    """The start as a vector of its own."""
    point = np.array(start, dtype=float, ndmin=1)
    if point.ndim != 1 or point.size == 0:
        raise ValueError(f"start must be a vector with at least one entry, not of shape {point.shape}")
    if not np.isfinite(point).all():
        raise ValueError("start must be finite")
    return point


def read_bounds(size: int, lower: Any, upper: Any, bounds: Any) -> tuple[Vector, Vector]:
    """One lower and one upper bound per variable, infinite where there is none."""
    if bounds is None:
        return _box(size, lower, upper)
    if lower is not None or upper is not None:
        raise ValueError("give either bounds, or lower and upper")
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return _box(size, bounds.lb, bounds.ub)
    entries = list(bounds) if np.iterable(bounds) else []
    as_pairs = len(entries) == size and all(np.shape(entry) == (2,) for entry in entries)
    if as_pairs and size == 2:
        return _two_by_two(bounds)
    if as_pairs:
        return _box(size, *zip(*entries, strict=True))
    if len(entries) == 2:
        return _box(size, *entries)
    raise ValueError(f"bounds must be (lower, upper), or one (low, high) pair for each of {size} variables")


def _two_by_two(bounds: Any) -> tuple[Vector, Vector]:
    """With two variables both forms have one shape, so go by how each is written, or by which is valid."""
    first, second = bounds
    if isinstance(bounds, list) and isinstance(first, tuple):
        return _box(2, *zip(first, second, strict=True))
    if isinstance(bounds, tuple) and not isinstance(first, tuple):
        return _box(2, first, second)
    readings = []
    for lower, upper in ((first, second), zip(first, second, strict=True)):
        try:
            readings.append(_box(2, lower, upper))
        except ValueError:
            continue
    if not readings:
        return _box(2, first, second)  # raises, and says why
    if not np.array_equal(readings[0], readings[-1]):
        raise ValueError("these bounds could be (lower, upper) or two pairs; give lower= and upper= instead")
    return readings[0]


def _box(size: int, lower: Any, upper: Any) -> tuple[Vector, Vector]:
    low, high = _side("lower", lower, size, -np.inf), _side("upper", upper, size, np.inf)
    empty = np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf))
    if empty.size:
        i = empty[0]
        raise ValueError(f"variable {i} has no value between its lower bound {low[i]} and upper {high[i]}")
    return low, high


def _side(name: str, side: Any, size: int, absent: float) -> Vector:
    entries = np.array(side, ndmin=1)
    if entries.shape not in ((1,), (size,)):
        raise ValueError(f"{name} must be one number or {size}, not of shape {entries.shape}")
    if entries.dtype == object:
        entries = np.array([absent if entry is None else entry for entry in entries])
    numbers = np.broadcast_to(entries, size).astype(float)
    if np.isnan(numbers).any():
        raise ValueError(f"{name} holds NaN; use None or infinity for no bound")
    return np.where(np.abs(numbers) >= _NO_BOUND, np.copysign(np.inf, numbers), numbers)

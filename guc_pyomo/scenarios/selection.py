"""Choose a few of many scenarios or days, so that each of the others is near one of them."""

from collections.abc import Iterable

import numpy as np
from scipy.spatial.distance import cdist


def as_points(values: Iterable[tuple[str, np.ndarray]], count: int) -> np.ndarray:
    """Return [member, coordinate], given units of measure and arrays [member, value].

    The values that have one unit, such as MW, are scaled together to a spread of 1.
    """
    by_unit = dict[str, list[np.ndarray]]()
    for unit, array in values:
        finite = np.nan_to_num(array, posinf=0.0, neginf=0.0)
        by_unit.setdefault(unit, []).append(finite - finite.mean(axis=0))
    parts = [np.hstack(arrays) for arrays in by_unit.values()]
    return np.hstack([np.zeros((count, 1)), *(part / (np.linalg.norm(part) or 1.0) for part in parts)])


def forward_selection(points: np.ndarray, weights: np.ndarray, count: int) -> tuple[list[int], np.ndarray]:
    """Return the members to keep, in order, and for each member the position of the kept one nearest to it.

    Each step keeps the member that most lowers the weighted distances (Heitsch and Römisch, 2003).
    """
    distances = cdist(points, points)
    kept = list[int]()
    nearest = np.full(len(weights), np.inf)
    while len(kept) < min(count, len(weights)):
        remaining = weights @ np.minimum(nearest[:, None], distances)
        remaining[kept] = np.inf
        kept.append(int(np.argmin(remaining)))
        nearest = np.minimum(nearest, distances[:, kept[-1]])
    kept.sort()
    owners = np.argmin(distances[:, kept], axis=1)
    owners[kept] = np.arange(len(kept))
    return kept, owners

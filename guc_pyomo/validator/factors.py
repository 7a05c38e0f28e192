"""Sparse LU factors that solve for many right-hand sides at once."""

from functools import cached_property
from typing import Any

import numpy as np

_MANY = 400_000
"""Entries of a right-hand side from which solving by levels is the faster."""


class Factors:
    """Of a symmetric matrix.

    SuperLU is slow on the tiny supernodes of a power network. Level scheduling takes together all the rows
    of a triangular factor that depend only on rows already solved, as one sparse product.
    """

    def __init__(self, matrix: Any) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._lu = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})

    @cached_property
    def _steps(self) -> list[tuple[np.ndarray, Any, np.ndarray]]:
        return _levels(self._lu.L, forward=True) + _levels(self._lu.U, forward=False)

    def solve(self, right: np.ndarray) -> np.ndarray:
        if right.size < _MANY:
            return self._lu.solve(right)
        x = np.empty(right.shape)
        x[self._lu.perm_r] = right
        for rows, known, diagonal in self._steps:
            x[rows] = (x[rows] - known @ x) / diagonal
        return x[self._lu.perm_c]


def _levels(triangle: Any, forward: bool) -> list[tuple[np.ndarray, Any, np.ndarray]]:
    """The rows of each level, their entries off the diagonal, and those on it."""
    from scipy import sparse

    rest = sparse.csr_array(sparse.tril(triangle, -1) if forward else sparse.triu(triangle, 1))
    diagonal = triangle.diagonal()
    starts = rest.indptr.tolist()
    columns = rest.indices.tolist()
    level = [0] * len(diagonal)
    for i in range(len(level))[:: 1 if forward else -1]:
        level[i] = 1 + max((level[j] for j in columns[starts[i] : starts[i + 1]]), default=-1)
    groups = np.split(np.argsort(level, kind="stable"), np.cumsum(np.bincount(level))[:-1])
    return [(rows, rest[rows], diagonal[rows, None]) for rows in groups]

"""Eliminate from an LP the columns that its equations determine, such as the flows of a DC network.

Such *dependent* columns come in blocks. Each block has as many equations as columns, and no equation uses
another block's columns. A network has a block for each period, and the periods with the same lines in service
share one factorisation. Eliminating the flows from a line's limit gives that line's PTDF row.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

NEGLIGIBLE = 1e-9
"""An entry that is smaller after elimination is taken for zero, as HiGHS would take it."""
MOST_CACHED = 30_000_000
"""The most numbers that one set of blocks keeps of its inverse."""


class Blocks:
    """Blocks whose equations have the same square `matrix`. `rows` and `columns` are [block, position]."""

    def __init__(self, matrix: sparse.sparray, rows: np.ndarray, columns: np.ndarray) -> None:
        self.matrix = sparse.csc_array(matrix)
        self.rows = rows
        self.columns = columns
        self._inverse_rows: dict[int, np.ndarray] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Blocks, (self.matrix, self.rows, self.columns)  # a factorisation cannot be pickled

    @cached_property
    def factors(self) -> Any:
        from scipy.sparse.linalg import splu

        return splu(self.matrix)

    def inverse(self, positions: np.ndarray, equations: np.ndarray) -> np.ndarray:
        """Return [position, equation]: a part of the matrix's inverse."""
        known = self._inverse_rows
        size = self.matrix.shape[0]
        if len(known) * size > MOST_CACHED:
            known = self._inverse_rows = {}
        if new := [position for position in positions.tolist() if position not in known]:
            identity = np.zeros((size, len(new)), order="F")
            identity[new, np.arange(len(new))] = 1.0
            known.update(zip(new, self.factors.solve(identity, "T").T, strict=True))
        return np.array([known[position][equations] for position in positions.tolist()])


class Elimination:
    """The dependent columns of a program, and the equations that determine them."""

    def __init__(self, sets: Sequence[Blocks]) -> None:
        self._sets = sets
        self.rows = np.concatenate([blocks.rows.ravel() for blocks in sets])
        self.columns = np.concatenate([blocks.columns.ravel() for blocks in sets])
        """These two are in the order of the blocks. A *place* is an index into either."""
        self._blocks = [blocks for blocks in sets for _ in blocks.rows]
        self._starts = np.cumsum([0, *(blocks.matrix.shape[0] for blocks in self._blocks)])
        self.count = len(self._blocks)
        """The number of blocks."""

    def block_of(self, places: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._starts, places, "right") - 1

    def has_equations(self, entries: sparse.csr_array) -> bool:
        """Return whether `entries`, which is [place, place], is still the matrix of all the blocks."""
        probe = np.random.default_rng(0).random(len(self.columns))
        return bool(np.allclose(self.solve(entries @ probe), probe, rtol=0, atol=1e-6))

    def solve(self, right_sides: np.ndarray, transposed: bool = False) -> np.ndarray:
        """Solve the equations of all the blocks, or their transpose. Both vectors are by place."""
        ends = np.cumsum([blocks.rows.size for blocks in self._sets])
        parts = [
            blocks.factors.solve(part.reshape(blocks.rows.shape).T, "T" if transposed else "N").T.ravel()
            for blocks, part in zip(self._sets, np.split(right_sides, ends[:-1]), strict=True)
        ]
        return np.concatenate(parts)

    def substituted(self, sums: sparse.csr_array, others: sparse.csr_array) -> sparse.csr_array:
        """Return [sum, column]: how weighted sums of the dependent columns change with other columns.

        `sums` is [sum, place]. Each lies in one block, and they are in the order of their blocks. `others`
        is [place, column], and holds the other columns' entries in the equations.
        """
        firsts = np.searchsorted(self.block_of(sums.indices[sums.indptr[:-1]]), np.arange(self.count + 1))
        counts = [np.zeros(1, int)]
        columns = [np.zeros(0, int)]
        values = [np.zeros(0)]
        for k in np.flatnonzero(np.diff(firsts)).tolist():
            places, _, weights = _packed(sums, firsts[k], firsts[k + 1])
            used, equations, entries = _packed(others, self._starts[k], self._starts[k + 1])
            inverse = self._blocks[k].inverse(places - self._starts[k], equations)
            dense = -((weights @ inverse) @ entries)
            row, column = np.nonzero(np.abs(dense) > NEGLIGIBLE)
            counts.append(np.bincount(row, minlength=len(dense)))
            columns.append(used[column])
            values.append(dense[row, column])
        parts = np.concatenate(values), np.concatenate(columns), np.concatenate(counts).cumsum()
        return sparse.csr_array(parts, (sums.shape[0], others.shape[1]))


def _packed(
    matrix: sparse.csr_array, first: int, end: int
) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """Return the columns and the rows that have entries in a range of rows, and the matrix of only those."""
    starts = matrix.indptr[first : end + 1]
    entries = slice(starts[0], starts[-1])
    columns, indices = np.unique(matrix.indices[entries], return_inverse=True)
    rows = np.flatnonzero(np.diff(starts))
    indptr = np.append(starts[rows], starts[-1]) - starts[0]
    return columns, rows, sparse.csr_array((matrix.data[entries], indices, indptr), (len(rows), len(columns)))

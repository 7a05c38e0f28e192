"""Changes of units for a program's columns and rows."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.program import Program, Rows

TYPICAL = 100.0
"""The size that a column is given where only limits tell its scale: about that of a unit's MW."""

WEAK = 1e-3


class Scaling(NamedTuple):
    """x = origin + columns x', and each row is multiplied by `rows`."""

    origin: np.ndarray
    columns: np.ndarray
    rows: np.ndarray

    def apply(self, program: Program) -> Program:
        """The columns of terms have to keep their units."""
        origin, columns, m = self.origin, self.columns, program.rows.matrix
        data = m.data * columns[m.indices] * np.repeat(self.rows, np.diff(m.indptr))
        lower, upper = ((limit - m @ origin) * self.rows for limit in program.rows[1:])
        return program.replace(
            rows=Rows(sparse.csr_array((data, m.indices, m.indptr), m.shape), lower, upper),
            lower=(program.lower - origin) / columns,
            upper=(program.upper - origin) / columns,
            implied=None if program.implied is None else (np.array(program.ranges()) - origin) / columns,
            cost=self.cost(program.cost, program.square),
            square=program.square * columns**2,
            offset=program.value(origin),
        )

    def cost(self, cost: np.ndarray, square: np.ndarray) -> np.ndarray:
        return np.asarray((cost + 2 * square * self.origin) * self.columns)


def by_ranges(program: Program, power: float) -> Scaling:
    """Each column is counted from its range's end nearest zero, in this power of the range's width.

    A large lake's volume moves by a thousandth in a day, and an interior-point method stalls on that.
    """
    lower, upper = program.ranges()
    columns = np.clip(np.nan_to_num(upper - lower, posinf=TYPICAL), 1e-3, 1e4) ** power
    m, largest = program.rows.matrix, np.zeros(program.rows.size)
    filled = np.flatnonzero(np.diff(m.indptr))
    if len(filled):
        sizes = np.abs(m.data) * (columns * (program.lower < program.upper))[m.indices]
        largest[filled] = np.maximum.reduceat(sizes, m.indptr[filled])
    return Scaling(np.clip(0.0, lower, upper), columns, 1 / np.where(largest > 0, largest, 1.0))


def equilibrated(program: Program, columns: np.ndarray, rows: np.ndarray) -> Scaling:
    """Powers of two for the marked columns and rows that bring their entries nearest to 1.

    This is the least-squares scaling of Curtis and Reid (1972), so the result is the same in whatever units
    the marked parts were stated. Limits and integer columns have a say only where nothing else does.
    """
    height, width = program.rows.size, program.width
    exponents, free = np.zeros(height + width + 1), np.r_[rows, columns, False]
    if free.any():
        from scipy.sparse.linalg import splu

        m, none = program.rows.matrix.tocoo(), height + width
        whole = program.integer[m.col]
        # Each asks that the exponents at two places add up to minus the logarithm of a size.
        asks = [(m.row, height + m.col, m.data / np.where(whole, TYPICAL, 1), np.where(whole, WEAK, 1.0))]
        for limit in program.rows[1:]:
            asks.append((np.arange(height), np.full(height, none), limit / TYPICAL, np.full(height, WEAK)))
        with np.errstate(divide="ignore"):
            sizes = TYPICAL / program.lower, TYPICAL / program.upper
        asks += [
            (np.arange(height, none), np.full(width, none), size, np.full(width, WEAK)) for size in sizes
        ]
        first, second, size, weight = map(np.concatenate, zip(*asks, strict=True))
        used = np.flatnonzero((free[first] | free[second]) & np.isfinite(size) & (size != 0))
        places = (np.tile(np.arange(len(used)), 2), np.r_[first[used], second[used]])
        sums = sparse.csc_array((np.ones(2 * len(used)), places), (len(used), len(free)))[:, free]
        weighted = sparse.csc_array(sums * weight[used, None]).T
        normal = weighted @ sums + 1e-9 * sparse.eye_array(sums.shape[1])
        factors = splu(sparse.csc_array(normal), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        exponents[free] = factors.solve(weighted @ -np.log2(np.abs(size[used])))
    powers = 2.0 ** np.round(exponents)
    return Scaling(np.zeros(width), powers[height:-1], powers[:height])

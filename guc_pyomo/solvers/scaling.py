"""Scale a program's columns and rows, since solvers' tolerances assume numbers of similar magnitude.

`by_ranges` prepares a program for the interior-point method. `equilibrated` makes the parts that a modeler
wrote independent of the units that they chose.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.program import Program, Rows

TYPICAL = 100.0
"""The magnitude to which limits and bounds are scaled: about that of a unit's MW."""

WEAK = 1e-3
"""The weight of a limit or a bound in the least-squares fit, where a matrix entry has weight 1. It is small
so that limits settle only the scales that the entries leave open.
"""


class Scaling(NamedTuple):
    """x = origin + columns x', and each row is multiplied by `rows`."""

    origin: np.ndarray
    columns: np.ndarray
    rows: np.ndarray

    def apply(self, program: Program) -> Program:
        """The program in the scaled variables. The columns of nonlinear terms must be left unscaled."""
        origin = self.origin
        columns = self.columns
        m = program.rows.matrix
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
    """Shift each column to the point of its range nearest zero, and divide it by (range's width)^power.

    Each row is then scaled to a largest entry of 1. The shift matters for a large reservoir: its volume moves
    by a thousandth in a day, and the interior-point method stalls on so small a relative change.
    """
    lower, upper = program.ranges()
    columns = np.clip(np.nan_to_num(upper - lower, posinf=TYPICAL), 1e-3, 1e4) ** power
    m = program.rows.matrix
    largest = np.zeros(program.rows.size)
    filled = np.flatnonzero(np.diff(m.indptr))
    if len(filled):
        sizes = np.abs(m.data) * (columns * (program.lower < program.upper))[m.indices]
        largest[filled] = np.maximum.reduceat(sizes, m.indptr[filled])
    return Scaling(np.clip(0.0, lower, upper), columns, 1 / np.where(largest > 0, largest, 1.0))


def equilibrated(program: Program, columns: np.ndarray, rows: np.ndarray) -> Scaling:
    """Scale the marked columns and rows by the powers of two that bring their entries nearest to 1.

    This is the least-squares scaling of Curtis and Reid (1972). Powers of two add no rounding error.
    """
    height, width = program.rows.size, program.width
    # The unknowns are the base-2 exponents of the rows, then of the columns, and then one that stays zero.
    exponents = np.zeros(height + width + 1)
    is_free = np.r_[rows, columns, False]
    if is_free.any():
        exponents[is_free] = _least_squares(_equations(program), is_free)
    powers = 2.0 ** np.round(exponents)
    return Scaling(np.zeros(width), powers[height:-1], powers[:height])


class _Equations(NamedTuple):
    """exponent[first] + exponent[second] = -log2 |size|, which would scale each `size` to 1."""

    first: np.ndarray
    second: np.ndarray
    size: np.ndarray
    weight: np.ndarray


def _equations(program: Program) -> _Equations:
    """One equation for each entry of the matrix, each limit of a row and each bound of a column."""
    height = program.rows.size
    width = program.width
    m = program.rows.matrix.tocoo()
    zero = height + width
    is_integer = program.integer[m.col]
    # The coefficient of an integer column acts as a limit, as in power <= p_max x on.
    sizes = m.data / np.where(is_integer, TYPICAL, 1)
    weights = np.where(is_integer, WEAK, 1.0)
    parts = [(m.row, height + m.col, sizes, weights)]
    for limit in (program.rows.lower, program.rows.upper):
        parts.append((np.arange(height), np.full(height, zero), limit / TYPICAL, np.full(height, WEAK)))
    with np.errstate(divide="ignore"):
        for bound in (program.lower, program.upper):
            parts.append(
                (np.arange(height, zero), np.full(width, zero), TYPICAL / bound, np.full(width, WEAK))
            )
    return _Equations(*map(np.concatenate, zip(*parts, strict=True)))


def _least_squares(equations: _Equations, is_free: np.ndarray) -> np.ndarray:
    """The free exponents that fit the equations best, by the normal equations. The others are zero."""
    from scipy.sparse.linalg import splu

    first, second, size, weight = equations
    used = np.flatnonzero((is_free[first] | is_free[second]) & np.isfinite(size) & (size != 0))
    places = (np.tile(np.arange(len(used)), 2), np.r_[first[used], second[used]])
    sums = sparse.csc_array((np.ones(2 * len(used)), places), (len(used), len(is_free)))[:, is_free]
    weighted = sparse.csc_array(sums * weight[used, None]).T
    normal = weighted @ sums + 1e-9 * sparse.eye_array(sums.shape[1])
    factors = splu(sparse.csc_array(normal), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return np.asarray(factors.solve(weighted @ -np.log2(np.abs(size[used]))))

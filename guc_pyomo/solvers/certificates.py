"""Bounds and proofs of infeasibility that hold however roughly a solver found its multipliers.

The method is that of Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer linear programming"
(2004): evaluate the Lagrangian over the columns' ranges.
"""

from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.program import Program

ROUNDING = 1e-13
"""A sum this small beside its own terms is zero, as far as floating point can tell."""

REPAIRS = 4


def dual_bound(program: Program, duals: np.ndarray) -> tuple[float, np.ndarray]:
    """A lower bound, and the multipliers that give it: these, or ones very near them.

    It is -inf if a reduced cost points along a column with no end, and no small change mends that.
    """
    rows, square, (lower, upper) = program.rows, program.square, program.ranges()
    endless = np.flatnonzero((square == 0) & ~np.isfinite(upper - lower))
    entries, held = rows.matrix[:, endless] if len(endless) else None, np.zeros(len(endless), bool)
    for _ in range(REPAIRS + 1):
        limit = np.where(duals > 0, rows.lower, rows.upper)
        usable = np.isfinite(limit) & (np.abs(duals) > ROUNDING * program.price)
        duals, limit = np.where(usable, duals, 0.0), np.where(usable, limit, 0.0)
        slope = program.cost - duals @ rows.matrix
        if entries is None:
            break
        noise = ROUNDING * (np.abs(program.cost[endless]) + np.abs(duals) @ abs(entries))
        slope[endless] *= np.abs(slope[endless]) > noise
        runs_away = np.isinf(np.where(slope > 0, lower, upper)[endless]) & (slope[endless] != 0)
        if not runs_away.any():
            break
        held |= runs_away | (np.isinf(lower) & np.isinf(upper))[endless]
        duals = duals + _correction(program, duals, entries[:, held], slope[endless[held]])
    else:
        return -inf, duals
    x = np.where(slope > 0, lower, np.where(slope < 0, upper, 0.0))
    curved = np.flatnonzero(square)
    x[curved] = np.clip(-slope[curved] / (2 * square[curved]), lower[curved], upper[curved])
    return float(program.offset + duals @ limit + slope @ x + square[curved] @ x[curved] ** 2), duals


def _correction(
    program: Program, duals: np.ndarray, entries: sparse.csr_array, slope: np.ndarray
) -> np.ndarray:
    """The least change of the multipliers that takes these columns' reduced costs to zero."""
    from scipy.sparse.linalg import splu

    two_sided = np.isfinite(program.rows.upper - program.rows.lower)
    weighted = entries * np.where(two_sided, 1.0, np.minimum(np.abs(duals) / program.price, 1.0))[:, None]
    normal = entries.T @ weighted
    ridge = sparse.diags_array(np.where(normal.diagonal() > 0, 1e-12 * normal.diagonal(), 1.0))
    return np.asarray(weighted @ splu(sparse.csc_array(normal + ridge)).solve(slope))


def proves_infeasible(program: Program, ray: np.ndarray) -> bool:
    """Farkas's lemma: whether no x within the ranges meets this weighted sum of the rows."""
    if not np.isfinite(ray).all() or not ray.any():
        return False
    return dual_bound(program.without_cost(), ray / np.abs(ray).sum())[0] > 1e-9

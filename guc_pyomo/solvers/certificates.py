"""Lower bounds and proofs of infeasibility that do not depend on a solver's tolerances.

By weak duality, any row multipliers y give a lower bound: y times the rows' limits, plus the minimum of (cost
- y A) x + square x^2 over the columns' ranges. Inaccurate multipliers only make the bound weaker. The method
is that of Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer linear programming" (2004).
"""

from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.program import Program

ROUNDING = 1e-13
"""A sum below this share of its terms' magnitudes is rounding error, and counts as zero."""

REPAIRS = 4
"""The most corrections of the multipliers. Each may rescue a bound, and costs one sparse factorisation."""


def dual_bound(program: Program, duals: np.ndarray) -> tuple[float, np.ndarray]:
    """A lower bound, and the multipliers that give it, which are `duals` or very near them.

    The minimum is -inf if a reduced cost favours moving a column towards an infinite bound. The multipliers
    are then corrected to make that reduced cost zero. If that fails, the bound is -inf.
    """
    duals, limits, reduced_costs = repaired_duals(program, duals)
    if reduced_costs is None:
        return -inf, duals
    square = program.square
    squared = np.flatnonzero(program.square)
    x = _minimiser(reduced_costs, square, squared, *program.ranges())
    bound = program.offset + duals @ limits + reduced_costs @ x + square[squared] @ x[squared] ** 2
    return float(bound), duals


def repaired_duals(program: Program, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return multipliers near `duals`, the row limit that each one selects, and the reduced costs.

    No reduced cost favours moving a column towards an infinite bound. Where the multipliers cannot be
    corrected so, the reduced costs are None.
    """
    lower, upper = program.ranges()
    unbounded = np.flatnonzero((program.square == 0) & ~np.isfinite(upper - lower))
    entries = program.rows.matrix[:, unbounded] if len(unbounded) else None
    must_be_zero = np.zeros(len(unbounded), bool)
    for _ in range(REPAIRS + 1):
        duals, limits = _usable_duals(program, duals)
        reduced_costs = program.cost - duals @ program.rows.matrix
        if entries is None:
            return duals, limits, reduced_costs
        noise = ROUNDING * (np.abs(program.cost[unbounded]) + np.abs(duals) @ abs(entries))
        reduced_costs[unbounded[np.abs(reduced_costs[unbounded]) <= noise]] = 0.0
        cheaper_end = np.where(reduced_costs > 0, lower, upper)[unbounded]
        is_dual_infeasible = np.isinf(cheaper_end) & (reduced_costs[unbounded] != 0)
        if not is_dual_infeasible.any():
            return duals, limits, reduced_costs
        # A column with no bound on either side needs a reduced cost of zero after the correction too.
        must_be_zero |= is_dual_infeasible | (np.isinf(lower) & np.isinf(upper))[unbounded]
        errors = reduced_costs[unbounded[must_be_zero]]
        duals = duals + _correction(program, duals, entries[:, must_be_zero], errors)
    return duals, limits, None


def _usable_duals(program: Program, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The multipliers, and the row limit that each one's sign selects.

    Both are zero where the multiplier is negligible or the limit is infinite.
    """
    limits = np.where(duals > 0, program.rows.lower, program.rows.upper)
    usable = np.isfinite(limits) & (np.abs(duals) > ROUNDING * program.price)
    return np.where(usable, duals, 0.0), np.where(usable, limits, 0.0)


def _minimiser(
    cost: np.ndarray, square: np.ndarray, squared: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """The x within the bounds that minimises cost x + square x^2. `squared` lists the nonzero squares."""
    x = np.where(cost > 0, lower, np.where(cost < 0, upper, 0.0))
    x[squared] = np.clip(-cost[squared] / (2 * square[squared]), lower[squared], upper[squared])
    return x


def _correction(
    program: Program, duals: np.ndarray, entries: sparse.csr_array, reduced_costs: np.ndarray
) -> np.ndarray:
    """The least-squares change of the multipliers that takes these columns' reduced costs to zero.

    The multiplier of a one-sided row must keep its sign, so the smaller it is, the less it is moved.
    """
    from scipy.sparse.linalg import splu

    two_sided = np.isfinite(program.rows.upper - program.rows.lower)
    weighted = entries * np.where(two_sided, 1.0, np.minimum(np.abs(duals) / program.price, 1.0))[:, None]
    normal = entries.T @ weighted
    ridge = sparse.diags_array(np.where(normal.diagonal() > 0, 1e-12 * normal.diagonal(), 1.0))
    return np.asarray(weighted @ splu(sparse.csc_array(normal + ridge)).solve(reduced_costs))


def proves_infeasible(program: Program, ray: np.ndarray) -> bool:
    """Farkas's lemma: whether no x within the ranges meets this weighted sum of the rows."""
    if not np.isfinite(ray).all() or not ray.any():
        return False
    return dual_bound(program.without_cost(), ray / np.abs(ray).sum())[0] > 1e-9

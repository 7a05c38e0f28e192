"""The check that scenarios keep one commitment, and their objective."""

from collections.abc import Sequence

import numpy as np

from guc_pyomo.validator.audit import Violation


def check_shared_commitment(units: Sequence[str], on: np.ndarray, is_bound: np.ndarray) -> list[Violation]:
    """Return a violation for each unit and period whose state differs among the scenarios that it binds.

    Both arrays are [scenario, unit, period]. A state that is NaN is passed over.
    """
    counts = is_bound & ~np.isnan(on)
    spread = np.where(counts, on, -np.inf).max(axis=0) - np.where(counts, on, np.inf).min(axis=0)
    cause = "is not quick_start, but its commitment differs among the scenarios"
    return [
        Violation("shared_commitment", units[unit], period + 1, 1.0, cause)
        for period, unit in np.argwhere(spread.T > 1e-6).tolist()
    ]


def objective_of(costs: np.ndarray, weights: np.ndarray, risk_weight: float, risk_share: float) -> float:
    """Return the objective of scenarios with these costs.

    The CVaR is the least value of t + E[max(cost - t, 0)] / risk_share, which some cost t attains.
    """
    expected = float(weights @ costs)
    if not risk_weight:
        return expected
    cvar = np.min([t + weights @ np.maximum(costs - t, 0) / risk_share for t in costs])
    return float((1 - risk_weight) * expected + risk_weight * cvar)

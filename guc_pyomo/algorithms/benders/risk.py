"""Benders cuts on a mix of the expected cost and the conditional value at risk (CVaR).

That objective is the largest expected cost under any risk-adjusted probabilities. So the scenarios' cuts stay
valid when they are added up under those in place of the true ones, and the master keeps its size.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.benders.recourse import BendersCuts
from guc_pyomo.data.risk import RiskMeasure


class RiskAdjustment:
    """Adds up the scenarios' cuts. Each family of cuts has risk-adjusted probabilities of its own."""

    def __init__(self, risk: RiskMeasure, first_costs: sparse.csr_array, offsets: np.ndarray) -> None:
        """A scenario's first stage costs offsets[scenario] + first_costs[scenario] @ x."""
        self._risk = risk
        self._first_costs = first_costs
        self._offsets = offsets
        self.weights = risk.probabilities
        """The risk-adjusted probabilities of the newest family."""

    def summed(self, cuts: Sequence[BendersCuts], x: np.ndarray, is_new_family: bool) -> BendersCuts:
        """Return the sum of the scenarios' cuts at the point x. Each comes weighted by its probability."""
        probabilities = self._risk.probabilities
        first_values = self._offsets + self._first_costs @ x
        if is_new_family:
            recourse_values = np.array([own.value for own in cuts]) / probabilities
            self.weights = self._risk.weights_at(first_values + recourse_values)
        factors = (self.weights / probabilities).tolist()
        total = reduce(BendersCuts.plus, map(BendersCuts.times, cuts, factors))

        # The master pays for the first stage under the true probabilities, so the last cut has the rest.
        shift = self.weights - probabilities
        is_last = np.arange(len(total.constant)) == len(total.constant) - 1
        slopes = total.slopes.copy()
        slopes.resize((len(is_last), len(x)))
        slopes += sparse.csr_array(is_last[:, None] * shift) @ self._first_costs
        constant = total.constant + is_last * (shift @ self._offsets)
        return BendersCuts(constant, slopes, total.value + float(shift @ first_values), total.short)

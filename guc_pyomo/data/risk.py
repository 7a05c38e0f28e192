"""The objective of a case with scenarios: a mix of the expected cost and the conditional value at risk."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class RiskMeasure(NamedTuple):
    """(1 - weight) x the expected cost + weight x the conditional value at risk (CVaR).

    The CVaR is the mean cost of the *tail*, which is the dearest `share` of the probability. For example,
    costs of 10 and 50 with probabilities of 0.9 and 0.1 have a CVaR of 30 at a share of 0.2.
    """

    probabilities: np.ndarray
    weight: float
    share: float

    def tail(self, costs: ArrayLike) -> np.ndarray:
        """Return the probability that each scenario has within the tail. These add up to 1."""
        dearest_first = np.argsort(-np.asarray(costs), kind="stable")
        reached = np.minimum(np.cumsum(self.probabilities[dearest_first]), self.share)
        tail = np.zeros(len(dearest_first))
        tail[dearest_first] = np.diff(reached, prepend=0.0)
        return np.asarray(tail / tail.sum())

    def weights_at(self, costs: ArrayLike) -> np.ndarray:
        """Return the risk-adjusted probabilities: the weights under which these costs give the objective.

        At any other costs, the same weights give at most the objective. So they are fit for a lower bound.
        """
        return np.asarray((1 - self.weight) * self.probabilities + self.weight * self.tail(costs))

    def value(self, costs: ArrayLike) -> float:
        """Return the objective, given each scenario's cost. It is -inf if any of those is."""
        if (np.asarray(costs) == -np.inf).any():
            return -np.inf
        return float(self.weights_at(costs) @ costs)

    def value_at_risk(self, costs: ArrayLike) -> float:
        """Return the cost of the cheapest scenario in the tail."""
        return float(np.asarray(costs)[self.tail(costs) > 1e-9].min())

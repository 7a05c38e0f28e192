"""The MIP of joined scenarios under a conditional value at risk (CVaR).

The CVaR of costs c is the least value of t + E[max(c - t, 0)] / share over all thresholds t (Rockafellar and
Uryasev, 2000). So the MIP gets a column for the threshold, and two for each scenario: its cost, and its
excess over the threshold.
"""

from math import inf

import numpy as np

from guc_pyomo.data.risk import RiskMeasure
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.scaling import TYPICAL


def risk_averse_mip(program: Program, risk: RiskMeasure) -> Highs:
    """Return the MIP that minimises the risk measure, given the program that minimises the expected cost.

    The program keeps its own costs. The further columns add weight x (the CVaR - the expected cost).
    """
    assert program.cost_parts is not None
    probabilities = risk.probabilities
    count = len(probabilities)
    unit = TYPICAL * program.price * count  # the money that a further column counts as 1
    costs = program.width + np.arange(count)
    excesses = costs + count
    threshold = np.full(count, program.width + 2 * count)

    least, most = _cost_ranges(program) / (unit * probabilities)
    wider = program.with_columns(least, most, -risk.weight * unit * probabilities)
    wider = wider.with_columns(0.0, most - least.min(), risk.weight * unit * probabilities / risk.share)
    wider = wider.with_columns(least.min(), most.max(), np.array([risk.weight * unit]))
    wider = wider.with_rows(Rows.of([(excesses, 1.0), (threshold, 1.0), (costs, -1.0)], 0.0, inf))
    highs = Highs(wider, mixed=True)
    highs.add_cost_rows(costs, unit * probabilities)
    return highs


def _cost_ranges(program: Program) -> np.ndarray:
    """Return the least and the most that each part of the cost can be. A safe bound needs such limits."""
    assert program.cost_parts is not None
    part, offsets = program.cost_parts
    used = np.flatnonzero((program.cost != 0) | (program.square != 0))
    ends = np.array(program.ranges())[:, used]
    with np.errstate(invalid="ignore"):
        linear = np.where(program.cost[used] != 0, program.cost[used] * ends, 0.0)
        squared = np.where(program.square[used] != 0, program.square[used] * ends**2, 0.0)
    least = np.bincount(part[used], linear.min(axis=0), len(offsets))
    most = np.bincount(part[used], linear.max(axis=0) + squared.max(axis=0), len(offsets))
    return np.asarray(offsets + np.array([least - program.price, most + program.price]))

"""Lagrangian reduced costs: what it would cost each subproblem to take one decision the other way.

No schedule with a decision in its other state costs less than the dual value plus that reduced cost. So the
decisions with a large one can be fixed, and those with a small one are the ones to search among.
"""

from typing import NamedTuple

import numpy as np

from guc_pyomo.algorithms.run import Run


class ReducedCosts(NamedTuple):
    value: float
    """The dual value at the prices that they belong to."""
    preferred: np.ndarray
    """[decision, period]: the subproblems' best commitment at those prices."""
    costs: np.ndarray
    """[decision, period]: infinite if the other state is impossible, and 0 if it was too slow to work out."""


def reduced_costs(run: Run, multiplier: np.ndarray, value: float) -> ReducedCosts:
    """It takes one solve of the subproblems for each period, so only the quick ones are asked."""
    subproblems = run.problem.subproblems
    owner = subproblems.decisions.owner
    quick = np.flatnonzero(subproblems.is_quick)
    best = run.pricer.solve(-multiplier, which=quick)
    preferred = run.problem.commitment(best.x)
    costs = np.zeros(preferred.shape)
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)  # among the decisions of its subproblem
    for k in range(rank.max(initial=-1) + 1):
        flipped = np.flatnonzero((rank == k) & subproblems.is_quick[owner])
        for t in range(subproblems.periods):
            states = subproblems.free_states()
            states[flipped, t] = 1 - preferred[flipped, t]
            bounds = run.pricer.solve(-multiplier, states=states, which=owner[flipped]).bounds
            costs[flipped, t] = (bounds - best.bounds)[owner[flipped]]
    return ReducedCosts(value, preferred, costs)

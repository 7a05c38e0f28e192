"""Round the master's mix to commitments that each subproblem can keep."""

from collections.abc import Iterator

import numpy as np

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.run import Run
from guc_pyomo.subproblems.group import FREE, Answers

COMMITMENT_CHARGE = 0.3
"""A charge on each MW that is switched on, in typical prices. It keeps off what the rounding does not
need."""
ROUND_UP_FROM = (0.3, 0.02)
"""The shares from which later roundings hold a decision at 1. Each is likelier to be feasible, and dearer."""


def roundings(run: Run, mix: Mix, multiplier: np.ndarray) -> Iterator[Answers]:
    """The first keeps just the mix's committed capacity in each period, and the later ones ever more.

    Some decisions are held at 1. The subproblems fill in the rest at the multiplier, so that minimum times
    hold.
    """
    decisions = run.problem.subproblems.decisions
    otherwise = np.where(mix.fractional.any(axis=1), FREE, 0)[:, None]
    reluctant = multiplier.copy()
    reluctant[decisions.columns] -= COMMITMENT_CHARGE * run.problem.system.price * decisions.sizes
    yield run.pricer.solve(-reluctant, states=np.where(_keeping_capacity(mix, decisions.sizes), 1, otherwise))
    for share in ROUND_UP_FROM:
        yield run.pricer.solve(
            -multiplier, states=np.where((mix.shares > share) | mix.heaviest, 1, otherwise)
        )


def _keeping_capacity(mix: Mix, sizes: np.ndarray) -> np.ndarray:
    """[decision, period]: round up the largest shares, until they have the capacity of all the shares."""
    sizes = sizes * mix.fractional
    order = np.argsort(-mix.shares, axis=0, kind="stable")
    cumulative = np.take_along_axis(sizes, order, 0).cumsum(axis=0)
    capacity_before = np.take_along_axis(cumulative, order.argsort(axis=0), 0) - sizes
    return np.where(mix.fractional, capacity_before < (sizes * mix.shares).sum(axis=0), mix.rounded == 1)

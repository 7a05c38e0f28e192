"""The merit order: the system, with each subproblem replaced by a few offers of power at a price.

It ignores commitment, ramps and everything else between a subproblem's periods. That makes it one small LP,
whose duals are good first prices and whose solution shows most of the lazy rows that will bind.
"""

from typing import NamedTuple

import numpy as np

from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.dense_rows import without_small_entries
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import Offers, Role

MERGED_WITHIN = 1.01
"""Offers to the same rows are merged if their prices are within this ratio. It trades accuracy for size."""


def all_offers(problem: Problem) -> list[Offers]:
    found = (group.offers(problem.system) for group in problem.subproblems.groups)
    return [offers for offers in found if offers is not None]


def merit_costs(problem: Problem) -> np.ndarray:
    """[subproblem]: the mean price of its cheapest offer, or 0 if it makes none."""
    costs = np.zeros(problem.subproblems.count)
    for offers in all_offers(problem):
        costs[offers.owner] = offers.prices[:, :, 0].mean(axis=1)
    return costs


def typical_price(problem: Problem) -> float:
    """The median cost of a MW over a period. It sets the scale of every tolerance, step and penalty."""
    cheapest = [offers.prices[:, :, 0][offers.sizes[:, :, 0] > 1e-5] for offers in all_offers(problem)]
    for costs in (np.concatenate([[], *cheapest]), problem.system.cost, problem.system.square):
        if costs.any():
            return float(np.median(np.abs(costs[costs != 0])))
    return 1.0


class _Supply(NamedTuple):
    """Each array has one entry for each block of an offer."""

    column: np.ndarray
    size: np.ndarray
    price: np.ndarray


def _supply(problem: Problem) -> _Supply:
    """The offers of power. Every other shared column, such as a reserve, is offered up to its bound.

    Only an award has a price.
    """
    blocks = [
        (
            np.repeat(offers.columns.ravel(), offers.sizes.shape[2]),
            offers.sizes.ravel(),
            offers.prices.ravel(),
        )
        for offers in all_offers(problem)
    ]
    others = problem.shared[problem.subproblems.role[problem.shared] != Role.OUTPUT]
    is_award = problem.subproblems.role[others] == Role.AWARD
    blocks.append((others, problem.system.upper[others], problem.system.cost[others] * is_award))
    column, size, price = map(np.concatenate, zip(*blocks, strict=True))
    has_size = size > 1e-9
    return _Supply(column[has_size], np.minimum(size[has_size], 1e9), price[has_size])


class MeritOrder:
    """The merit order's LP, which is `program`.

    Its columns are those of the given program, then the merged offers, then a shortage in each linking row.
    """

    def __init__(self, problem: Problem, program: Program) -> None:
        """The given program is the system, with any nonlinear terms replaced by linear rows."""
        self._problem = problem
        self._supply = (supply := _supply(problem))
        self._first = program.width
        # Offers are merged if they have the same entries in the linking rows, and nearly the same price.
        # A random sum of the entries serves as their hash, and prices are put in bins on a log scale.
        pattern = np.random.default_rng(0).random(len(problem.linking)) @ problem.link
        level = np.round(np.arcsinh(10 * supply.price / program.price) / np.log(MERGED_WITHIN))
        keys = pattern[supply.column] + 1j * level
        _, examples, self._merged_into = np.unique(keys, return_index=True, return_inverse=True)
        self._sizes = np.bincount(self._merged_into, supply.size)
        prices = np.bincount(self._merged_into, supply.size * supply.price) / self._sizes
        entries = problem.link.tocsc()[:, supply.column[examples]]
        merit = problem.system_side(program).with_entries(problem.linking, entries, prices, 0.0, self._sizes)

        # A shortage costs more than any offer or penalty, so it is used only where the offers run out.
        penalties = problem.system.cost[len(problem.owner) :]
        dearest = max(program.price, np.abs(supply.price).max(initial=0), np.abs(penalties).max(initial=0))
        self.program = merit.elastic(problem.linking, 2 * dearest / problem.row_size)

    def roughly(self, x: np.ndarray, duals: np.ndarray | None) -> Program:
        """Return `program` without the small entries of its dense rows, but exact at the system's point x."""
        x = self._problem.padded(x)
        supply = self._supply
        offered = np.bincount(supply.column, supply.size, len(x))
        accepted = np.bincount(self._merged_into, x[supply.column] * supply.size / offered[supply.column])
        near = np.r_[np.pad(x, (0, self._first - len(x))), accepted]
        return without_small_entries(self.program, near, duals)

    def point(self, solution: np.ndarray) -> np.ndarray:
        """The system's columns and the subproblems' in a solution of `program`."""
        width = self._problem.system.width
        supply = self._supply
        accepted = solution[self._first : self._first + len(self._sizes)] / self._sizes
        return np.asarray(
            solution[:width] + np.bincount(supply.column, supply.size * accepted[self._merged_into], width)
        )

    def is_short(self, solution: np.ndarray) -> bool:
        """Whether the offers leave some linking row unmet."""
        return bool(solution[self._first + len(self._sizes) :].max(initial=0.0) > 1e-3)

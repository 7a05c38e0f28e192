"""Find the cuts of every kind that a solution of the master violates."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from guc_pyomo.algorithms.bounds.capacity_cuts import CapacityCuts
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Rows

LEAST_EXCESS = 0.1
"""A switched limit comes in if it is violated by this many MW."""
MOST_CUTS = 8
"""For each period, on average, beside the switched limits. Each makes every later solve slower."""


class NewCuts(NamedTuple):
    rows: Rows
    origins: np.ndarray
    """The last cuts are switched limits. This is the number of the system's row that each comes from."""


class CutSeparator:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def _capacity_cuts(self) -> CapacityCuts:
        return CapacityCuts(self._problem)

    @staticmethod
    def has_room(problem: Problem, count: int) -> bool:
        """Return whether a master with this many cuts may get more."""
        return count <= MOST_CUTS * problem.periods + problem.switched_limits.cuts.size

    def separate(self, problem: Problem, x: np.ndarray, prices: np.ndarray | None) -> NewCuts:
        """Return the cuts that x violates. Without the linking rows' `prices`, only those on single units."""
        limits = problem.switched_limits
        violated = np.flatnonzero(limits.cuts.excess(x) > LEAST_EXCESS)
        parts = [] if prices is None else [self._capacity_cuts.separate(problem, x, prices)]
        parts.append(limits.cuts.take(violated))
        return NewCuts(Rows.stack(parts, len(x)), limits.origins[violated])

"""Lazy rows: limits that are left out of the system until a solution violates them.

The system without them is a relaxation, so every bound that is found on the way holds for the whole model.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.results import Result
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Program, Rows, Solution

VIOLATION = 1e-4
"""A limit is added once it is violated by this many MW, which is a tenth of what the validator allows."""

LocalSolve = Callable[[Program, np.ndarray], Solution]
"""Finds a local optimum of a program from a start."""


class Accuracy(NamedTuple):
    """How much of the cost the tangents to a convex function may leave out, as a share of `cost`.

    A family guesses the cost if it is not known.
    """

    share: float = 1e-4
    cost: float = inf


class LazyRows(ABC):
    """A family of lazy limits. The algorithms know no more of it than this."""

    adds_rows = False
    """Whether it adds rows, and does not only make columns integer.

    If so, the methods solve cheap relaxations first, to find most of those rows early.
    """
    adds_costs = False
    """Whether it may add columns whose cost has no upper limit."""
    is_soft = False
    """Whether each of its limits may be passed at a price, so that a violation leaves a schedule valid."""

    def copy(self) -> "LazyRows":
        """Return a copy on which `separate` and `anticipate` can be called without changing this object.

        A Problem never calls them on its own families. The default suits a family that replaces its
        attributes, and never changes one in place.
        """
        return copy.copy(self)

    @abstractmethod
    def separate(self, x: np.ndarray, duals: np.ndarray | None, is_schedule: bool, growth: Growth) -> None:
        """Add to `growth` what x violates. Unless it `is_schedule`, x is a relaxation's solution."""

    def with_accuracy(self, accuracy: Accuracy) -> "LazyRows":
        """Return a copy, as `copy` does, whose `separate` adds tangents only as far as `accuracy` needs."""
        return self.copy()

    def focused(self, periods: range) -> "LazyRows":
        """Return the family for solutions that cover only these periods, and are zero in the others."""
        return self

    def anticipate(self, earlier: Result, growth: Growth) -> None:
        """Add to `growth` the limits that were binding in an earlier result."""
        return

    def complete(self, x: np.ndarray) -> None:
        """Set, in place, the columns of a schedule that follow from the others."""
        return

    def held_as_in(self, program: Program, x: np.ndarray) -> Program:
        """Return the program with the family's relaxed binaries fixed at their values in a schedule.

        A solution of that violates none of the limits that only those binaries keep.
        """
        return program

    def needs_rounding(self, x: np.ndarray) -> bool:
        """Return whether x violates limits that `rounded` can mend."""
        return False

    def rounded(self, program: Program, solution: Solution, solve: LocalSolve) -> Solution:
        """Return a solution near this one that keeps the family's limits, if it finds one, and else its last.

        A slow dispatch does this, where it would otherwise take a round for each new violation.
        """
        return solution

    def limit_rows(self) -> np.ndarray:
        """The rows that it has added so far for limits that could make a case infeasible."""
        return np.zeros(0, int)

    def describe(self, excess: np.ndarray) -> str:
        """A message which says that each of `limit_rows` would have to be exceeded by its `excess`."""
        return ""


class Modes(LazyRows):
    """The binaries that keep a store, a pump or a market to one mode, such as charging or discharging.

    Each is left continuous until some schedule uses both of its modes at once. Few schedules gain from that.
    Where the two modes cancel exactly, as a market's purchases and sales mostly do, they are netted instead.
    """

    def __init__(
        self, binary: np.ndarray, when_1: np.ndarray, when_0: np.ndarray, cancels: np.ndarray
    ) -> None:
        """Column `when_1[k]` may be positive only if `binary[k]` is 1, and `when_0[k]` only if it is 0."""
        self._binary = binary
        self._when_1 = when_1
        self._when_0 = when_0
        self._cancels = cancels
        self._is_relaxed = ~cancels

    def separate(self, x: np.ndarray, duals: np.ndarray | None, is_schedule: bool, growth: Growth) -> None:
        if is_schedule:
            uses_both = self._is_relaxed & (np.minimum(x[self._when_1], x[self._when_0]) > VIOLATION / 2)
            growth.integer += self._binary[uses_both].tolist()
            self._is_relaxed = self._is_relaxed & ~uses_both

    def complete(self, x: np.ndarray) -> None:
        both = np.minimum(x[self._when_1], x[self._when_0]) * self._cancels
        x[self._when_1] -= both
        x[self._when_0] -= both
        difference = x[self._when_1] - x[self._when_0]
        x[self._binary] = np.where(np.abs(difference) > 1e-7, difference > 0, x[self._binary] > 0.5)

    def held_as_in(self, program: Program, x: np.ndarray) -> Program:
        relaxed = self._binary[self._is_relaxed]
        return program.fixed(relaxed, x[relaxed])


def most_violated(rows: Rows, x: np.ndarray, is_system: np.ndarray, most: int = 3) -> np.ndarray:
    """The rows that x violates. Of the rows that limit the same column of the system, only the worst few.

    For example, a reserve for the largest unit has a row for each unit and period, and few of them bind.
    """
    excess = rows.excess(x)
    violated = np.flatnonzero(excess > VIOLATION)
    entries = rows.matrix[violated].tocoo()
    # A row's family is the system's column in it. A row with no such column is a family of its own.
    family = -1 - np.arange(len(violated))
    in_system = is_system[entries.col]
    family[entries.row[in_system]] = entries.col[in_system]
    order = np.lexsort((-excess[violated], family))
    rank = np.arange(len(order)) - np.searchsorted(family[order], family[order])
    return np.asarray(violated[order[rank < most]])

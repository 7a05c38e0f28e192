"""What the branch-and-price tree branches on: counts of like units, or single decisions."""

from abc import ABC, abstractmethod
from math import inf

import numpy as np

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.presolve import presolved
from guc_pyomo.subproblems.group import FREE

ALIKE = 1.25
"""Decisions whose sizes are within this ratio are counted together. A wider class has more twins in it, but a
whole count then says less about the MW."""
SINGLE = 0.6
"""On a network a twin at another bus is no substitute, so single decisions are branched on too, at this
discount to a count."""

Limits = dict[tuple[int, int], tuple[float, float]]
"""The least and the most of some choices, by their numbers and periods."""


class Choices(ABC):
    """Sums of decisions, one of each number in each period, that are whole in every schedule."""

    shape: tuple[int, int]
    has_cuts: bool
    """Whether the nodes may gain from capacity cuts."""

    @abstractmethod
    def at(self, mix: Mix) -> tuple[np.ndarray, np.ndarray]:
        """Return [choice, period]: the sums, and how far each is from whole, weighted by its importance."""

    @abstractmethod
    def impose(self, master: Master, prices: np.ndarray, limits: Limits) -> bool:
        """Move the master to the node with these limits. Returns False if that has no schedule."""


class Counts(Choices):
    """How many units of one size are on in a period.

    The duality gap comes from large units that the master runs in part. Holding one of them off only hands
    its share to a twin, and the bound stays where it was. Limiting their count moves the bound at once.
    A count is a linking row, so the subproblems price it like any other, and need no change.
    """

    has_cuts = True

    def __init__(self, problem: Problem) -> None:
        decisions = problem.subproblems.decisions
        self._columns = decisions.columns
        self._sizes = decisions.sizes.max(axis=1)
        self._is_integer = problem.system.integer[decisions.columns]
        """A modeler may have relaxed a decision to a share. A count that took it in need not be whole."""
        self._members = size_classes(self._sizes, decisions.kind)
        mean_sizes = self._members @ self._sizes / self._members.sum(axis=1) + 1e-9
        self._weights = mean_sizes / mean_sizes.max()
        if problem.case.has("lines"):
            self._members = np.vstack([self._members, np.eye(len(self._sizes), dtype=bool)])
            self._weights = np.r_[self._weights, SINGLE * self._sizes / mean_sizes.max()]
        self.shape = len(self._members), problem.periods
        self._rows: dict[tuple[int, int], int] = {}
        """The master's number for each count that has been branched on."""

    def at(self, mix: Mix) -> tuple[np.ndarray, np.ndarray]:
        counts = self._members @ (mix.shares * self._is_integer)
        distance = np.abs(counts - np.round(counts))
        return counts, np.where(distance < 1e-4, 0.0, distance) * self._weights[:, None]

    def impose(self, master: Master, prices: np.ndarray, limits: Limits) -> bool:
        for k, t in (key for key in limits if key not in self._rows):
            members = self._members[k] & self._is_integer[:, t]
            self._rows[k, t] = master.add_count(self._columns[members, t], self._sizes[members].mean())
        master.move_to_node(prices, {self._rows[key]: ends for key, ends in limits.items()})
        return True


def size_classes(sizes: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """[class, decision]: whether the decision is in it. A class has one kind, and sizes within ALIKE."""
    label = np.zeros(len(sizes), int)
    largest = inf
    classes = -1
    for kind in dict.fromkeys(kinds.tolist()):
        own = np.flatnonzero(kinds == kind)
        largest = inf
        for i in own[np.argsort(-sizes[own])]:
            if sizes[i] * ALIKE < largest:
                largest = sizes[i]
                classes = classes + 1
            label[i] = classes
    return label == np.arange(classes + 1)[:, None]


class SingleDecisions(Choices):
    """Each binary by itself, which the subproblems hold. It suits a model whose subproblems are not alike."""

    has_cuts = False

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.shape = len(problem.subproblems.decisions.owner), problem.periods

    def at(self, mix: Mix) -> tuple[np.ndarray, np.ndarray]:
        return mix.shares, np.abs(mix.shares - mix.rounded) * mix.fractional

    def states(self, limits: Limits) -> np.ndarray:
        """Return the states of the node with these limits."""
        states = self._problem.subproblems.free_states()
        for key, (least, _) in limits.items():
            states[key] = least > 0
        return with_implied_states(self._problem, states)

    def impose(self, master: Master, prices: np.ndarray, limits: Limits) -> bool:
        return master.hold(self.states(limits), prices)


def with_implied_states(problem: Problem, states: np.ndarray) -> np.ndarray:
    """Return the states, and those that the linking rows then force, as when a job has one agent."""
    is_held = states != FREE
    held = problem.system.fixed(problem.subproblems.decisions.columns[is_held], states[is_held])
    return np.where(is_held, states, problem.subproblems.fixed_states(presolved(held)))

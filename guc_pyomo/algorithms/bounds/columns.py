"""The columns of the master: schedules of the subproblems, and the mix of them that its solution is.

A schedule is kept as its difference from the first one that was found. Most of those differences are zero,
which makes the master's LP sparse. In a large fleet, several subproblems are *aggregated*: they share one
convexity row, and each column is a schedule for all of them.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.problem.merit import merit_costs
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.subproblems.group import FREE, Answers, OutputRange, Role

RETIRED = -1.0
"""The key of a schedule that is no longer in any mix. If it is found again, it counts as new."""


class Mix(NamedTuple):
    """A solution of the master, in which each subproblem follows a convex combination of its schedules."""

    prices: np.ndarray
    """Of the master's priced rows."""
    shares: np.ndarray
    """[decision, period]: how far the decision is 1."""
    heaviest: np.ndarray
    """[decision, period]: the commitment of each subproblem's schedule with the most weight."""
    outputs: OutputRange
    """For each of `Subproblems.outputs`, its range over the schedules that have any weight."""
    is_used: np.ndarray
    """[column]: whether any of those schedules has it above zero."""

    @property
    def rounded(self) -> np.ndarray:
        return np.round(self.shares).astype(np.int8)

    @property
    def fractional(self) -> np.ndarray:
        return np.asarray(np.abs(self.shares - self.rounded) > 1e-4)


class Columns:
    """The schedules found so far, with their costs and weights.

    An aggregate takes subproblems from all along the merit order, so that few are marginal at one price.
    """

    def __init__(self, problem: Problem, base: Answers, most_aggregates: int) -> None:
        subproblems = problem.subproblems
        self._problem = problem
        self.base = base
        self.aggregates = min(subproblems.count, max(most_aggregates, 1))
        self._aggregate_of = np.zeros(subproblems.count, int)
        self._aggregate_of[np.argsort(merit_costs(problem), kind="stable")] = np.arange(
            subproblems.count
        ) % max(self.aggregates, 1)

        # A schedule is stored only in the columns that a row uses or that a search for schedules reads.
        is_stored = np.bincount(problem.subproblem_entries.indices, minlength=len(problem.owner)) > 0
        stored = np.flatnonzero(
            is_stored | subproblems.has_role(Role.OUTPUT, Role.DECISION, Role.TRANSITION, Role.OTHER)
        )
        stored = stored[problem.owner[stored] != SYSTEM]
        self._stored = stored[np.argsort(self._aggregate_of[problem.owner[stored]], kind="stable")]
        self._stored_aggregate = self._aggregate_of[problem.owner[self._stored]]

        self.changes = sparse.csr_array((0, len(problem.owner)))
        """[schedule, column]: its difference from `base`."""
        self.aggregate, self.idle_rounds = np.zeros((2, 0), int)
        self.costs, self.weights = np.zeros((2, 0))
        """These four are by schedule."""
        self._hash_weights = np.random.default_rng(0).random(len(problem.owner))
        self._keys = np.zeros(0, complex)
        self._known = set[complex]()
        self.add([base], np.arange(self.aggregates))

    def copy(self) -> "Columns":
        twin = copy(self)
        twin._known = set(self._known)
        return twin

    def by_aggregate(self, values: np.ndarray) -> np.ndarray:
        """Sum a vector over the subproblems of each aggregate."""
        return np.bincount(self._aggregate_of, values, self.aggregates)

    def members(self, aggregates: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self._aggregate_of, aggregates))

    def add(self, answers: Sequence[Answers], which: np.ndarray) -> sparse.csr_array:
        """Store these aggregates' schedules in each of the answers. Returns the changes of the new ones."""
        changes = self._changes(answers, which)
        costs = np.concatenate([self.by_aggregate(each.costs)[which] for each in answers])
        aggregates = np.tile(which, len(answers))
        # Two schedules of one aggregate are taken to be the same if a random sum of their entries is.
        keys = aggregates + 1j * np.round(
            changes @ self._hash_weights + costs / self._problem.system.price, 6
        )
        is_new = np.zeros(len(keys), bool)
        for i, key in enumerate(keys.tolist()):
            is_new[i] = key not in self._known
            self._known.add(key)
        new = changes if is_new.all() else changes[is_new]
        count = int(is_new.sum())
        self.changes = sparse.vstack([self.changes, new], "csr")
        self._keys = np.append(self._keys, keys[is_new])
        self.aggregate = np.append(self.aggregate, aggregates[is_new])
        self.costs = np.append(self.costs, costs[is_new])
        self.idle_rounds = np.pad(self.idle_rounds, (0, count))
        self.weights = np.pad(self.weights, (0, count))
        return new

    def _changes(self, answers: Sequence[Answers], which: np.ndarray) -> sparse.csr_array:
        """[answer x aggregate, column]"""
        own = np.flatnonzero(np.isin(self._stored_aggregate, which, kind="table"))
        columns = self._stored[own]
        place = np.searchsorted(which, self._stored_aggregate[own])
        differences = np.array([each.x[columns] for each in answers]) - self.base.x[columns]
        answer, j = np.nonzero(np.abs(differences) > 1e-9)
        count = len(answers) * len(which)
        starts = np.r_[0, np.bincount(answer * len(which) + place[j], minlength=count).cumsum()]
        return sparse.csr_array((differences[answer, j], columns[j], starts), (count, len(self.base.x)))

    def keep(self, which: np.ndarray) -> None:
        self.changes = self.changes[which]
        self.aggregate = self.aggregate[which]
        self.idle_rounds = self.idle_rounds[which]
        self.costs = self.costs[which]
        self.weights = self.weights[which]
        self._keys = self._keys[which]
        self._known = set(self._keys.tolist())

    def breaks(self, states: np.ndarray) -> np.ndarray:
        """Return [schedule]: whether it has some decision in another state than these, or is retired."""
        decisions = self._problem.subproblems.decisions
        is_held = states != FREE
        columns = decisions.columns[is_held]
        owners = np.broadcast_to(decisions.owner[:, None], states.shape)[is_held]
        # The distance from a state of 0 is x, and from a state of 1 it is 1 - x.
        direction = np.zeros(len(self.base.x))
        direction[columns] = 1 - 2 * states[is_held]
        distances = direction[columns] * self.base.x[columns] + states[is_held]
        of_base = np.bincount(self._aggregate_of[owners], distances, self.aggregates)
        return np.asarray(of_base[self.aggregate] + self.changes @ direction > 1e-4) | (self._keys == RETIRED)

    def retire_overruns(self, rows: np.ndarray) -> None:
        """Retire the schedules that pass the upper limit of one of these rows. Each is on one subproblem."""
        problem = self._problem
        entries = problem.subproblem_entries[rows]
        limits = problem.system.rows.upper[rows]
        excess = (self.changes @ entries.T).toarray() + entries @ self.base.x - limits
        is_own = self.aggregate[:, None] == self._aggregate_of[problem.row_owner[rows]]
        self._keys = np.where(
            (is_own & (excess > 1e-4 * (np.abs(limits) + 1))).any(axis=1), RETIRED, self._keys
        )
        self._known = set(self._keys.tolist())

    def commitments(self, subproblem: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the weights of a subproblem's schedules that have any, and [schedule, decision, period]."""
        decisions = self._problem.subproblems.decisions
        columns = decisions.columns[decisions.owner == subproblem]
        used = np.flatnonzero((self.aggregate == self._aggregate_of[subproblem]) & (self.weights > 1e-6))
        values = self.base.x[columns.ravel()] + self.changes[used][:, columns.ravel()].toarray()
        return self.weights[used], values.reshape(len(used), *columns.shape) > 0.5

    def point(self) -> np.ndarray:
        """The weighted sum of the schedules. It is right in the columns that are stored."""
        used = np.flatnonzero(self.weights)
        return np.asarray(self.base.x + self.weights[used] @ self.changes[used])

    def mix(self, prices: np.ndarray) -> Mix:
        used = np.flatnonzero(self.weights > 1e-7)
        used = used[np.argsort(self.weights[used], kind="stable")]
        heaviest = list(dict(zip(self.aggregate[used].tolist(), used.tolist(), strict=True)).values())
        commitment = self._problem.shares(self.base.x + self.changes[heaviest].sum(axis=0)) > 0.5
        x = self.point()
        return Mix(prices, self._problem.shares(x).clip(0, 1), commitment, self._ranges(used), x > 1e-6)

    def _ranges(self, used: np.ndarray) -> OutputRange:
        """The least and the most of each output over these schedules."""
        entries = self.changes[used]
        width = len(self.base.x)
        schedules = np.zeros(width, int)
        schedules[self._stored] = np.bincount(self.aggregate[used], minlength=self.aggregates)[
            self._stored_aggregate
        ]
        # A schedule with no entry in a column has a change of zero there.
        is_always_changed = (np.bincount(entries.indices, minlength=width) == schedules) & (schedules > 0)
        low, high = np.where(is_always_changed, np.inf, 0.0), np.where(is_always_changed, -np.inf, 0.0)
        np.minimum.at(low, entries.indices, entries.data)
        np.maximum.at(high, entries.indices, entries.data)
        outputs = self._problem.subproblems.outputs
        return OutputRange((self.base.x + low)[outputs], (self.base.x + high)[outputs])

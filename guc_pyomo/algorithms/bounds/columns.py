"""The units' schedules in the master, held as differences from the first ones, which are mostly zero."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.components.thermal.dp.layout import ON, POWER, START, STOP
from guc_pyomo.problem.merit import offers
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import Answers


class Mix(NamedTuple):
    """The master's solution. All but the prices are [unit, period]."""

    prices: np.ndarray
    shares: np.ndarray
    """How much of the unit is on."""
    heaviest: np.ndarray
    """The commitment of the unit's schedule with the most weight."""
    low: np.ndarray
    high: np.ndarray
    """The least and the most power among its schedules that have any."""
    used: np.ndarray
    """[unit, series, period]: whether any of those has more than zero."""

    @property
    def rounded(self) -> np.ndarray:
        return np.round(self.shares).astype(np.int8)

    @property
    def fractional(self) -> np.ndarray:
        return np.asarray(np.abs(self.shares - self.rounded) > 1e-4)


class Columns:
    """Each is a schedule for a group of units.

    A group has units from all along the merit order, so that few of them are marginal at the same price.
    """

    def __init__(self, problem: Problem, base: Answers, groups: int) -> None:
        self._problem, self.base, self.groups = problem, base, min(len(problem.on_dp), max(groups, 1))
        order = np.argsort(offers(problem)[1][:, :, 0].mean(axis=1), kind="stable")
        self._group_of, self._place_of = np.zeros((2, len(order)), int)
        self._place_of[order], self._group_of[order] = np.divmod(np.arange(len(order)), max(self.groups, 1))
        used = np.bincount(problem.unit_entries.indices, minlength=len(problem.owner)) > 0
        problem.series(used)[:, [POWER, ON, START, STOP]] = True
        kept = np.flatnonzero(used)
        self._kept = kept[np.argsort(self._group_of[problem.owner[kept]], kind="stable")]
        self._kept_group = self._group_of[problem.owner[self._kept]]

        self.changes = sparse.csr_array((0, len(problem.owner)))
        self.group, self.idle = np.zeros((2, 0), int)
        self.costs, self.weights = np.zeros((2, 0))
        self._probe, self._keys = np.random.default_rng(0).random(len(problem.owner)), np.zeros(0, complex)
        self._known: set[complex] = set()
        self.add([base], np.arange(self.groups))

    def by_group(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._group_of, values, self.groups)

    def units_of(self, groups: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self._group_of, groups))

    def add(self, answers: Sequence[Answers], which: np.ndarray) -> sparse.csr_array:
        """These groups' schedules in each of the answers. Returns the changes of those that are new."""
        own = np.flatnonzero(np.isin(self._kept_group, which, kind="table"))
        columns, place = self._kept[own], np.searchsorted(which, self._kept_group[own])
        change = np.array([each.x[columns] for each in answers]) - self.base.x[columns]
        k, j = np.nonzero(np.abs(change) > 1e-9)
        row, values, columns = k * len(which) + place[j], change[k, j], columns[j]
        costs = np.concatenate([self.by_group(each.costs)[which] for each in answers])
        which = np.tile(which, len(answers))
        sums = np.bincount(row, values * self._probe[columns], len(which))
        keys = which + 1j * np.round(sums + costs / self._problem.system.price, 6)
        is_new = np.zeros(len(which), bool)
        for i, key in enumerate(keys.tolist()):
            is_new[i] = key not in self._known
            self._known.add(key)
        starts = np.r_[0, np.bincount(row, minlength=len(which))[is_new].cumsum()]
        which, entries = which[is_new], (values[is_new[row]], columns[is_new[row]], starts)
        new = sparse.csr_array(entries, (len(which), self.changes.shape[1]))
        self.changes, self._keys = (
            sparse.vstack([self.changes, new], "csr"),
            np.append(self._keys, keys[is_new]),
        )
        self.group, self.costs = np.append(self.group, which), np.append(self.costs, costs[is_new])
        self.idle, self.weights = np.append(self.idle, 0 * which), np.append(self.weights, 0 * which)
        return new

    def keep(self, which: np.ndarray) -> None:
        self.changes, self.group, self.idle = self.changes[which], self.group[which], self.idle[which]
        self.costs, self.weights, self._keys = self.costs[which], self.weights[which], self._keys[which]
        self._known = set(self._keys.tolist())

    def point(self) -> np.ndarray:
        """The weighted sum, in the columns that some row uses."""
        used = np.flatnonzero(self.weights)
        return np.asarray(self.base.x + self.weights[used] @ self.changes[used])

    def mix(self, prices: np.ndarray) -> Mix:
        problem, used = self._problem, np.flatnonzero(self.weights > 1e-7)
        used, base = used[np.argsort(self.weights[used], kind="stable")], problem.series(self.base.x)
        members = np.full((self.groups, self._place_of.max(initial=0) + 1), -1)
        members[self._group_of, self._place_of] = np.arange(len(base))
        units, entries = members[self.group[used]], self.changes[used].tocoo()
        unit, series, t = (
            np.unravel_index(np.minimum(entries.col, max(base.size - 1, 0)), base.shape)
            if entries.nnz
            else np.zeros((3, 0), int)
        )

        def values(k: int) -> np.ndarray:
            whole, own = base[units, k], (series == k) & (entries.col < base.size)
            whole[entries.row[own], self._place_of[unit[own]], t[own]] += entries.data[own]
            return np.asarray(whole[units >= 0])

        on, power, owner, shape = values(ON), values(POWER), units[units >= 0], base[:, ON].shape
        mix = Mix(
            prices,
            problem.series(self.point())[:, ON].clip(0, 1),
            np.zeros(shape, bool),
            np.full(shape, np.inf),
            np.full(shape, -np.inf),
            problem.series(self.point()) > 1e-6,
        )
        mix.heaviest[owner] = on > 0.5
        np.minimum.at(mix.low, owner, power)
        np.maximum.at(mix.high, owner, power)
        return mix

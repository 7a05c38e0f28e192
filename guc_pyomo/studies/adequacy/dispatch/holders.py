"""The rule by which stores and reservoirs are run: fill up whenever possible, and give only when needed.

A *holder* is a store or a reservoir. It foresees nothing. When power is scarce, the *remedies* are to take in
less, and to draw on what is stored. The holder with the most hours of energy left goes first, which leaves
the most power for later periods (Evans, Tindemans and Angeli, 2019).
"""

from typing import NamedTuple

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.studies.adequacy.dispatch.resting import Resting
from guc_pyomo.studies.adequacy.dispatch.rivers import RiverRule
from guc_pyomo.studies.adequacy.dispatch.stores import StoreRule

STEPS = 4
"""Each remedy is used in this many equal steps, so that holders with similar energy take turns."""
PLENTY_HOURS = 168.0
"""A holder with more hours of energy than this is drawn on to fill the others."""


class Remedies(NamedTuple):
    """Each array is [remedy, snapshot]. The remedies are by step, and within that first the cuts in each
    holder's intake, and then the draws on each.
    """

    mw: np.ndarray
    order: np.ndarray
    """The remedies' numbers, in the order in which they are used."""


class Actions(NamedTuple):
    """What the holders do beyond resting. Each array is [holder, snapshot]."""

    intake: np.ndarray
    drawn: np.ndarray
    """In MW."""
    spilt: np.ndarray
    """The m³/s that a reservoir spills to feed the plant below it."""

    @staticmethod
    def without_scarcity(resting: Resting) -> "Actions":
        return Actions(resting.wanted.copy(), np.zeros(resting.wanted.shape), np.zeros(resting.wanted.shape))


class Holders:
    """A case's stores and then its reservoirs. A *state* is an array [item, snapshot] of what they hold."""

    def __init__(self, case: Case) -> None:
        self._stores = StoreRule(case)
        self.rivers = RiverRule(case)
        self.store_count = len(case.storage)
        self.count = self.store_count + len(case.reservoirs)
        self._limit = np.vstack([case.available("storage"), case.available("reservoirs")])
        self.usual_states = self._without_scarcity(case.n_periods)
        """[item, period]: the state before each period and after the last, with no scarcity or failure."""

    def resting(self, state: np.ndarray, period: np.ndarray, limit: np.ndarray) -> Resting:
        """Return what the holders offer. `limit` is [holder, snapshot]: the MW that outages leave them."""
        n = self.store_count
        if n == self.count:
            return self._stores.resting(state, period, limit)
        of_rivers = self.rivers.resting(state[n:], period, limit[n:])
        if not n:
            return of_rivers
        of_stores = self._stores.resting(state[:n], period, limit[:n])
        return Resting(*map(np.vstack, zip(of_stores, of_rivers, strict=True)))

    def advanced(
        self, state: np.ndarray, period: np.ndarray, resting: Resting, actions: Actions
    ) -> np.ndarray:
        """Return the state after the period."""
        n = self.store_count
        energy = self._stores.advanced(period, resting.level[:n], actions.intake[:n], actions.drawn[:n])
        if n == self.count:
            return energy
        water = self.rivers.advanced(state[n:], period, resting.release[n:], *(each[n:] for each in actions))
        return np.vstack([energy, water])

    def is_usual(self, state: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Return whether each snapshot's state is the usual one before its period."""
        return np.asarray((state == self.usual_states[:, period]).all(axis=0))

    def _without_scarcity(self, periods: int) -> np.ndarray:
        states = np.empty((self.store_count + len(self.rivers.initial), periods + 1))
        states[:, 0] = np.r_[self._stores.initial, self.rivers.initial]
        inputs = np.vstack([self._stores.inputs, self.rivers.inputs, self._limit])
        changes = np.r_[np.flatnonzero((inputs[:, 1:] != inputs[:, :-1]).any(axis=0)) + 1, periods]
        t = 0
        while t < periods:
            period = np.array([t])
            state = states[:, period]
            resting = self.resting(state, period, self._limit[:, period])
            after = self.advanced(state, period, resting, Actions.without_scarcity(resting))
            # A state that repeats itself lasts until the inputs change.
            end = int(changes[np.searchsorted(changes, t, "right")]) if (after == state).all() else t + 1
            states[:, t + 1 : end + 1] = after
            t = end
        return states


def remedies_of(resting: Resting) -> Remedies:
    """Return the steps of each remedy, and their order."""
    middles = (np.arange(STEPS)[:, None, None] + 0.5) / STEPS
    after_cuts = resting.hours + (1 - middles) * resting.wanted * resting.hours_per_mw_in
    after_draws = resting.hours - middles * resting.drawable * resting.hours_per_mw_out
    hours = np.concatenate([after_cuts, after_draws], axis=1).reshape(-1, resting.hours.shape[1])
    # First the plentiful holders' cuts, then their draws, then the other holders' cuts, and then their draws.
    first_tier = np.where(resting.hours.round(6) > PLENTY_HOURS, 0, 2)
    tiers = np.tile(np.vstack([first_tier, first_tier + 1]), (STEPS, 1))
    mw = np.tile(np.vstack([resting.wanted, resting.drawable]) / STEPS, (STEPS, 1))
    return Remedies(mw, np.lexsort((-hours.round(6), tiers), axis=0))


def actions_of(resting: Resting, used: np.ndarray, spilt: np.ndarray) -> Actions:
    """Return the actions that use these MW of each remedy, given as [remedy, snapshot]."""
    cut, drawn = used.reshape(STEPS, 2, *resting.wanted.shape).sum(axis=0)
    return Actions((resting.wanted - cut).clip(0), drawn, spilt)

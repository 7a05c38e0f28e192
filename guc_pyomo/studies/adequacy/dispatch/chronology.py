"""Dispatch the samples of one weather year in time order, with no work on periods that are proved safe.

The holders have *usual states*: those that they reach if power is never scarce. The screen tries each period
of each sample from its usual state. A sample then jumps to its next period that did not pass, and is followed
period by period until its holders are back in their usual state. All samples take such a step together.
"""

from functools import cached_property

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.processes.clock import Clock
from guc_pyomo.studies.adequacy.dispatch.grid import PeriodGrid, Snapshots
from guc_pyomo.studies.adequacy.dispatch.holders import Actions, Holders, Remedies, actions_of, remedies_of
from guc_pyomo.studies.adequacy.dispatch.least_shed import HolderLimits, LeastShedLp
from guc_pyomo.studies.adequacy.dispatch.margins import BusMargins, every_snapshot
from guc_pyomo.studies.adequacy.dispatch.resting import Resting
from guc_pyomo.studies.adequacy.dispatch.screen import Screen
from guc_pyomo.studies.adequacy.failures import Failures, OutageCells, SampledOutages
from guc_pyomo.studies.adequacy.sources import Sources
from guc_pyomo.studies.adequacy.tally import Shortages
from guc_pyomo.studies.adequacy.zones import LoadZones


class DispatchLevel:
    """Without `screen`, an LP dispatches every period of every sample."""

    def __init__(self, year: Case, failures: Failures, screen: bool) -> None:
        self._grid = PeriodGrid(year, failures, Sources(year))
        self._zones = LoadZones(year)
        self._holders = Holders(year) if year.has("storage") or year.has("reservoirs") else None
        self._screen = Screen(self._grid) if screen else None
        self._periods = year.n_periods
        is_coupled = self._holders is not None and self._holders.rivers.is_coupled
        self._has_merit_order = screen and self._grid.is_one_node and not is_coupled

    def shortages(self, outages: SampledOutages, samples: np.ndarray, clock: Clock) -> Shortages:
        """Return the load that these samples shed."""
        lp = LeastShedLp(self._grid, self._zones, self._holders, clock)
        sample, period = self._at_risk(outages, samples, clock)
        if self._holders is not None:
            return self._in_time_order(outages, sample, period, lp, clock)
        found = []
        for part in self._grid.batches(len(period)):
            clock.check()
            snapshots = self._grid.snapshots(period[part], outages.cells_in(sample[part], period[part]))
            found.append(Shortages.of(sample[part], period[part], self._shed_without_holders(snapshots, lp)))
        return Shortages.joined(found, len(self._zones.names))

    # The screen

    def _at_risk(
        self, outages: SampledOutages, samples: np.ndarray, clock: Clock
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the sample and the period of each snapshot that may be short, or leave the usual state."""
        if self._screen is None:
            return every_snapshot(samples, self._periods)
        sample, period = self._margins.doubtful(outages, samples)
        passes = np.empty(len(period), bool)
        for part in self._grid.batches(len(period)):
            clock.check()
            out = outages.cells_in(sample[part], period[part])
            snapshots, stays_usual = self._from_usual_states(period[part], out)
            passes[part] = stays_usual & self._screen.passes(snapshots)
        return sample[~passes], period[~passes]

    @cached_property
    def _margins(self) -> BusMargins:
        nothing_out = OutageCells(np.zeros(0, int), np.zeros(0, int))
        return BusMargins(self._grid, self._from_usual_states(np.arange(self._periods), nothing_out)[0])

    def _from_usual_states(self, period: np.ndarray, out: OutageCells) -> tuple[Snapshots, np.ndarray]:
        """Return the snapshots, and whether the holders would still be in their usual state after each."""
        if (holders := self._holders) is None:
            return self._grid.snapshots(period, out), np.ones(len(period), bool)
        state = holders.usual_states[:, period]
        snapshots, resting = self._offered(holders, state, period, out)
        after = holders.advanced(state, period, resting, Actions.without_scarcity(resting))
        return snapshots, holders.is_usual(after, period + 1)

    def _offered(
        self, holders: Holders, state: np.ndarray, period: np.ndarray, out: OutageCells
    ) -> tuple[Snapshots, Resting]:
        """Return the snapshots in which each holder gives only what is free, and takes all it wants."""
        grid = self._grid
        snapshots = grid.snapshots(period, out)
        resting = holders.resting(state, period, snapshots.upper[grid.outputs])
        snapshots.upper[grid.outputs] = resting.free
        snapshots.lower[grid.intakes] = snapshots.upper[grid.intakes] = resting.wanted
        return snapshots, resting

    # The periods at risk

    def _shed_without_holders(self, snapshots: Snapshots, lp: LeastShedLp) -> np.ndarray:
        """Return [zone, snapshot]."""
        if self._has_merit_order:
            return self._zones.in_proportion(self._grid.lack(snapshots).clip(0), snapshots.period)
        return np.array([lp.solve(snapshots.take([k])).shed for k in range(len(snapshots.period))]).T

    def _in_time_order(
        self,
        outages: SampledOutages,
        risky_sample: np.ndarray,
        risky_period: np.ndarray,
        lp: LeastShedLp,
        clock: Clock,
    ) -> Shortages:
        holders = self._holders
        assert holders is not None
        horizon = self._periods
        risky_moments = np.r_[risky_sample * horizon + risky_period, np.iinfo(int).max]
        sample = np.unique(risky_sample)
        period = np.zeros(len(sample), int)
        state = holders.usual_states[:, period]
        found: list[Shortages] = []
        while True:
            clock.check()
            is_usual = holders.is_usual(state, period)
            offset = sample * horizon
            next_risk = risky_moments[np.searchsorted(risky_moments, offset + period)] - offset
            period = np.where(is_usual, next_risk, period)
            goes_on = period < horizon
            if not goes_on.any():
                return Shortages.joined(found, len(self._zones.names))
            has_passed = (period < next_risk)[goes_on]
            sample, period, is_usual = (array[goes_on] for array in (sample, period, is_usual))
            state = np.where(is_usual, holders.usual_states[:, period], state[:, goes_on])

            snapshots, resting = self._offered(holders, state, period, outages.cells_at(sample, period))
            if self._has_merit_order:
                shed, actions = self._by_merit_order(snapshots, resting)
            else:
                shed, actions = self._by_lp(holders, snapshots, resting, has_passed, lp)
            found.append(Shortages.of(sample, period, shed))
            state = holders.advanced(state, period, resting, actions)
            period = period + 1

    def _by_merit_order(self, snapshots: Snapshots, resting: Resting) -> tuple[np.ndarray, Actions]:
        """Use the remedies in their order, which on one node is the LP's solution."""
        lack = self._grid.lack(snapshots).clip(0)
        mw, order = remedies_of(resting)
        in_order = np.take_along_axis(mw, order, axis=0)
        used = np.empty(mw.shape)
        np.put_along_axis(used, order, (lack - in_order.cumsum(axis=0) + in_order).clip(0, in_order), axis=0)
        shed = self._zones.in_proportion((lack - mw.sum(axis=0)).clip(0), snapshots.period)
        return shed, actions_of(resting, used, np.zeros(resting.wanted.shape))

    def _by_lp(
        self,
        holders: Holders,
        snapshots: Snapshots,
        resting: Resting,
        has_passed: np.ndarray,
        lp: LeastShedLp,
    ) -> tuple[np.ndarray, Actions]:
        """`has_passed` marks the snapshots that were safe in the usual state. They are screened again."""
        period = snapshots.period
        remedies = remedies_of(resting)
        reservoirs = slice(holders.store_count, None)
        spill_room = holders.rivers.spill_room(period, resting.release[reservoirs], resting.free[reservoirs])
        usable_flow = holders.rivers.usable_flow(period, resting.level[reservoirs])
        shed = np.zeros((len(self._zones.names), len(period)))
        used = np.zeros(remedies.mw.shape)
        spilt = np.zeros(resting.wanted.shape)
        is_safe = has_passed.copy()
        if self._screen is not None and has_passed.any():
            is_safe[has_passed] = self._screen.passes(snapshots.take(has_passed))
        for k in np.flatnonzero(~is_safe).tolist():
            own = Remedies(remedies.mw[:, [k]], remedies.order[:, [k]])
            offered = HolderLimits(own, spill_room[:, [k]], usable_flow[:, [k]])
            shed[:, k], used[:, k], spilt[reservoirs, k] = lp.solve(snapshots.take([k]), offered)
        return shed, actions_of(resting, used, spilt)

"""How the water in a cascade moves in a period, at fixed heads."""

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.components.hydro.plant import HM3_PER_HOUR, mw_per_flow, plants_of
from guc_pyomo.components.rules import otherwise
from guc_pyomo.studies.adequacy.dispatch.resting import Resting

_LEAST_PUMP_POWER = 1e-3
"""MW for each m³/s. A pump's flow is worked out from its power, which therefore cannot be 0."""


class RiverRule:
    """The state is each reservoir's volume, and then the releases of the last periods, the latest first.

    A resting reservoir releases its least flow as long as it has the water, and whatever would overflow.
    """

    def __init__(self, case: Case) -> None:
        plants = plants_of(case)
        count = self.count = len(plants)
        self._dt = case.period_hours
        self._hm3 = HM3_PER_HOUR * case.period_hours
        self.mw_per_flow = mw_per_flow(case)[:, None]
        self.pump_power = np.maximum(case.column("reservoirs", "pump_power"), _LEAST_PUMP_POWER)[:, None]

        def by_period(column: str) -> np.ndarray:
            return otherwise(case.values("reservoirs", column), np.inf)

        most_flow = np.minimum(by_period("discharge_max"), by_period("release_max"))
        self._series = np.array(
            [
                by_period("volume_min"),
                by_period("volume_max"),
                case.inflows[case.reservoirs.index].to_numpy(dtype=float).T,
                by_period("release_min"),
                by_period("discharge_min"),
                np.minimum(by_period("p_max"), self.mw_per_flow * most_flow),
                by_period("pump_max"),
                np.minimum(by_period("spill_max"), by_period("release_max")),
            ]
        )
        self.inputs = self._series.reshape(-1, case.n_periods)
        """[item, period]: all that the rule reads of a period."""

        below = case.reservoirs.index.get_indexer(pd.Index(case.reservoirs["downstream"]))
        self.feeds = 1.0 * (np.arange(count)[:, None] == below)
        """[reservoir, reservoir]: 1 where the second lies just above the first."""
        delay = np.array([plant.delay if plant.downstream else 0.0 for plant in plants])
        lags = np.arange(np.ceil(delay.max(initial=0)) + 1)
        shares = np.maximum(1 - np.abs(lags[:, None] - delay), 0.0)
        self.feeds_at_once = self.feeds * shares[0]
        """The same, with the share of a release that arrives in its own period."""
        self._later_shares = shares[1:, :, None]
        """[periods ago, reservoir, 1]"""
        recent = [[p.past_releases.get(int(lag), p.initial_release) for p in plants] for lag in lags[1:]]
        self.initial = np.r_[case.column("reservoirs", "volume_initial"), np.ravel(recent)]
        self._tiers = _from_the_top(self.feeds_at_once)

        can_use_water = (self.mw_per_flow[:, 0] > 0) | (below >= 0)
        is_linked = self.feeds_at_once + self.feeds * by_period("pump_max").any(axis=1)
        self.is_coupled = bool(is_linked[can_use_water].any())
        """Whether what one plant does in a period changes what another can do in it."""

    def resting(self, state: np.ndarray, period: np.ndarray, limit: np.ndarray) -> Resting:
        least, most, inflow, release_min, discharge_min, power, pump_max, _ = self._series[:, :, period]
        in_service = limit > 0
        required = np.maximum(release_min, discharge_min * in_service)
        volume, release = self._flowed(state, inflow, least, most, required)
        most_output = np.minimum(power, limit)
        free = np.minimum(most_output, self.mw_per_flow * release)
        usable = self.usable_flow(period, volume)
        is_fed = self.feeds_at_once.any(axis=1)[:, None]  # then the dispatch has to count its water
        drawable = np.minimum(most_output - free, np.where(is_fed, np.inf, 0.0) + self.mw_per_flow * usable)
        pumped = np.minimum(pump_max * in_service, (most - volume).clip(0) / self._hm3)
        granted = np.minimum(usable / np.maximum(self.feeds @ pumped, 1e-300), 1.0)
        pumped *= 1 - self.feeds.T @ (1 - granted)
        hours_per_mw = self._dt / np.maximum(power, 1e-9)
        return Resting(
            level=volume,
            release=release,
            free=free,
            drawable=np.where(self.mw_per_flow > 0, drawable, 0.0),
            wanted=self.pump_power * pumped,
            hours=self.mw_per_flow * usable * hours_per_mw,
            hours_per_mw_in=self.mw_per_flow / self.pump_power * hours_per_mw,
            hours_per_mw_out=hours_per_mw,
        )

    def usable_flow(self, period: np.ndarray, volume: np.ndarray) -> np.ndarray:
        """Return the m³/s that would take each reservoir from this volume to its least in one period."""
        return np.asarray((volume - self._series[0][:, period]).clip(0) / self._hm3)

    def spill_room(self, period: np.ndarray, release: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Return the m³/s that each resting reservoir may spill on purpose, to feed the plant below it."""
        spilt = release - free / np.maximum(self.mw_per_flow, 1e-300)
        room = (self._series[-1][:, period] - spilt).clip(0)
        return np.where(self.feeds_at_once.any(axis=0)[:, None], room, 0.0)

    def advanced(
        self,
        state: np.ndarray,
        period: np.ndarray,
        resting_release: np.ndarray,
        intake: np.ndarray,
        drawn: np.ndarray,
        spilt: np.ndarray,
    ) -> np.ndarray:
        least, most, inflow = self._series[:3, :, period]
        pumped = intake / self.pump_power
        asked = resting_release + drawn / np.maximum(self.mw_per_flow, 1e-300) + spilt
        volume, release = self._flowed(state, inflow + pumped - self.feeds @ pumped, least, most, asked)
        return np.vstack([volume, release, state[self.count :]])[: len(state)]

    def _flowed(
        self, state: np.ndarray, inflow: np.ndarray, least: np.ndarray, most: np.ndarray, asked: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the volumes after a period and the releases in it, if each releases what is asked of it."""
        recent = state[self.count :].reshape(-1, *asked.shape)
        arrivals = self.feeds @ (self._later_shares * recent).sum(axis=0)
        volume = state[: self.count] + self._hm3 * (inflow + arrivals)
        release = np.zeros(asked.shape)
        for tier in self._tiers:
            water = volume[tier] + self._hm3 * (self.feeds_at_once[tier] @ release)
            left = np.maximum(water - self._hm3 * asked[tier], np.minimum(water, least[tier]))
            left = np.where(left > most[tier] * (1 - 1e-12), most[tier], left)
            release[tier] = (water - left).clip(0) / self._hm3
            volume[tier] = left.clip(0)
        return volume, release


def _from_the_top(feeds: np.ndarray) -> list[np.ndarray]:
    """Return the reservoirs in groups, each of which is fed only by earlier groups."""
    tiers = []
    is_left = np.ones(len(feeds), bool)
    while is_left.any():
        tiers.append(np.flatnonzero(is_left & ~feeds[:, is_left].any(axis=1)))
        is_left[tiers[-1]] = False
    return tiers

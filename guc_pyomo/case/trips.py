"""Where the shared commitment binds a unit, and where an outage in one scenario releases it."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case.scenarios import one_scenario, outages_differ
from guc_pyomo.components.thermal.holds import restarting
from guc_pyomo.components.thermal.trajectories import start_periods
from guc_pyomo.data.case import AnyCase, CaseData, differs, outages_of
from guc_pyomo.tables.spelling import Names


class Rest(NamedTuple):
    """A period after a unit's outage in one scenario, in which its min_down may still keep it off.

    There the unit is on only if the shared commitment is. It may stay off only if it is resting, which it is
    if it was on in one of the periods `before`. Periods are counted from 0.
    """

    scenario: int
    unit: int
    period: int
    before: range
    is_certain: bool
    """Whether it rests in any event, because it was on just before the first period."""


class Sharing(NamedTuple):
    """Where the shared commitment binds each unit.

    A quick-start unit is never bound, and nor is any unit without the setting `shared_commitment`.
    Another unit is released in a scenario in which it cannot run, until it
    could be on again. For example, a running unit with a min_down of 3 hours that is out in hour 5 of one
    scenario is released there in hours 5 to 7. An outage that every scenario has releases nothing.
    """

    is_bound: np.ndarray
    """[scenario, unit, period]: whether the unit has the shared state, whatever it did before."""
    rests: list[Rest]

    def binds(self, on: np.ndarray) -> np.ndarray:
        """Return where these states have to equal the shared one. Both are [scenario, unit, period]."""
        binds = self.is_bound.copy()
        for k, unit, t, before, is_certain in self.rests:
            is_resting = is_certain or (on[k, unit, list(before)] > 1e-6).any()
            binds[k, unit, t] = on[k, unit, t] > 1 - 1e-6 or not is_resting
        return binds


def shares_commitment(case: CaseData) -> np.ndarray:
    """Return for each unit whether it is committed before the scenario is known."""
    return np.asarray(~case.column("thermal", "quick_start").astype(bool) & case.shared_commitment)


def sharing_of(case: CaseData) -> Sharing:
    """Return where the shared commitment of a case with scenarios binds each unit."""
    is_slow = shares_commitment(case)
    is_released, rests = _released(case)
    return Sharing(is_slow[:, None] & ~is_released, [rest for rest in rests if is_slow[rest.unit]])


def scenario_case(case: AnyCase, name: str) -> AnyCase:
    """Return one scenario as an ordinary case.

    The table thermal.commitment is the shared commitment. So where an outage of this scenario releases a
    unit, that table no longer holds the unit on.
    """
    own = one_scenario(case, name)
    if case.has("thermal.commitment") and _may_release(case):
        stated = own.thermal_commitment
        k = case.scenarios.index.get_loc(Names(case.scenarios.index).find(str(name)))
        is_released = _released(case)[0][k, case.thermal.index.get_indexer(stated.columns)].T
        own.thermal_commitment = stated.mask(is_released & (stated == 1))
    return own


def _may_release(case: CaseData) -> bool:
    return outages_differ(case) or differs(case.thermal_p_max) or differs(case.thermal_p_min)


def _released(case: CaseData) -> tuple[np.ndarray, list[Rest]]:
    """Return [scenario, unit, period]: whether the unit cannot run or may be resting. And list the latter."""
    count = len(case.scenarios)
    is_released = np.zeros((count, len(case.thermal), case.n_periods), bool)
    if not _may_release(case):
        return is_released, []
    p_min = _by_scenario(case, "p_min")
    p_max = np.minimum(_by_scenario(case, "p_max"), _available(case))
    forced = _available(case, forced=True)
    trips = (forced == 0) | (forced < p_min)
    cannot_run = (p_max == 0) | (p_max < p_min) | restarting(trips, start_periods(case))
    scenarios, units, edges = np.nonzero(np.diff(cannot_run, axis=2, prepend=False, append=False))
    # Each stretch is a unit, its first period, and the period after its last.
    stretches = list(zip(units[::2].tolist(), edges[::2].tolist(), edges[1::2].tolist(), strict=True))
    occurrences = Counter(stretches)
    was_on = case.column("thermal", "initial_hours") > 0
    periods_down = np.ceil(np.nan_to_num(case.column("thermal", "min_down")) / case.period_hours - 1e-9)
    rests = {}
    for k, (unit, first, end) in zip(scenarios[::2].tolist(), stretches, strict=True):
        if occurrences[unit, first, end] == count:
            continue
        down = int(periods_down[unit])
        back = max(end, first + down) if first > 0 or was_on[unit] else end
        is_released[k, unit, first:back] = True
        for t in range(end, min(back, case.n_periods)):
            if not cannot_run[k, unit, t]:
                before = range(max(0, t - down), first)
                rests[k, unit, t] = Rest(k, unit, t, before, bool(was_on[unit] and t < down))
    return is_released, list(rests.values())


def _by_scenario(case: CaseData, column: str) -> np.ndarray:
    """Return a column of the units as [scenario, unit, period]. There is one scenario if all are alike."""
    frame = getattr(case, f"thermal_{column}")
    if not differs(frame):
        return case.values("thermal", column)[None]
    stated = frame.reindex(columns=case.thermal.index).to_numpy(dtype=float)
    stated = stated.reshape(len(case.scenarios), case.n_periods, -1).transpose(0, 2, 1)
    return np.where(np.isnan(stated), case.column("thermal", column)[:, None], stated)


def _available(case: CaseData, forced: bool | None = None) -> np.ndarray:
    """Return [scenario, unit, period]: the MW that outages leave, which is inf where there is none."""
    if not outages_differ(case):
        return case.available("thermal", forced)[None].repeat(len(case.scenarios), axis=0)
    available = np.full((len(case.scenarios), len(case.thermal), case.n_periods), np.inf)
    outages = outages_of(case, "thermal", forced)
    scenarios = case.scenarios.index.get_indexer(pd.Index(outages["scenario"])).tolist()
    units = case.thermal.index.get_indexer(pd.Index(outages["device"])).tolist()
    for k, unit, first, last, mw in zip(
        scenarios, units, outages["first"], outages["last"], outages["available"], strict=True
    ):
        stretch = available[slice(None) if k < 0 else k, unit, first - 1 : last]
        np.minimum(stretch, mw, out=stretch)
    return available

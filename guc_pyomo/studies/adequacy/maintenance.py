"""Plan each device's maintenance where it adds the least risk, which levels the risk over the horizon.

The risk in a period is taken to grow exponentially with the load, less the devices' effective capacities
(Garver, 1972). The devices are placed one by one, the largest need first. Each is then taken out and placed
again, until none moves.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case import Case, CaseError
from guc_pyomo.case.scenarios import each_scenario, probabilities, scenario_count
from guc_pyomo.components.thermal.response import periods_before_a_stop
from guc_pyomo.running.solve import Location
from guc_pyomo.studies.adequacy.failures import Failures, reliability_of, with_more_outages
from guc_pyomo.studies.adequacy.ratings import failing_tables, ratings_of
from guc_pyomo.studies.adequacy.sources import Sources
from guc_pyomo.studies.cases import checked_case
from guc_pyomo.tables.errors import quoted, warn_user

_MOST_PASSES = 20
_WIDEST_RANGE = 20.0
"""The logarithm of the risk varies by no more than this, so that sums over a valley keep their digits."""
_GENERATING = ("thermal", "renewables", "storage", "reservoirs")


class _Need(NamedTuple):
    table: str
    device: str
    periods: int
    may_start: np.ndarray
    """[period]"""
    effect: np.ndarray
    """[weather year, period]: by how much the logarithm of the risk rises while the device is out."""


def plan_maintenance(case: Case | Location) -> Case:
    """Give each device one planned outage of its `maintenance_hours`, when that adds the least risk.

    The outages that the case already has stay, and count toward the risk. No device's maintenance overlaps
    one of its own outages, or a period in which it is held on.

    Args:
        case: A case with the table `reliability`, or its path.

    Returns:
        The case, with one more row in `outages` for each device that needs maintenance.

    Raises:
        CaseError: The horizon has no room for some device's maintenance.

    Examples:
        >>> len(guc.plan_maintenance(guc.example("rts79")).outages)
        32
    """
    case = checked_case(case)
    rows = reliability_of(case)
    rows = rows[rows["maintenance_hours"] > 0]
    if rows.empty:
        warn_user("reliability: no device has maintenance_hours, so there is nothing to plan")
        return case
    years = each_scenario(case)
    log_risk, effects = _risk_model(years, Failures(case))
    if scenario_count(case):
        log_risk += np.log(np.maximum(probabilities(case).to_numpy(), 1e-300))[:, None]
    needs = _needs(years, rows, effects)
    starts = _placed(needs, log_risk)
    planned = pd.DataFrame(
        {
            "device": [need.device for need in needs],
            "first": starts + 1,
            "last": starts + [need.periods for need in needs],
            "available": 0.0,
            "table": [need.table for need in needs],
        }
    )
    return with_more_outages(case, planned.assign(scenario="", forced=False)).replace()


def _risk_model(years: list[Case], failures: Failures) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the logarithm of the risk as [year, period], and each table's effects as [device, year, period].

    That risk is the Chernoff bound on the loss-of-load probability of one node. A line or a link is taken to
    add as much risk as a unit of its rating would, which keeps their outages apart, and away from the peak.
    """
    tables = failing_tables(years[0])
    first_of = dict(
        zip(tables, np.cumsum([0, *(len(years[0].names(t)) for t in tables)]).tolist(), strict=False)
    )
    full = np.stack([np.vstack([ratings_of(year, table) for table in tables]) for year in years], axis=1)
    rate = np.zeros((len(full), 1, 1))
    left = full.copy()
    place = failures.places(first_of)
    rate[place] = failures.rate[:, None, None]
    left[place] = np.minimum(full[place], failures.available[:, None, None])

    counts = np.concatenate([np.full(len(years[0].names(table)), table in _GENERATING) for table in tables])
    for members in Sources(years[0]).plants:  # only a plant's largest configuration adds to the capacity
        counts[np.delete(members, full[members].max(axis=(1, 2)).argmax())] = False
    net_load = np.array([year.load.to_numpy().sum(axis=1) - _imports(year) for year in years])
    margin = full[counts].sum(axis=0) - net_load
    tightest = np.unravel_index(margin.argmin(), margin.shape)
    losses = (full - left)[counts][:, *tightest]
    slope = _slope(losses, rate[counts, 0, 0], margin.min(), full.max(initial=1.0))
    slope = min(slope, _WIDEST_RANGE / max(np.ptp(margin), full.max(initial=1.0)))
    effects = slope * full - np.log1p(rate * np.expm1(slope * (full - left)))
    log_risk = slope * net_load - effects[counts].sum(axis=0)
    return log_risk, {table: effects[first:] for table, first in first_of.items()}


def _imports(year: Case) -> np.ndarray | float:
    return year.values("markets", "buy_max").sum(axis=0) if year.has_built_in("markets") else 0.0


def _slope(losses: np.ndarray, rates: np.ndarray, margin: float, largest: float) -> float:
    """Return by how much the logarithm of the risk rises for each MW of load, at this margin.

    It is the saddle point: the exponential tilt of the outage rates at which the mean loss equals the margin.
    """
    slopes = np.geomspace(0.5, 500, 200) / max(largest, 1e-9)
    tilted = rates / np.maximum(rates + (1 - rates) * np.exp(-slopes[:, None] * losses), 1e-300)
    return float(slopes[min(int(np.searchsorted(tilted @ losses, margin)), len(slopes) - 1)])


def _needs(years: list[Case], rows: pd.DataFrame, effects: dict[str, np.ndarray]) -> list[_Need]:
    case = years[0]
    is_taken = {
        table: np.any([np.isfinite(year.available(table)) for year in years], axis=0)
        for table in set(rows["table"])
    }
    if "thermal" in is_taken:
        is_taken["thermal"] |= case.values("thermal", "commitment") == 1
    earliest_stop = periods_before_a_stop(case)
    needs = []
    problems = []
    for table, device, hours in rows[["table", "device", "maintenance_hours"]].itertuples(index=False):
        number = case.names(table).index(device)
        periods = int(np.ceil(hours / case.period_hours - 1e-9).clip(1, case.n_periods + 1))
        may_start = _window_sums(is_taken[table][number], periods) == 0
        if table == "thermal":  # in period 1 a unit owes nothing, since there is no time to prepare
            may_start[1 : earliest_stop[number]] = False
        if not may_start.any():
            horizon = case.n_periods * case.period_hours
            room = (
                f"the horizon has only {horizon:g}" if hours > horizon else "it is never free for that long"
            )
            problems.append(f"reliability: {quoted(device)} needs {hours:g} maintenance_hours, but {room}")
        needs.append(_Need(table, device, periods, may_start, effects[table][number]))
    if problems:
        raise CaseError(problems)
    return needs


def _placed(needs: list[_Need], log_risk: np.ndarray) -> np.ndarray:
    """Return the period in which each maintenance starts, counted from 0."""
    starts = np.full(len(needs), -1)
    order = np.argsort([-need.periods * need.effect.mean() for need in needs], kind="stable").tolist()
    for _ in range(_MOST_PASSES):
        before = starts.copy()
        for k in order:
            need = needs[k]
            if starts[k] >= 0:
                own = slice(starts[k], starts[k] + need.periods)
                log_risk[:, own] -= need.effect[:, own]
            # Even a device that gives nothing, such as a solar plant at night, prefers a time of low risk.
            added = (np.exp(log_risk - log_risk.max()) * (np.expm1(need.effect) + 1e-6)).sum(axis=0)
            added = np.where(need.may_start, _window_sums(added, need.periods), np.inf)
            if starts[k] < 0 or added.min() < added[starts[k]] * (1 - 1e-6):
                starts[k] = added.argmin()
            own = slice(starts[k], starts[k] + need.periods)
            log_risk[:, own] += need.effect[:, own]
        if (starts == before).all():
            break
    return starts


def _window_sums(values: np.ndarray, length: int) -> np.ndarray:
    """Return the sum of each run of this many values. There are none if `length` exceeds them."""
    totals = np.r_[0.0, values.cumsum()]
    return np.asarray(totals[length:] - totals[: len(totals) - length])

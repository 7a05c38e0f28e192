"""What has happened in real time, as the day-ahead stage needs to know it."""

from dataclasses import replace
from math import ceil

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import after, changed
from guc_pyomo.case.scenarios import in_each_scenario
from guc_pyomo.components.registry import level_kinds, outside_components, present
from guc_pyomo.components.thermal.following import held_as_in, state_of
from guc_pyomo.results import Result
from guc_pyomo.results.tables import Tables

_INSTRUCTED_HOURS = 168
"""How far ahead the actual case's commitment is handed to the forecast, at each step."""


def in_state_of(forecast: Case, happened: Result, actual: Case) -> Case:
    """Return the forecast after the periods in `happened`, in the state that they left.

    `actual` is in that state.
    """
    ratio = round(forecast.period_hours / actual.period_hours)
    coarse = in_longer_periods(happened, ratio, actual)
    periods = forecast.n_periods - actual.n_periods // ratio
    return in_each_scenario(forecast, lambda own: _with_state(after(own, coarse, periods, "thermal"), actual))


def _with_state(case: Case, actual: Case) -> Case:
    """The units' state and the budgets' use are exact only in the actual case's periods."""
    tables = state_of(actual, case)
    if case.has_constraints and actual.has_constraints:
        is_same = case.constraints["hours"] == actual.constraints["hours"].reindex(case.constraints.index)
        used = actual.constraints["used"].reindex(case.constraints.index)
        tables["constraints"] = case.constraints.assign(used=case.constraints["used"].mask(is_same, used))
    return changed(case, tables)


def with_what_is_known(forecast: Case, actual: Case, whole: Case) -> Case:
    """Return the forecast with the outages that have begun, and the actual case's instructions to units.

    The forecast and `actual` are what is left of the horizon, and `whole` is the whole actual case.
    """
    ratio = round(forecast.period_hours / actual.period_hours)
    forecast = _with_outages_begun(forecast, whole, whole.n_periods - actual.n_periods, ratio)
    near = actual.window(1, min(actual.n_periods, ratio * ceil(_INSTRUCTED_HOURS / forecast.period_hours)))
    near = changed(near, {})
    near.outages = near.outages.iloc[:0]
    return in_each_scenario(forecast, lambda own: changed(own, held_as_in(near, own)))


def _with_outages_begun(forecast: Case, whole: Case, done: int, ratio: int) -> Case:
    """Such an outage is there whatever a unit's ramps say, so it counts as forced."""
    rows = whole.outages[(whole.outages["first"] <= done) & (whole.outages["last"] > done)]
    if rows.empty:
        return forecast
    last = np.ceil((rows["last"] - done) / ratio).astype(int).clip(upper=forecast.n_periods)
    columns = ["table", "device", "first", "last", "available"]
    begun = rows[columns].assign(first=1, last=last, forced=True, scenario="")
    own = forecast.outages[columns].assign(
        forced=forecast.column("outages", "forced").astype(bool),
        scenario=forecast.outages["scenario"].fillna("") if forecast.has_built_in("scenarios") else "",
    )
    forecast = changed(forecast, {})
    forecast.outages = pd.concat([own, begun], ignore_index=True)
    forecast.own_columns = {name: own for name, own in forecast.own_columns.items() if name != "outages"}
    return forecast


def in_longer_periods(result: Result, ratio: int, case: Case) -> Result:
    """Return a result whose tables by period have one period for each `ratio` of its own.

    Levels and states are those at the end of a longer period, and costs are summed. All else is averaged.
    """
    if ratio == 1:
        return result
    at_the_end = {kind.family: {kind.level} for kind in level_kinds(case)} | {"thermal": {"on"}}
    for component in set(present(case)) & set(outside_components()):
        at_the_end[component.output] = set(component.variables) - set(component.injection)
    tables = Tables()
    for name, frame in result.tables.items():
        if "period" not in frame or frame.empty:
            tables[name] = frame
            continue
        frame = frame.drop(columns="time", errors="ignore")
        frame = frame.assign(period=(frame["period"] - 1) // ratio + 1)
        numbers = [column for column in frame.select_dtypes("number") if column != "period"]
        groups = frame.groupby(
            [column for column in frame if column not in numbers], sort=False, dropna=False
        )
        merged = groups[numbers].sum(min_count=1) / (1 if name in ("costs", "added_costs") else ratio)
        for column in at_the_end.get(name, ()):
            merged[column] = groups[column].last()
        tables[name] = merged.reset_index()[list(frame)]
    return replace(result, period_hours=ratio * result.period_hours, tables=tables)

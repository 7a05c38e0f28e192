"""Cases with scenarios: from a forecast's past errors, from several cases, or from one with too many."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case import Case, CaseError, CaseWarning
from guc_pyomo.case.scenario_series import stacked
from guc_pyomo.case.scenarios import (
    combined,
    each_scenario,
    outages_differ,
    probabilities,
    refuse_scenarios,
    require_scenarios,
    series_of,
)
from guc_pyomo.case.schema import attributes, schemas
from guc_pyomo.data.case import attribute, differs
from guc_pyomo.dual.checks import check_count
from guc_pyomo.scenarios.profiles import power_out
from guc_pyomo.scenarios.selection import as_points, forward_selection
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.schema import Series
from guc_pyomo.tables.wording import counted, some

History = Case | Mapping[str, pd.DataFrame]


def combine(cases: Mapping[str, Case], probabilities: Mapping[str, float] | None = None) -> Case:
    """Make one case from several, each of which becomes a scenario.

    Args:
        cases: The cases, by the scenarios' names. They may differ only in their series and their outages.
        probabilities: By those names. They are scaled to sum to 1, and are equal by default.

    Returns:
        The case with scenarios.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> both = guc.scenarios.combine({"usual": case, "mild": case.replace(load=0.9 * case.load)})
        >>> both.names("scenarios")
        ['usual', 'mild']
    """
    return combined(cases, probabilities)


def from_errors(
    case: Case,
    past_forecast: History,
    past_actual: History,
    count: int | None = None,
    *,
    series: Collection[str] | None = None,
    seed: int = 0,
) -> Case:
    """Make scenarios by adding a forecast's past errors to it.

    Each scenario takes the errors of one stretch of the past, which starts at the case's time of day. So they
    keep their pattern over time and among devices. No value leaves the range that the past and the case have.

    Args:
        case: The forecast.
        past_forecast: What was forecast in the past: a case, or DataFrames by the names of their series,
            with a row for each period. Without time stamps, it has to start at the case's time of day.
        past_actual: What happened then. As a case, it may have shorter periods.
        count: How many scenarios to draw. By default, there is one for each stretch.
        series: The series that vary, such as "renewable_max". By default, all that had errors.
        seed: Of the random draw.

    Returns:
        The case with equally likely scenarios, which are named "1", "2" and so on.

    Examples:
        >>> forecast, actual = guc.example("windy-week"), guc.example("windy-week-actual")
        >>> guc.scenarios.from_errors(forecast.window(145, 168), forecast, actual, 3).names("scenarios")
        ['1', '2', '3']
    """
    refuse_scenarios(case, "the case has scenarios already; give the one forecast that the errors belong to")
    own = series_of(case)
    forecast, actual = (_history(past, case) for past in (past_forecast, past_actual))
    if series is None:
        series = [name for name in forecast if name in actual and not forecast[name].equals(actual[name])]
    if not series:
        raise CaseError("the past forecast and the past actual values do not differ in any series")
    series = [series] if isinstance(series, str) else series
    errors = {name: _errors(name, own, forecast, actual) for name in series}
    firsts = _stretches(case, past_forecast, min(len(frame) for frame in errors.values()), count, seed)
    names = pd.Index([str(k + 1) for k in range(len(firsts))])
    changes = dict[str, Any]()
    for name, past in errors.items():
        seen = pd.concat([each[name][past.columns] for each in (own, forecast, actual)])
        frames = [own[name].copy() for _ in firsts]
        for frame, first in zip(frames, firsts, strict=True):
            values = frame[past.columns] + past.iloc[first : first + case.n_periods].to_numpy()
            frame[past.columns] = values.clip(seen.min(), seen.max(), axis=1)
        changes[attribute(name)] = stacked(frames, names)
    return case.replace(scenarios=pd.DataFrame({"name": names}), **changes)


def _history(past: History, case: Case) -> dict[str, pd.DataFrame]:
    if not isinstance(past, Case):
        return {attributes().get(name, name): pd.DataFrame(frame) for name, frame in past.items()}
    with warnings.catch_warnings(action="ignore", category=CaseWarning):  # they are not about its series
        return series_of(past if past.period_hours == case.period_hours else past.resample(case.period_hours))


def _errors(name: str, *each: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    for role, frames in zip(("case", "past forecast", "past actual values"), each, strict=True):
        if name not in frames:
            raise CaseError(f"{name}: is not among the series of the {role}, which are {some(list(frames))}")
    own, forecast, actual = (frames[name] for frames in each)
    if len(forecast) != len(actual):
        raise CaseError(
            f"{name}: has {len(forecast)} periods of past forecast, but {len(actual)} of actual values"
        )
    if odd := [
        quoted(c)
        for c in forecast.columns.union(actual.columns)
        if not all(c in f for f in (own, forecast, actual))
    ]:
        raise CaseError(
            f"{name}: the case, the past forecast and the past actual values do not all have {some(odd)}"
        )
    if (forecast.isna().to_numpy() != actual[forecast.columns].isna().to_numpy()).any():
        raise CaseError(f"{name}: has a blank in only one of the past forecast and the past actual values")
    values = actual[forecast.columns].to_numpy(dtype=float) - forecast.to_numpy(dtype=float)
    return pd.DataFrame(np.nan_to_num(values), columns=forecast.columns)


def _stretches(case: Case, past: History, length: int, count: int | None, seed: int) -> list[int]:
    """The first period of each, counted from 0."""
    firsts = np.arange(length - case.n_periods + 1)
    stamps = past.timestamps if isinstance(past, Case) else next(iter(past.values())).index
    if isinstance(stamps, pd.DatetimeIndex) and case.timestamps is not None and len(stamps) == length:
        firsts = firsts[stamps.time[firsts] == case.timestamps[0].time()]
    else:
        firsts = firsts[:: max(1, round(24 / case.period_hours))]
    if count is not None:
        check_count(1, count=count)
    if len(firsts) < (count or 1):
        cause = f"has {len(firsts)} of the {count or 1} stretches of {counted(case.n_periods, 'period')}"
        raise CaseError(f"the past {cause} that are needed; give a longer one, or ask for fewer scenarios")
    drawn = firsts if count is None else np.random.default_rng(seed).choice(firsts, count, replace=False)
    return sorted(drawn.tolist())


def reduce(case: Case, count: int) -> Case:
    """Keep a few scenarios that stand for all, by the forward selection of Heitsch and Römisch (2003).

    Rare extremes tend to go, so try the resulting commitment on the full set.

    Args:
        case: A case with scenarios.
        count: How many to keep.

    Returns:
        The case with those. Each gains the probability of the dropped scenarios that are nearest to it.

    Examples:
        >>> len(guc.scenarios.reduce(guc.example("producer"), 2).scenarios)
        2
    """
    check_count(1, count=count)
    require_scenarios(case)
    weights = probabilities(case).to_numpy()
    kept, owners = forward_selection(_points(case), weights, count)
    names = case.scenarios.index[kept]
    series = {key: frame.loc[names] for key, frame in vars(case).items() if differs(frame)}
    if outages_differ(case):
        series["outages"] = case.outages[case.outages["scenario"].fillna("").isin(["", *names])]
    return case.replace(
        scenarios=case.scenarios.iloc[kept].assign(probability=np.bincount(owners, weights)), **series
    )


def _points(case: Case) -> np.ndarray:
    """Return [scenario, coordinate], from the series and the outages that differ among the scenarios."""
    own = [series_of(each) for each in each_scenario(case)]
    values = []
    for name in (attributes()[key] for key, frame in vars(case).items() if differs(frame)):
        schema = schemas()[name]
        if isinstance(schema, Series) and schema.value.kind == "number":
            values.append((schema.value.unit, np.array([each[name].to_numpy().ravel() for each in own])))
    if outages_differ(case):
        values.append(("MW", np.array([power_out(each).ravel() for each in each_scenario(case)])))
    return as_points(values, len(own))

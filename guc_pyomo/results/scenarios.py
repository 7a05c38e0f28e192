"""A result with scenarios, put together from theirs and taken apart again."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.data.risk import RiskMeasure
from guc_pyomo.results.record import AnyResult, ResultRecord
from guc_pyomo.results.tables import Tables
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.spelling import Names

_EXPECTED = {
    "accounts": ["table", "device", "category"],
    "settlement": ["table", "device", "category"],
    "uplift": ["unit"],
}
"""The tables that hold expected values, with the columns that name a row."""
_OF_THE_WHOLE = ("history", "multipliers", "scenarios", "risk", "case_values", *_EXPECTED)
_WHOLE_NUMBER_KEYS = ("period", "first", "last")


def joined_tables(results: Mapping[str, ResultRecord], probabilities: pd.Series) -> dict[str, pd.DataFrame]:
    tables = {}
    costs = [result.cost for result in results.values()]
    own = {name: result.tables for name, result in results.items()}
    for table in dict.fromkeys(table for each in own.values() for table in each):
        frames = {name: each[table] for name, each in own.items() if table in each and len(each[table])}
        if not frames or (table in _OF_THE_WHOLE and table not in _EXPECTED):
            continue
        first = next(iter(frames.values()))
        if table in ("limits", "sizes") and all(frame.equals(first) for frame in frames.values()):
            tables[table] = first
            continue
        stacked = pd.concat(frames.values(), ignore_index=True)
        names = pd.Index(list(frames), dtype=str).repeat([len(frame) for frame in frames.values()])
        stacked.insert(0, "scenario", names)
        tables[table] = _mean(stacked, probabilities, _EXPECTED[table]) if table in _EXPECTED else stacked
    columns = {
        "scenario": list(results),
        "probability": probabilities[list(results)].to_numpy(),
        "cost": costs,
    }
    return tables | {"scenarios": pd.DataFrame(columns).astype({"scenario": str})}


def risk_table(risk: RiskMeasure, costs: np.ndarray) -> pd.DataFrame:
    """Return the table `risk`, which has one row with the two parts of the objective."""
    row = {
        "risk_weight": risk.weight,
        "risk_share": risk.share,
        "expected_cost": risk.probabilities @ costs,
        "value_at_risk": risk.value_at_risk(costs),
        "cvar": risk.tail(costs) @ costs,
    }
    return pd.DataFrame([row], dtype=float)


def _mean(frame: pd.DataFrame, probabilities: pd.Series, keys: list[str]) -> pd.DataFrame:
    """A row that a scenario lacks counts as 0 there."""
    numbers = [name for name in frame if name not in (*keys, "scenario")]
    weights = frame["scenario"].map(probabilities).astype(float).fillna(1.0)  # a blank one is certain
    weighted = frame[numbers].astype(float).mul(weights, axis=0)
    sums = weighted.groupby([frame[key] for key in keys], sort=False, dropna=False).sum(min_count=1)
    return sums.round(9).reset_index()[[name for name in frame if name != "scenario"]]


def expected(result: AnyResult) -> AnyResult:
    """The result whose tables hold the expected value of each figure.

    Any other result is returned as it is.
    """
    if not result.has("scenarios"):
        return result
    probabilities = result.scenarios.set_index("scenario")["probability"]
    tables = Tables()
    for table, frame in result.tables.items():
        keys = [
            str(n)
            for n in frame
            if n != "scenario" and (frame[n].dtype.kind not in "fiu" or n in _WHOLE_NUMBER_KEYS)
        ]
        if table != "scenarios":
            tables[table] = _mean(frame, probabilities, keys) if "scenario" in frame else frame
    return replace(result, tables=tables)


def each_result(result: AnyResult) -> Iterator[tuple[str, AnyResult]]:
    """Each scenario's schedule, as an ordinary result."""
    rows = {
        table: frame.groupby("scenario", sort=False).indices
        for table, frame in result.tables.items()
        if "scenario" in frame and table not in _OF_THE_WHOLE
    }
    for name, cost in zip(result.scenarios["scenario"], result.scenarios["cost"], strict=True):
        yield name, _one(result, name, cost, {table: own.get(name, []) for table, own in rows.items()})


def one_result(result: AnyResult, name: str) -> AnyResult:
    if not result.has("scenarios"):
        raise ValueError("the result has no scenarios")
    known = Names(result.scenarios["scenario"])
    if not (found := known.find(str(name))):
        raise ValueError(f"the result has no scenario {quoted(name)}{known.hint(str(name))}")
    rows = {
        table: np.flatnonzero(frame["scenario"] == found)
        for table, frame in result.tables.items()
        if "scenario" in frame
    }
    return _one(result, found, result.scenarios["cost"].iloc[rows["scenarios"][0]], rows)


def _one(result: AnyResult, name: str, cost: float, rows: Mapping[str, Any]) -> AnyResult:
    tables = Tables()
    for table, frame in result.tables.items():
        if table not in _OF_THE_WHOLE:
            own = frame.iloc[rows[table]].drop(columns="scenario") if table in rows else frame
            tables[table] = own.reset_index(drop=True)
    message = f"This is the schedule of scenario {quoted(name)}, under the decisions that all scenarios share"
    return replace(result, status="feasible", cost=cost, lower_bound=None, message=message, tables=tables)


def shedding_by_period(result: ResultRecord) -> pd.DataFrame:
    """The probability that load is shed, and the expected and the largest MW of it."""
    shed = result.buses.groupby(["scenario", "period"])["shed"].sum().unstack()
    weights = result.scenarios.set_index("scenario")["probability"].reindex(shed.index)
    return pd.DataFrame(
        {"probability": weights @ (shed > 1e-3).astype(float), "expected": weights @ shed, "most": shed.max()}
    )

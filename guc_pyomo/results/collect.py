"""A result's tables, gathered from the components."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.sizes import as_sized_in
from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.registry import present
from guc_pyomo.results.accounts import has_payments
from guc_pyomo.results.costs import costed
from guc_pyomo.results.result import Result
from guc_pyomo.results.study_tables import study_tables
from guc_pyomo.results.tables import built_in, empty, outputs
from guc_pyomo.results.zones import area_tables
from guc_pyomo.tables.long import table_column


def schedule_tables(case: Case, solution: SolvedModel) -> Frames:
    """All that `validate` needs."""
    return {name: frame for c in present(case) for name, frame in c.schedule(case, solution).items()}


def price_tables(case: Case, solution: SolvedModel) -> Frames:
    return {name: frame for c in present(case) for name, frame in c.prices(case, solution).items()}


def limit_tables(case: Case) -> Frames:
    """Return each device's widest range and its category; and its range by period, where that changes."""
    widest = []
    changing = []
    for component in present(case):
        categories = component.categories(case)
        if categories.empty:
            continue
        names = categories.index.to_numpy(dtype=object)
        kinds = np.full(len(names), component.kind, object)
        shape = (len(names), case.n_periods)
        lower, upper = (
            np.broadcast_to(np.asarray(end, dtype=float), shape) for end in component.ranges(case)
        )
        widest.append((kinds, names, lower.min(axis=1), upper.max(axis=1), categories.to_numpy(dtype=object)))
        periods, rows = np.nonzero(np.broadcast_to(_varies(lower) | _varies(upper), shape[::-1]))
        if len(rows):
            changing.append(
                (periods + 1, kinds[rows], names[rows], lower[rows, periods], upper[rows, periods])
            )
    tables = {}
    if widest:
        tables["limits"] = _stacked(("kind", "name", "lower", "upper", "category"), widest)
    if changing:
        tables["period_limits"] = _stacked(("period", "kind", "name", "lower", "upper"), changing)
    return tables


def _stacked(names: Sequence[str], parts: Sequence[Sequence[np.ndarray]]) -> pd.DataFrame:
    """Return a table with these columns. Each part has an array for each column."""
    columns = map(np.concatenate, zip(*parts, strict=True))
    return pd.DataFrame(dict(zip(names, map(table_column, columns), strict=True)), copy=False)


def _varies(values: np.ndarray) -> np.ndarray:
    return ((values != values[:, :1]) & ~(np.isnan(values) & np.isnan(values[:, :1]))).any(axis=1)


def with_time(case: Case, tables: Mapping[str, pd.DataFrame]) -> Frames:
    """Each table by period gets the case's time stamps, if it has any, as its last column."""
    stamps = case.timestamps
    timed = dict(tables)
    for name, frame in tables.items():
        if stamps is not None and frame is not None and "period" in frame:
            times = stamps[frame["period"].to_numpy(dtype=int) - 1]
            timed[name] = frame.drop(columns="time", errors="ignore").assign(time=times)
    return timed


def unweighted_prices(case: Case, tables: Mapping[str, pd.DataFrame]) -> Frames:
    """The tables that hold prices, with each price divided by its period's entry in `price_divisors`."""
    divisors = case.price_divisors["divisor"].where(case.price_divisors["divisor"] > 0)
    # A component's tables are either part of the schedule, or the ones that its `prices` returns.
    of_prices = {name for c in present(case) for name, out in c.outputs().items() if not out.is_schedule}
    divided = {}
    for name, frame in tables.items():
        if name in (*of_prices, "buses", "congestion") and frame is not None and "period" in frame:
            columns = frame.select_dtypes(float).columns if name in of_prices else ["price"]
            divisor = frame["period"].map(divisors)
            divided[name] = frame.assign(**{column: frame[column] / divisor for column in columns})
    return divided


def completed(case: Case, result: Result, forecast: Case | None = None) -> Result:
    """The result with what follows from its case: labels, limits, warnings, accounts and time stamps.

    Given the case of its `day_ahead`, the accounts have two settlements.
    """
    result = replace(result, name=case.name, currency=case.currency, period_hours=case.period_hours)
    # The prices of a simulation were divided when each of its windows was solved.
    if case.has("price_divisors") and not result.has("windows"):
        result.tables.update(unweighted_prices(case, result.tables))
    if result.has("buses"):
        case = as_sized_in(case, result)
        heard = [text for component in present(case) for text in component.warnings(case, result)]
        if not has_payments(result):
            heard.append(
                "the objective is not money, so neither are the prices, and the accounts have no payments"
            )
        result.warnings = list(dict.fromkeys([*result.warnings, *heard]))
        result.tables.update(limit_tables(case))
        tables = result.tables
        lacking = (name for name, output in outputs().items() if output.is_schedule and name not in tables)
        tables.update({name: empty(name) for name in lacking})
        ledger = costed(case, result)
        derived = study_tables(case, result, ledger, forecast) | area_tables(case, result, ledger)
        result.tables.update(built_in(derived))
    result.tables.update(with_time(case, result.tables))
    return result

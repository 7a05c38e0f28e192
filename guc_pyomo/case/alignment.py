"""Putting a pandas Series in the order of a case's scenarios and periods, by its index."""

import numpy as np
import pandas as pd

from guc_pyomo.data.case import CaseData
from guc_pyomo.tables.errors import CaseError, Findings, quoted
from guc_pyomo.tables.periods import read_periods
from guc_pyomo.tables.sheet import Sheet


def aligned(case: CaseData, series: pd.Series, where: str, found: Findings) -> np.ndarray:
    """Return the values by period, and one scenario after another if the index has scenarios."""
    if series.index.nlevels == 1:
        return _by_period(case, series, where, found)
    level = "scenario" if "scenario" in series.index.names else 0
    given = series.index.get_level_values(level).astype(str)
    names = case.names("scenarios")
    if series.index.nlevels > 2 or set(given) != set(names):
        raise CaseError(f"{where}: an index of two levels needs the case's scenarios, and their periods")
    parts = [
        _by_period(case, series[given == name].droplevel(level), f"{where}, scenario {quoted(name)}", found)
        for name in names
    ]
    return np.concatenate(parts)


def _by_period(case: CaseData, series: pd.Series, where: str, found: Findings) -> np.ndarray:
    index = series.index
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not len(index) or pd.api.types.is_numeric_dtype(index):
        return _by_number(series, where, found)
    if not isinstance(index, pd.DatetimeIndex):
        cells = index.to_numpy(dtype=object)
        periods = read_periods(Sheet(where, ["period"], [cells], range(1, len(cells) + 1)), cells, found)
        found.raise_problems()
        series = series.iloc[periods.order]
        if periods.stamps is None:
            return series.to_numpy()
        index = periods.stamps
    return series.to_numpy()[_rows_by_time(case, index, where, found)]


def _by_number(series: pd.Series, where: str, found: Findings) -> np.ndarray:
    """Periods count from 1, and the default index of pandas from 0. Any other numbers are only labels."""
    ordered = series.sort_index(kind="stable")
    if any(np.array_equal(ordered.index, np.arange(len(series)) + first) for first in (0, 1)):
        return ordered.to_numpy()
    cause = "its index is not the periods 1, 2, 3, ..., so its values are taken in their order"
    found.warn(where, cause)
    return series.to_numpy()


def _rows_by_time(case: CaseData, times: pd.DatetimeIndex, where: str, found: Findings) -> np.ndarray:
    """Return the row for each of the case's periods. Times before and after the horizon are passed over."""
    stamps = case.timestamps
    if stamps is None:
        return np.arange(len(times)) if not times.is_unique else np.argsort(times)
    if stamps.tz is None and times.tz is not None:
        found.warn(where, "has a time zone, but the case has none, so only their clock times are compared")
    if stamps.tz is None or times.tz is None:
        stamps = stamps.tz_localize(None)
        times = times.tz_localize(None)
    if len(times) == len(stamps) and (times == stamps).all():  # an hour comes twice when the clocks go back
        return np.arange(len(times))
    if not times.is_unique:
        raise CaseError(f"{where}: has two values for {times[times.duplicated()][0]}")
    rows = times.get_indexer(stamps)
    if (rows < 0).any():
        span = f"it runs from {times.min()} to {times.max()}"
        raise CaseError(f"{where}: has no value for the case's period at {stamps[rows < 0][0]}; {span}")
    if ((times >= stamps[0]) & (times <= stamps[-1])).sum() > len(stamps):
        raise CaseError(f"{where}: has shorter periods than the case's {case.period_hours:g} h; resample it")
    return rows

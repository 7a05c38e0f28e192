"""Between arrays of device by period, and a result's tables with a row for each period and device."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.tables.errors import CaseError, quoted


def long_table(periods: int, key: str, names: Sequence[str] | pd.Index, /, **columns: Any) -> pd.DataFrame:
    """One row for each period and name, from arrays [name, period]."""
    index = {
        "period": np.repeat(np.arange(1, periods + 1), len(names)),
        key: texts(names, np.tile(np.arange(len(names)), periods)),
    }
    values = {name: np.reshape(array, (-1, periods)).T.flatten() for name, array in columns.items()}
    return pd.DataFrame(index | values, copy=False)


def texts(names: Sequence[str] | pd.Index, positions: np.ndarray) -> Any:
    """A column with the name at each position."""
    return pd.Index(names, dtype=str).array.take(positions)


def table_column(values: np.ndarray) -> Any:
    """Return an array as a column of a table, with pandas's type for text if it holds objects."""
    return pd.Index(values, dtype=str).array if values.dtype == object else values


def rounded(values: np.ndarray) -> np.ndarray:
    """Without a solver's noise in the last digits."""
    return np.round(values, 9) + 0.0


def wide_array(frame: pd.DataFrame, key: str, names: pd.Index, column: str, periods: int) -> np.ndarray:
    """[name, period] for the first `periods`, all of which the table must have."""
    frame = frame[frame["period"].between(1, periods)]
    rows = names.get_indexer(pd.Index(frame[key]))
    known = rows >= 0
    array = np.full((len(names), periods), np.nan)
    array[rows[known], frame["period"].to_numpy(dtype=int)[known] - 1] = frame[column].to_numpy(float)[known]
    for row, t in np.argwhere(np.isnan(array))[:1].tolist():
        raise CaseError(f"the result has no {column} for {key} {quoted(names[row])} in period {t + 1}")
    return array

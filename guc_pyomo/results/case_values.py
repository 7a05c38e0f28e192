"""The table `case_values`: a result's record of its case, from which `diff` tells what was changed.

A device's cells are recorded one by one. A series, or a device's rows in a table such as `cost_curves`, is
too long for that, and gets one figure and a checksum.
"""

from collections.abc import Iterator
from hashlib import blake2b
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.schema import schemas, stated_columns
from guc_pyomo.case.settings import SETTINGS
from guc_pyomo.results.record import AnyResult
from guc_pyomo.results.tables import built_in
from guc_pyomo.tables.cells import as_text
from guc_pyomo.tables.schema import Records, Series

OF_SETTINGS = "case"
"""The `table` of the rows for the settings."""
NAME, MEAN, ROWS = "name", "mean", "rows"
"""The `column` of the row that says a device exists, of a series, and of several rows of one device."""
_ONE_ROW_EACH = ("candidates", "reliability")
"""The further tables in which a device has one row, so that its cells can be recorded."""
_Part = tuple[str, Any, str, Any, Any]
"""Some rows: their table, devices, column, values and texts."""


def with_case_values(case: Case, result: AnyResult) -> AnyResult:
    """Give a result the record of its case, and return it."""
    result.tables.update(built_in({"case_values": case_values(case)}))
    return result


def case_values(case: Case) -> pd.DataFrame:
    """Return a row for each value of the case that is not its default."""
    parts = list(_settings(case))
    for table, schema in schemas().items():
        if case.has(table) and isinstance(schema, Series):
            parts.append(_series(table, stated_columns(schema, getattr(case, table))))
        elif case.has(table) and isinstance(records := case.schema(table), Records):
            frame = getattr(case, table)
            if records.is_named:
                parts += _devices(table, frame, records)
            elif table in _ONE_ROW_EACH and frame[records.key].is_unique:
                parts += _devices(table, frame.set_index(records.key), records)
            else:
                parts.append(_rows(table, frame, records))
    counts = [len(part[1]) for part in parts]
    columns = {
        name: np.concatenate(
            [np.broadcast_to(np.array(cells, kind), n) for cells, n in zip(own, counts, strict=True)]
        )
        for (name, kind), own in zip(_KINDS.items(), zip(*parts, strict=True), strict=True)
    }
    return pd.DataFrame(columns).astype({name: str for name, kind in _KINDS.items() if kind is object})


_KINDS: dict[str, type] = {
    "table": object,
    "device": object,
    "column": object,
    "value": float,
    "text": object,
}


def _settings(case: Case) -> Iterator[_Part]:
    yield OF_SETTINGS, [""], "periods", case.n_periods, ""
    if case.timestamps is not None:
        yield OF_SETTINGS, [""], "start", np.nan, f"at {case.timestamps[0]}"
    for name, setting in SETTINGS.items():
        value = getattr(case, name)
        if name != "name" and value != setting.default:
            is_text = isinstance(value, str)
            yield OF_SETTINGS, [""], name, np.nan if is_text else value, value if is_text else ""


def _devices(table: str, frame: pd.DataFrame, schema: Records) -> Iterator[_Part]:
    names = frame.index.to_numpy(dtype=object)
    yield table, names, NAME, np.nan, ""
    for name, column in frame.items():
        if column.dtype.kind in "fiub":
            values = column.to_numpy(dtype=float)
            is_stated = ~np.isnan(values) & (values != default_of(schema, str(name)))
            yield table, names[is_stated], str(name), values[is_stated], ""
        else:
            texts = np.array([as_text(cell) for cell in column.tolist()], object)
            yield table, names[texts != ""], str(name), np.nan, texts[texts != ""]


def default_of(schema: Records, name: str) -> float:
    """Return the number that a device has in a column for which the record has no row."""
    if (column := schema.by_name.get(name)) is None:
        return np.nan
    return float(column.default == 1) if column.kind == "flag" else column.default


def _series(table: str, frame: pd.DataFrame) -> _Part:
    values = np.ascontiguousarray(frame.to_numpy(dtype=float).T) + 0.0
    is_finite = np.isfinite(values)
    means = np.where(is_finite, values, 0.0).sum(axis=1) / np.maximum(is_finite.sum(axis=1), 1)
    return (
        table,
        frame.columns.tolist(),
        MEAN,
        means,
        [_checksum(np.nan_to_num(row, nan=-1e300)) for row in values],
    )


def _rows(table: str, frame: pd.DataFrame, schema: Records) -> _Part:
    """The rows that have the same key are one entry, whose value is their number."""
    checksums = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    groups = frame.groupby(schema.key, sort=False).indices
    texts = [_checksum(np.sort(checksums[rows])) for rows in groups.values()]
    return table, list(groups), ROWS, [len(rows) for rows in groups.values()], texts


def _checksum(values: np.ndarray) -> str:
    return f"checksum {blake2b(values.tobytes(), digest_size=6).hexdigest()}"

"""Turn the text of a stored result's summary and tables back into values."""

import io
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from guc_pyomo.results.result import Result
from guc_pyomo.results.store import SUMMARY
from guc_pyomo.results.tables import outputs
from guc_pyomo.results.writing import all_whole
from guc_pyomo.tables.cells import BadCell, as_flag, as_number, decimal_mark
from guc_pyomo.tables.errors import CaseError, Findings, quoted
from guc_pyomo.tables.schema import FORMAT
from guc_pyomo.tables.text import unescape
from guc_pyomo.tables.zones import local_times

STATUSES = ("optimal", "feasible", "infeasible", "no_solution")
_FIELDS: dict[str, type] = {
    **dict.fromkeys(("status", "method", "message", "name", "currency"), str),
    **dict.fromkeys(("cost", "lower_bound", "seconds", "period_hours"), float),
    "edited": bool,
}
_OPTIONAL_NUMBERS = (
    *("surplus", "overload", "loss", "energy_price", "congestion_price", "loss_price"),
    *("voltage", "angle", "compensation", "reactive", "reactive_price", "p_from", "q_from", "p_to", "q_to"),
)


def result_from(summary: dict[str, Any], texts: Mapping[str, str], source: str) -> Result:
    """A result from its summary, and from each table as the text of a CSV file."""
    if summary.get("status") not in STATUSES:
        raise CaseError(f"{source}: status must be one of {', '.join(STATUSES)}")
    fields = read_summary(summary, found := Findings())
    for table, output in outputs().items():
        if table in texts:
            fields[table] = read_table(
                texts[table], f"{source}, table {table}", output.columns, found, time_zone_of(summary)
            )
    found.raise_problems()
    return Result(**fields)


def read_summary(summary: dict[str, Any], found: Findings) -> dict[str, Any]:
    if summary.get("format", FORMAT) not in range(1, FORMAT + 1):
        found.refuse(SUMMARY, f"this version reads formats 1 to {FORMAT}, not {quoted(summary['format'])}")
    fields: dict[str, Any] = {}
    if isinstance(texts := summary.get("warnings", []), list):
        fields["warnings"] = [str(text) for text in texts]
    else:
        found.refuse(f"{SUMMARY}, warnings", f"{quoted(texts)} is not a list")
    for name, kind in _FIELDS.items():
        value = summary.get(name)
        if kind is float and type(value) is int and abs(value) < 1e300:
            value = float(value)
        if isinstance(value, kind):
            fields[name] = value
        elif value is not None:
            wanted = {str: "text", float: "a number", bool: "true or false"}[kind]
            found.refuse(f"{SUMMARY}, {name}", f"{quoted(value)} is not {wanted}")
    return fields


def time_zone_of(summary: dict[str, Any]) -> ZoneInfo | None:
    try:
        return ZoneInfo(summary["time_zone"])
    except (KeyError, ValueError, TypeError, OSError):  # none is given, or this machine does not know it
        return None


def _stamps(texts: pd.Index, zone: ZoneInfo | None) -> pd.DatetimeIndex:
    """In the zone that the summary names. With none, each stamp keeps its own offset."""
    stamps = local_times(texts)
    return stamps if zone is None or stamps.tz is None else stamps.tz_convert(zone)


def read_table(
    text: str, source: str, kinds: Mapping[str, type], found: Findings, zone: ZoneInfo | None
) -> pd.DataFrame:
    """Tolerates a table that a spreadsheet saved again, since schedules are edited and then checked."""
    delimiter = max(",;\t", key=text[:200].partition("\n")[0].count)
    try:
        raw = pd.read_csv(io.StringIO(text), sep=delimiter, header=None, dtype=object, na_filter=False)
    except ValueError as error:
        raise CaseError(f"{source}: is not a table: {str(error).strip()}") from None
    header = [unescape(name.strip()) for name in raw.iloc[0]]
    body = raw.to_numpy()[1:]
    if missing := [name for name in kinds if name not in header]:
        raise CaseError(f"{source}: the column {name} is missing" for name in missing)
    columns: dict[str, Any] = {}
    for name, cells in zip(header, body.T, strict=True):
        kind = kinds.get(name, float if name in _OPTIONAL_NUMBERS else str if name == "scenario" else None)
        if kind in (int, float):
            values = _numbers(cells, name, source, "." if delimiter == "," else "", found)
            if name == "period" and not all_whole(values):
                found.refuse(f"{source}, column period", "every row needs a whole number")
            columns[name] = values.astype(int) if kind is int and all_whole(values) else values
            continue
        codes, texts = pd.factorize(cells)
        columns[name] = pd.Index([unescape(text) for text in texts], dtype=str)[codes]
        with suppress(ValueError):  # then it stays text
            if name == "time" and kind is None:
                columns[name] = _stamps(pd.Index(texts), zone)[codes]
            elif len(cells) and name != "category" and (kind is None or name == "phase"):
                columns[name] = _as_numbers(cells)
    return pd.DataFrame(columns)


def _as_numbers(cells: np.ndarray) -> np.ndarray:
    """Return integers or floats, or raise a ValueError. pandas 2 can misread a float's last digit."""
    numbers = np.asarray(pd.to_numeric(cells))
    return np.where(cells == "", math.nan, cells).astype(float) if numbers.dtype.kind == "f" else numbers


def _numbers(cells: np.ndarray, column: str, source: str, mark: str, found: Findings) -> np.ndarray:
    try:
        return np.where(cells == "", math.nan, cells).astype(float)
    except ValueError:
        mark = mark or decimal_mark([cells], point_by_default=False) or ","
    values = np.full(len(cells), math.nan)
    for row, cell in enumerate(cells):
        try:
            values[row] = as_flag(cell) if column == "on" else as_number(cell, mark)
        except BadCell as error:
            found.refuse(f"{source}, row {row + 2}, column {column}", str(error))
    return values

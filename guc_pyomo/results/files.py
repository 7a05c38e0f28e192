"""A result as files, and back."""

import csv
import io
import math
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..tables.cells import BadCell, as_flag, as_number, decimal_mark
from ..tables.encoding import decode, read_bytes
from ..tables.errors import CaseError, CaseWarning, Findings, printable, quoted
from ..tables.json_file import load_json
from ..tables.schema import FORMAT, Output
from ..tables.text import encode, escape, unescape
from ..tables.zones import local_times
from .result import Result, finite
from .store import SUMMARY, current, ensure_writable, locked, replace_files
from .tables import outputs

DAY_AHEAD = "day-ahead"
"""The subfolder with the day-ahead part of a result."""
_STATUSES = ("optimal", "feasible", "infeasible", "no_solution")
_FIELDS: dict[str, type] = {
    **dict.fromkeys(("status", "method", "message", "name", "currency"), str),
    **dict.fromkeys(("cost", "lower_bound", "seconds", "period_hours"), float),
    "edited": bool,
}
_OPTIONAL_NUMBERS = ("surplus", "overload", "energy_price", "congestion_price")
_LARGEST_TABLE = 4 * 2**30


def write_result(result: Result, folder: Path) -> None:
    if isinstance(result.day_ahead, Result):
        ensure_writable(folder)
        write_result(result.day_ahead, folder / DAY_AHEAD)
    if (kept := store_result(result, folder)) is not None:
        cause = "has no schedule" if result.cost is None else "is a simulation's"
        if result.cost is not None and not result.has("windows"):
            cause = "is not a simulation's"
        message = f"{folder}: the new result {cause}, so the earlier one is kept in {kept}"
        warnings.warn(printable(message), CaseWarning, stacklevel=3)


def store_result(result: Result, folder: Path, provisional: bool = False) -> Path | None:
    """Write the files as `replace_files` does, and return where an earlier schedule is kept."""
    known = outputs()
    files = {
        f"{name}.csv": _format(frame, known.get(name, Output({})).columns)
        for name, frame in tables_of(result).items()
    }
    return replace_files(folder, summary_of(result), files, provisional)


def is_workbook(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".xlsx" and not os.path.isdir(path)


def summary_of(result: Result) -> dict[str, Any]:
    known = outputs()
    summary = {
        "format": max([1, *(output.since for table, output in known.items() if result.has(table))]),
        "status": result.status,
        "cost": finite(result.cost),
        "lower_bound": finite(result.lower_bound),
        "gap": result.gap,
        "method": result.method,
        "seconds": finite(result.seconds),
        "message": result.message,
        "warnings": list(result.warnings),
        "name": result.name,
        "currency": result.currency,
        "period_hours": float(result.period_hours),
        "edited": bool(result.edited),
    }
    if isinstance(result.day_ahead, Result):
        summary |= {"format": FORMAT, "day_ahead": True}
    zones = [getattr(frame["time"].dtype, "tz", None) for frame in result.tables.values() if "time" in frame]
    if named := [zone.key for zone in zones if isinstance(zone, ZoneInfo)]:
        summary["time_zone"] = named[0]  # the stamps themselves state only their offsets
    return summary


def tables_of(result: Result) -> dict[str, pd.DataFrame]:
    """The tables that are written."""
    known, tables = outputs(), {}
    for table in [*known, *(table for table in result.tables if table not in known)]:
        is_schedule = table in known and known[table].is_schedule and known[table].since < 3
        if finite(result.cost) is not None if is_schedule else table == "history" or result.has(table):
            tables[table] = getattr(result, table)
    return tables


def _format(frame: pd.DataFrame, kinds: Mapping[str, type]) -> bytes:
    columns = []
    for name, column in frame.items():
        if column.dtype.kind not in "fiub":
            codes, texts = pd.factorize(column)
            cells = np.array([*(escape(str(text)) for text in texts), ""], dtype=object)[codes]
        else:
            values = column.to_numpy(dtype=float, na_value=np.nan) + 0.0  # -0.0 becomes 0.0
            whole = column.dtype.kind != "f" or kinds.get(str(name)) is int
            cells = (values.astype(int) if whole and _all_whole(values) else values).astype(object)
            cells[np.isnan(values)] = ""
        columns.append(cells.tolist())
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(escape(str(name)) for name in frame.columns)
    writer.writerows(zip(*columns, strict=True))
    return encode(out.getvalue())


def _all_whole(values: np.ndarray) -> bool:
    return bool(((np.abs(values) < 2**53) & (values == np.round(values))).all())


def read_result(folder: str | os.PathLike[str]) -> Result:
    """Read back what `Result.write`, `guc solve` or `guc simulate` wrote.

    Args:
        folder: The result's folder, or its .xlsx workbook.

    Returns:
        The result, with all its tables.

    Raises:
        CaseError: The folder holds no result.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> guc.solve(case).write("result")
        >>> guc.read_result("result").status
        'optimal'
    """
    folder = Path(folder)
    if is_workbook(folder):
        from .workbook import read_workbook

        return read_workbook(folder)
    if folder.name == SUMMARY:
        folder = folder.parent
    if not os.path.isdir(folder):
        raise CaseError(f"{folder}: no such folder")
    try:
        with locked(folder):
            return _read(folder)
    except OSError as error:
        raise CaseError(f"{folder}: cannot be read: {error.strerror}") from None


def _read(folder: Path) -> Result:
    if not current(folder, SUMMARY).exists():
        raise CaseError(f"{folder}: is not a result: it has no {SUMMARY}")
    found = Findings()
    summary = load_json(current(folder, SUMMARY), found)
    if not isinstance(summary, dict) or summary.get("status") not in _STATUSES:
        raise CaseError(f"{folder / SUMMARY}: status must be one of {', '.join(_STATUSES)}")
    fields = _read_summary(summary, found)
    if summary.get("day_ahead") is True:
        fields["day_ahead"] = read_result(folder / DAY_AHEAD)
    listed = summary.get("files")
    for table, output in outputs().items():
        path = current(folder, f"{table}.csv")
        if path.name in listed if isinstance(listed, dict) else path.exists():
            try:
                text = decode(read_bytes(path, _LARGEST_TABLE), path.name)
                fields[table] = _read_table(text, path.name, output.columns, found, _zone(summary))
            except CaseError as error:
                found.problems += error.problems
    found.raise_problems()
    return Result(**fields)


def result_from(summary: dict[str, Any], texts: Mapping[str, str], source: str) -> Result:
    """A result from its summary, and from each table as the text of a CSV file."""
    if summary.get("status") not in _STATUSES:
        raise CaseError(f"{source}: status must be one of {', '.join(_STATUSES)}")
    fields = _read_summary(summary, found := Findings())
    for table, output in outputs().items():
        if table in texts:
            fields[table] = _read_table(
                texts[table], f"{source}, table {table}", output.columns, found, _zone(summary)
            )
    found.raise_problems()
    return Result(**fields)


def _read_summary(summary: dict[str, Any], found: Findings) -> dict[str, Any]:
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


def _zone(summary: dict[str, Any]) -> ZoneInfo | None:
    try:
        return ZoneInfo(summary["time_zone"])
    except (KeyError, ValueError, TypeError, OSError):  # none is given, or this machine does not know it
        return None


def _stamps(texts: pd.Index, zone: ZoneInfo | None) -> pd.DatetimeIndex:
    """In the zone that the summary names. With none, each stamp keeps its own offset."""
    stamps = local_times(texts)
    return stamps if zone is None or stamps.tz is None else stamps.tz_convert(zone)


def _read_table(
    text: str, source: str, kinds: Mapping[str, type], found: Findings, zone: ZoneInfo | None
) -> pd.DataFrame:
    """Tolerates a table that a spreadsheet saved again, since schedules are edited and then checked."""
    delimiter = max(",;\t", key=text[:200].partition("\n")[0].count)
    try:
        raw = pd.read_csv(io.StringIO(text), sep=delimiter, header=None, dtype=object, na_filter=False)
    except ValueError as error:
        raise CaseError(f"{source}: is not a table: {str(error).strip()}") from None
    header, body = [unescape(name.strip()) for name in raw.iloc[0]], raw.to_numpy()[1:]
    if missing := [name for name in kinds if name not in header]:
        raise CaseError(f"{source}: the column {name} is missing" for name in missing)
    columns: dict[str, Any] = {}
    for name, cells in zip(header, body.T, strict=True):
        kind = kinds.get(name, float if name in _OPTIONAL_NUMBERS else str if name == "scenario" else None)
        if kind in (int, float):
            values = _numbers(cells, name, source, "." if delimiter == "," else "", found)
            if name == "period" and not _all_whole(values):
                found.refuse(f"{source}, column period", "every row needs a whole number")
            columns[name] = values.astype(int) if kind is int and _all_whole(values) else values
            continue
        codes, texts = pd.factorize(cells)
        columns[name] = pd.Index([unescape(text) for text in texts], dtype=str)[codes]
        with suppress(ValueError):  # then it stays text
            if name == "time" and kind is None:
                columns[name] = _stamps(pd.Index(texts), zone)[codes]
            elif len(cells) and name != "category" and (kind is None or name == "phase"):
                columns[name] = pd.to_numeric(cells)
    return pd.DataFrame(columns)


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

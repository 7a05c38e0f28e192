"""Write a result as a folder of CSV files."""

import csv
import io
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from guc_pyomo.results.record import ResultRecord, finite
from guc_pyomo.results.store import ensure_writable, replace_files
from guc_pyomo.results.tables import outputs
from guc_pyomo.tables.errors import CaseWarning, printable
from guc_pyomo.tables.schema import Output
from guc_pyomo.tables.text import encode, escape

DAY_AHEAD = "day-ahead"
"""The subfolder with the day-ahead part of a result."""


def write_result(result: ResultRecord, folder: Path) -> None:
    if isinstance(result.day_ahead, ResultRecord):
        ensure_writable(folder)
        write_result(result.day_ahead, folder / DAY_AHEAD)
    if (kept := store_result(result, folder)) is not None:
        cause = "has no schedule" if result.cost is None else "is a simulation's"
        if result.cost is not None and not result.has("windows"):
            cause = "is not a simulation's"
        message = f"{folder}: the new result {cause}, so the earlier one is kept in {kept}"
        warnings.warn(printable(message), CaseWarning, stacklevel=3)


def store_result(result: ResultRecord, folder: Path, provisional: bool = False) -> Path | None:
    """Write the files as `replace_files` does, and return where an earlier schedule is kept."""
    known = outputs()
    files = {
        f"{name}.csv": _format(frame, known.get(name, Output({})).columns)
        for name, frame in tables_of(result).items()
    }
    return replace_files(folder, summary_of(result), files, provisional)


def is_workbook(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() == ".xlsx" and not os.path.isdir(path)


def summary_of(result: ResultRecord) -> dict[str, Any]:
    known = outputs()
    versions = [1, *(output.since for table, output in known.items() if result.has(table))]
    summary = {
        "format": max(versions),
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
    if isinstance(result.day_ahead, ResultRecord):
        summary |= {"format": max(3, *versions), "day_ahead": True}
    zones = [getattr(frame["time"].dtype, "tz", None) for frame in result.tables.values() if "time" in frame]
    if named := [zone.key for zone in zones if isinstance(zone, ZoneInfo)]:
        summary["time_zone"] = named[0]  # the stamps themselves state only their offsets
    return summary


def tables_of(result: ResultRecord) -> dict[str, pd.DataFrame]:
    """The tables that are written."""
    known = outputs()
    tables = {}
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
            cells = (values.astype(int) if whole and all_whole(values) else values).astype(object)
            cells[np.isnan(values)] = ""
        columns.append(cells.tolist())
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(escape(str(name)) for name in frame.columns)
    writer.writerows(zip(*columns, strict=True))
    return encode(out.getvalue())


def all_whole(values: np.ndarray) -> bool:
    return bool(((np.abs(values) < 2**53) & (values == np.round(values))).all())

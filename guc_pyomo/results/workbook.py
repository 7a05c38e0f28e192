"""A result as one Excel workbook, and back.

A table with one row for each period and device becomes a sheet of periods by devices for each of its columns.
Any other table is a sheet as it is. The sheet `contents` says which is which, so the workbook can be read
back.
"""

import hashlib
import io
import json
import os
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import scenario_count
from guc_pyomo.case.workbook import LONGEST_TITLE, MOST_COLUMNS, MOST_ROWS, format_sheets
from guc_pyomo.components.registry import present
from guc_pyomo.results.record import ResultRecord
from guc_pyomo.results.writing import DAY_AHEAD, is_workbook, summary_of, tables_of
from guc_pyomo.tables import limits
from guc_pyomo.tables.drafts import drafted
from guc_pyomo.tables.errors import CaseError, CaseWarning, printable

_FIRST = ("accounts", "costs", "constraint_values", "zones", "thermal", "prices")
"""The tables that a reader wants first."""
_MARK = b"guc-pyomo "


class SheetPart(NamedTuple):
    """A row of the sheet `contents`."""

    sheet: str
    table: str
    column: str
    devices: str
    """These two are blank unless the sheet is of periods by devices. `devices` is the table's column of
    names."""


def ensure_workbook_writable(path: Path, case: Case | None = None) -> None:
    """Raise a CaseError now if the file is in the way, or if a result of this case would not fit in it."""
    if os.path.lexists(path) and _kept_schedule(path) is None:
        raise CaseError(f"{path}: is not an earlier result, or has been changed since; choose another name")
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise CaseError(f"{path}: cannot be written, since {folder} is not a folder that can be written to")
    if case is not None:
        counts = {
            c.table: (len(case.names(c.table)), len(c.variables) + 1) for c in present(case) if c.variables
        }
        counts["buses"] = len(case.bus_names), 8
        counts["curtailed renewables"] = len(case.names("renewables")), 1
        _refuse_too_large(
            path,
            {table: devices for table, (devices, _) in counts.items()},
            case.n_periods * max(1, scenario_count(case)) * sum(a * b for a, b in counts.values()),
        )


def ensure_workbook_free_for_solve(path: Path, case: Case) -> None:
    """As `ensure_workbook_writable`. A simulation's workbook is in the way too."""
    ensure_workbook_writable(path, case)
    if _holds_simulation(path):
        raise CaseError(
            f"{path}: holds a simulation, which a solve would replace; "
            "write to another workbook, or remove this one first"
        )


def _holds_simulation(path: Path) -> bool:
    if not _kept_schedule(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return b'name="windows"' in archive.read("xl/workbook.xml")


def _refuse_too_large(path: Path, widths: dict[str, int], cells: int) -> None:
    advice = "write the result to a folder, whose CSV files have no such limit"
    for table, devices in widths.items():
        if devices + 2 > MOST_COLUMNS:
            raise CaseError(
                f"{path}: a sheet has {MOST_COLUMNS:,} columns, too few for {devices:,} {table}; {advice}"
            )
    if cells > limits.WORKBOOK_CELLS:
        raise CaseError(
            f"{path}: about {cells:,} cells are past the limit of {limits.WORKBOOK_CELLS:,}; {advice}"
        )


def write_workbook(result: ResultRecord, path: Path) -> None:
    """An earlier schedule is set aside if the new result has none, or if it would replace a simulation."""
    ensure_workbook_writable(path)
    if isinstance(result.day_ahead, ResultRecord):
        ensure_workbook_writable(day_ahead_path(path))
    try:
        data = _signed(_formatted(result, path), result.cost is not None)
        path.parent.mkdir(parents=True, exist_ok=True)
        with drafted(path) as draft:
            draft.write_bytes(data)
            if result.cost is None and _kept_schedule(path):
                _set_aside(path, "has no schedule")
            elif not result.has("windows") and _holds_simulation(path):
                _set_aside(path, "is not a simulation's")
            if isinstance(result.day_ahead, ResultRecord):
                write_workbook(result.day_ahead, day_ahead_path(path))
            elif _holds_simulation(path) and _kept_schedule(day_ahead_path(path)) is not None:
                day_ahead_path(path).unlink()  # it belongs to the simulation that is replaced
    except OSError as error:
        cause = str(error.strerror or error).removeprefix("cannot be written: ")
        raise CaseError(f"{path}: cannot be written: {cause}") from None


def _formatted(result: ResultRecord, path: Path) -> bytes:
    """Return the workbook's bytes. Its sheets pass through temporary files, so a full disk may show here."""
    tables = {name: frame for name, frame in tables_of(result).items() if len(frame)}
    sheets = dict[str, list[list[Any]]]()
    parts = list[SheetPart]()
    for name in sorted(tables, key=lambda name: (*_FIRST, name).index(name)):
        for part, frame in _sheets_of(name, tables[name]):
            _refuse_too_large(path, {name: len(frame.columns) - 2}, 0)
            title = part.sheet if len(part.sheet) <= LONGEST_TITLE else f"{part.sheet[:26]} {len(parts)}"
            parts.append(part._replace(sheet=title))
            sheets[title] = [list(frame.columns), *_cells(frame)]
    summary = summary_of(result)
    rows = [[key, value] for key, value in summary.items() if key != "warnings"]
    rows += [["warning", text] for text in summary["warnings"]]
    return format_sheets(
        {"summary": [["key", "value"], *rows], "contents": [SheetPart._fields, *parts], **sheets}
    )


def write_tables(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write a study's tables as the sheets of a workbook. It replaces only such a workbook, if unchanged."""
    if not is_workbook(path):
        raise CaseError(f"{path}: the name of a workbook has to end in .xlsx")
    if os.path.lexists(path) and _kept_schedule(path) is not False:
        raise CaseError(
            f"{path}: is another file, or has been changed since it was written; choose another name"
        )
    sheets = {name: [list(frame.columns), *_cells(frame)] for name, frame in tables.items()}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with drafted(path) as draft:
            draft.write_bytes(_signed(format_sheets(sheets), has_schedule=False))
    except OSError as error:
        raise CaseError(f"{path}: cannot be written: {error.strerror or error}") from None


def day_ahead_path(path: Path) -> Path:
    return path.with_stem(f"{path.stem}-{DAY_AHEAD}")


def _sheets_of(name: str, frame: pd.DataFrame) -> Iterator[tuple[SheetPart, pd.DataFrame]]:
    """A table that is too long for one sheet goes on in further ones."""
    key = frame.columns[1] if frame.columns[0] == "period" and len(frame.columns) > 2 else ""
    values = [column for column in frame.columns[2:] if column != "time"]
    if key and _is_complete(frame, key) and all(frame[column].dtype.kind in "fiu" for column in values):
        names = pd.Index(frame[key].unique())
        leading = frame[["period", *["time"] * ("time" in frame)]].iloc[:: len(names)].reset_index(drop=True)
        for column in values:
            wide = pd.DataFrame(frame[column].to_numpy().reshape(-1, len(names)), columns=names)
            yield SheetPart(f"{name} {column}", name, column, key), pd.concat([leading, wide], axis=1)
        return
    for k, first in enumerate(range(0, len(frame), MOST_ROWS - 1), start=1):
        yield SheetPart(name + f" {k}" * (k > 1), name, "", ""), frame.iloc[first : first + MOST_ROWS - 1]


def _is_complete(frame: pd.DataFrame, key: str) -> bool:
    """Whether each period has the same devices in the same order, and none is named like a leading column."""
    names = frame[key].unique()
    if frame[key].dtype.kind in "fiu" or len(frame) % len(names) or {"period", "time", ""} & set(names):
        return False
    devices, periods = (frame[column].to_numpy().reshape(-1, len(names)) for column in (key, "period"))
    return bool((devices == devices[0]).all() and (periods == periods[:, :1]).all())


def _cells(frame: pd.DataFrame) -> list[list[Any]]:
    """Excel has no time zones and no infinity, so those are written as text."""
    columns = []
    for _, column in frame.items():
        cells = column.astype(object).where(column.notna(), None).tolist()
        if isinstance(column.dtype, pd.DatetimeTZDtype) or column.isin([float("inf"), -float("inf")]).any():
            cells = [
                c if c is None or (isinstance(c, float) and abs(c) < float("inf")) else str(c) for c in cells
            ]
        columns.append(cells)
    return [list(row) for row in zip(*columns, strict=True)]


def _signature(archive: zipfile.ZipFile) -> bytes:
    return (
        hashlib.sha256(json.dumps([(i.filename, i.CRC) for i in archive.infolist()]).encode())
        .hexdigest()
        .encode()
    )


def _signed(data: bytes, has_schedule: bool) -> bytes:
    """The workbook with a checksum in its ZIP comment, by which a later write knows that nobody has edited
    it.
    """
    file = io.BytesIO(data)
    with zipfile.ZipFile(file, "a") as archive:
        archive.comment = _MARK + _signature(archive) + b" schedule" * has_schedule
    return file.getvalue()


def _kept_schedule(path: Path) -> bool | None:
    """Whether the file holds a schedule. None unless it is an earlier result, just as it was written."""
    try:
        with zipfile.ZipFile(path) as archive:
            is_ours = not path.is_symlink() and archive.comment.startswith(_MARK + _signature(archive))
            return archive.comment.endswith(b" schedule") if is_ours else None
    except (OSError, zipfile.BadZipFile):
        return None


def _set_aside(path: Path, cause: str) -> None:
    """Rename an earlier result, with its day-ahead part if it has one."""
    names = (path.with_stem(f"{path.stem}-earlier" + (f"-{k}" if k > 1 else "")) for k in count(1))
    kept = next(
        name for name in names if not os.path.lexists(name) and not os.path.lexists(day_ahead_path(name))
    )
    if _holds_simulation(path) and _kept_schedule(day_ahead_path(path)) is not None:
        day_ahead_path(path).rename(day_ahead_path(kept))
    path.rename(kept)
    message = f"{path}: the new result {cause}, so the earlier one is kept in {kept}"
    warnings.warn(printable(message), CaseWarning, stacklevel=4)

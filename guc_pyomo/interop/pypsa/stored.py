"""The tables of a PyPSA network as they are stored: the files of a folder, or the sheets of a workbook."""

import re
import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from guc_pyomo.case.folder import case_files
from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.tables.cells import as_text
from guc_pyomo.tables.errors import Findings
from guc_pyomo.tables.sheet import from_rows
from guc_pyomo.tables.spelling import Names

_SIGNS_OF_PYPSA = ("network", "snapshots", "generators")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_NOT_TABLES = ("meta", "crs", "_temp")


class StoredTable(NamedTuple):
    label: str
    """What messages call it."""
    stem: str
    """Its name without a suffix, such as "loads-p_set"."""
    is_readable: bool
    """Whether PyPSA reads a file of this type."""
    read: Callable[[Iterable[str], Findings, bool], CsvTable]
    """Takes the expected columns, where to note faults, and whether it is a series."""


def is_pypsa_folder(folder: Path) -> bool:
    return any(
        path.name.lower() in (f"{name}.csv" for name in _SIGNS_OF_PYPSA) for path in case_files(folder)
    )


def is_pypsa_workbook(path: Path) -> bool:
    """A workbook that has a sheet of load is ours, whatever else is in it."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as index:
            titles = re.findall(r'<(?:\w+:)?sheet [^>]*?name="([^"]*)"', index.read(10**7).decode().lower())
    except Exception:  # reading it as one of ours reports the damage
        return False
    return "load" not in titles and len({"buses", *_SIGNS_OF_PYPSA} & set(titles)) > 1


def stored_tables(path: Path) -> list[StoredTable]:
    return _files(path) if path.is_dir() else _sheets(path)


def _files(folder: Path) -> list[StoredTable]:
    return [
        StoredTable(
            path.name,
            path.name.split(".")[0],
            path.name.lower().partition(".")[2] == "csv",
            partial(CsvTable.read, path),
        )
        for path in case_files(folder)
        if not path.is_dir() and set(_TABLE_SUFFIXES) & {suffix.lower() for suffix in path.suffixes}
    ]


def _sheets(path: Path) -> list[StoredTable]:
    from pypsa.network.io import _get_safe_excel_sheet_name  # it shortens long names, and restores them

    from guc_pyomo.case.workbook import load_sheets

    tables = []
    for title, rows in load_sheets(path).items():
        if rows and title not in _NOT_TABLES:
            label = f"{path.name}, sheet {title}"
            stem = _get_safe_excel_sheet_name(title)
            tables.append(StoredTable(label, stem, True, partial(_read_sheet, label, rows)))
    return tables


def _read_sheet(
    label: str, rows: list[tuple[int, list[Any]]], expected: Iterable[str], found: Findings, _: bool
) -> CsvTable:
    known = Names(expected)
    texts = [(number, [as_text(cell) for cell in cells]) for number, cells in rows]
    return CsvTable.of_sheet(from_rows(known, label, texts), known, found)

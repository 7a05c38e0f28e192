"""A case as one .xlsx workbook, with a worksheet for each table and one named "case" for the settings."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._reader import WorkSheetParser

from guc_pyomo.case.assemble import Draft
from guc_pyomo.case.folder import match_tables
from guc_pyomo.case.schema import schemas
from guc_pyomo.case.settings import match_settings
from guc_pyomo.tables import limits
from guc_pyomo.tables.cells import as_text, is_blank
from guc_pyomo.tables.encoding import read_bytes
from guc_pyomo.tables.errors import CaseError
from guc_pyomo.tables.sheet import from_rows
from guc_pyomo.tables.spelling import fold

_SETTINGS_SHEETS = ("case", "settings", "case.toml")
_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f[ >/]")
MOST_ROWS = 1_048_576
MOST_COLUMNS = 16_384
LONGEST_TITLE = 31

Rows = list[tuple[int, list[Any]]]


def read_workbook(path: Path) -> Draft:
    draft = Draft()
    found = draft.found
    sheets = {f"{path.name}, sheet {title}": (title, rows) for title, rows in load_sheets(path).items()}
    for label in [label for label, (title, _) in sheets.items() if fold(title) in _SETTINGS_SHEETS]:
        if draft.settings_source:
            found.refuse(label, f"{draft.settings_source} holds the settings too; keep one of them")
        draft.settings_source = label
        draft.settings = match_settings(_settings(sheets.pop(label)[1]), label, found)
    labels = [(label, title.lower().removesuffix(".csv")) for label, (title, rows) in sheets.items() if rows]
    matched, draft.unread = match_tables(labels, draft)
    for table in ("load", "thermal"):
        if table not in matched.keys() | draft.unread:
            found.refuse(path.name, f"the required sheet {table} is missing")
            draft.unread.add(table)
    for table, label in matched.items():
        draft.sheets[table] = from_rows(schemas()[table], label, sheets[label][1])
        draft.sheets[table].decimal = draft.settings.get("decimal", "")
    return draft


def _settings(rows: Rows) -> list[tuple[str, Any]]:
    """A setting and its value on each row; or else their names on one row and their values on the next."""
    filled = [[cell for cell in row if not is_blank(cell)] for _, row in rows]
    if len(rows) == 2 and len(filled[0]) > 2 and "value" not in (fold(as_text(cell)) for cell in filled[0]):
        return [(as_text(key), value) for key, value in zip(rows[0][1], rows[1][1], strict=False) if key]
    for position, row in enumerate(filled):
        heading = [fold(as_text(cell)) for cell in row[:2]]
        if len(row) > 1 and "value" in heading:
            order = -1 if heading[0] == "value" else 1
            filled = [pair[:2][::order] for pair in filled[position + 1 :]]
            break
    else:
        filled = filled[1:] if filled and len(filled[0]) == 1 else filled  # a title
    return [(as_text(row[0]), row[1] if len(row) > 1 else None) for row in filled]


def load_sheets(path: Path) -> dict[str, Rows]:
    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = archive.infolist()
            limits.hold(path.name, "unpacked bytes", sum(p.file_size for p in parts), limits.UNPACKED_BYTES)
            has_formulas = any(_FORMULA_TAG.search(archive.read(p)) for p in parts if "sheet" in p.filename)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
            values = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True) if has_formulas else None
            return {
                sheet.title: list(_rows(path, sheet, formulas[sheet.title] if formulas else None))
                for sheet in values.worksheets
            }
    except CaseError:
        raise
    except Exception as error:  # damage shows anywhere in zipfile, zlib, XML or openpyxl
        raise CaseError(
            f"{path.name}: is not a readable workbook; is it damaged, or locked by a password? ({error})"
        ) from None


def _rows(path: Path, sheet: Any, formulas: Any) -> Iterator[tuple[int, list[Any]]]:
    """The rows that hold anything. A formula never calculated stays as its text, to be refused."""
    written = _stored_cells(formulas) if formulas is not None else None
    where = f"{path.name}, sheet {sheet.title}"
    cells = 0
    for number, row in _stored_cells(sheet):
        limits.hold(where, "rows", number, MOST_ROWS)
        values = {c["column"]: _shown(ReadOnlyCell(sheet, **c)) for c in row if not is_blank(c["value"])}
        for cell, formula in zip(row, next(written)[1], strict=True) if written else ():
            if cell["value"] is None and formula["value"] is not None and cell["data_type"] == "n":
                values[cell["column"]] = formula["value"] if isinstance(formula["value"], str) else "=..."
        if values:
            cells += max(values)
            limits.hold(where, "cells", cells, limits.CELLS)
            yield number, [values.get(column) for column in range(1, max(values) + 1)]


def _stored_cells(sheet: Any) -> Iterator[tuple[int, list[dict[str, Any]]]]:
    """Each row's number, and only those cells that the file has.

    openpyxl's own iterators fill in the cells between, which is 16,384 a row if column XFD is formatted.
    """
    book = sheet.parent
    with sheet._get_source() as source:
        yield from WorkSheetParser(
            source,
            sheet._shared_strings,
            data_only=book.data_only,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        ).parse()


def _shown(cell: Any) -> Any:
    """The number 1 in the format 000 is the name 001, and a date shown without a time is a whole day."""
    if isinstance(cell.value, dt.datetime) and cell.value.time() == dt.time():
        return cell.value if "h" in cell.number_format.lower() else cell.value.date()
    if type(cell.value) is int and cell.value >= 0 and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def format_workbook(settings: Mapping[str, Any], tables: Mapping[str, Sequence[Sequence[Any]]]) -> bytes:
    for title, rows in tables.items():
        if len(rows) > MOST_ROWS or len(rows[0]) > MOST_COLUMNS or len(title) > LONGEST_TITLE:
            raise CaseError(f"{title}: is too large for a worksheet; write the case as a folder")
    return format_sheets({"case": [("setting", "value"), *settings.items()], **tables})


def format_sheets(sheets: Mapping[str, Sequence[Sequence[Any]]]) -> bytes:
    """A workbook in which each sheet's first row is its header, and all text stays text."""
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "B2"
        for j in range(len(rows[0])):
            width = min(max(len(str(row[j])) for row in rows[: 200 if j < 3 else 1]), 60)
            sheet.column_dimensions[get_column_letter(j + 1)].width = max(width + 3, 11)
        header = [_cell(sheet, heading) for heading in rows[0]]
        for cell in header:
            cell.font = Font(bold=True)
        sheet.append(header)
        for row in rows[1:]:
            sheet.append([_cell(sheet, value) for value in row])
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def _cell(sheet: Any, value: Any) -> Any:
    if value is None or isinstance(value, int | dt.datetime):
        return value
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("?", str(value)))
    # openpyxl would take "=1+1" for a formula, and round a float to 16 digits.
    cell.data_type = "n" if isinstance(value, float) else "s"
    if isinstance(value, str):
        cell.number_format = "@"
    return cell

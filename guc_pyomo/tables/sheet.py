"""A table as the user gave it. Files, workbooks and DataFrames all become this, and are then read alike."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.tables import limits
from guc_pyomo.tables.cells import as_text, is_blank
from guc_pyomo.tables.errors import CaseError, Findings
from guc_pyomo.tables.schema import Records, Schema
from guc_pyomo.tables.spelling import Names, fold, looks_like_unit, split_unit

_TITLE_ROWS = 30
_NUMBER = re.compile(r"[-+]?[\d.,]*\d")
_PERIOD_HEADERS = {"period", "time", "timestamp", "datetime", "date", "hour", "snapshot"}
_PERIOD_HEADERS |= {"mtu", "interval", "timeinterval", "intervalstart", "hourbeginning", "deliverydate"}
_END_HEADERS = {"hourending", "hourend", "intervalending", "intervalend", "periodending", "periodend"}


@dataclass
class Sheet:
    """Raw cells by column, with the row numbers under which the user finds them."""

    source: str
    header: list[str]
    columns: list[np.ndarray]
    rows: Sequence[int]
    decimal: str = ""  # the decimal mark, where it was declared
    point_by_default: bool = True  # 1.234 is a fraction unless other cells show otherwise
    numbered: bool = False  # the first column was not given, and counts the rows
    skipped: Sequence[int] = ()  # the rows above the header that look like data, and not like a title

    def drop_first_row(self) -> None:
        first = [self.columns[0][:-1]] if self.numbered else []
        self.columns = first + [cells[1:] for cells in self.columns[len(first) :]]
        self.rows = self.rows[1:]

    def where(self, row: int | None = None, column: str = "", name: str = "") -> str:
        place = self.source
        if row is not None:
            place += f", row {self.rows[row]}" + (f" ({name[:80]})" if name else "")
        return place + (f", column {column[:80]}" if column else "")


def key_position(schema: Schema, header: Sequence[str]) -> int | None:
    """Where the table's key is in `header`."""
    folded = [fold(split_unit(cell)[0]) for cell in header[: 50 if isinstance(schema, Records) else None]]
    key = schema.key
    if key in folded:
        return folded.index(key)
    return 0 if key == "period" and folded and folded[0] in _PERIOD_HEADERS | _END_HEADERS else None


def marks_period_ends(header: str) -> bool:
    """Whether a header, such as Hour Ending, says that its column has the end of each period."""
    return fold(split_unit(header)[0]) in _END_HEADERS


def from_frame(schema: Schema, source: str, frame: Any) -> Sheet:
    """A DataFrame, whose key may be a column or its index."""
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(source if frame.name is None else frame.name)
    elif isinstance(frame, Mapping | list):
        try:
            frame = pd.DataFrame(frame)
        except (ValueError, TypeError) as error:
            raise CaseError(f"{source}: {error}") from None
    if not isinstance(frame, pd.DataFrame):
        raise CaseError(f"{source}: expected a DataFrame, not {type(frame).__name__}")
    limits.hold(source, "cells", frame.size, limits.CELLS)
    header = _header(frame.columns)
    numbered = False
    if set(frame.dtypes) == {np.dtype(float)}:
        columns = list(frame.to_numpy().T)
    else:
        columns = [_cells(column) for _, column in frame.items()]
    index = frame.index
    key = schema.key
    if (index.name == key and key not in map(fold, header)) or key_position(schema, header) is None:
        counts_rows = index.name is None and index.equals(pd.RangeIndex(len(index)))
        if index.nlevels > 1:
            header = [as_text(name) for name in index.names] + header
            columns = [_cells(index.get_level_values(i)) for i in range(index.nlevels)] + columns
        elif not counts_rows:
            header = [key, *header]
            columns = [_cells(index), *columns]
        elif key == "period":
            header = [key, *header]
            columns = [np.arange(1, len(index) + 1), *columns]
            numbered = True
    return Sheet(source, header, columns, range(1, len(frame) + 1), numbered=numbered)


def _header(labels: pd.Index) -> list[str]:
    """A second level that holds units goes into brackets."""
    if labels.nlevels == 2 and any(looks_like_unit(as_text(unit).strip("[]()")) for _, unit in labels):
        pairs = [(as_text(name), as_text(unit).strip("[]()")) for name, unit in labels]
        return [f"{name} [{unit}]" if unit and "Unnamed" not in unit else name for name, unit in pairs]
    return [as_text(label) for label in labels]


def _cells(values: pd.Series | pd.Index) -> np.ndarray:
    plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub"
    return values.to_numpy() if plain else values.to_numpy(dtype=object)


def from_rows(
    schema: Schema | Names, source: str, numbered_rows: Iterable[tuple[int, Sequence[Any]]]
) -> Sheet:
    """The rows of a file or worksheet, less its titles, empty rows and empty columns."""
    kept: list[tuple[int, Sequence[Any]]] = []
    width = 0
    for number, row in numbered_rows:
        filled = len(row)
        while filled and is_blank(row[filled - 1]):
            filled -= 1
        if filled:
            kept.append((number, row[:filled]))
            width = max(width, filled)
            limits.hold(source, "cells", width * len(kept), limits.CELLS)
            limits.hold(source, "rows", len(kept), limits.ROWS)
    if not kept:
        raise CaseError(f"{source}: is empty; a table needs at least its header")
    start = header_position(schema, [row for _, row in kept[:_TITLE_ROWS]])[0]
    grid = np.full((len(kept) - start, width), "", dtype=object)
    for i, (_, row) in enumerate(kept[start:]):
        grid[i, : len(row)] = row
    used = [j for j in range(width) if not all(map(is_blank, grid[:, j]))]
    header = [as_text(grid[0, j]) for j in used]
    skipped = [number for number, row in kept[:start] if _looks_like_data(row, len(used))]
    numbers = [number for number, _ in kept[start + 1 :]]
    return Sheet(source, header, [grid[1:, j] for j in used], numbers, skipped=skipped)


def _looks_like_data(row: Sequence[Any], width: int) -> bool:
    cells = [as_text(cell) for cell in row if not is_blank(cell)]
    return len(cells) >= max(2, width / 2) and any(map(_NUMBER.fullmatch, cells))


def warn_of_rows_above_header(sheet: Sheet, found: Findings) -> None:
    """Sorting a whole table in a spreadsheet moves its header down among the data."""
    for number in sheet.skipped:
        found.warn(f"{sheet.source}, row {number}", "is above the header, and was not read")


def header_position(schema: Schema | Names, rows: Sequence[Sequence[Any]]) -> tuple[int, float]:
    """Which of the first rows is the header, and how much it looks like one.

    For another tool's table, `schema` is the columns that it may have. These can be named by numbers, which
    rows of data hold too, so the first row that has any of them is the header.
    """
    if isinstance(schema, Names):
        counts = (sum(schema.find(as_text(cell)) is not None for cell in row[:50]) for row in rows)
        return next(((position, float(count)) for position, count in enumerate(counts) if count), (0, 0.0))
    known = Names(column.name for column in schema.columns) if isinstance(schema, Records) else None
    best = 0
    best_score = 0.0
    for position, row in enumerate(rows):
        cells = [as_text(cell) for cell in row if not is_blank(cell)]
        if known:
            score = float(sum(known.find(split_unit(cell)[0]) is not None for cell in cells[:50]))
        else:
            score = float(key_position(schema, cells) is not None) * min(len(cells), 2)
            score += 0.5 * any(fold(cell) == "period" for cell in cells)
        if score > best_score:
            best = position
            best_score = score
    return best, best_score

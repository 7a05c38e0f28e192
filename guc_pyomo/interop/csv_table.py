"""Another tool's CSV file, however a spreadsheet saved it. Its faults are told by row and column."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from itertools import repeat
from pathlib import Path

import numpy as np

from guc_pyomo.tables import limits
from guc_pyomo.tables.cells import BadCell, as_flag, as_number, as_text, decimal_mark
from guc_pyomo.tables.encoding import choose_code_page, decode, read_bytes
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.records import refuse_headless
from guc_pyomo.tables.sheet import Sheet, warn_of_rows_above_header
from guc_pyomo.tables.spelling import Names, split_unit
from guc_pyomo.tables.text import parse_csv

_NOT_GIVEN = {"", "na", "nan", "n/a"}  # as pandas and R write a blank
_MOST_FAULTS = 1000
"""Of one column. A year of five-minute values could have a hundred times as many."""


class CsvTable:
    """A table whose columns are read as they are asked for.

    `header` has the tool's own spelling of each column that differs from it only in case or spacing. A bad
    cell or a missing column is noted in `found` and read as a blank, so that all faults are heard at once.
    """

    def __init__(self, sheet: Sheet, header: list[str], found: Findings) -> None:
        self.sheet = sheet
        self.header = header
        self.name = sheet.source
        self._found = found
        self._positions = {column: j for j, column in enumerate(header)}

    @classmethod
    def read(
        cls, path: Path, expected: Iterable[str], found: Findings, is_series: bool = False
    ) -> "CsvTable":
        """Read a file, whose header is the first row that has one of the `expected` columns.

        A series has no names but in its first column, so its other cells need not be kept as typed.
        """
        data = read_bytes(path)
        known = Names(expected)
        text = decode(data, path.name, choose_code_page({path.name: data}, None, found, can_declare=False))
        sheet = (is_series and _plain_series(known, path.name, text)) or parse_csv(known, path.name, text)
        return cls.of_sheet(sheet, known, found)

    @classmethod
    def of_sheet(cls, sheet: Sheet, known: Names, found: Findings) -> "CsvTable":
        """Match the header of a sheet of texts to the `known` columns."""
        warn_of_rows_above_header(sheet, found)
        header = [known.find(typed) or typed for typed in sheet.header]
        faults = Findings()
        seen = set()
        for j, column in enumerate(header):
            if column and column in seen:
                faults.refuse(sheet.source, f"the column {quoted(column)} appears twice")
            elif column not in known.exact and (bare := known.find(split_unit(column)[0])):
                faults.refuse(sheet.where(column=column), f"must be headed {quoted(bare)}, with no unit")
            elif not column and "" in seen:
                refuse_headless(sheet, sheet.columns[j], faults)
            seen.add(column)
        faults.raise_problems()
        return cls(sheet, header, found)

    def __len__(self) -> int:
        return len(self.sheet.rows)

    def __contains__(self, column: str) -> bool:
        return column in self._positions

    def only(self, rows: np.ndarray) -> "CsvTable":
        """The rows that a mask, or an array of positions, picks."""
        numbers = np.asarray(self.sheet.rows, dtype=int)[rows].tolist()
        columns = [cells[rows] for cells in self.sheet.columns]
        part = CsvTable(replace(self.sheet, columns=columns, rows=numbers), self.header, self._found)
        part._mark = self._mark
        return part

    def refuse_values_with_no_header(self) -> None:
        """A stray delimiter moves a row's last value into a column of its own."""
        faults = Findings()
        if "" in self:
            refuse_headless(self.sheet, self._cells(""), faults)
        faults.raise_problems()

    def refuse(self, rows: np.ndarray, column: str, cause: Callable[[int], str]) -> None:
        """Note a fault in each row that the mask picks."""
        for row in np.flatnonzero(rows)[:_MOST_FAULTS].tolist():
            self._found.refuse(self.sheet.where(row, column), cause(row))

    def texts(self, column: str, blanks: bool = True, optional: bool = False) -> np.ndarray:
        """An `optional` column may be missing, and is then blank."""
        if not self._has(column, optional):
            return np.full(len(self), "", dtype=object)
        texts = np.array([as_text(cell) for cell in self._cells(column)], dtype=object)
        if not blanks:
            self.refuse(texts == "", column, lambda _: "is blank")
        return texts

    def flags(self, column: str, default: bool) -> np.ndarray:
        flags = np.full(len(self), default)
        for row, text in enumerate(self.texts(column)):
            try:
                flags[row] = as_flag(text) if text.casefold() not in _NOT_GIVEN else default
            except BadCell as error:
                self._found.refuse(self.sheet.where(row, column), str(error))
        return flags

    def numbers(self, column: str, blanks: bool = False, infinite: bool = False) -> np.ndarray:
        """A blank is NaN, if `blanks` allows it."""
        if not self._has(column, optional=False):
            return np.full(len(self), np.nan)
        cells = self._cells(column)
        values = _plain_numbers(cells) if self._mark in (".", "?.") else None
        causes: dict[int, str] = {}
        if values is None:
            values = np.full(len(cells), np.nan)
            for row, cell in enumerate(cells):
                try:
                    values[row] = self._number(cell)
                except BadCell as error:
                    causes[row] = str(error).partition(", or set decimal")[0]

        def cause(row: int) -> str:
            text = as_text(cells[row])
            return causes.get(row) or (f"{quoted(text)} is not a finite number" if text else "is blank")

        is_wrong = (np.isnan(values) & (not blanks)) | (np.isinf(values) & (not infinite))
        is_wrong[list(causes)] = True
        self.refuse(is_wrong, column, cause)
        return np.where(is_wrong, np.nan, values)

    def optional_numbers(self, column: str, default: float = np.nan) -> np.ndarray:
        """Return a column in which a blank, or the lack of the whole column, stands for the default."""
        values = self.numbers(column, blanks=True) if column in self else np.full(len(self), np.nan)
        return np.where(np.isnan(values), default, values)

    def _number(self, cell: str) -> float:
        text = as_text(cell).casefold()
        if text in _NOT_GIVEN:
            return np.nan
        if text.lstrip("+-") in ("inf", "infinity"):
            return float(text)
        return as_number(cell, self._mark)

    @cached_property
    def _mark(self) -> str:
        texts = (cells for cells in self.sheet.columns if cells.dtype == object)
        if self.sheet.point_by_default and not any("," in "".join(cells) for cells in texts):
            return "."
        return decimal_mark(self.sheet.columns, self.sheet.point_by_default)

    def _has(self, column: str, optional: bool) -> bool:
        """Return whether the column is there. If not, that is a fault, unless the table has no rows."""
        if column not in self and not optional and len(self):
            near = Names(self.header).nearest(column, 0.8)
            hint = f"; is {quoted(near)} a misspelling of it?" if near else ""
            self._found.refuse(self.name, f"the column {quoted(column)} is missing{hint}")
        return column in self

    def _cells(self, column: str) -> np.ndarray:
        return self.sheet.columns[self._positions[column]]


def _plain_series(known: Names, source: str, text: str) -> Sheet | None:
    """The quick way, for a file as a program writes it: a header, and then full rows of plain numbers."""
    first, *lines = text.rstrip("\r\n").split("\n")
    header = [as_text(cell) for cell in first.split(",")]
    is_plain = '"' not in text and len(header) > 1 and any(map(known.find, header)) and all(header[1:])
    if not is_plain or not lines or set(map(str.count, lines, repeat(","))) != {len(header) - 1}:
        return None
    limits.hold(source, "cells", len(header) * len(lines), limits.CELLS)
    try:
        values = np.loadtxt(lines, delimiter=",", comments=None, usecols=range(1, len(header)), ndmin=2)
    except ValueError:
        return None
    labels = np.array([line.partition(",")[0] for line in lines], dtype=object)
    return Sheet(source, header, [labels, *values.T], range(2, len(lines) + 2))


def _plain_numbers(cells: np.ndarray) -> np.ndarray | None:
    """The quick way, for a column that Python reads as it is. Python would also take 1_0 for 10."""
    if cells.dtype != object:
        return cells.copy()
    try:
        return None if "_" in "".join(cells) else np.where(cells == "", "nan", cells).astype(float)
    except ValueError:
        return None

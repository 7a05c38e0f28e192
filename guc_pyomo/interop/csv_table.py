"""Another tool's CSV file, however a spreadsheet saved it. Its faults are told by row and column."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from itertools import repeat
from pathlib import Path

import numpy as np

from guc_pyomo.tables import limits
from guc_pyomo.tables.cells import BadCell, as_flag, as_number, as_text, decimal_mark
from guc_pyomo.tables.encoding import choose_code_page, decode, read_bytes
from guc_pyomo.tables.errors import CaseError, Findings, quoted
from guc_pyomo.tables.records import refuse_headless
from guc_pyomo.tables.sheet import Sheet, warn_of_rows_above_header
from guc_pyomo.tables.spelling import Names, split_unit
from guc_pyomo.tables.text import parse_csv

_NOT_GIVEN = {"", "na", "nan", "n/a"}  # as pandas and R write a blank


class CsvTable:
    """`header` has the tool's own spelling of each column that differs from it only in case or spacing."""

    def __init__(self, sheet: Sheet, header: list[str]) -> None:
        self.sheet = sheet
        self.header = header
        self.name = sheet.source
        self._positions = {column: j for j, column in enumerate(header)}

    @classmethod
    def read(
        cls, path: Path, expected: Iterable[str], found: Findings, is_series: bool = False
    ) -> "CsvTable":
        """The header is the first row that has one of the `expected` columns.

        A series has no names but in its first column, so its other cells need not be kept as typed.
        """
        data = read_bytes(path)
        known = Names(expected)
        text = decode(data, path.name, choose_code_page({path.name: data}, None, found, can_declare=False))
        sheet = (is_series and _plain_series(known, path.name, text)) or parse_csv(known, path.name, text)
        warn_of_rows_above_header(sheet, found)
        header = [known.find(typed) or typed for typed in sheet.header]
        faults = Findings()
        seen = set()
        for j, column in enumerate(header):
            if column and column in seen:
                faults.refuse(path.name, f"the column {quoted(column)} appears twice")
            elif column not in known.exact and (bare := known.find(split_unit(column)[0])):
                faults.refuse(sheet.where(column=column), f"must be headed {quoted(bare)}, with no unit")
            elif not column and "" in seen:
                refuse_headless(sheet, sheet.columns[j], faults)
            seen.add(column)
        faults.raise_problems()
        return cls(sheet, header)

    def __len__(self) -> int:
        return len(self.sheet.rows)

    def __contains__(self, column: str) -> bool:
        return column in self._positions

    def only(self, rows: np.ndarray) -> "CsvTable":
        """The rows that a mask, or an array of positions, picks."""
        numbers = np.asarray(self.sheet.rows, dtype=int)[rows].tolist()
        columns = [cells[rows] for cells in self.sheet.columns]
        part = CsvTable(replace(self.sheet, columns=columns, rows=numbers), self.header)
        part._mark = self._mark
        return part

    def refuse_values_with_no_header(self) -> None:
        """A stray delimiter moves a row's last value into a column of its own."""
        faults = Findings()
        if "" in self:
            refuse_headless(self.sheet, self._cells(""), faults)
        faults.raise_problems()

    def fault(self, row: int, column: str, cause: str) -> CaseError:
        return CaseError(f"{self.sheet.where(row, column)}: {cause}")

    def texts(self, column: str, blanks: bool = True) -> np.ndarray:
        texts = np.array([as_text(cell) for cell in self._cells(column)], dtype=object)
        for row in np.flatnonzero((texts == "") & (not blanks))[:1].tolist():
            raise self.fault(row, column, "is blank")
        return texts

    def flags(self, column: str, default: bool) -> np.ndarray:
        flags = np.full(len(self), default)
        for row, text in enumerate(self.texts(column)):
            try:
                flags[row] = as_flag(text) if text.casefold() not in _NOT_GIVEN else default
            except BadCell as error:
                raise self.fault(row, column, str(error)) from None
        return flags

    def numbers(self, column: str, blanks: bool = False, infinite: bool = False) -> np.ndarray:
        """A blank is NaN, if `blanks` allows it."""
        cells = self._cells(column)
        values = _plain_numbers(cells) if self._mark in (".", "?.") else None
        if values is None:
            values = np.array(
                [self._number(row, column, cell) for row, cell in enumerate(cells)], dtype=float
            )
        for row in np.flatnonzero((np.isnan(values) & (not blanks)) | (np.isinf(values) & (not infinite)))[
            :1
        ]:
            text = as_text(cells[row])
            raise self.fault(
                int(row), column, f"{quoted(text)} is not a finite number" if text else "is blank"
            )
        return values

    def _number(self, row: int, column: str, cell: str) -> float:
        text = as_text(cell).casefold()
        if text in _NOT_GIVEN:
            return np.nan
        if text.lstrip("+-") in ("inf", "infinity"):
            return float(text)
        try:
            return as_number(cell, self._mark)
        except BadCell as error:
            raise self.fault(row, column, str(error).partition(", or set decimal")[0]) from None

    @cached_property
    def _mark(self) -> str:
        texts = (cells for cells in self.sheet.columns if cells.dtype == object)
        if self.sheet.point_by_default and not any("," in "".join(cells) for cells in texts):
            return "."
        return decimal_mark(self.sheet.columns, self.sheet.point_by_default)

    def _cells(self, column: str) -> np.ndarray:
        if column not in self:
            near = Names(self.header).nearest(column, 0.8)
            hint = f"; is {quoted(near)} a misspelling of it?" if near else ""
            raise CaseError(f"{self.name}: the column {quoted(column)} is missing{hint}")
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

"""Reading a table with fixed columns, such as thermal or lines."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from . import limits
from .cells import as_text, decimal_mark, is_blank, name_fault
from .columns import read_extra, read_flags, read_numbers, read_texts
from .errors import Findings, quoted
from .schema import RECORDS, Column, Records
from .sheet import Sheet
from .spelling import Names, is_unit, split_unit

_MISSPELT = 0.7  # how alike an unknown name and one of ours are when it is taken for a slip


@dataclass
class Table:
    """Typed columns that still know where each row came from."""

    schema: Records
    sheet: Sheet
    found: Findings
    values: dict[str, np.ndarray]
    has_key: bool = True

    def __getitem__(self, column: str) -> np.ndarray:
        return self.values[column]

    @property
    def keys(self) -> np.ndarray:
        return self.values[self.schema.key]

    def where(self, row: int, column: str = "") -> str:
        return self.sheet.where(row, column, self.keys[row])

    def refuse(self, rows: np.ndarray, column: str, cause: Callable[[int], str]) -> None:
        """Report each row that the mask `rows` picks."""
        for row in np.flatnonzero(rows).tolist():
            self.found.refuse(self.where(row, column), cause(row))

    def sort_within_key(self, column: str) -> None:
        order = np.lexsort((self[column], pd.factorize(self.keys)[0]))
        self.values = {name: values[order] for name, values in self.values.items()}
        self.sheet.rows = np.asarray(self.sheet.rows, dtype=int)[order].tolist()

    def frame(self) -> pd.DataFrame:
        data = {name: pd.Index(v, dtype=str) if v.dtype == object else v for name, v in self.values.items()}
        if not self.schema.is_named:
            return pd.DataFrame(data)
        index = pd.Index(data.pop("name"), name="name")
        return pd.DataFrame(data, index=index)


def read_records(table: str, sheet: Sheet | None, currency: str, found: Findings) -> Table:
    """Every column of the schema, typed, with its default where the sheet leaves it out."""
    schema = RECORDS[table]
    sheet = sheet or Sheet(table, [], [], [])
    count = len(sheet.rows)
    limits.hold(sheet.source, "rows", count, limits.NAMES if schema.is_named else limits.ROWS)
    given, extra = _match_header(table, sheet, currency, found)
    numeric = [given[c.name] for c in schema.columns if c.kind == "number" and c.name in given]
    mark = sheet.decimal or decimal_mark(numeric, sheet.point_by_default)

    def place(column: str, row: int) -> str:
        return sheet.where(row, column, as_text(given[schema.key][row]) if schema.key in given else "")

    values = {}
    for column in schema.columns:
        here = partial(place, column.name)
        if column.name not in given:
            values[column.name] = _absent(column, count)
        elif column.kind == "number":
            values[column.name] = read_numbers(given[column.name], column, mark, here, found)
        elif column.kind == "text":
            values[column.name] = read_texts(given[column.name], column, here, found)
        else:
            values[column.name] = read_flags(given[column.name], here, found)
    values |= {name: read_extra(cells, mark) for name, cells in extra.items()}
    result = Table(schema, sheet, found, values, has_key=schema.key in given or not count)
    if schema.is_named:
        _refuse_duplicates(result)
    return result


def _absent(column: Column, count: int) -> np.ndarray:
    if column.kind == "number":
        return np.full(count, column.default, dtype=float)
    return np.full(count, "", dtype=object) if column.kind == "text" else np.zeros(count, dtype=bool)


def _match_header(
    table: str, sheet: Sheet, currency: str, found: Findings
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The sheet's columns under our names, and those that are the user's own."""
    schema = RECORDS[table]
    ours = {column.name: column for column in schema.columns}
    names = Names(ours)
    given: dict[str, np.ndarray] = {}
    extra: dict[str, np.ndarray] = {}
    suggested = set()
    for typed, cells in zip(sheet.header, sheet.columns, strict=True):
        bare, unit = split_unit(typed)
        name = names.find(bare)
        where = sheet.where(column=typed)
        if not typed:
            refuse_headless(sheet, cells, found)
        elif name in given or typed in extra:
            found.refuse(where, f"{name or typed} appears twice")
        elif name:
            given[name] = cells
            wanted = ours[name].unit
            if unit is not None and wanted and not is_unit(unit, wanted, currency):
                wanted = wanted.replace("$", currency or "currency")
                found.refuse(where, f"the unit must be {wanted}, not {quoted(unit)}; convert the values")
        elif nearest := names.nearest(bare, _MISSPELT):
            found.refuse(where, f"unknown column; did you mean {quoted(nearest)}?")
            suggested.add(nearest)
        elif fault := name_fault(typed):
            found.refuse(where, fault)
        else:
            extra[typed] = cells
            nearest = names.nearest(bare, 0.45)
            hint = f"; the nearest that does is {quoted(nearest)}" if nearest else ""
            found.warn(f"{table}, column {typed}", f"is kept, but has no effect on the model{hint}")
    if len(sheet.rows) or (sheet.header and not given):
        for column in schema.columns:
            if column.required and column.name not in given.keys() | suggested:
                found.refuse(sheet.source, f"the required column {column.name} is missing")
    return given, extra


def refuse_headless(sheet: Sheet, cells: np.ndarray, found: Findings) -> None:
    """Values under no header, unless they only count the rows, as a saved DataFrame's index does."""
    counts_rows = [as_text(cell) for cell in cells] == [str(i) for i in range(len(cells))]
    if counts_rows and cells is sheet.columns[0]:
        return
    for row, cell in enumerate(cells):
        if not is_blank(cell):
            cause = "is in a column with no header; a comma inside a number or name needs quotes round it"
            found.refuse(sheet.where(row), f"{quoted(cell)} {cause}")
            return


def _refuse_duplicates(table: Table) -> None:
    first: dict[str, int] = {}
    for row, name in enumerate(table.keys):
        if name and first.setdefault(name, row) != row:
            cause = f"duplicate name {quoted(name)}, first used in row {table.sheet.rows[first[name]]}"
            table.found.refuse(table.sheet.where(row, "name"), cause)

"""Reading a table with fixed columns, such as thermal or lines."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from guc_pyomo.tables import limits
from guc_pyomo.tables.annotations import check_unit, drop_units_row, holds_remarks, is_remarks_header
from guc_pyomo.tables.cells import as_text, decimal_mark, is_blank, name_fault
from guc_pyomo.tables.columns import read_extra, read_flags, read_numbers, read_texts
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.schema import Column, Records
from guc_pyomo.tables.sheet import Sheet
from guc_pyomo.tables.spelling import Names, is_unit, split_unit

MISSPELT = 0.7  # how alike an unknown name and one of ours are when it is taken for a slip
_OF_FUELS = ("fuel", "heat_rate", "fuel_fixed", "startup_fuel")


@dataclass
class Table:
    """Typed columns that still know where each row came from."""

    schema: Records
    sheet: Sheet
    found: Findings
    values: dict[str, np.ndarray]
    has_key: bool = True
    extra: dict[str, np.ndarray] = field(default_factory=dict)  # the user's own columns
    given: Collection[str] = ()  # our columns that the sheet has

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
        self.take(np.lexsort((self[column], pd.factorize(self.keys)[0])))

    def take(self, rows: np.ndarray) -> None:
        self.values = {name: values[rows] for name, values in self.values.items()}
        self.extra = {name: values[rows] for name, values in self.extra.items()}
        self.sheet.rows = np.asarray(self.sheet.rows, dtype=int)[rows].tolist()

    def frame(self) -> pd.DataFrame:
        left_out = {c.name for c in self.schema.columns if c.for_ac and c.name not in self.given}
        columns = {name: values for name, values in self.values.items() if name not in left_out} | self.extra
        data = {name: pd.array(v, dtype="str") if v.dtype == object else v for name, v in columns.items()}
        if not self.schema.is_named:
            return pd.DataFrame(data)
        index = pd.Index(data.pop("name"), name="name")
        return pd.DataFrame(data, index=index)


def read_records(
    table: str,
    schema: Records,
    sheet: Sheet | None,
    currency: str,
    found: Findings,
    own: Collection[str] = (),
) -> Table:
    """Every column of the schema, typed, with its default where the sheet leaves it out.

    The headers in `own` are the user's, however much they look like ours.
    """
    if sheet is None:
        return Table(schema, Sheet(table, [], [], []), found, {c.name: absent(c, 0) for c in schema.columns})
    limits.hold(sheet.source, "rows", len(sheet.rows), limits.NAMES if schema.is_named else limits.ROWS)
    ours, others = _match_header(table, schema, sheet, currency, found, own)
    numeric = {ours[c.name]: c.unit for c in schema.columns if c.kind == "number" and c.name in ours}
    drop_units_row(sheet, numeric, currency, found)
    count = len(sheet.rows)
    given = {name: sheet.columns[j] for name, j in ours.items()}
    numeric |= dict.fromkeys(others.values() if schema.by_device else (), "")
    mark = sheet.decimal or decimal_mark((sheet.columns[j] for j in numeric), sheet.point_by_default)

    def place(column: str, row: int) -> str:
        return sheet.where(row, column, as_text(given[schema.key][row]) if schema.key in given else "")

    values = {}
    for column in schema.columns:
        here = partial(place, column.name)
        if column.name not in given:
            values[column.name] = absent(column, count)
        elif column.kind == "number":
            values[column.name] = read_numbers(given[column.name], column, mark, here, found)
        elif column.kind == "text":
            values[column.name] = read_texts(given[column.name], column, here, found)
        elif column.kind == "flag":
            flags = read_flags(given[column.name], here, found)
            values[column.name] = np.where(np.isnan(flags), column.default, flags) == 1
        else:  # periods wait for the calendar
            values[column.name] = given[column.name]
    extra = {
        name: read_extra(sheet.columns[j], mark)
        if schema.by_device is None
        else read_numbers(sheet.columns[j], schema.by_device, mark, partial(place, name), found)
        for name, j in others.items()
    }
    result = Table(schema, sheet, found, values, schema.key in given or not count, extra, set(given))
    if schema.is_named:
        _refuse_duplicates(result)
    return result


def absent(column: Column, count: int) -> np.ndarray:
    """A column that was left out."""
    if column.kind == "text":
        return np.full(count, "", dtype=object)
    if column.kind == "flag":
        return np.full(count, column.default == 1)
    return (
        np.ones(count, dtype=int) if column.kind == "period" else np.full(count, column.default, dtype=float)
    )


def _match_header(
    table: str, schema: Records, sheet: Sheet, currency: str, found: Findings, own: Collection[str]
) -> tuple[dict[str, int], dict[str, int]]:
    """The positions of the sheet's columns under our names, and of those that are the user's own."""
    names = Names(column.name for column in schema.columns)
    # Earlier releases kept a column of the user's that only looks like one for AC, so that is no slip.
    guarded = Names(column.name for column in schema.columns if not column.for_ac)
    given: dict[str, int] = {}
    extra: dict[str, int] = {}
    suggested = set()
    for j, typed in enumerate(sheet.header):
        bare, unit = split_unit(typed)
        name = names.find(bare)
        where = sheet.where(column=typed)
        if not typed:
            refuse_headless(sheet, sheet.columns[j], found)
        elif typed in extra or (name in given and typed not in own):
            found.refuse(where, f"{name or typed} appears twice")
        elif name and typed in own:
            extra[typed] = j
            since = schema.by_name[name].since
            cause = f"has no effect on the model in this case's format; format = {since} reads it as {name}"
            found.warn(f"{table}, column {typed}", f"is kept, but {cause}")
        elif name:
            given[name] = j
            column = schema.by_name[name]
            if unit is not None and column.kind == "number" and not (column.percent and unit.strip() == "%"):
                is_other = not is_unit(unit, column.unit, currency) and is_unit(unit, column.other_unit)
                ours = column.other_unit if column.other_unit and is_other else column.unit
                check_unit(unit, ours, currency, where, found)
        elif schema.by_device and holds_remarks(typed, sheet.columns[j]) and is_remarks_header(typed):
            found.warn(where, "is taken as remarks, and was not read")
        elif schema.by_device or Names(schema.labels).find(typed):
            extra[typed] = j
        elif (
            typed not in own and not is_remarks_header(bare) and (nearest := guarded.nearest(bare, MISSPELT))
        ):
            found.refuse(where, f"unknown column; did you mean {quoted(nearest)}?")
            suggested.add(nearest)
        elif fault := name_fault(typed):
            found.refuse(where, fault)
        else:
            extra[typed] = j
            found.warn(
                f"{table}, column {typed}",
                f"is kept, but has no effect on the model{_hint(table, schema, bare)}",
            )
    if len(sheet.rows) or (sheet.header and not given):
        for column in schema.columns:
            if column.required and column.name not in given.keys() | suggested:
                found.refuse(sheet.source, f"the required column {column.name} is missing")
    return given, extra


def _hint(table: str, schema: Records, typed: str) -> str:
    if (
        table in ("thermal", "startup_costs")
        and Names(_OF_FUELS).find(typed)
        and "fuel" not in schema.by_name
    ):
        return "; it counts only in a case that has the table fuels"
    if name := Names(column.name for column in schema.only_by_period).find(typed):
        return f"; give it by period, in the table {table}.{name}"
    nearest = Names(column.name for column in schema.columns).nearest(typed, 0.45)
    return f"; the nearest that does is {quoted(nearest)}" if nearest and not is_remarks_header(typed) else ""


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

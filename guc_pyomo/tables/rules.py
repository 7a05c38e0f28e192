"""Checks that span cells: limits that contradict each other, and names that lead nowhere."""

from collections.abc import Sequence

import numpy as np

from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.records import Table
from guc_pyomo.tables.spelling import Names

ROUNDING = 1e-9
TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal"}


def resolve(table: Table, column: str, known: Names, what: str) -> None:
    """Give each name in `column` the spelling under which it was defined."""
    values = table[column]
    for row, typed in enumerate(values):
        if typed and typed not in known.exact:
            if name := known.find(typed):
                values[row] = name
            else:
                cause = f"{quoted(typed)} is not a known {what}{known.hint(typed)}"
                table.found.refuse(table.where(row, column), cause)


def resolve_headers(table: Table, devices: Table) -> None:
    """Give each further column of `table` the name of the device that it stands for."""
    known = Names(devices.keys)
    columns = {}
    for typed, values in table.extra.items():
        if not (name := known.find(typed)):
            cause = f"{quoted(typed)} is not a known {devices.schema.noun}{known.hint(typed)}"
            table.found.refuse(table.sheet.where(column=typed), cause)
        elif name in columns:
            table.found.refuse(table.sheet.where(column=typed), f"{name} appears twice")
        columns[name or typed] = values
    table.extra = columns


def not_below(table: Table, column: str, other: str, why: str = "") -> None:
    a = table[column]
    b = table[other]
    table.refuse(a < b - ROUNDING, column, lambda i: f"{a[i]:.10g} is below {other} {b[i]:.10g}{why}")


def not_above(table: Table, column: str, other: str) -> None:
    a = table[column]
    b = table[other]
    table.refuse(a > b, column, lambda i: f"{a[i]:.10g} is above {other} {b[i]:.10g}")


def totals(names: Sequence[str] | np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which of `names` is a spreadsheet's total: called so, and with the sum of the other `values`."""
    called = np.array([name.casefold() in TOTALS for name in names], dtype=bool)
    if called.any() and not called.all():
        adds_up = np.isclose(values, values[~called].sum(axis=0), rtol=1e-3)
        return called & adds_up.reshape(len(called), -1).all(axis=1)
    return np.zeros(len(called), dtype=bool)


def refuse_totals(table: Table, column: str) -> None:
    cause = "is the total of the other rows, and would count them twice; remove it"
    table.refuse(totals(table.keys, table[column]), "", lambda _: cause)


def refuse_loops(table: Table, column: str, what: str) -> None:
    """`column` names another row of the same table, or none."""
    following = dict(zip(table.keys, table[column], strict=True))
    rows = {name: row for row, name in enumerate(table.keys)}
    seen = {""}
    for name in following:
        path = []
        while name in following and name not in seen:
            seen.add(name)
            path.append(name)
            name = following[name]
        if name in path:
            loop = " -> ".join([*path[path.index(name) :], name])
            table.found.refuse(table.where(rows[name], column), f"{what} has a loop: {loop}")


def refuse_repeats(table: Table, columns: Sequence[str], cause: str) -> None:
    """Refuse a row that agrees with an earlier one in all of `columns`."""
    seen = set()
    for row, cells in enumerate(zip(*(table[column] for column in columns), strict=True)):
        if cells in seen and "" not in cells:
            table.found.refuse(table.where(row, columns[-1]), cause.format(*cells))
        seen.add(cells)


def refuse_same_ends(table: Table) -> None:
    start = table["from_bus"]
    table.refuse(
        (start == table["to_bus"]) & (start != ""),
        "to_bus",
        lambda i: f"the {table.schema.noun} starts and ends at {quoted(start[i])}",
    )

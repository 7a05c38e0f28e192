"""Checks that span cells: limits that contradict each other, and names that lead nowhere."""

from collections.abc import Sequence

import numpy as np

from guc_pyomo.tables.annotations import check_unit
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.records import Table
from guc_pyomo.tables.spelling import Names, fold, split_unit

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


def resolve_headers(table: Table, devices: Table, currency: str) -> None:
    """Give each further column of `table` the name of the device that it stands for."""
    assert table.schema.by_device is not None
    known = Names(devices.keys)
    columns = {}
    for typed, values in table.extra.items():
        where = table.sheet.where(column=typed)
        bare, unit = split_unit(typed)
        name = known.find(typed)
        if not name and unit is not None and (name := known.find(bare)):
            check_unit(unit, table.schema.by_device.unit, currency, where, table.found)
        if not name:
            table.found.refuse(
                where, f"{quoted(typed)} is not a known {devices.schema.noun}{known.hint(typed)}"
            )
        elif name in columns:
            table.found.refuse(where, f"{name} appears twice")
        columns[name or typed] = values
    table.extra = columns


def spelt_alike(table: Table, column: str) -> dict[int, str]:
    """Find the labels that differ from an earlier one only in letter case or spacing.

    Returns the earlier spelling, by the row in which each such label first appears.
    """
    spellings: dict[str, list[str]] = {}
    found = {}
    for row, typed in enumerate(table[column]):
        known = spellings.setdefault(fold(typed), [typed])
        if typed not in known:
            known.append(typed)
            found[row] = known[0]
    return found


def join_spellings(table: Table, column: str, what: str) -> None:
    """Give labels that differ only in letter case or spacing the first one's spelling, with a warning."""
    labels = table[column]
    for row, first in spelt_alike(table, column).items():
        cause = f"{quoted(labels[row])} is taken as the {what} {quoted(first)}"
        table.found.warn(table.where(row, column), f"{cause}; if it is another, give it a name of its own")
        labels[labels == labels[row]] = first


def warn_of_spellings(table: Table, column: str, what: str) -> None:
    """Warn of labels that differ only in letter case or spacing, and that are kept apart."""
    for row, first in spelt_alike(table, column).items():
        cause = f"{quoted(table[column][row])} is another {what} than {quoted(first)}"
        table.found.warn(table.where(row, column), f"{cause}; if they are one, spell them alike")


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

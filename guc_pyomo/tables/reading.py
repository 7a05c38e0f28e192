"""A case's tables while they are checked: typed, and still aware of the file and row of each cell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.records import Table
from guc_pyomo.tables.rules import not_above, resolve
from guc_pyomo.tables.schema import FORMAT
from guc_pyomo.tables.series import TimeTable
from guc_pyomo.tables.spelling import Names


@dataclass
class Reading:
    """`reading[table][column]` is an array. A cell that was refused is NaN, so no check repeats its fault."""

    records: dict[str, Table]
    series: dict[str, TimeTable]
    settings: dict[str, Any]
    found: Findings
    given: set[str]
    unread: set[str]
    """Tables that are there, but could not be read at all."""
    n_periods: int
    format: int = FORMAT
    """The format that the case says it is written in."""

    def __getitem__(self, table: str) -> Table:
        return self.records[table]

    def is_sound(self, table: str) -> bool:
        """Whether all the names of a table are known."""
        return self[table].has_key and table not in self.unread

    def by_period(self, table: str, column: str) -> dict[int, np.ndarray]:
        """The columns of TABLE.COLUMN, by the row of their device."""
        series = self.series.get(f"{table}.{column}")
        if series is None or len(series.sheet.rows) != self.n_periods:
            return {}
        return {i: series.values[name] for i, name in enumerate(self[table].keys) if name in series.values}

    def values(self, table: str, column: str) -> np.ndarray:
        """[device, period], or [device, 1] if the column does not change by period."""
        values = self[table][column][:, None]
        if changes := self.by_period(table, column):
            values = np.repeat(values, self.n_periods, axis=1)
            for row, own in changes.items():
                values[row] = np.where(np.isnan(own), values[row], own)
        return values

    def refuse_periods(
        self, table: str, columns: Sequence[str], wrong: np.ndarray, cause: Callable[[int, int], str]
    ) -> None:
        """Report each device's first wrong period, at the first of `columns` that has a cell for it."""
        for row in np.flatnonzero(wrong.any(axis=1)).tolist():
            t = int(wrong[row].argmax())
            where = self[table].where(row, columns[0])
            for column in reversed(columns):
                own = self.by_period(table, column).get(row)
                if own is not None and not np.isnan(own[t]):
                    where = self.series[f"{table}.{column}"].sheet.where(t, self[table].keys[row])
            self.found.refuse(where, cause(row, t))

    def ordered(self, table: str, low: str, high: str) -> None:
        """Refuse a `low` above its `high`, in the table and in each period."""
        devices = self[table]
        not_above(devices, low, high)
        a, b = np.broadcast_arrays(self.values(table, low), self.values(table, high))
        wrong = (a > b) & ~(devices[low] > devices[high])[:, None]
        self.refuse_periods(
            table, (low, high), wrong, lambda i, t: f"{low} {a[i, t]:.10g} is above {high} {b[i, t]:.10g}"
        )

    def resolve_devices(self, rows: Table, among: Sequence[str]) -> None:
        """Match the column `device` to a device of one of these tables, and fill in the column `table`."""
        if not len(rows.keys) or not all(map(self.is_sound, among)):
            return
        resolve(rows, "table", Names(among), f"table ({', '.join(among)})")
        names = {table: Names(self[table].keys) for table in among}
        for row, (typed, stated) in enumerate(zip(rows["device"], rows["table"], strict=True)):
            if not typed or (stated and stated not in among):
                continue
            tables = [stated] if stated else among
            owners = [t for t in tables if typed in names[t].exact] or [
                t for t in tables if names[t].find(typed)
            ]
            if len(owners) == 1:
                rows["device"][row] = names[owners[0]].find(typed)
                rows["table"][row] = owners[0]
            elif owners:
                cause = f"{quoted(typed)} is a name in {' and '.join(owners)}; say which in the column table"
                self.found.refuse(rows.where(row, "device"), cause)
            else:
                known = Names(name for table in tables for name in names[table].exact)
                hint = known.hint(typed) if len(self.found.problems) < 20 else ""
                cause = f"{quoted(typed)} is not a name in {', '.join(tables)}{hint}"
                self.found.refuse(rows.where(row, "device"), cause)

    def refuse_repeated_devices(self, rows: Table) -> None:
        """Refuse a second row for the same device, once `resolve_devices` has found each row's table."""
        is_repeat = pd.MultiIndex.from_arrays([rows["table"], rows["device"]]).duplicated()
        rows.refuse(
            is_repeat & (rows["table"] != ""),
            "device",
            lambda row: f"{quoted(rows['device'][row])} has an earlier row too",
        )

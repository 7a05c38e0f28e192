"""What the readers share: putting arrays into a Draft, and naming what does not carry over."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.assemble import Draft
from guc_pyomo.tables import limits
from guc_pyomo.tables.sheet import Sheet
from guc_pyomo.tables.wording import some


def varies(values: np.ndarray) -> np.ndarray:
    """[device]: whether values [device, period] change by period."""
    first = values[:, :1]
    return ((values != first) & ~(np.isnan(values) & np.isnan(first))).any(axis=1)


def stated(**columns: tuple[np.ndarray, float]) -> dict[str, np.ndarray]:
    """Return the columns that hold anything but their default. Each is given with that default."""
    return {
        name: values
        for name, (values, default) in columns.items()
        if not np.isclose(values, default, rtol=0, atol=0, equal_nan=True).all()
    }


@dataclass
class Devices:
    """The devices of one kind in another tool's file."""

    draft: Draft
    source: str
    names: Sequence[str]
    rows: Sequence[int] | None = None
    """The row of each in its file, if that is a table."""

    def warn(self, which: Any, cause: str) -> None:
        """`which` is a mask [device] or [device, period]."""
        if names := self._named(which):
            self.draft.found.warn(self.source, f"{cause} ({names})")

    def refuse(self, which: Any, cause: str) -> None:
        if names := self._named(which):
            self.draft.found.refuse(self.source, f"{cause} ({names})")

    def constant(self, label: str, values: np.ndarray) -> np.ndarray:
        """[device]: values that our format does not let change by period."""
        self.refuse(varies(values), f"{label} changes by period, which cannot be modelled")
        return values[:, 0]

    def _named(self, which: np.ndarray) -> str:
        rows = np.flatnonzero(which.any(axis=1) if which.ndim > 1 else which).tolist()
        return some([self.names[row] for row in rows], 3)


@dataclass
class TableBuilder:
    """Writes the tables of a Draft. `periods` are numbers or time stamps."""

    draft: Draft
    periods: np.ndarray

    def rows(self, table: str, source: str, columns: Mapping[str, Any]) -> None:
        cells = [as_cells(values) for values in columns.values()]
        self.draft.sheets[table] = Sheet(source, list(columns), cells, range(1, len(cells[0]) + 1))

    def records(self, table: str, source: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        if columns := list(zip(*rows, strict=True)):
            self.rows(table, source, dict(zip(header, columns, strict=True)))

    def series(self, table: str, source: str, names: Sequence[str], values: np.ndarray) -> None:
        """`values` is [device, period]."""
        if len(names):
            limits.hold(source, "cells", values.size, limits.CELLS)
            # The load's time stamps serve every table.
            numbers = np.arange(1, len(self.periods) + 1)
            cells = [self.periods if table == "load" else numbers, *values]
            self.draft.sheets[table] = Sheet(source, ["period", *names], cells, numbers.tolist())

    def devices(
        self,
        table: str,
        devices: Devices,
        columns: Mapping[str, Any],
        keep: np.ndarray | None = None,
        takes_in: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """Each column is [device] or [device, period]. Those that change go into TABLE.COLUMN as well.

        The table itself then has the widest limits. They also take in a store's initial energy, and the
        values [device] that `takes_in` has for a column.
        """
        widened = {"energy_min": columns.get("energy_initial"), "energy_max": columns.get("energy_initial")}
        widened.update(takes_in or {})
        keep = np.ones(len(devices.names), dtype=bool) if keep is None else keep
        names = as_cells(devices.names)[keep]
        if not len(names) and table not in ("thermal", "lines"):
            return
        stated = {"name": names}
        for column, given in columns.items():
            values = stated[column] = as_cells(given)[keep]
            if values.ndim == 1:
                continue
            if column.endswith(("_min", "_max", "capacity")):
                widest = np.fmin if column.endswith("_min") else np.fmax
                stated[column] = values.min(axis=1) if column.endswith("_min") else values.max(axis=1)
                if (more := widened.get(column)) is not None:
                    stated[column] = widest(stated[column], more[keep])
            else:
                stated[column] = values[:, 0]
            changing = varies(np.column_stack([stated[column], values]))
            self.series(
                f"{table}.{column}", f"{devices.source}, {column}", [*names[changing]], values[changing]
            )
        self.rows(table, devices.source, stated)
        if devices.rows is not None:
            self.draft.sheets[table].rows = np.asarray(devices.rows, dtype=int)[keep].tolist()

    def renewables(
        self,
        devices: Devices,
        least: np.ndarray,
        most: np.ndarray,
        columns: Mapping[str, Any],
        keep: np.ndarray | None = None,
    ) -> None:
        keep = np.ones(len(devices.names), dtype=bool) if keep is None else keep
        self.devices("renewables", devices, columns, keep)
        for side, values, rows in (("max", most, keep), ("min", least, keep & least.any(axis=1))):
            names = [*as_cells(devices.names)[rows]]
            self.series(f"renewable_{side}", f"{devices.source}, {side}imum power", names, values[rows])


def as_cells(values: Any) -> np.ndarray:
    if isinstance(values, pd.Series | pd.Index):
        values = values.to_numpy()
    if isinstance(values, np.ndarray):
        return values
    if len(values) and all(isinstance(value, float) for value in values):
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))

"""The tables and settings of a case, with the ways to read them."""

from collections.abc import Mapping
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd

from guc_pyomo.data.keywords import CaseKeywords
from guc_pyomo.tables.errors import CaseError
from guc_pyomo.tables.records import absent
from guc_pyomo.tables.schema import SYSTEM_BUS, Records, Schema


def attribute(table: str) -> str:
    """A table's name in Python: thermal.p_max is thermal_p_max."""
    return table.replace(".", "_")


def differs(frame: Any) -> bool:
    """Whether an attribute of a case is a series that differs by scenario."""
    return isinstance(frame, pd.DataFrame) and frame.index.nlevels > 1


class CaseData(CaseKeywords):
    """What the components and the validator read of a case.

    Only `Case` is ever made. It adds what depends on the registered components: the schemas and the checks.
    """

    has_network: bool
    """Whether power balances at each bus, and not once for the whole system."""
    has_fuels: bool
    """Whether the case has the table `fuels`, so that its units can name one."""
    timestamps: pd.DatetimeIndex | None
    """The start of each period in the case's local time, or None if the periods are only numbered."""
    warnings: list[str]
    """The messages of the CaseWarnings that reading the case gave."""
    own_columns: Mapping[str, tuple[str, ...]]
    """By table, the columns of a case in an older format that have no effect though they are named like
    ours."""

    @property
    def n_periods(self) -> int:
        """The number of periods."""
        return len(self.load) // (len(self.scenarios) if differs(self.load) else 1)

    @property
    def has_scenarios(self) -> bool:
        """Whether the case has scenarios.

        A series that differs among them is indexed by scenario and period.
        """
        return self.has_built_in("scenarios")

    @property
    def bus_names(self) -> list[str]:
        """The load's columns, then the other buses; ["system"] without a network."""
        if not self.has_network:
            return [SYSTEM_BUS]
        return list(dict.fromkeys([*self.load.columns.tolist(), *self.names("buses")]))

    @property
    def bus_load(self) -> pd.DataFrame:
        """The load with one column for each of `bus_names`."""
        if not self.has_network:
            return self.load.sum(axis=1).to_frame(SYSTEM_BUS)
        return self.load.reindex(columns=self.bus_names, fill_value=0.0)

    @property
    def has_constraints(self) -> bool:
        """Whether the case states constraints as data."""
        return self.has("constraints")

    def has(self, table: str) -> bool:
        """Whether a table was given, and has rows."""
        frame = vars(self).get(attribute(table))
        return frame is not None and len(frame) > 0

    def names(self, table: str) -> list[str]:
        """The names of the devices in a table, such as "thermal"."""
        return getattr(self, table).index.tolist() if self.has(table) else []

    def column(self, table: str, column: str) -> np.ndarray:
        """One column of a table, as an array by device. Changes by period are not applied."""
        schema = self.schema(table)
        frame = getattr(self, table)
        assert isinstance(schema, Records)
        ours = schema.by_name.get(column)
        if ours in schema.only_by_period:
            return np.full(len(frame), ours.default, dtype=float)
        if ours and (column not in frame or column in self.own_columns.get(table, ())):
            return absent(ours, len(frame))
        return frame[column].to_numpy(dtype=float if ours and ours.kind == "number" else None, copy=True)

    def values(self, table: str, column: str) -> np.ndarray:
        """One column with its changes by period, as an array of device by period.

        A blank that has no default is NaN.
        """
        values = np.repeat(self.column(table, column)[:, None], self.n_periods, axis=1)
        if self.has(f"{table}.{column}"):
            if differs(frame := getattr(self, f"{table}.{column}")):
                raise CaseError(f"{table}.{column}: differs by scenario; ask case.scenario(name) for it")
            changes = frame.reindex(columns=getattr(self, table).index).to_numpy(dtype=float).T
            values = np.where(np.isnan(changes), values, changes)
        return values

    def available(self, table: str, forced: bool | None = None) -> np.ndarray:
        """The MW that outages leave, as an array of device by period. It is inf where there is no outage.

        With `forced`, only the forced outages count, or only the planned ones.
        """
        names = getattr(self, table).index
        available = np.full((len(names), self.n_periods), np.inf)
        if self.has("outages"):
            outages = outages_of(self, table, forced)
            if self.has_scenarios and self._names_scenarios(outages):
                raise CaseError(
                    f"outages: those of {table} differ by scenario; ask case.scenario(name) for them"
                )
            rows = names.get_indexer(pd.Index(outages["device"]))
            for row, first, last, mw in zip(
                rows, outages["first"], outages["last"], outages["available"], strict=True
            ):
                stretch = available[row, first - 1 : last]
                np.minimum(stretch, mw, out=stretch)
        return available

    def _names_scenarios(self, outages: pd.DataFrame) -> bool:
        """Return whether any of these rows of the table of outages belongs to one scenario only."""
        if "scenario" not in outages or "scenario" in self.own_columns.get("outages", ()):
            return False
        return bool((outages["scenario"].fillna("") != "").any())

    # Case implements the methods below.

    def __getattr__(self, name: str) -> pd.DataFrame:
        raise AttributeError(name)

    def has_built_in(self, table: str) -> bool:
        raise NotImplementedError

    def schema(self, table: str) -> Schema:
        raise NotImplementedError

    def window(self, first: Any = None, last: Any = None) -> Self:
        raise NotImplementedError

    def replace(self, **changes: Any) -> Self:
        raise NotImplementedError


def outages_of(case: CaseData, table: str, forced: bool | None = None) -> pd.DataFrame:
    """Return the outages of one table's devices: all of them, or only the forced or the planned ones."""
    counts = case.outages["table"].to_numpy() == table
    if forced is not None:
        counts &= case.column("outages", "forced").astype(bool) == forced
    return case.outages[counts]


AnyCase = TypeVar("AnyCase", bound=CaseData)
"""For a function that returns a case of the class that it was given."""

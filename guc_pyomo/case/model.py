"""The Case: every table of a problem, checked and in one shape."""

import os
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from .assemble import Draft, assemble
from .display import case_html, case_repr
from .errors import CaseError, CaseWarning
from .schema import SERIES, SETTINGS, SYSTEM_BUS, TABLES
from .sheet import from_frame
from .spelling import Names


class Case:
    """A unit-commitment problem, from DataFrames shaped like the files of a case folder.

    A table's key (`name`, `period`, `unit` or `reservoir`) may be a column or the index. The frames are
    copied and checked, and one CaseError lists every problem. Afterwards each table is an attribute with
    all its columns. Tables by period are indexed 1..T, and tables of devices by name. A blank that means
    "no limit", or whose default follows from other columns, stays NaN.
    """

    name: str
    currency: str
    period_hours: float
    base_mva: float
    loss_price: float
    shed_price: float | None
    has_network: bool
    timestamps: pd.DatetimeIndex | None
    warnings: list[str]

    load: pd.DataFrame
    reserves: pd.DataFrame
    thermal: pd.DataFrame
    cost_curves: pd.DataFrame
    startup_costs: pd.DataFrame
    renewables: pd.DataFrame
    renewable_max: pd.DataFrame
    renewable_min: pd.DataFrame
    buses: pd.DataFrame
    lines: pd.DataFrame
    reservoirs: pd.DataFrame
    inflows: pd.DataFrame
    head_curves: pd.DataFrame
    production: pd.DataFrame

    def __init__(
        self,
        *,
        load: pd.DataFrame,
        thermal: pd.DataFrame | None = None,
        reserves: pd.DataFrame | None = None,
        cost_curves: pd.DataFrame | None = None,
        startup_costs: pd.DataFrame | None = None,
        renewables: pd.DataFrame | None = None,
        renewable_max: pd.DataFrame | None = None,
        renewable_min: pd.DataFrame | None = None,
        buses: pd.DataFrame | None = None,
        lines: pd.DataFrame | None = None,
        reservoirs: pd.DataFrame | None = None,
        inflows: pd.DataFrame | None = None,
        head_curves: pd.DataFrame | None = None,
        production: pd.DataFrame | None = None,
        name: str = "",
        currency: str = "",
        period_hours: float | None = None,
        base_mva: float = 100.0,
        loss_price: float = 0.0,
        shed_price: float | None = None,
    ) -> None:
        _fill(self, _draft(locals()), heard=(), stacklevel=3)

    def __setattr__(self, name: str, value: Any) -> None:
        """A misspelt name would otherwise be taken, and have no effect."""
        if name not in Case.__annotations__:
            hint = Names((*TABLES, *SETTINGS)).hint(name)
            raise AttributeError(f"a case has no table or setting {name!r}{hint}")
        super().__setattr__(name, value)

    @property
    def n_periods(self) -> int:
        return len(self.load)

    @property
    def bus_names(self) -> list[str]:
        """The load's columns, then the other buses; ["system"] without a network."""
        if not self.has_network:
            return [SYSTEM_BUS]
        return list(dict.fromkeys([*self.load.columns, *self.buses.index]))

    @property
    def bus_load(self) -> pd.DataFrame:
        """The load with one column for each of `bus_names`."""
        if not self.has_network:
            return self.load.sum(axis=1).to_frame(SYSTEM_BUS)
        return self.load.reindex(columns=self.bus_names, fill_value=0.0)

    def replace(self, **changes: Any) -> "Case":
        """A new, checked case with some tables or settings changed. None removes a table.

        With no changes, it checks edits made to the frames in place.
        """
        known = Names((*TABLES, *SETTINGS))
        for key in changes:
            if key not in known.exact:
                raise TypeError(f"a case has no table or setting {key!r}{known.hint(key)}")
        given = {key: getattr(self, key) for key in known.exact}
        if not self.has_network and not len(self.lines):
            given["lines"] = None
        for table in SERIES.keys() - {"load", "renewable_max"}:
            # Zeros are the default, and must not stand in the way of a new horizon or fewer devices.
            if isinstance(frame := given[table], pd.DataFrame):
                given[table] = frame.loc[:, (frame != 0).any()]
        if "load" in changes:
            given["period_hours"] = None  # the new load's time stamps may tell another
        draft = _draft(given | changes)
        draft.default_hours = self.period_hours
        case = Case.__new__(Case)
        _fill(case, draft, heard=self.warnings, stacklevel=3)
        stamps = self.timestamps
        same_periods = stamps is not None and (len(stamps), self.period_hours) == (
            case.n_periods,
            case.period_hours,
        )
        if case.timestamps is None and same_periods:
            case.timestamps = stamps
        return case

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a case folder, or a workbook if `path` ends in .xlsx. No existing file is changed."""
        from .write import write_case

        write_case(self.replace(), Path(path))

    def __repr__(self) -> str:
        return case_repr(self)

    def _repr_html_(self) -> str:
        return case_html(self)


def from_draft(draft: Draft) -> Case:
    """The case that a reader found. Its warnings point at the reader's caller."""
    case = Case.__new__(Case)
    _fill(case, draft, heard=(), stacklevel=4)
    return case


def _draft(given: dict[str, Any]) -> Draft:
    if given["load"] is None:
        raise CaseError("load: a case needs this table")
    sheets = {table: from_frame(table, given[table]) for table in TABLES if given[table] is not None}
    return Draft(sheets, {setting: given[setting] for setting in SETTINGS})


def _fill(case: Case, draft: Draft, heard: Collection[str], stacklevel: int) -> None:
    vars(case).update(assemble(draft))
    case.warnings = list(dict.fromkeys(draft.found.warnings))
    for message in case.warnings:
        if message not in heard:
            warnings.warn(message, CaseWarning, stacklevel=stacklevel)

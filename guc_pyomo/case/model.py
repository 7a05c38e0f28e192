"""The Case: every table of a problem, checked and in one shape."""

import os
import warnings
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..components.registry import outside_components, register_missing, registered
from ..tables.errors import CaseError, CaseWarning, Findings
from ..tables.records import absent, read_records
from ..tables.schema import SYSTEM_BUS, Records, Schema, Series, records_for
from ..tables.series import period_frame
from ..tables.sheet import from_frame
from ..tables.spelling import Names
from .assemble import Draft, assemble
from .changes import fit_to_fuels, with_commitment, with_device, without_devices
from .display import case_html, case_repr
from .horizon import after, window
from .keywords import CaseKeywords
from .resampling import resampled
from .scenarios import differs, one_scenario
from .schema import attribute, attributes, is_built_in, schemas, stated_columns
from .settings import SETTINGS, read_format
from .write import write_case

if TYPE_CHECKING:
    from ..results import Result


class Case(CaseKeywords):
    """The input of a solve: the load, the devices and the settings, as a set of checked tables.

    Each table and each setting is a keyword, and afterwards an attribute. A table is a DataFrame with the
    columns of its CSV file, and its key may be a column or the index. A table by period, such as
    `thermal.p_max`, is spelt `thermal_p_max`. The frames are copied.

    As attributes, tables by period are indexed from 1, and tables of devices by name. Each has all its
    columns. A blank that means "no limit", or whose default follows from other columns, stays NaN.

    Raises:
        CaseError: The input cannot be used. The error lists every problem.

    Examples:
        >>> import pandas as pd
        >>> case = guc.Case(
        ...     load=pd.DataFrame({"town": [80, 140, 90]}),
        ...     thermal=pd.DataFrame({"name": ["Coal", "Gas"], "p_min": [40, 10], "p_max": [100, 60]}),
        ... )
        >>> case.n_periods, case.names("thermal")
        (3, ['Coal', 'Gas'])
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

    def _read(self, given: dict[str, Any]) -> None:
        _fill(self, _draft(_by_attribute(given)), heard=(), stacklevel=4)

    def __getattr__(self, name: str) -> pd.DataFrame:
        """A table that was not given is made when it is first asked for."""
        key = attribute(name)
        if key not in attributes() or "load" not in vars(self):
            raise AttributeError(f"a case has no table or setting {name!r}")
        if key not in vars(self):
            vars(self)[key] = self._blank(attributes()[key])
        return vars(self)[key]

    def _blank(self, table: str) -> pd.DataFrame:
        schema = self.schema(table)
        if isinstance(schema, Records):
            return _no_rows(schema).copy()
        columns = [] if schema.overlays else list(dict.fromkeys([*schema.always, *self.names(schema.of)]))
        return period_frame({}, columns, self.n_periods, schema.value.default)

    def __setattr__(self, name: str, value: Any) -> None:
        """A misspelt name would otherwise be taken, and have no effect."""
        if name not in _NOT_TABLES and attribute(name) not in attributes():
            hint = Names((*attributes(), *SETTINGS)).hint(name)
            raise AttributeError(f"a case has no table or setting {name!r}{hint}")
        vars(self)[attribute(name)] = value

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *attributes()})

    def __getstate__(self) -> dict[str, Any]:
        """The outside components that the case uses go along, for a worker process that lacks them."""
        return vars(self) | {"components": [c for c in outside_components() if self.has(c.table)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        register_missing(state.pop("components", ()))
        defaults = {name: setting.default for name, setting in SETTINGS.items()}
        vars(self).update(defaults | {"own_columns": {}, "has_fuels": False} | state)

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

    def has_built_in(self, table: str) -> bool:
        """As `has`, but False if the table is that of an outside component with the same name."""
        return self.has(table) and is_built_in(table)

    def schema(self, table: str) -> Schema:
        """The columns that a table has in this case."""
        schema = schemas()[table]
        return records_for(schema, self.has_fuels) if isinstance(schema, Records) else schema

    def has(self, table: str) -> bool:
        """Whether a table was given, and has rows."""
        frame = vars(self).get(attribute(table))
        return frame is not None and len(frame) > 0

    def names(self, table: str) -> list[str]:
        """The names of the devices in a table, such as "thermal"."""
        return getattr(self, table).index.tolist() if self.has(table) else []

    def column(self, table: str, column: str) -> np.ndarray:
        """One column of a table, as an array by device. Changes by period are not applied."""
        schema, frame = self.schema(table), getattr(self, table)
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
            np.copyto(values, changes, where=~np.isnan(changes))
        return values

    def available(self, table: str) -> np.ndarray:
        """The MW that outages leave, as an array of device by period. It is inf where there is no outage."""
        names = getattr(self, table).index
        available = np.full((len(names), self.n_periods), np.inf)
        if self.has("outages"):
            outages = self.outages[self.outages["table"] == table]
            rows = names.get_indexer(pd.Index(outages["device"]))
            for row, first, last, mw in zip(
                rows, outages["first"], outages["last"], outages["available"], strict=True
            ):
                stretch = available[row, first - 1 : last]
                np.minimum(stretch, mw, out=stretch)
        return available

    def replace(self, **changes: Any) -> "Case":
        """Make a new, checked case with some tables or settings changed.

        Args:
            **changes: Tables and settings, as for `Case`. None removes a table. With no changes, the call
                checks the edits that were made to the frames in place.

        Returns:
            The new case. This one is left as it is.

        Examples:
            >>> case = guc.example("three-bus")
            >>> case.replace(load=1.1 * case.load, shed_price=3000).shed_price
            3000.0
        """
        changes = _by_attribute(changes)
        given = {key: value for key, value in vars(self).items() if key in SETTINGS} | self._stated_tables()
        if "load" in changes:
            given["period_hours"] = None  # the new load's time stamps may tell another
        given = fit_to_fuels(self, given | changes)
        draft = _draft(given)
        draft.default_hours, draft.default_stamps = self.period_hours, self.timestamps
        draft.own_columns = {} if "format" in changes else self.own_columns
        case = Case.__new__(Case)
        _fill(case, draft, heard=self.warnings, stacklevel=3)
        return case

    def _stated_tables(self) -> dict[str, Any]:
        """Without defaults, which must not stand in the way of a new horizon or fewer devices."""
        tables: dict[str, Any] = {"lines": []} if self.has_network and not self.has("links") else {}
        for key, frame in vars(self).items():
            if key in _NOT_TABLES or frame is None:
                continue
            if key not in attributes():
                if len(frame) and len(frame.columns):
                    raise CaseError(f"{key}: the component that reads this table is not registered")
            elif not isinstance(frame, pd.DataFrame):
                tables[key] = frame
            elif isinstance(schema := schemas()[attributes()[key]], Series):
                if len((stated := stated_columns(schema, frame)).columns) or key == "load":
                    tables[key] = stated
            elif len(frame):
                tables[key] = frame
        return tables

    def add(self, table: str, name: str, /, **columns: Any) -> "Case":
        """Make a case with one more device.

        Args:
            table: Its table, such as "storage".
            name: Its name.
            **columns: Its values. A sequence with a value for each period goes into the column's table by
                period. The other keywords are `renewable_max`, `renewable_min`, `inflows` and `reserves`.

        Returns:
            The new case. There is a warning if some reserve product does not list the device as a provider.

        Examples:
            >>> case = guc.example("three-bus")
            >>> case.add("storage", "Battery", bus="City", discharge_max=30, energy_max=120).names("storage")
            ['Battery']
        """
        return with_device(self, table, name, columns)

    def drop(self, table: str, /, *names: str) -> "Case":
        """Make a case without some devices, and without every row and column that refers to them.

        Args:
            table: Their table, such as "thermal".
            *names: Their names.

        Returns:
            The new case.

        Examples:
            >>> guc.example("three-bus").drop("thermal", "Steam", "Peaker").names("thermal")
            ['Coal', 'Gas']
        """
        return without_devices(self, table, names)

    def window(self, first: Any = None, last: Any = None) -> "Case":
        """Take a part of the horizon.

        Args:
            first: The first period, as a number or a time stamp. By default, period 1.
            last: The last period, which is included. By default, the case's last.

        Returns:
            A case whose periods are numbered from 1. It starts from the same initial state as this one.

        Examples:
            >>> guc.example("three-bus").window(7, 12).n_periods
            6
        """
        return window(self, first, last)

    def after(self, result: "Result", period: Any) -> "Case":
        """Take the rest of the horizon, from the state that a schedule has reached.

        Args:
            result: A schedule of this case, or of a window that starts in period 1.
            period: The last period that is over, as a number or a time stamp.

        Returns:
            A case whose period 1 is the next period.

        Examples:
            >>> case = guc.example("three-bus").window(1, 4)
            >>> case.after(guc.solve(case), 3).n_periods
            1
        """
        return after(self, result, period)

    def scenario(self, name: str) -> "Case":
        """Take one scenario, as an ordinary case.

        Args:
            name: Its name in the table `scenarios`.

        Returns:
            The case in which that scenario is certain.

        Examples:
            >>> guc.example("producer").scenario("tight").has_scenarios
            False
        """
        return one_scenario(self, name)

    def with_commitment(self, result: "Result") -> "Case":
        """Make a case that keeps a result's commitment, except for its quick-start units.

        Args:
            result: A schedule for the same horizon, with periods as long as the case's, or a whole
                multiple.

        Returns:
            The new case, in which `thermal.commitment` holds each of the other units on or off.

        Examples:
            >>> case = guc.example("three-bus").window(1, 4)
            >>> case.with_commitment(guc.solve(case)).thermal_commitment.shape
            (4, 4)
        """
        return with_commitment(self, result)

    def resample(self, period_hours: float) -> "Case":
        """Make a case with shorter or longer periods.

        Args:
            period_hours: The new length: a whole fraction or a whole multiple of the present one.

        Returns:
            The new case. Energies, rates and durations are kept, and a warning names whatever cannot be.

        Examples:
            >>> guc.example("windy-week").resample(period_hours=0.25).n_periods
            672
        """
        return resampled(self, period_hours)

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write a case folder, or a workbook if `path` ends in .xlsx. No existing file is changed."""
        write_case(self.replace(), Path(path))

    def __repr__(self) -> str:
        return case_repr(self)

    def _repr_html_(self) -> str:
        return case_html(self)


_NOT_TABLES = {*SETTINGS, *Case.__annotations__}


def from_draft(draft: Draft) -> Case:
    """The case that a reader found. Its warnings point at the reader's caller."""
    case = Case.__new__(Case)
    _fill(case, draft, heard=(), stacklevel=4)
    return case


@cache
def _no_rows(schema: Records) -> pd.DataFrame:
    return read_records("", schema, None, "", Findings()).frame()


def _by_attribute(keywords: Mapping[str, Any]) -> dict[str, Any]:
    known = Names((*attributes(), *SETTINGS, "format"))
    given = {}
    for key, value in keywords.items():
        if attribute(key) not in known.exact:
            raise TypeError(f"a case has no table or setting {key!r}{known.hint(key)}")
        if attribute(key) in given:
            raise TypeError(f"the table {key} is given twice")
        given[attribute(key)] = value
    return given


def _draft(given: Mapping[str, Any]) -> Draft:
    if given.get("load") is None:
        raise CaseError("load: a case needs this table")
    draft = Draft(settings={name: given.get(name) for name in SETTINGS})
    draft.settings["format"] = read_format(given.get("format"), "format", draft.found)
    for key, table in attributes().items():
        if given.get(key) is not None:
            draft.sheets[table] = from_frame(schemas()[table], table, given[key])
    return draft


def _fill(case: Case, draft: Draft, heard: Collection[str], stacklevel: int) -> None:
    vars(case).update(assemble(draft), warnings=[])
    ordinary = case.scenario(case.scenarios.index[0]) if case.has_scenarios else case
    for component in registered():
        component.warn_of_case(ordinary, draft.found)
    case.warnings = list(dict.fromkeys(draft.found.warnings))
    for message in case.warnings:
        if message not in heard:
            warnings.warn(message, CaseWarning, stacklevel=stacklevel)

"""The Case: every table of a problem, checked and in one shape."""

import os
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from guc_pyomo.case.assemble import Draft, assemble
from guc_pyomo.case.changes import fit_to_fuels, with_commitment, with_device, without_devices
from guc_pyomo.case.display import case_html, case_repr
from guc_pyomo.case.horizon import after, window
from guc_pyomo.case.reliability import of_remaining_devices
from guc_pyomo.case.resampling import resampled
from guc_pyomo.case.scenarios import first_scenario
from guc_pyomo.case.schema import attributes, is_built_in, schemas, stated_columns
from guc_pyomo.case.settings import SETTINGS, read_format
from guc_pyomo.case.sizes import with_sizes
from guc_pyomo.case.trips import scenario_case
from guc_pyomo.case.write import write_case
from guc_pyomo.case.zonal import zonal
from guc_pyomo.components.registry import outside_components, register_missing, registered
from guc_pyomo.data.case import CaseData, attribute
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.errors import CaseError, Findings, warn_user
from guc_pyomo.tables.records import read_records
from guc_pyomo.tables.schema import Records, Schema, Series, records_for
from guc_pyomo.tables.series import period_frame
from guc_pyomo.tables.sheet import from_frame
from guc_pyomo.tables.spelling import Names


class Case(CaseData):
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

    def _read(self, given: dict[str, Any]) -> None:
        _fill(self, _draft(_by_attribute(given)), heard=())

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

    def has_built_in(self, table: str) -> bool:
        """As `has`, but False if the table is that of an outside component with the same name."""
        return self.has(table) and is_built_in(table)

    def schema(self, table: str) -> Schema:
        """The columns that a table has in this case."""
        schema = schemas()[table]
        return records_for(schema, self.has_fuels) if isinstance(schema, Records) else schema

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
        notes: list[str] = []
        if "reliability" not in changes and self.has_built_in("reliability"):
            given["reliability"], notes = of_remaining_devices(self, changes)
        given = fit_to_fuels(self, given | changes)
        draft = _draft(given)
        draft.found.warnings += notes
        draft.default_hours = self.period_hours
        draft.default_stamps = self.timestamps
        draft.own_columns = {} if "format" in changes else self.own_columns
        case = Case.__new__(Case)
        _fill(case, draft, heard=self.warnings)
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
                A pandas Series is aligned by its index, which may have periods, times and scenarios.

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

    def after(self, result: ResultData, period: Any) -> "Case":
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
            >>> guc.example("producer").scenario("tight").load.index.name
            'period'
        """
        return scenario_case(self, name)

    def with_commitment(self, result: ResultData) -> "Case":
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

    def with_sizes(self, sizes: ResultData | Mapping[str, float]) -> "Case":
        """Make the ordinary case in which each candidate has been built at a given size.

        Args:
            sizes: A result with the same candidates, which may cover other periods. Or else each
                candidate's size, by its name.

        Returns:
            A case with no candidates, and so with no cost of investment. A device of size 0 is still there,
                but it can do nothing.

        Examples:
            >>> case = guc.example("three-bus")
            >>> case = case.add("storage", "New", bus="City", discharge_max=1, energy_max=4)
            >>> case = case.replace(candidates=[{"device": "New", "cost": 90_000, "most": 100}])
            >>> case.with_sizes({"New": 25}).storage["energy_max"].tolist()
            [100.0]
        """
        return with_sizes(self, sizes)

    def zonal(self, limits: Mapping[tuple[str, str], Any] | None = None) -> "Case":
        """Make the case that a zonal market sees, with one bus for each `zone` of the table `buses`.

        Args:
            limits: The MW that may flow from one zone to another, such as `{("North", "South"): 300}`. Each
                is one number, or one for each period. It holds both ways, unless the other way is given too.
                By default, a border has the sum of its lines' ratings.

        Returns:
            The case with a link such as "North-South" in place of each border's lines. The case's own links
                between zones stay beside those. Nothing limits the flows within a zone.

        Examples:
            >>> guc.example("carbon-market").zonal().names("lines")
            []
        """
        return zonal(self.replace(), limits)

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


_NOT_TABLES = {*SETTINGS, *CaseData.__annotations__}


def from_draft(draft: Draft) -> Case:
    """Check what a reader found, and return it as a case."""
    case = Case.__new__(Case)
    _fill(case, draft, heard=())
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


def _fill(case: Case, draft: Draft, heard: Collection[str]) -> None:
    vars(case).update(assemble(draft), warnings=[])
    ordinary = first_scenario(case)
    for component in registered():
        component.warn_of_case(ordinary, draft.found)
    case.warnings = list(dict.fromkeys(draft.found.warnings))
    for message in case.warnings:
        if message not in heard:
            warn_user(message)

"""The day-ahead or the real-time series, and the pointers that lead to them."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from guc_pyomo.case.folder import case_files
from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.interop.rts_gmlc.source import (
    DAY_AHEAD,
    POINTERS,
    REAL_TIME,
    RtsFolder,
    choices,
    in_any_case,
)
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError, quoted
from guc_pyomo.tables.spelling import Names
from guc_pyomo.tables.wording import some

_DATE = ("Year", "Month", "Day")
_PARAMETERS = ("MW Load", "PMax MW", "PMin MW", "Natural_Inflow", "Requirement")

Key = tuple[str, str, str]
"""A pointer's category, object and parameter."""


class TimeSeries:
    """The series are in MW as published, so the pointers' scaling factors are not applied."""

    def __init__(
        self, source: RtsFolder, seconds: float, objects: Mapping[str, list[str]], stage: str
    ) -> None:
        """`objects` has the names that a pointer of each category may have. `stage` is a Simulation."""
        self._stage = stage
        self._source = source
        self._step = pd.Timedelta(seconds=seconds)
        self._names = [name for names in objects.values() for name in names]
        self._paths: dict[Key, Path] = {}
        self._factors: dict[Key, float] = {}
        self._read_pointers(objects)
        self._unread = set(self._paths)
        self._files: dict[Path, tuple[CsvTable, np.ndarray]] = {}
        self._unread_columns: dict[Path, list[str]] = {}
        loads = [path for (kind, _, what), path in self._paths.items() if (kind, what) == ("Area", "MW Load")]
        if not loads:
            raise CaseError(f"{POINTERS}: has no {self._stage} row for the MW Load of an Area")
        self.load_file = loads[0].name
        self.stamps = self._read(loads[0])

    def _read_pointers(self, objects: Mapping[str, list[str]]) -> None:
        table = self._source.read(POINTERS)
        simulations = choices(table, "Simulation", Names((DAY_AHEAD, REAL_TIME)), "DAY_AHEAD or REAL_TIME")
        table = table.only(simulations == self._stage)
        categories = Names(objects)
        parameters = Names(_PARAMETERS)
        names = {category: Names(own) for category, own in objects.items()}
        cells = (
            table.texts(column, blanks=False) for column in ("Category", "Object", "Parameter", "Data File")
        )
        has_factors = "Scaling Factor" in table
        factors = table.numbers("Scaling Factor", blanks=True) if has_factors else np.ones(len(table))
        for row, (category, name, parameter, file) in enumerate(zip(*cells, strict=True)):
            if (category := categories.find(category) or category) in names:
                name = names[category].find(name) or name
            key = (category, name, parameters.find(parameter) or parameter)
            path = in_any_case(self._source.folder, file).resolve()
            if self._paths.setdefault(key, path) != path:
                raise table.fault(
                    row, "Data File", f"an earlier row gives another file for {key[2]} of {name}"
                )
            self._factors[key] = factors[row]

    def get(self, key: Key, default: float, alias: str = "") -> np.ndarray:
        """[period]. `alias` may head the column in place of the pointer's object."""
        if key not in self._paths:
            return np.full(len(self.stamps), default)
        self._unread.discard(key)
        if (path := self._paths[key]) not in self._files and not self._read(path).equals(self.stamps):
            raise CaseError(f"{path.name}: its periods are not those of {self.load_file}")
        table, order = self._files[path]
        if "Period" in table:
            column = alias if alias and alias in table and key[1] not in table else key[1]
            values = table.numbers(column)
            self._unread_columns[path] = [other for other in self._unread_columns[path] if other != column]
        else:
            values = np.column_stack([table.numbers(period) for period in _periods_across(table)]).ravel()
        if 0 < values.max() <= 1 and self._factors[key] > 10:
            factor = f"its Scaling Factor of {self._factors[key]:g} is not applied"
            cause = f"is never above 1, but is taken as MW; {factor}"
            self._source.found.warn(table.name, f"{key[2]} of {key[1]} {cause}")
        return values[order]

    def warn_of_unused(self) -> None:
        """Pointers that nothing asked for, and series that no pointer leads to."""
        found = self._source.found
        paths = set(self._paths.values())
        if unread := sorted(f"{parameter} of {name}" for _, name, parameter in self._unread):
            found.warn(POINTERS, f"these series are not used: {some(unread, 3)}")
        for path, columns in self._unread_columns.items():
            if columns:
                cause = f"no {self._stage} pointer uses these columns, so they were not read"
                found.warn(path.name, f"{cause}: {some([quoted(column) for column in columns], 3)}")
        published = in_any_case(self._source.folder, "../timeseries_data_files").resolve()
        folders = {path.parent for path in paths} | set(case_files(published) if published.is_dir() else ())
        for folder in sorted(folder for folder in folders if folder.is_dir()):
            for path in case_files(folder):
                if path.name.upper().startswith(self._stage) and path.resolve() not in paths:
                    found.warn(path.name, f"no {self._stage} pointer names this file, so it was not read")
        self._source.warn_of_other_files(paths)

    def _read(self, path: Path) -> pd.DatetimeIndex:
        """A file has a row for each period, or a row for each day and a column for each of its periods."""
        table = CsvTable.read(path, (*_DATE, "Period", *self._names), self._source.found, is_series=True)
        table.refuse_values_with_no_header()
        dates = pd.DataFrame({part: table.numbers(part) for part in _DATE})
        days = pd.DatetimeIndex(pd.to_datetime(dates, errors="coerce"))
        for row in np.flatnonzero(days.isna() | (dates.to_numpy() % 1 != 0).any(axis=1))[:1].tolist():
            raise table.fault(row, "", "Year, Month and Day are not a date")
        if "Period" in table:
            periods = table.numbers("Period")
            self._unread_columns[path] = [c for c in table.header if c not in (*_DATE, "Period", "")]
        else:
            count = len(_periods_across(table))
            days, periods = days.repeat(count), np.tile(np.arange(1.0, count + 1), len(days))
        if not len(periods) or periods.min() < 1 or periods.max() > pd.Timedelta(days=1) / self._step:
            raise CaseError(f"{table.name}: needs periods that count from 1 within each day")
        limits.hold(table.name, "periods", len(periods), limits.PERIODS)
        stamps = days + pd.to_timedelta((periods - 1) * self._step.total_seconds(), unit="s")
        order = np.argsort(stamps, kind="stable")
        self._files[path] = table, order
        return stamps[order]


def _periods_across(table: CsvTable) -> list[str]:
    given = {column for column in table.header if column not in (*_DATE, "")}
    periods = [str(k) for k in range(1, len(given) + 1)]
    if not given or given != set(periods):
        raise CaseError(f"{table.name}: needs a column Period, or the columns 1, 2, ... for a day's periods")
    return periods

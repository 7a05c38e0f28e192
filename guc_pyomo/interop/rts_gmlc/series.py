"""The day-ahead or the real-time series, and the pointers that lead to them."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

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
_PARAMETERS = {
    "Area": ("MW Load",),
    "Generator": ("PMax MW", "PMin MW", "Natural_Inflow"),
    "Reserve": ("Requirement",),
}

Key = tuple[str, str, str]
"""A pointer's category, object and parameter."""


class SeriesFile(NamedTuple):
    table: CsvTable
    stamps: pd.DatetimeIndex
    """The start of each of its periods, earliest first."""
    order: np.ndarray
    """The position of each of those among its values."""


class TimeSeries:
    """The series are in MW as published, so the pointers' scaling factors are not applied."""

    def __init__(
        self,
        source: RtsFolder,
        pointers: CsvTable,
        seconds: float,
        objects: Mapping[str, list[str]],
        stage: str,
    ) -> None:
        """`objects` has the names that a pointer of each category may have. `stage` is a Simulation."""
        self._stage = stage
        self._source = source
        self._step = pd.Timedelta(seconds=seconds)
        self._names = [name for names in objects.values() for name in names]
        self._paths: dict[Key, Path] = {}
        self._factors: dict[Key, float] = {}
        self._of_any_stage: set[Path] = set()
        self._read_pointers(pointers, objects)
        self._unread = set(self._paths)
        self._unread_columns: dict[Path, list[str]] = {}
        self._files: dict[Path, SeriesFile] = {}
        # The load comes first, since its periods are those of the case.
        usable = sorted(
            (
                key
                for key in self._paths
                if key[1] in objects.get(key[0], ()) and key[2] in _PARAMETERS[key[0]]
            ),
            key=lambda key: key[0] != "Area",
        )
        if not usable:
            source.found.refuse(
                POINTERS, f"has no {stage} row for the MW Load of an Area, or for another series"
            )
        paths = dict.fromkeys(self._paths[key] for key in usable)
        for path in paths:
            with source.found.going_on():
                self._files[path] = self._read(path)
        if not paths or next(iter(paths)) not in self._files:
            source.found.raise_problems()
        self.load_file = next(iter(paths)).name
        self.stamps = self._common_periods()

    def _read_pointers(self, table: CsvTable, objects: Mapping[str, list[str]]) -> None:
        simulations = choices(table, "Simulation", Names((DAY_AHEAD, REAL_TIME)), "DAY_AHEAD or REAL_TIME")
        named = set(table.texts("Data File"))
        self._of_any_stage = {in_any_case(self._source.folder, file).resolve() for file in named}
        table = table.only(simulations == self._stage)
        categories = Names(objects)
        parameters = Names(name for names in _PARAMETERS.values() for name in names)
        names = {category: Names(own) for category, own in objects.items()}
        cells = [
            table.texts(column, blanks=False) for column in ("Category", "Object", "Parameter", "Data File")
        ]
        factors = table.optional_numbers("Scaling Factor", 1)
        for row, (category, name, parameter, file) in enumerate(zip(*cells, strict=True)):
            if (category := categories.find(category) or category) in names:
                name = names[category].find(name) or name
            key = (category, name, parameters.find(parameter) or parameter)
            path = in_any_case(self._source.folder, file).resolve()
            if file and self._paths.setdefault(key, path) != path:
                cause = f"an earlier row gives another file for {key[2]} of {name}"
                self._source.found.refuse(table.sheet.where(row, "Data File"), cause)
            self._factors[key] = factors[row]

    def _common_periods(self) -> pd.DatetimeIndex:
        """Return the periods that every file has. Prescient reads only the days that it simulates."""
        load, *others = self._files.values()
        stamps = load.stamps
        found = self._source.found
        if fault := self._uneven(stamps):
            found.refuse(self.load_file, fault)
            found.raise_problems()
        for file in (file for file in others if not file.stamps.equals(load.stamps)):
            common = stamps.intersection(file.stamps)
            if (fault := self._uneven(file.stamps)) or not len(common):
                cause = fault or f"they begin at {file.stamps[0]}"
                found.refuse(file.table.name, f"its periods are not those of {self.load_file}: {cause}")
            elif len(common) < len(stamps):
                span = f"from {common[0]} to {common[-1]}"
                cause = f"has fewer periods than {self.load_file}, so the case runs {span}"
                found.warn(file.table.name, cause)
                stamps = common
            else:
                found.warn(file.table.name, f"the periods that {self.load_file} lacks were not read")
        return stamps

    def _uneven(self, stamps: pd.DatetimeIndex) -> str:
        """Return what is wrong with the first step that is not one period long, or else a blank."""
        for k in np.flatnonzero(stamps[1:] - stamps[:-1] != self._step)[:1].tolist():
            seconds = f"{self._step.total_seconds():g} s"
            return (
                f"the period at {stamps[k]} is followed by one at {stamps[k + 1]}, "
                f"but the Period_Resolution in simulation_objects.csv is {seconds}"
            )
        return ""

    def has(self, key: Key) -> bool:
        return key in self._paths

    def get(self, key: Key, default: float, alias: str = "") -> np.ndarray:
        """[period]. `alias` may head the column in place of the pointer's object."""
        self._unread.discard(key)
        if key not in self._paths or (path := self._paths[key]) not in self._files:
            return np.full(len(self.stamps), default)
        table, stamps, order = self._files[path]
        if "Period" in table:
            column = alias if alias and alias in table and key[1] not in table else key[1]
            values = table.numbers(column)
            if key[0] != "Area":
                table.refuse(values < 0, column, lambda row: f"{values[row]:g} is negative")
                values = np.where(values < 0, np.nan, values)
            self._unread_columns[path] = [other for other in self._unread_columns[path] if other != column]
        else:
            values = np.column_stack([table.numbers(period) for period in _periods_across(table)]).ravel()
        if 0 < values.max() <= 1 and self._factors[key] > 10:
            factor = f"its Scaling Factor of {self._factors[key]:g} is not applied"
            cause = f"is never above 1, but is taken as MW; {factor}"
            self._source.found.warn(table.name, f"{key[2]} of {key[1]} {cause}")
        if not stamps.equals(self.stamps):
            order = order[stamps.searchsorted(self.stamps).clip(max=len(order) - 1)]
        return values[order]

    def warn_of_unused(self) -> None:
        """Pointers that nothing asked for, and series that no pointer leads to."""
        found = self._source.found
        paths = set(self._paths.values())
        if unread := sorted(f"{parameter} of {name}" for _, name, parameter in self._unread):
            found.warn(POINTERS, f"these series are not used: {some(unread, 3)}")
        for path, columns in self._unread_columns.items():
            if columns and path in self._files:
                cause = f"no {self._stage} pointer uses these columns, so they were not read"
                found.warn(path.name, f"{cause}: {some([quoted(column) for column in columns], 3)}")
        published = in_any_case(self._source.folder, "../timeseries_data_files").resolve()
        folders = {path.parent for path in paths} | set(case_files(published) if published.is_dir() else ())
        for folder in sorted(folder for folder in folders if folder.is_dir()):
            for path in case_files(folder):
                if path.name.upper().startswith(self._stage) and path.resolve() not in paths:
                    found.warn(path.name, f"no {self._stage} pointer names this file, so it was not read")
        self._source.warn_of_other_files(self._of_any_stage)

    def _read(self, path: Path) -> SeriesFile:
        """A file has a row for each period, or a row for each day and a column for each of its periods."""
        table = CsvTable.read(path, (*_DATE, "Period", *self._names), self._source.found, is_series=True)
        table.refuse_values_with_no_header()
        dates = pd.DataFrame({part: table.numbers(part) for part in _DATE})
        days = pd.DatetimeIndex(pd.to_datetime(dates, errors="coerce"))
        is_wrong = days.isna() | (dates.to_numpy() % 1 != 0).any(axis=1)
        is_told = dates.isna().any(axis=1).to_numpy()
        table.refuse(is_wrong & ~is_told, "", lambda _: "Year, Month and Day are not a date")
        if "Period" in table:
            periods = table.numbers("Period")
            self._unread_columns[path] = [c for c in table.header if c not in (*_DATE, "Period", "")]
        else:
            count = len(_periods_across(table))
            days, periods = days.repeat(count), np.tile(np.arange(1.0, count + 1), len(days))
        if is_wrong.any() or np.isnan(periods).any():
            self._source.found.raise_problems()
        if not len(periods) or periods.min() < 1 or periods.max() > pd.Timedelta(days=1) / self._step:
            raise CaseError(f"{table.name}: needs periods that count from 1 within each day")
        limits.hold(table.name, "periods", len(periods), limits.PERIODS)
        stamps = days + pd.to_timedelta((periods - 1) * self._step.total_seconds(), unit="s")
        order = np.argsort(stamps, kind="stable")
        return SeriesFile(table, stamps[order], order)


def _periods_across(table: CsvTable) -> list[str]:
    given = {column for column in table.header if column not in (*_DATE, "")}
    periods = [str(k) for k in range(1, len(given) + 1)]
    if not given or given != set(periods):
        raise CaseError(f"{table.name}: needs a column Period, or the columns 1, 2, ... for a day's periods")
    return periods

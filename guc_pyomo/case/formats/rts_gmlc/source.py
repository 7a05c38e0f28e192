"""The files of SourceData, and the time series that they point to."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from ....tables import limits
from ....tables.encoding import decode, read_bytes
from ....tables.errors import CaseError, quoted

DAY_AHEAD = "DAY_AHEAD"
_POINTERS = "timeseries_pointers.csv"
_DATE = ("Year", "Month", "Day")


def source_folder(folder: Path) -> Path | None:
    """SourceData, if `folder` is that or one of the two above it."""
    for place in (folder, folder / "SourceData", folder / "RTS_Data" / "SourceData"):
        if any((place / n).is_file() for n in ("gen.csv", _POINTERS)):
            return place
    return None


class File:
    """A CSV file, whose faults are told by row and column."""

    def __init__(self, path: Path, as_text: bool = True) -> None:
        self.name = path.name
        text = io.StringIO(decode(read_bytes(path), path.name, "latin-1"))
        try:
            self.frame = pd.read_csv(text, dtype=str if as_text else None, low_memory=False)
        except ValueError as error:
            raise CaseError(f"{path.name}: is not a CSV table: {str(error).strip()}") from None
        if not isinstance(self.frame.index, pd.RangeIndex):
            raise CaseError(f"{path.name}: its rows have more cells than its header")
        limits.hold(path.name, "cells", self.frame.size, limits.CELLS)

    def only(self, rows: np.ndarray) -> "File":
        part = object.__new__(File)
        part.name, part.frame = self.name, self.frame[rows]
        return part

    def texts(self, column: str) -> np.ndarray:
        return self._column(column).fillna("").astype(str).str.strip().to_numpy(dtype=object)

    def sets(self, column: str) -> list[set[str]]:
        """Cells such as "(1,2,3)"."""
        return [{item.strip() for item in cell.strip("()").split(",")} for cell in self.texts(column)]

    def numbers(self, column: str, blanks: bool = False) -> np.ndarray:
        cells = self._column(column)
        values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, copy=True)
        wrong = ~np.isfinite(values) & ~(blanks & cells.isna().to_numpy())
        for row in np.flatnonzero(wrong)[:1]:
            cause = "is blank" if pd.isna(cells.iloc[row]) else f"{quoted(cells.iloc[row])} is not a number"
            raise CaseError(f"{self.name}, row {cells.index[row] + 2}, column {column}: {cause}")
        return values

    def _column(self, column: str) -> pd.Series:
        if column not in self.frame:
            raise CaseError(f"{self.name}: the column {quoted(column)} is missing")
        return self.frame[column]


class TimeSeries:
    """The day-ahead series. They are in MW as published, so the pointers' scaling factors are not applied."""

    def __init__(self, folder: Path, seconds: float) -> None:
        pointers = File(folder / _POINTERS)
        pointers = pointers.only(pointers.texts("Simulation") == DAY_AHEAD)
        keys = zip(*(pointers.texts(column) for column in ("Category", "Object", "Parameter")), strict=True)
        self.paths = dict(zip(keys, pointers.texts("Data File"), strict=True))
        self.unread = set(self.paths)
        self.folder, self.step = folder, pd.Timedelta(seconds=seconds)
        self.files: dict[str, tuple[File, pd.DatetimeIndex]] = {}
        loads = [path for (kind, _, what), path in self.paths.items() if (kind, what) == ("Area", "MW Load")]
        if not loads:
            raise CaseError(f"{_POINTERS}: has no {DAY_AHEAD} row for the MW Load of an Area")
        self.load_file, self.stamps = self._read(loads[0])

    def get(self, key: tuple[str, str, str], default: float, alias: str = "") -> np.ndarray:
        """[period]. `key` is a pointer's category, object and parameter. `alias` may head its column."""
        if key not in self.paths:
            return np.full(len(self.stamps), default)
        self.unread.discard(key)
        if (path := self.paths[key]) not in self.files:
            file, stamps = self._read(path)
            if not stamps.equals(self.stamps):
                raise CaseError(f"{file.name}: its periods are not those of {self.load_file.name}")
        file = self.files[path][0]
        if "Period" not in file.frame:
            return np.column_stack([file.numbers(period) for period in _periods_across(file)]).ravel()
        return file.numbers(alias if alias in file.frame and key[1] not in file.frame else key[1])

    def _read(self, path: str) -> tuple[File, pd.DatetimeIndex]:
        """A file has a row for each period, or a row for each day and a column for each of its periods."""
        file = File(_in_any_case(self.folder, path), as_text=False)
        dates = pd.DataFrame({part: file.numbers(part) for part in _DATE})
        days = pd.DatetimeIndex(pd.to_datetime(dates, errors="coerce"))
        for row in np.flatnonzero(days.isna())[:1]:
            raise CaseError(f"{file.name}, row {row + 2}: Year, Month and Day are not a date")
        if "Period" in file.frame:
            periods = file.numbers("Period")
        else:
            count = len(_periods_across(file))
            days, periods = days.repeat(count), np.tile(np.arange(1.0, count + 1), len(days))
        if not len(periods) or periods.min() < 1 or periods.max() > pd.Timedelta(days=1) / self.step:
            raise CaseError(f"{file.name}: needs periods that count from 1 within each day")
        self.files[path] = file, days + pd.to_timedelta((periods - 1) * self.step.total_seconds(), unit="s")
        return self.files[path]


def _periods_across(file: File) -> list[str]:
    periods = [column for column in file.frame.columns if column not in _DATE]
    if periods != [str(k) for k in range(1, len(periods) + 1)]:
        raise CaseError(f"{file.name}: needs a column Period, or the columns 1, 2, ... for a day's periods")
    return periods


def _in_any_case(folder: Path, relative: str) -> Path:
    """The published pointers name the folder Hydro as HYDRO."""
    path = folder
    for part in relative.replace("\\", "/").split("/"):
        if not (path / part).exists() and path.is_dir():
            part = next((entry.name for entry in path.iterdir() if entry.name.lower() == part.lower()), part)
        path /= part
    return path

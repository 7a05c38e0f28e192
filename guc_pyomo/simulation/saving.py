"""A run's folder: each window as it ends, what the run was asked to do, and in the end its result."""

import hashlib
import json
import os
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from guc_pyomo.case import Case, CaseError, CaseWarning
from guc_pyomo.case.schema import schemas
from guc_pyomo.case.settings import SETTINGS
from guc_pyomo.methods import read_method
from guc_pyomo.methods.parameters import is_same_method
from guc_pyomo.results import Result, ensure_writable, read_result
from guc_pyomo.results.store import (
    SUMMARY,
    current,
    explained,
    holds_simulation,
    is_intact,
    locked,
    remove_result,
    stored_cost,
    unused_path,
)
from guc_pyomo.results.tables import Tables
from guc_pyomo.results.writing import DAY_AHEAD
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.tables.errors import printable
from guc_pyomo.tables.records import absent
from guc_pyomo.tables.schema import Records

SAVED = ".guc-windows"
_PARTIAL = "partial"


def case_checksum(case: Case) -> str:
    """Of a case that was just checked, so that it holds no table which was only made on demand.

    A case that uses nothing of format 3 has the checksum that release 2 gave it, so that its run can resume.
    """
    digest = hashlib.sha256()
    for key, value in sorted(vars(case).items()):
        if key == "reliability" and case.has_built_in(key):  # no schedule depends on it
            continue
        if isinstance(value, pd.DataFrame | pd.Index):
            value = _without_unused_columns(case, key, value)
            if isinstance(value, pd.DatetimeIndex):  # pandas 2 counts in nanoseconds
                value = value.as_unit("us")
            digest.update(repr((key, list(getattr(value, "columns", ())))).encode())
            digest.update(pd.util.hash_pandas_object(value).to_numpy().tobytes())
        elif key not in ("name", "warnings") and not _is_unused_setting(key, value):
            digest.update(repr((key, value)).encode())
    return digest.hexdigest()


def _is_unused_setting(name: str, value: Any) -> bool:
    """Return whether this is a setting of format 3 or later that has its default."""
    if name == "has_fuels":
        return not value
    return name in SETTINGS and SETTINGS[name].since > 2 and value == SETTINGS[name].default


def _without_unused_columns(case: Case, table: str, frame: Any) -> Any:
    """Without the columns of format 3 that hold only their default."""
    if not isinstance(schema := schemas().get(table), Records):
        return frame
    new = [c for c in schema.columns if c.since > 2 and c.name not in case.own_columns.get(table, ())]
    blank = pd.DataFrame({c.name: absent(c, len(frame)) for c in new if not c.with_fuels}, frame.index)
    return frame.drop(columns=[name for name in blank if name in frame and blank[name].equals(frame[name])])


def identity_of(settings: SimulationSettings) -> dict[str, Any]:
    """Return the settings that have to be the same for a run to resume."""
    return {
        **{name: float(getattr(settings, name)) for name in ("step", "lookahead", "gap")},
        "method": repr(read_method(settings.method)),
        "edit": None if settings.edit is None else edit_checksum(settings.edit),
    }


def edit_checksum(edit: Any) -> str:
    """Of its own code and the numbers and texts that it names. It follows no table or function."""
    values: list[Any] = []
    while isinstance(edit, partial):
        values = [*values, *edit.args, *edit.keywords.values()]
        edit = edit.func
    if (code := getattr(edit, "__code__", None)) is None:
        return type(edit).__name__
    values += [*(edit.__defaults__ or ()), *(cell.cell_contents for cell in edit.__closure__ or ())]
    codes = [code]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, type(code))]
        values += [code.co_code, *code.co_consts, *code.co_names, *map(edit.__globals__.get, code.co_names)]
    plain = [value for value in values if isinstance(value, int | float | str | bytes)]
    return hashlib.sha256(repr(plain).encode()).hexdigest()


class Folder:
    """`settings` are what has to be the same for a run to resume."""

    def __init__(self, path: Path, settings: Mapping[str, Any], time_limit: float | None) -> None:
        self.path = path
        self.partial = path / _PARTIAL
        self._saved = path / SAVED
        self._record = self._saved / "run.json"
        self._settings = dict(settings)
        self._time_limit = time_limit

    @contextmanager
    def claimed(self) -> Iterator[None]:
        ensure_writable(self.path)
        with explained(self.path):
            self._saved.mkdir(parents=True, exist_ok=True)
        with locked(self._saved, wait=False):
            self._clear_way_for_partial()
            yield

    def _clear_way_for_partial(self) -> None:
        """The partial result is only a copy of the saved windows, so damage to it must not stop a resume."""
        try:
            ensure_writable(self.partial)
        except CaseError:
            if not (self._saved_windows() and (self.partial / SUMMARY).is_file()):
                raise
            with explained(self.path):
                moved = self.partial.rename(unused_path(self.path / f"{_PARTIAL}-changed"))
            _warn(f"{self.partial}: was changed after it was written, and is kept as {moved}")

    def finished(self) -> Result | None:
        """The result of this same run, if it is here. Refuses a folder that holds another run."""
        try:
            record = dict(json.loads(self._record.read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            if not (self._saved_windows() or (self._record.exists() and holds_simulation(self.path))):
                return None
            raise CaseError(
                f"{self._record}: is damaged or missing, so this folder may hold another run; "
                f"remove {self._saved} to start again"
            ) from None
        is_finished = record.get("summary", "") == self._summary_checksum()
        if not is_finished and not any(map(is_intact, self._saved_windows())):
            return None
        # A window that ran out of time may be tried again with more.
        asked = self._settings | ({"time_limit": self._time_limit} if is_finished else {})
        if is_same_method(str(record.get("method")), str(asked.get("method"))):
            asked.pop("method", None)
        if differs := [name for name, value in asked.items() if record.get(name) != value]:
            told = (
                name if name in ("case", "edit", "actual") else f"{name} ({record.get(name)})"
                for name in differs
            )
            raise CaseError(
                f"{self.path}: holds a simulation with another {' and '.join(told)}; "
                "write to another folder, or remove this one to start again"
            )
        if is_finished and not is_intact(self.path):
            _warn(f"{self.path}: a table of the finished simulation is missing, so it is solved again")
            return None
        return read_result(self.path) if is_finished else None

    def windows(self) -> Iterator[Result]:
        """The saved windows, up to the first that is missing or damaged."""
        first = 1
        while (part := self._read_window(first)) is not None:
            first = int(part.windows["last"].iloc[-1]) + 1
            yield part
        # A kill while a window is being saved leaves a folder with no summary, which is no damage.
        if any(current(window, SUMMARY).exists() for window in self._saved_windows(first)):
            _warn(f"{self._window(first)}: is damaged or missing, so the run resumes from period {first}")

    def _read_window(self, first: int) -> Result | None:
        try:
            part = read_result(self._window(first)) if is_intact(self._window(first)) else None
        except CaseError:
            return None
        if part is not None and part.day_ahead is not None and not is_intact(self._window(first) / DAY_AHEAD):
            return None
        # No checksum covers the summary, so it has to agree with the table of windows.
        row = [] if part is None else part.windows[["first", "cost"]].to_numpy().tolist()
        return part if part is not None and row == [[first, part.cost]] else None

    def save(self, part: Result) -> None:
        first = int(part.windows["first"].iloc[0])
        self._remove_windows(first)  # any later ones began from a state that this one may not end in
        if first == 1:
            self._write_record()
        part.write(self._window(first))

    def stop(self, result: Result) -> None:
        """Record why the run stopped. One that has solved nothing leaves an earlier schedule where it is."""
        if result.has("windows") or result.status == "infeasible" or stored_cost(self.path) is None:
            replace(result, tables=Tables({"windows": result.windows}), day_ahead=None).write(self.path)
        else:
            _warn(f"{self.path}: no window was solved, so the folder still holds the earlier result")

    def finish(self, result: Result) -> None:
        result.write(self.path)
        self._write_record(summary=self._summary_checksum())
        self._remove_windows()
        with suppress(CaseError):  # the user has changed it
            remove_result(self.partial / DAY_AHEAD)
            remove_result(self.partial)

    def _saved_windows(self, first: int = 1) -> list[Path]:
        """The folders of the windows that begin in this period or later."""
        names = os.listdir(self._saved) if self._saved.is_dir() else []
        return [self._saved / name for name in sorted(names) if name.isdecimal() and int(name) >= first]

    def _remove_windows(self, first: int = 1) -> None:
        with explained(self.path):
            for window in reversed(self._saved_windows(first)):
                if window.is_dir() and not window.is_symlink():
                    shutil.rmtree(window)
                else:
                    window.unlink()

    def _window(self, first: int) -> Path:
        return self._saved / f"{first:06d}"

    def _summary_checksum(self) -> str | None:
        summary = current(self.path, SUMMARY)
        return hashlib.sha256(summary.read_bytes()).hexdigest() if summary.exists() else None

    def _write_record(self, **more: Any) -> None:
        staged = self._record.with_suffix(".new")
        with explained(self.path):
            with staged.open("w", encoding="utf-8") as file:
                json.dump(self._settings | {"time_limit": self._time_limit} | more, file)
                file.flush()
                os.fsync(file.fileno())
            os.replace(staged, self._record)


def _warn(message: str) -> None:
    warnings.warn(printable(message), CaseWarning, stacklevel=3)

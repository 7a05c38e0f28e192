"""A run's folder: each window as it ends, what the run was asked to do, and in the end its result."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from guc_pyomo.case import Case, CaseError
from guc_pyomo.results import Result, ensure_writable, read_result
from guc_pyomo.results.store import SUMMARY, current, locked, remove_result

SAVED, _PARTIAL = ".guc-windows", "partial"


def case_checksum(case: Case) -> str:
    """Of a case that was just checked, so that it holds no table which was only made on demand."""
    digest = hashlib.sha256()
    for key, value in sorted(vars(case).items()):
        if isinstance(value, pd.DataFrame | pd.Index):
            digest.update(repr((key, list(getattr(value, "columns", ())))).encode())
            digest.update(pd.util.hash_pandas_object(value).to_numpy().tobytes())
        elif key not in ("name", "warnings"):
            digest.update(repr((key, value)).encode())
    return digest.hexdigest()


def edit_checksum(edit: Any) -> str:
    """Of its own code and the numbers and texts that it names. It follows no table or function."""
    values: list[Any] = []
    while isinstance(edit, partial):
        values, edit = [*values, *edit.args, *edit.keywords.values()], edit.func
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
        self.path, self.partial, self._saved = path, path / _PARTIAL, path / SAVED
        self._record = self._saved / "run.json"
        self._settings, self._time_limit = dict(settings), time_limit

    @contextmanager
    def claimed(self) -> Iterator[None]:
        ensure_writable(self.path)
        ensure_writable(self.partial)
        self._saved.mkdir(parents=True, exist_ok=True)
        with locked(self._saved, wait=False):
            yield

    def finished(self) -> Result | None:
        """The result of this same run, if it is here. Refuses a folder that holds another run."""
        if not self._record.exists():
            return None
        try:
            record = dict(json.loads(self._record.read_bytes()))
        except (ValueError, TypeError):
            raise CaseError(f"{self._record}: is damaged, so the run cannot be resumed") from None
        is_finished = record.get("summary", "") == self._summary_checksum()
        if not is_finished and not current(self._window(1), SUMMARY).exists():
            return None
        # A window that ran out of time may be tried again with more.
        asked = self._settings | ({"time_limit": self._time_limit} if is_finished else {})
        if differs := [name for name, value in asked.items() if record.get(name) != value]:
            told = (name if name in ("case", "edit") else f"{name} ({record.get(name)})" for name in differs)
            raise CaseError(
                f"{self.path}: holds a simulation with another {' and '.join(told)}; "
                "write to another folder, or remove this one to start again"
            )
        return read_result(self.path) if is_finished else None

    def windows(self) -> Iterator[Result]:
        first = 1
        while current(self._window(first), SUMMARY).exists():
            part = read_result(self._window(first))
            first = int(part.windows["last"].iloc[-1]) + 1
            yield part

    def save(self, part: Result) -> None:
        first = int(part.windows["first"].iloc[0])
        if first == 1:
            self._remove_windows()
            self._write_record()
        part.write(self._window(first))

    def finish(self, result: Result) -> None:
        result.write(self.path)
        self._write_record(summary=self._summary_checksum())
        self._remove_windows()
        with suppress(CaseError):  # the user has changed it
            remove_result(self.partial)

    def _remove_windows(self) -> None:
        for window in sorted(self._saved.glob("[0-9]*")):
            shutil.rmtree(window)

    def _window(self, first: int) -> Path:
        return self._saved / f"{first:06d}"

    def _summary_checksum(self) -> str | None:
        summary = current(self.path, SUMMARY)
        return hashlib.sha256(summary.read_bytes()).hexdigest() if summary.exists() else None

    def _write_record(self, **more: Any) -> None:
        staged = self._record.with_suffix(".new")
        with staged.open("w", encoding="utf-8") as file:
            json.dump(self._settings | {"time_limit": self._time_limit} | more, file)
            file.flush()
            os.fsync(file.fileno())
        os.replace(staged, self._record)

"""A sweep's folder: a subfolder with each variant's result, and a record from which the same call resumes."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from guc_pyomo.case import CaseError
from guc_pyomo.results import Result, ensure_writable, read_result
from guc_pyomo.results.store import SUMMARY, current, explained, is_intact, locked, replace_files
from guc_pyomo.results.writing import store_result
from guc_pyomo.tables.drafts import drafted
from guc_pyomo.tables.errors import warn_user
from guc_pyomo.tables.schema import FORMAT
from guc_pyomo.tables.text import frame_as_csv

RECORDS = ".guc-sweep"


class VariantRecord(NamedTuple):
    """What is known of a saved result, beside its own files."""

    case: str | None
    """The checksum of its case. A model has none, since its edits cannot be told."""
    settings: str
    """How it was solved. It is blank if that solve was interrupted."""
    tried: list[str]
    """The checksums of the commitments that it has been offered."""


class SweepFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out of the folder."""
        ensure_writable(self.path)
        if (
            summary := current(self.path, SUMMARY)
        ).exists() and b'"study": "sweep"' not in summary.read_bytes():
            raise CaseError(f"{self.path}: holds a result that is no sweep's; write to another folder")
        with explained(self.path):
            (self.path / RECORDS).mkdir(parents=True, exist_ok=True)
        with locked(self.path / RECORDS, wait=False):
            yield

    def read(self, name: str, case: str | None) -> tuple[Result, VariantRecord] | None:
        """Return a variant's saved result, if it is of this case, and still as it was written."""
        try:
            content: dict[str, Any] = json.loads(self._record(name).read_bytes())
            summary = content.pop("summary")
            record = VariantRecord(**content)
            if case is None or record.case != case or summary != self._summary(name):
                return None
            return (read_result(self.path / name), record) if is_intact(self.path / name) else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None

    def save(self, name: str, result: Result, record: VariantRecord, replaces_own: bool) -> None:
        """Write a variant's result. A schedule of another case that is in its place is set aside."""
        if (kept := store_result(result, self.path / name, provisional=not replaces_own)) is not None:
            warn_user(f"{self.path / name}: held another result, which is kept in {kept}")
        self.note(name, record)

    def note(self, name: str, record: VariantRecord) -> None:
        """Write the record of the result that a variant's folder now holds."""
        with explained(self.path), drafted(self._record(name)) as draft:
            draft.write_text(
                json.dumps(record._asdict() | {"summary": self._summary(name)}), encoding="utf-8"
            )

    def finish(self, table: pd.DataFrame) -> None:
        replace_files(
            self.path, {"format": FORMAT, "study": "sweep", "cost": None}, {"sweep.csv": frame_as_csv(table)}
        )

    def _record(self, name: str) -> Path:
        return self.path / RECORDS / f"{name}.json"

    def _summary(self, name: str) -> str:
        return current(self.path / name, SUMMARY).read_text(encoding="utf-8")

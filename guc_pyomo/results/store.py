"""Replacing the files of a result as one step, in a folder that may hold other people's files too.

The new files are written to a staging folder. Renaming that folder commits them all at once; they are then
moved into place, the summary last. Readers look among the committed files first, and the next writer
finishes a move that was cut short. The summary lists each table's checksum, which is how we know ours.
"""

import contextlib
import hashlib
import json
import os
import re
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..tables.errors import CaseError
from .tables import outputs

SUMMARY = "summary.json"
_TABLE_FILE = re.compile(r"[a-z][a-z0-9_]*\.csv")
_STAGING, _COMMITTED = ".guc-staging", ".guc-committed"
_WRITER = "guc-pyomo"
_LARGEST_SUMMARY = 2**24


def ensure_writable(folder: str | os.PathLike[str]) -> None:
    """Raise a CaseError now if a result could not be written to `folder` later. Creates nothing."""
    folder = Path(folder)
    with _explained(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise CaseError(f"{existing}: is a file; results go into a folder")
        if existing == folder:
            with locked(folder):
                _finish(folder)
                _refuse_foreign_files(folder)
        tempfile.TemporaryFile(dir=existing).close()


def replace_files(folder: Path, summary: Mapping[str, Any], tables: Mapping[str, bytes]) -> None:
    listed = {name: hashlib.sha256(data).hexdigest() for name, data in tables.items()}
    text = json.dumps({**summary, "written_by": _WRITER, "files": listed}, indent=2, allow_nan=False) + "\n"
    ensure_writable(folder)
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            _finish(folder)
            staging = folder / _STAGING
            _discard(staging)
            staging.mkdir()
            try:
                for name, data in {**tables, SUMMARY: text.encode()}.items():
                    with open(staging / name, "xb") as file:
                        file.write(data)
                        file.flush()
                        os.fsync(file.fileno())
                os.rename(staging, folder / _COMMITTED)
                _finish(folder)
            except BaseException:  # Ctrl-C too: leave the folder as it was, or else complete
                _discard(staging)
                _finish(folder)
                raise


def remove_result(folder: Path) -> None:
    """Remove the files of a result that is as it was written, and its folder if nothing else is there."""
    ensure_writable(folder)
    if (listed := _listed(folder / SUMMARY)) is not None:
        for name in (*filter(_TABLE_FILE.fullmatch, listed), SUMMARY):
            (folder / name).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            folder.rmdir()


def current(folder: Path, name: str) -> Path:
    """Where the latest result's file `name` is."""
    committed = folder / _COMMITTED / name
    return committed if committed.exists() else folder / name


def _table_files(*listings: Mapping[str, str] | None) -> list[str]:
    """Those that we may write, and those that a summary lists: its component may not be registered now."""
    listed = [name for files in listings for name in files or () if _TABLE_FILE.fullmatch(name)]
    return list(dict.fromkeys([*(f"{table}.csv" for table in outputs()), *listed]))


def _finish(folder: Path) -> None:
    committed = folder / _COMMITTED
    if committed.is_symlink() or not committed.is_dir():
        return
    new = _listed(committed / SUMMARY)
    if new is not None:
        old = _listed(folder / SUMMARY) or {}
        _refuse_foreign_files(folder, also_ours=new)
        for name in _table_files(old, new):
            if (committed / name).exists():
                os.replace(committed / name, folder / name)
            elif name in old and name not in new:
                (folder / name).unlink(missing_ok=True)
        os.replace(committed / SUMMARY, folder / SUMMARY)
    committed.rmdir()


def _discard(staging: Path) -> None:
    if staging.is_dir() and not staging.is_symlink():
        for path in list(staging.iterdir()):
            if path.name == SUMMARY or _TABLE_FILE.fullmatch(path.name):
                path.unlink()
        staging.rmdir()


def _listed(summary: Path) -> dict[str, str] | None:
    """The checksums in a summary, or None if it is not one of ours."""
    if not summary.is_file() or summary.stat().st_size > _LARGEST_SUMMARY:
        return None
    try:
        content = json.loads(summary.read_bytes())
        return dict(content["files"]) if content["written_by"] == _WRITER else None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None


def _refuse_foreign_files(folder: Path, also_ours: Mapping[str, str] | None = None) -> None:
    listed = _listed(folder / SUMMARY)
    entries = sorted(folder.iterdir())
    stems = {path.stem.lower() for path in entries if path.suffix.lower() in (".csv", ".tsv", ".txt")}
    if listed is None and not also_ours and {"load", "thermal"} <= stems:
        raise CaseError(
            f"{folder}: holds a case, whose tables have the same names as a result's; "
            f"write the result to another folder, such as {folder / 'result'}"
        )
    problems, ours = [], {SUMMARY, *_table_files(listed, also_ours)}
    for path in entries:
        if path.name.lower() not in ours or (path.name == SUMMARY and listed is not None):
            continue
        checksums = {files.get(path.name) for files in (listed, also_ours) if files} - {None}
        if not checksums or path.is_symlink() or not path.is_file():
            problems.append(f"{path}: is not from an earlier result, and would be lost")
        elif hashlib.sha256(path.read_bytes()).hexdigest() not in checksums:
            problems.append(f"{path}: was changed after it was written, and the change would be lost")
    if problems:
        raise CaseError(f"{problem}; move it, or write to another folder" for problem in problems)


@contextlib.contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[None]:
    """Keep our other processes out of the folder, where the system can lock one."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network file systems have no locks
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            except BlockingIOError:
                raise CaseError(f"{folder}: is in use by another run") from None
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CaseError(f"{folder}: results cannot be written here: {error.strerror or error}") from None

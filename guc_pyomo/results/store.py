"""Replacing the files of a result as one step, in a folder that may hold other people's files too.

The new files are written to a staging folder. Renaming that folder commits them all at once; they are then
moved into place, the summary last. Readers look among the committed files first, and the next writer
finishes a move that was cut short. The summary lists each table's checksum, which is how we know ours.

An earlier schedule that the new result is no substitute for is first copied to a subfolder.
"""

import contextlib
import hashlib
import json
import os
import re
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from guc_pyomo.results.tables import outputs
from guc_pyomo.tables.errors import CaseError

SUMMARY = "summary.json"
_TABLE_FILE = re.compile(r"[a-z][a-z0-9_]*\.csv")
_STAGING = ".guc-staging"
_COMMITTED = ".guc-committed"
_EARLIER = "earlier"
_WINDOWS = "windows.csv"
_WRITER = "guc-pyomo"
_LARGEST_SUMMARY = 2**24


def ensure_writable(folder: str | os.PathLike[str]) -> None:
    """Check, before a long run, that its result could be written. Nothing is created.

    Args:
        folder: The folder for the result.

    Raises:
        CaseError: Writing there would be refused.

    Examples:
        >>> guc.results.ensure_writable("a-new-folder")
    """
    folder = Path(folder)
    with explained(folder):
        existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not existing.is_dir():
            raise CaseError(f"{existing}: is a file; results go into a folder")
        if existing == folder:
            with locked(folder):
                _finish(folder)
                _refuse_foreign_files(folder)
        tempfile.TemporaryFile(dir=existing).close()


def replace_files(
    folder: Path, summary: Mapping[str, Any], tables: Mapping[str, bytes], provisional: bool = False
) -> Path | None:
    """Returns the subfolder in which the earlier schedule is kept, if it had to be.

    Only a schedule of the same kind, a solve's or a simulation's, takes the place of another. A `provisional`
    one, such as a checkpoint, never does.
    """
    listed = {name: hashlib.sha256(data).hexdigest() for name, data in tables.items()}
    text = json.dumps({**summary, "written_by": _WRITER, "files": listed}, indent=2, allow_nan=False) + "\n"
    ensure_writable(folder)
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            _finish(folder)
            staging = folder / _STAGING
            _discard(staging)
            is_substitute = summary["cost"] is not None and (_WINDOWS in tables) == holds_simulation(folder)
            try:
                must_keep = stored_cost(folder) is not None and (provisional or not is_substitute)
                kept = _copy_aside(folder) if must_keep else None
                _stage(staging, {**tables, SUMMARY: text.encode()}.items())
                os.rename(staging, folder / _COMMITTED)
                _finish(folder)
            except BaseException:  # Ctrl-C too: leave the folder as it was, or else complete
                _discard(staging)
                _finish(folder)
                raise
    return kept


def _stage(staging: Path, files: Iterable[tuple[str, bytes]]) -> None:
    staging.mkdir()
    for name, data in files:
        with open(staging / name, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())


def _copy_aside(folder: Path) -> Path:
    names = [*filter(_TABLE_FILE.fullmatch, _listed(folder / SUMMARY) or ()), SUMMARY]
    _stage(folder / _STAGING, ((n, (folder / n).read_bytes()) for n in names if (folder / n).exists()))
    return (folder / _STAGING).rename(unused_path(folder / _EARLIER))


def unused_path(path: Path) -> Path:
    """The path itself, or else the first of path-2, path-3 and so on that does not exist."""
    numbered = (path.with_name(f"{path.name}-{number}") if number > 1 else path for number in count(1))
    return next(candidate for candidate in numbered if not os.path.lexists(candidate))


def stored_cost(folder: Path) -> float | None:
    """The cost of the schedule in a folder, or None if it holds none."""
    cost = _summary(current(folder, SUMMARY)).get("cost")
    return cost if isinstance(cost, int | float) else None


def holds_simulation(folder: Path) -> bool:
    return _WINDOWS in (_listed(current(folder, SUMMARY)) or ())


def is_intact(folder: Path) -> bool:
    """Whether a folder holds a result, and every table of it is exactly as it was written."""
    try:
        listed = _listed(current(folder, SUMMARY))
        return listed is not None and all(
            _TABLE_FILE.fullmatch(name)
            and hashlib.sha256(current(folder, name).read_bytes()).hexdigest() == sha
            for name, sha in listed.items()
        )
    except OSError:
        return False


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


def _summary(path: Path) -> dict[str, Any]:
    """The content of a summary, which is empty if the file is not one of ours."""
    if not path.is_file() or path.stat().st_size > _LARGEST_SUMMARY:
        return {}
    try:
        content = json.loads(path.read_bytes())
        return content | {"files": dict(content["files"])} if content["written_by"] == _WRITER else {}
    except (ValueError, KeyError, TypeError, RecursionError):
        return {}


def _listed(summary: Path) -> dict[str, str] | None:
    """The checksums in a summary, or None if it is not one of ours."""
    return _summary(summary).get("files")


def _refuse_foreign_files(folder: Path, also_ours: Mapping[str, str] | None = None) -> None:
    listed = _listed(folder / SUMMARY)
    entries = sorted(folder.iterdir())
    stems = {path.stem.lower() for path in entries if path.suffix.lower() in (".csv", ".tsv", ".txt")}
    if listed is None and not also_ours and {"load", "thermal"} <= stems:
        raise CaseError(
            f"{folder}: holds a case, whose tables have the same names as a result's; "
            f"write the result to another folder, such as {folder / 'result'}"
        )
    problems = []
    ours = {SUMMARY, *_table_files(listed, also_ours)}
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
def explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise CaseError(f"{folder}: results cannot be written here: {error.strerror or error}") from None

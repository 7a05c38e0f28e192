"""Read a stored result."""

import os
from pathlib import Path

from guc_pyomo.results.parsing import STATUSES, read_summary, read_table, time_zone_of
from guc_pyomo.results.result import Result
from guc_pyomo.results.store import SUMMARY, current, locked
from guc_pyomo.results.tables import outputs
from guc_pyomo.results.writing import (
    DAY_AHEAD,
    is_workbook,
)
from guc_pyomo.tables.encoding import decode, read_bytes
from guc_pyomo.tables.errors import CaseError, Findings
from guc_pyomo.tables.json_file import load_json

_LARGEST_TABLE = 4 * 2**30


def read_result(folder: str | os.PathLike[str]) -> Result:
    """Read back what `Result.write`, `guc solve` or `guc simulate` wrote.

    Args:
        folder: The result's folder, or its .xlsx workbook.

    Returns:
        The result, with all its tables.

    Raises:
        CaseError: The folder holds no result.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> guc.solve(case).write("result")
        >>> guc.read_result("result").status
        'optimal'
    """
    folder = Path(folder)
    if is_workbook(folder):
        from guc_pyomo.results.workbook_reading import read_workbook

        return read_workbook(folder)
    if folder.name == SUMMARY:
        folder = folder.parent
    if not os.path.isdir(folder):
        raise CaseError(f"{folder}: no such folder")
    try:
        with locked(folder):
            return _read(folder)
    except OSError as error:
        raise CaseError(f"{folder}: cannot be read: {error.strerror}") from None


def _read(folder: Path) -> Result:
    if not current(folder, SUMMARY).exists():
        raise CaseError(f"{folder}: is not a result: it has no {SUMMARY}")
    found = Findings()
    summary = load_json(current(folder, SUMMARY), found)
    if isinstance(summary, dict) and summary.get("study") == "adequacy":
        raise CaseError(
            f"{folder}: holds an adequacy study, and no schedule; `guc adequacy` writes its report"
        )
    if isinstance(summary, dict) and summary.get("study") == "sweep":
        raise CaseError(f"{folder}: holds a sweep; each variant's result is in a subfolder")
    if not isinstance(summary, dict) or summary.get("status") not in STATUSES:
        raise CaseError(f"{folder / SUMMARY}: status must be one of {', '.join(STATUSES)}")
    fields = read_summary(summary, found)
    if summary.get("day_ahead") is True:
        fields["day_ahead"] = read_result(folder / DAY_AHEAD)
    listed = summary.get("files")
    for table, output in outputs().items():
        path = current(folder, f"{table}.csv")
        if path.name in listed if isinstance(listed, dict) else path.exists():
            try:
                text = decode(read_bytes(path, _LARGEST_TABLE), path.name)
                fields[table] = read_table(text, path.name, output.columns, found, time_zone_of(summary))
            except CaseError as error:
                found.problems += error.problems
    found.raise_problems()
    return Result(**fields)

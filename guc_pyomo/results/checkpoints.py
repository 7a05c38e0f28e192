"""A solve's folder: keeping it up to date while the solve runs, without losing what it held before."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

from guc_pyomo.results.result import Result
from guc_pyomo.results.store import ensure_writable, holds_simulation, remove_result, stored_cost
from guc_pyomo.results.writing import is_workbook, store_result
from guc_pyomo.tables.errors import CaseError, CaseWarning, printable


def ensure_free_for_solve(folder: str | os.PathLike[str]) -> None:
    """Raise a CaseError now if the folder cannot be written, or if it holds a simulation's result."""
    ensure_writable(folder)
    if holds_simulation(Path(folder)):
        raise CaseError(
            f"{folder}: holds a simulation, which a solve would replace; "
            "write to another folder, or remove this one first"
        )


class Checkpoints:
    """An earlier schedule in the folder is kept in a subfolder until the solve has ended well."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if is_workbook(folder):
            raise CaseError(
                f"{folder}: a checkpoint needs a folder, since a workbook is too slow to keep up to date"
            )
        ensure_free_for_solve(folder)
        self._folder = Path(folder)
        self._has_saved = False
        self._earlier: Path | None = None

    def save(self, result: Result) -> None:
        """Multipliers alone are not worth displacing a schedule for. A write that fails ends no solve."""
        if result.cost is None and stored_cost(self._folder) is not None:
            return
        try:
            kept = store_result(result, self._folder, provisional=not self._has_saved)
        except CaseError as error:
            warnings.warn(f"A checkpoint was not saved: {error}", CaseWarning, stacklevel=2)
        else:
            self._earlier = self._earlier or kept
            self._has_saved = True

    def finish(self, result: Result) -> None:
        """The earlier schedule is removed only if this one reached its gap or costs no more."""
        earlier = store_result(result, self._folder, provisional=not self._has_saved) or self._earlier
        if earlier is None or (cost := stored_cost(earlier)) is None:
            return
        if result.cost is not None and (result.status == "optimal" or result.cost <= cost):
            with suppress(CaseError):  # the user has changed it
                remove_result(earlier)
        else:
            message = f"{self._folder}: the solve fell short, so the earlier result is kept in {earlier}"
            warnings.warn(printable(message), CaseWarning, stacklevel=3)

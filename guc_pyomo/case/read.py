"""The entry points for case files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.assemble import Draft
from guc_pyomo.case.folder import read_folder
from guc_pyomo.case.model import Case, from_draft
from guc_pyomo.extensions import provider
from guc_pyomo.tables.errors import CaseError

_KINDS = (
    "a folder, an .xlsx workbook, an Egret, pglib-uc or UnitCommitment.jl .json or .json.gz file, "
    "a MATPOWER .m file or a PyPSA .nc file"
)


def read_case(path: str | os.PathLike[str] | Any, *, real_time: bool = False) -> Case:
    """Read and check a case, in our format or another tool's.

    Args:
        path: A case folder or an .xlsx workbook; an Egret, pglib-uc or UnitCommitment.jl .json or .json.gz
            file; a MATPOWER .m file; an RTS-GMLC folder; or a PyPSA Network, .nc file, workbook or CSV
            folder. A list or a folder of UnitCommitment.jl's files is one case, with a scenario for each.
        real_time: Take an RTS-GMLC folder's real-time series, in place of its day-ahead ones.

    Returns:
        The case. Whatever is doubtful in it gives a CaseWarning.

    Raises:
        CaseError: The input cannot be used. The error lists every problem by file, row and cause.

    Examples:
        >>> guc.example("three-bus").write("my-case")
        >>> guc.read_case("my-case").n_periods
        24
    """
    other_formats = provider("other formats")
    if real_time:
        return from_draft(other_formats.real_time_draft(path))
    foreign: Case | None = other_formats.case_of(path)
    return from_draft(_draft_path(Path(path))) if foreign is None else foreign


def is_rts_gmlc(path: Any) -> bool:
    """Return whether the path is a folder of RTS-GMLC, which has real-time series of its own."""
    return bool(provider("other formats").is_rts_gmlc(path))


def _draft_path(path: Path) -> Draft:
    """Read a folder or a workbook in our own format."""
    suffix = path.suffix.lower()
    if os.path.isdir(path):
        return read_folder(path)
    if not os.path.exists(path):
        raise CaseError(f"{path}: no such file or folder")
    if suffix in (".xlsx", ".xlsm"):
        from guc_pyomo.case.workbook import read_workbook

        return read_workbook(path)
    if path.name.lower() == "case.toml":
        return read_folder(path.parent)
    hints = {".csv": f"; give the folder that holds it, {path.parent}", ".zip": "; unpack it first"}
    hints |= dict.fromkeys((".xls", ".xlsb", ".ods"), "; save it as .xlsx")
    raise CaseError(f"{path}: a case is {_KINDS}{hints.get(suffix, '')}")


def read_egret(path: str | os.PathLike[str], slacks: str = "buses") -> Case:
    """Read a file of Egret's or Prescient's, and choose which limits may be missed at a penalty.

    Args:
        path: A .json or .json.gz file.
        slacks: As Egret's `slack_type`. With "buses", which `read_case` uses, the balance and the reserves
            are priced. With "lines", so are all branches and interfaces. With "none", all of these are hard.

    Returns:
        The case.

    Examples:
        >>> case = guc.read_egret("tiny_uc_tc_4.json", slacks="lines")  # doctest: +SKIP
    """
    return from_draft(provider("other formats").egret_draft(Path(path), slacks))


def read_matpower(
    path: str | os.PathLike[str],
    load_shape: Sequence[float] | np.ndarray | pd.Series | None = None,
    *,
    period_hours: float = 1.0,
) -> Case:
    """Make a unit-commitment case on the DC network of a MATPOWER file.

    Args:
        path: A version 2 .m file. It is parsed, and never run.
        load_shape: A factor for each period, which multiplies every bus's load. The default is an invented
            day that peaks at the file's load.
        period_hours: The length of a period.

    Returns:
        The case. Whatever had to be assumed or left out gives a CaseWarning.

    Examples:
        >>> case = guc.read_matpower("case118.m", load_shape=[0.7, 0.9, 1.0])  # doctest: +SKIP
    """
    return from_draft(provider("other formats").matpower_draft(Path(path), load_shape, period_hours))

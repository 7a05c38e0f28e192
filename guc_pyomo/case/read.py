"""The entry points for case files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..tables.errors import CaseError
from .assemble import Draft
from .folder import read_folder
from .formats.egret import SLACKS, fill_from_egret, is_egret
from .formats.json_source import read_json
from .formats.matpower import draft_matpower
from .formats.pglib import fill_from_pglib
from .formats.pypsa import draft_pypsa, draft_pypsa_files, is_network, is_pypsa_folder
from .formats.rts_gmlc import draft_rts_gmlc, source_folder
from .formats.ucjl import fill_from_ucjl, is_ucjl
from .model import Case, from_draft

_KINDS = (
    "a folder, an .xlsx workbook, an Egret, pglib-uc or UnitCommitment.jl .json or .json.gz file, "
    "a MATPOWER .m file or a PyPSA .nc file"
)


def read_case(path: str | os.PathLike[str] | Any) -> Case:
    """Read and check a case, in our format or another tool's.

    Args:
        path: A case folder or an .xlsx workbook; an Egret, pglib-uc or UnitCommitment.jl .json or .json.gz
            file; a MATPOWER .m file; an RTS-GMLC folder; or a PyPSA Network, .nc file or CSV folder.

    Returns:
        The case. Whatever is doubtful in it gives a CaseWarning.

    Raises:
        CaseError: The input cannot be used. The error lists every problem by file, row and cause.

    Examples:
        >>> guc.example("three-bus").write("my-case")
        >>> guc.read_case("my-case").n_periods
        24
    """
    return from_draft(draft_pypsa(path, "PyPSA") if is_network(path) else _draft_path(Path(path)))


def _draft_path(path: Path) -> Draft:
    suffix = path.suffix.lower()
    if os.path.isdir(path):
        return _draft_folder(path)
    if not os.path.exists(path):
        raise CaseError(f"{path}: no such file or folder")
    if suffix in (".xlsx", ".xlsm"):
        from .workbook import read_workbook

        return read_workbook(path)
    if path.name.lower().endswith((".json", ".json.gz")):
        return _draft_json(path)
    if suffix == ".m":
        return draft_matpower(path, None, 1.0)
    if suffix == ".nc":
        return draft_pypsa_files(path)
    if path.name.lower() == "case.toml":
        return read_folder(path.parent)
    hints = {".csv": f"; give the folder that holds it, {path.parent}", ".zip": "; unpack it first"}
    hints |= dict.fromkeys((".xls", ".xlsb", ".ods"), "; save it as .xlsx")
    raise CaseError(f"{path}: a case is {_KINDS}{hints.get(suffix, '')}")


def _draft_folder(folder: Path) -> Draft:
    """A folder that has a table of load is ours, whatever else is in it."""
    if not any(file.name.lower() == "load.csv" for file in folder.glob("*")):
        if source := source_folder(folder):
            return draft_rts_gmlc(source)
        if is_pypsa_folder(folder):
            return draft_pypsa_files(folder)
    return read_folder(folder)


def _draft_json(path: Path, slacks: str = "") -> Draft:
    """With `slacks`, the file has to be Egret's."""
    draft = Draft(settings={"name": Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem})
    data = read_json(path, draft.found)
    if slacks or is_egret(data):
        fill_from_egret(draft, data, path.name, slacks or "buses")
    else:
        fill = fill_from_ucjl if is_ucjl(data) else fill_from_pglib
        fill(draft, data, path.name)
    return draft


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
    if slacks not in SLACKS:
        raise ValueError(f"slacks must be one of {', '.join(SLACKS)}, not {slacks!r}")
    return from_draft(_draft_json(Path(path), slacks))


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
    return from_draft(draft_matpower(Path(path), load_shape, period_hours))

"""The entry points for case files."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..tables.errors import CaseError, quoted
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
from .scenarios import combined

_KINDS = (
    "a folder, an .xlsx workbook, an Egret, pglib-uc or UnitCommitment.jl .json or .json.gz file, "
    "a MATPOWER .m file or a PyPSA .nc file"
)


def read_case(path: str | os.PathLike[str] | Any, *, real_time: bool = False) -> Case:
    """Read and check a case, in our format or another tool's.

    Args:
        path: A case folder or an .xlsx workbook; an Egret, pglib-uc or UnitCommitment.jl .json or .json.gz
            file; a MATPOWER .m file; an RTS-GMLC folder; or a PyPSA Network, .nc file or CSV folder. A list
            or a folder of UnitCommitment.jl's files is read as one case, with a scenario for each.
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
    if real_time:
        if not is_rts_gmlc(path) or (source := source_folder(Path(path))) is None:
            raise CaseError(f"{path}: only an RTS-GMLC folder has real-time series of its own")
        return from_draft(draft_rts_gmlc(source, real_time=True))
    if isinstance(path, list | tuple):
        return _read_scenario_files([Path(each) for each in path])
    if not is_network(path) and (files := _scenario_files(Path(path))):
        return _read_scenario_files(files)
    return from_draft(draft_pypsa(path, "PyPSA") if is_network(path) else _draft_path(Path(path)))


def is_rts_gmlc(path: Any) -> bool:
    if not isinstance(path, str | os.PathLike) or not os.path.isdir(path):
        return False
    is_ours = any(file.name.lower() == "load.csv" for file in Path(path).glob("*"))
    return not is_ours and source_folder(Path(path)) is not None


def _scenario_files(folder: Path) -> list[Path]:
    """The JSON files of a folder that has no table."""
    names = sorted(os.listdir(folder)) if os.path.isdir(folder) and os.access(folder, os.R_OK) else []
    files = [folder / name for name in names if name.lower().endswith((".json", ".json.gz"))]
    return (
        []
        if not files or any(name.lower().endswith(".csv") for name in names) or source_folder(folder)
        else files
    )


def _read_scenario_files(files: list[Path]) -> Case:
    cases, weights = dict[str, Case](), dict[str, float]()
    for path in files:
        draft = Draft(settings={"name": path.absolute().parent.name})
        if not is_ucjl(data := read_json(path, draft.found)):
            raise CaseError(f"{path}: only UnitCommitment.jl's files are read together, as scenarios")
        given = data["Parameters"] if isinstance(data["Parameters"], dict) else {}
        name, weight = given.pop("Scenario name", None), given.pop("Scenario weight", None)
        if (
            name := path.name.removesuffix(".gz").removesuffix(".json") if name is None else str(name)
        ) in cases:
            raise CaseError(f"{path}: another file has the scenario name {quoted(name)} too")
        if weight is not None and not (isinstance(weight, int | float) and weight > 0):
            raise CaseError(f'{path}, Parameters: "Scenario weight" must be a number above 0')
        fill_from_ucjl(draft, data, path.name)
        cases[name], weights[name] = from_draft(draft), 1.0 if weight is None else weight
    return combined(cases, weights)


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

"""Recognise another tool's file or folder, and hand it to its reader."""

import os
from pathlib import Path
from typing import Any

from guc_pyomo.case.assemble import Draft
from guc_pyomo.case.model import Case, from_draft
from guc_pyomo.interop.egret import SLACKS, fill_from_egret, is_egret
from guc_pyomo.interop.json_source import read_json
from guc_pyomo.interop.matpower import draft_matpower
from guc_pyomo.interop.pglib import fill_from_pglib
from guc_pyomo.interop.pypsa import (
    is_network,
    is_pypsa_folder,
    is_pypsa_workbook,
    read_network,
    read_pypsa_files,
)
from guc_pyomo.interop.rts_gmlc import POINTERS, draft_rts_gmlc, source_folder
from guc_pyomo.interop.ucjl import fill_from_ucjl, is_ucjl, read_scenarios
from guc_pyomo.tables.errors import CaseError


def case_of(source: Any) -> Case | None:
    """Read another tool's file, folder, list of files or network. Return None for anything else."""
    if is_network(source):
        return read_network(source, "PyPSA")
    if isinstance(source, list | tuple):
        return read_scenarios([Path(each) for each in source])
    path = Path(source)
    if os.path.isdir(path):
        return _read_folder(path)
    if not os.path.exists(path):
        return None
    suffix = path.suffix.lower()
    if path.name.lower().endswith((".json", ".json.gz")):
        return from_draft(_draft_json(path))
    if suffix == ".m":
        return from_draft(draft_matpower(path, None, 1.0))
    if suffix == ".nc" or (suffix in (".xlsx", ".xlsm") and is_pypsa_workbook(path)):
        return read_pypsa_files(path)
    return None


def _read_folder(folder: Path) -> Case | None:
    if files := _scenario_files(folder):
        return read_scenarios(files)
    if _is_ours(folder):
        return None
    if source := source_folder(folder):
        return from_draft(draft_rts_gmlc(source))
    return read_pypsa_files(folder) if is_pypsa_folder(folder) else None


def _is_ours(folder: Path) -> bool:
    """A folder with load.csv is ours, unless that may be a series that RTS-GMLC's pointers name."""
    names = {file.name.lower() for file in folder.glob("*")}
    return "load.csv" in names and ("thermal.csv" in names or not {"gen.csv", POINTERS} <= names)


def real_time_draft(path: Any) -> Draft:
    """Read the real-time series of an RTS-GMLC folder."""
    if not is_rts_gmlc(path) or (source := source_folder(Path(path))) is None:
        raise CaseError(f"{path}: only an RTS-GMLC folder has real-time series of its own")
    return draft_rts_gmlc(source, real_time=True)


def egret_draft(path: Path, slacks: str) -> Draft:
    if slacks not in SLACKS:
        raise ValueError(f"slacks must be one of {', '.join(SLACKS)}, not {slacks!r}")
    return _draft_json(path, slacks)


def matpower_draft(path: Path, load_shape: Any, period_hours: float) -> Draft:
    return draft_matpower(path, load_shape, period_hours)


def is_rts_gmlc(path: Any) -> bool:
    if not isinstance(path, str | os.PathLike) or not os.path.isdir(path):
        return False
    return not _is_ours(Path(path)) and source_folder(Path(path)) is not None


def _scenario_files(folder: Path) -> list[Path]:
    """The JSON files of a folder that has no table."""
    names = sorted(os.listdir(folder)) if os.path.isdir(folder) and os.access(folder, os.R_OK) else []
    files = [folder / name for name in names if name.lower().endswith((".json", ".json.gz"))]
    return (
        []
        if not files or any(name.lower().endswith(".csv") for name in names) or source_folder(folder)
        else files
    )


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

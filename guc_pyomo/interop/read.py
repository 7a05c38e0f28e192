"""Recognise another tool's file or folder, and hand it to its reader."""

import os
from pathlib import Path
from typing import Any

from guc_pyomo.case.assemble import Draft
from guc_pyomo.case.model import Case, from_draft
from guc_pyomo.case.scenarios import combined
from guc_pyomo.interop.egret import SLACKS, fill_from_egret, is_egret
from guc_pyomo.interop.json_source import read_json
from guc_pyomo.interop.matpower import draft_matpower
from guc_pyomo.interop.pglib import fill_from_pglib
from guc_pyomo.interop.pypsa import draft_pypsa, draft_pypsa_files, is_network, is_pypsa_folder
from guc_pyomo.interop.rts_gmlc import draft_rts_gmlc, source_folder
from guc_pyomo.interop.ucjl import fill_from_ucjl, is_ucjl
from guc_pyomo.tables.errors import CaseError, quoted


def read_scenario_files(source: Any) -> Case | None:
    """Read a list or a folder of UnitCommitment.jl's files as scenarios. Return None for any other source."""
    if isinstance(source, list | tuple):
        return _read_scenario_files([Path(each) for each in source])
    files = [] if is_network(source) else _scenario_files(Path(source))
    return _read_scenario_files(files) if files else None


def draft_of(source: Any) -> Draft | None:
    """Read another tool's file, folder or network. Return None if the source is none of those."""
    if is_network(source):
        return draft_pypsa(source, "PyPSA")
    path = Path(source)
    if os.path.isdir(path):
        return _draft_folder(path)
    if not os.path.exists(path):
        return None
    if path.name.lower().endswith((".json", ".json.gz")):
        return _draft_json(path)
    if path.suffix.lower() == ".m":
        return draft_matpower(path, None, 1.0)
    if path.suffix.lower() == ".nc":
        return draft_pypsa_files(path)
    return None


def _draft_folder(folder: Path) -> Draft | None:
    """A folder that has a table of load is ours, whatever else is in it."""
    if any(file.name.lower() == "load.csv" for file in folder.glob("*")):
        return None
    if source := source_folder(folder):
        return draft_rts_gmlc(source)
    return draft_pypsa_files(folder) if is_pypsa_folder(folder) else None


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
    cases = dict[str, Case]()
    weights = dict[str, float]()
    for path in files:
        draft = Draft(settings={"name": path.absolute().parent.name})
        if not is_ucjl(data := read_json(path, draft.found)):
            raise CaseError(f"{path}: only UnitCommitment.jl's files are read together, as scenarios")
        given = data["Parameters"] if isinstance(data["Parameters"], dict) else {}
        name = given.pop("Scenario name", None)
        weight = given.pop("Scenario weight", None)
        if (
            name := path.name.removesuffix(".gz").removesuffix(".json") if name is None else str(name)
        ) in cases:
            raise CaseError(f"{path}: another file has the scenario name {quoted(name)} too")
        if weight is not None and not (isinstance(weight, int | float) and weight > 0):
            raise CaseError(f'{path}, Parameters: "Scenario weight" must be a number above 0')
        fill_from_ucjl(draft, data, path.name)
        cases[name] = from_draft(draft)
        weights[name] = 1.0 if weight is None else weight
    return combined(cases, weights)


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

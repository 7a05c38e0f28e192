"""Several of UnitCommitment.jl's files, as the scenarios of one case."""

from pathlib import Path
from typing import Any

import numpy as np

from guc_pyomo.case.assemble import Draft
from guc_pyomo.case.model import Case, from_draft
from guc_pyomo.interop.drafting import Devices
from guc_pyomo.interop.json_source import read_json
from guc_pyomo.interop.scenarios import as_scenarios
from guc_pyomo.interop.ucjl.system import fill_from_ucjl, is_ucjl
from guc_pyomo.tables.errors import CaseError, Findings, quoted

_COSTS = "Production cost curve ($)"
_OF_COMMITMENT = {
    "Startup costs ($)": [0],
    "Startup delays (h)": [1],
    "Minimum uptime (h)": 1,
    "Minimum downtime (h)": 1,
}
"""The keys that UnitCommitment.jl takes from the first file alone, with their defaults."""


def read_scenarios(paths: list[Path]) -> Case:
    found = Findings()
    drafts = dict[str, Draft]()
    files = dict[str, tuple[str, Any]]()
    weights = dict[str, float]()
    for path in paths:
        with found.going_on():
            draft = Draft(settings={"name": path.absolute().parent.name})
            data = read_json(path, draft.found)
            name, weight = _name_and_weight(path, data)
            if name in drafts:
                raise CaseError(f"{path}: another file has the scenario name {quoted(name)} too")
            drafts[name] = draft
            files[name] = path.name, data
            weights[name] = weight
    found.raise_problems()
    units = {name: _units(data) for name, (_, data) in files.items()}
    cases = dict[str, Case]()
    for name, (source, _) in list(files.items())[1:]:
        _share_commitment_data(drafts[name], source, units[name], next(iter(units.values())))
    for name, (source, data) in files.items():
        with found.going_on():
            fill_from_ucjl(drafts[name], data, source, list(units.values()))
            cases[name] = from_draft(drafts[name])
    found.raise_problems()
    return as_scenarios(cases, weights)


def _name_and_weight(path: Path, data: Any) -> tuple[str, float]:
    """Take a scenario's name and weight out of its parameters."""
    if not is_ucjl(data):
        raise CaseError(f"{path}: only UnitCommitment.jl's files are read together, as scenarios")
    given = data["Parameters"] if isinstance(data.get("Parameters"), dict) else {}
    name = given.pop("Scenario name", None)
    weight = given.pop("Scenario weight", None)
    if weight is not None and not (isinstance(weight, int | float) and weight > 0):
        raise CaseError(f'{path}, Parameters: "Scenario weight" must be a number above 0')
    stem = path.name.removesuffix(".gz").removesuffix(".json")
    return stem if name is None else str(name), 1.0 if weight is None else weight


def _units(data: dict[str, Any]) -> dict[str, dict[str, Any]]:
    generators = data.get("Generators")
    entries = generators.items() if isinstance(generators, dict) else ()
    return {name: entry for name, entry in entries if isinstance(entry, dict) and _COSTS in entry}


def _share_commitment_data(
    draft: Draft, source: str, units: dict[str, dict[str, Any]], first: dict[str, dict[str, Any]]
) -> None:
    """Give a scenario's units what the shared commitment takes from the first file."""
    names = [name for name in units if name in first]
    devices = Devices(draft, f"{source}, Generators", names)
    for key, default in _OF_COMMITMENT.items():
        differs = [units[name].get(key, default) != first[name].get(key, default) for name in names]
        devices.warn(np.array(differs), f"{quoted(key)} is that of the first file, as in UnitCommitment.jl")
        for name in names:
            units[name][key] = first[name].get(key)
    is_moved = np.array([_take_minimum_cost(units[name], first[name]) for name in names])
    devices.warn(is_moved, "the cost at minimum power is that of the first file, as in UnitCommitment.jl")


def _take_minimum_cost(unit: dict[str, Any], first: dict[str, Any]) -> bool:
    """Move a unit's costs up or down, so that they begin at those of `first`. Returns whether they moved."""
    try:
        shift = np.subtract(first[_COSTS][0], unit[_COSTS][0], dtype=float)
        if not shift.any():
            return False
        unit[_COSTS] = [np.add(cost, shift).tolist() for cost in unit[_COSTS]]
    except (TypeError, ValueError, IndexError, KeyError):  # reading the unit reports that
        return False
    return True

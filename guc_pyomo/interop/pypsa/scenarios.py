"""A network as a case, with a scenario for each of its own."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from guc_pyomo.case.model import Case, from_draft
from guc_pyomo.interop.pypsa.network import Translation, translate
from guc_pyomo.interop.pypsa.version import import_pypsa
from guc_pyomo.interop.scenarios import as_scenarios
from guc_pyomo.tables.errors import CaseError, Findings


def read_network(
    network: Any, source: str, found: Findings | None = None, snapshots: pd.Index | None = None
) -> Case:
    """`found` and `snapshots` are those of the network's files, if it was read from any."""
    import_pypsa(source)
    if not network.has_scenarios:
        return from_draft(translate(network, source, found, snapshots).draft)
    cases = {name: from_draft(made.draft) for name, _, made in translate_scenarios(network, source, found)}
    weights = network.scenario_weightings["weight"]
    try:
        case = as_scenarios(cases, {str(name): float(weight) for name, weight in weights.items()})
    except CaseError as error:
        raise CaseError(f"{source}, as the case's table {problem}" for problem in error.problems) from None
    # PyPSA commits each scenario on its own, as a case does with quick-start units.
    changes: dict[str, Any] = (
        {"thermal": case.thermal.assign(quick_start=True)} if case.has("thermal") else {}
    )
    if network.has_risk_preference and (omega := network.risk_preference["omega"]):
        changes |= {"risk_weight": omega, "risk_share": round(1 - network.risk_preference["alpha"], 12)}
    free = case.replace(**changes)
    free.warnings = case.warnings
    return free


def translate_scenarios(
    network: Any, source: str, found: Findings | None = None, expands: bool | None = None
) -> Iterator[tuple[str, Any, Translation]]:
    """Yield each scenario's name, a copy of the network with only that scenario, and its translation."""
    series = network.components["generators"].dynamic
    varying = {
        str(name)
        for attribute in ("p_min_pu", "p_max_pu", "p_set")
        if not series[attribute].empty
        for name in series[attribute].columns.get_level_values(-1)
    }
    for name in network.scenarios:
        own = _one_scenario(network, name)
        heard = Findings(warnings=list(found.warnings) if found else [])
        yield str(name), own, translate(own, source, heard, varying=varying, expands=expands)


def _one_scenario(network: Any, name: str) -> Any:
    """PyPSA refuses to copy a network that still holds its solver's model, so that is put aside meanwhile."""
    model = network._model
    network._model = None
    try:
        own = network.get_scenario(name)
    finally:
        network._model = model
    own.name = network.name
    return own

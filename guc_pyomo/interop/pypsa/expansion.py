"""Extendable assets, as candidates.

Such an asset is read at a size of 1 MW or 1 MWh, or of one module. A candidate's size multiplies all its
limits, so an asset is refused if it has a limit that does not grow with its capacity.
"""

from collections.abc import Mapping

import numpy as np

from guc_pyomo.interop.parts import CaseParts
from guc_pyomo.interop.pypsa.assets import Assets
from guc_pyomo.interop.pypsa.storage import add_set_points
from guc_pyomo.interop.pypsa.units import Outputs
from guc_pyomo.validator.candidates import HOURS_IN_A_YEAR

Candidate = tuple[str, str]
"""A table of the case, and a device in it."""
_CLOSES_A_RANGE = {"generators": "p", "links": "p", "storage_units": "state_of_charge", "stores": "e"}
"""The kinds of asset that can be candidates, each with the output whose set point is otherwise a bound."""
_LIMITS_ON_CAPACITY = (
    "tech_capacity_expansion_limit",
    "transmission_volume_expansion_limit",
    "transmission_expansion_cost_limit",
)


def refuse_inexact(assets: Mapping[str, Assets]) -> None:
    """Refuse whatever a candidate could not state exactly."""
    if not any(each.is_candidate.any() for each in assets.values()):
        return
    for kind, each in assets.items():
        offered = each.take(each.is_candidate)
        advice = f"expand the network with PyPSA first, or set {each.size}_extendable to False"
        for fault, applies in _faults(kind, offered).items() if offered.names else ():
            offered.refuse(applies, f"{each.size}_extendable: {fault} cannot be sized here; {advice}")
    limits = assets["global_constraints"]
    cause = "a limit on the capacity that is built is not read; state it on the sizes in guc.build_model"
    limits.refuse(np.isin(limits.texts("type"), _LIMITS_ON_CAPACITY), cause)
    buses = assets["buses"]
    for column in (str(name) for name in buses.static if str(name).startswith(("nom_min_", "nom_max_"))):
        buses.refuse(buses.static[column].notna().to_numpy(), f"{column}: {cause}")


def _faults(kind: str, assets: Assets) -> dict[str, np.ndarray]:
    """Return what keeps some of these extendable assets from being candidates, and which ones."""
    if kind not in _CLOSES_A_RANGE:
        return {"a line or a transformer": np.ones(len(assets.names), bool)}
    curves = assets.component.piecewise.get("capital_cost")
    with_curve = [] if curves is None or curves.empty else curves.columns.get_level_values("name")
    faults = {"an asset with a piecewise capital_cost": assets.static.index.isin(with_curve)}
    if kind in ("generators", "links"):
        faults["a committable asset"] = assets.numbers("committable") == 1
        faults["an asset with ramp limits"] = assets.has_ramp_limits()
        faults["an asset with a quadratic cost"] = assets.series("marginal_cost_quadratic") != 0
    if kind == "generators":
        ends = [assets.numbers("sign")[:, None] * assets.series(f"p_{side}_pu") for side in ("min", "max")]
        faults["a generator that has to draw power"] = np.maximum(*ends) < 0
    if kind == "stores":
        faults["a store with e_initial"] = (assets.numbers("e_initial") != 0) & (
            assets.numbers("e_cyclic") == 0
        )
        faults["a store with a negative e_min_pu"] = assets.series("e_min_pu") < 0
    if kind == "storage_units":
        faults["a negative state_of_charge_initial"] = assets.numbers("state_of_charge_initial") < 0
        faults["storage with an infinite max_hours"] = np.isinf(assets.numbers("max_hours"))
    return faults


def add_candidates(
    parts: CaseParts, assets: Mapping[str, Assets], outputs: Mapping[str, Outputs], source: str
) -> dict[tuple[str, str], Candidate]:
    """Write the table of candidates. Returns the one that stands for each asset, by its kind and name.

    An asset that has become several devices, such as a link each way, is a group that has one size.
    """
    rows = []
    chosen = {}
    share_of_year = parts.n_periods * parts.dt / HOURS_IN_A_YEAR
    for kind, of_kind in outputs.items():
        offered = assets[kind].take(assets[kind].is_candidate)
        if not offered.names:
            continue
        costs = offered.capital_costs() * offered.numbers(offered.size) / share_of_year
        least, most = offered.size_range()
        is_endless = np.isinf(most) & (costs <= 0)
        offered.warn(is_endless, f"with no capital cost, {offered.size}_max is taken as a very large number")
        most = np.where(is_endless, offered.largest_sizes(), most)
        add_set_points(parts, offered, of_kind, (_CLOSES_A_RANGE[kind],))
        is_whole = offered.numbers(f"{offered.size}_mod") > 0
        for i, name in enumerate(offered.names):
            devices = list(dict.fromkeys((term.table, term.device) for term in of_kind["p"][name].terms))
            group = f"{kind} {name}" if len(devices) > 1 else ""
            chosen[kind, name] = devices[0]
            for table, device in devices:
                limit = "none" if np.isinf(most[i]) else most[i]
                rows.append((device, costs[i] / len(devices), limit, least[i], is_whole[i], group, table))
    header = ("device", "cost", "most", "least", "whole", "group", "table")
    parts.tables.records("candidates", f"{source}, extendable assets", header, rows)
    return chosen

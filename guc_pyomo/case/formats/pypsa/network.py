"""A network's snapshots, buses and loads; and all of its components together."""

from typing import Any

import numpy as np
import pandas as pd

from ....tables.errors import CaseError, Findings
from ...assemble import Draft
from ..drafting import Devices, TableBuilder
from .assets import Assets, Unlimited
from .branches import BASE_MVA, add_lines, add_links
from .generators import add_generators
from .storage import add_storage

_LEAST_UNLIMITED = 1e7
_REFUSED = {
    "global_constraints": "global constraints are not read; remove them, and add them to the built model",
    "processes": "processes cannot be modelled",
}


def is_network(thing: Any) -> bool:
    """Told without importing pypsa."""
    return any(k.__name__ == "Network" and k.__module__.startswith("pypsa") for k in type(thing).__mro__)


def draft_pypsa(
    network: Any, source: str, found: Findings | None = None, snapshots: pd.Index | None = None
) -> Draft:
    """`found` and `snapshots` are those of the network's files, if it was read from any."""
    if network.has_scenarios:
        raise CaseError(f"{source}: several scenarios cannot be modelled; give one, from get_scenario")
    if network.has_investment_periods:
        raise CaseError(f"{source}: investment periods (capacity expansion) cannot be modelled")
    if network.components["buses"].static.empty:
        raise CaseError(f"{source}: the PyPSA network has no buses")
    draft = Draft(settings_source=source, found=found or Findings())
    dt = _period_hours(network, draft, source)
    draft.settings = {"name": network.name, "period_hours": dt, "base_mva": BASE_MVA}
    tables = TableBuilder(
        draft, _periods(network.snapshots if snapshots is None else snapshots, dt, draft, source)
    )
    try:
        network.calculate_dependent_values()
    except (ValueError, KeyError) as error:  # such as a line type that it does not know
        raise CaseError(f"{source}: pypsa cannot work out its impedances: {error}") from None
    unlimited = _unlimited(network, dt)

    def assets(kind: str) -> Assets:
        return Assets(draft, source, network, kind, dt, unlimited)

    for kind, cause in _REFUSED.items():
        refused = assets(kind)
        refused.refuse(np.ones(len(refused.names), dtype=bool), cause)
    shunts = assets("shunt_impedances")
    shunts.warn(shunts.numbers("g") != 0, "a shunt draws no power here, as in PyPSA's optimisation")
    buses = assets("buses")
    _load(tables, buses, assets("loads"))
    from_generators = add_generators(tables, assets("generators"))
    from_storage = add_storage(tables, assets("storage_units"), assets("stores"))
    demands = {key: np.concatenate([from_generators[key], from_storage[key]]) for key in from_generators}
    tables.devices("demands", Devices(draft, f"{source}, demands", [*demands.pop("name")]), demands)
    add_links(tables, assets("links"))
    lines, transformers = assets("lines"), assets("transformers")
    draft.found.raise_problems()
    if len(buses.names) > 1 or lines.names or transformers.names:
        add_lines(tables, buses, lines, transformers)
    # The costs above include each snapshot's objective weighting. PyPSA's prices do not.
    if not np.allclose(buses.weights, dt, rtol=1e-12):
        tables.series(
            "price_divisors", f"{source}, objective weightings", ["divisor"], buses.weights[None] / dt
        )
    draft.found.raise_problems()
    return draft


def _unlimited(network: Any, dt: float) -> Unlimited:
    """Powers of ten that stand for an infinite size: over twice what the rest of the network could use."""

    def total(kind: str, attribute: str) -> float:
        component = network.components[kind]
        frames = [component.static[attribute].to_frame().T, component.dynamic.get(attribute, pd.DataFrame())]
        return sum(float(f.astype(float).abs().replace(np.inf, 0).max().sum()) for f in frames if not f.empty)

    power = total("loads", "p_set") + total("generators", "p_nom") + total("storage_units", "inflow")
    energy = total("stores", "e_initial") + total("storage_units", "state_of_charge_initial")
    energy += total("stores", "e_set") + power * dt * len(network.snapshots)
    return Unlimited(*(10 ** np.ceil(np.log10(max(2 * size, _LEAST_UNLIMITED))) for size in (power, energy)))


def _period_hours(network: Any, draft: Draft, source: str) -> float:
    """The weighting of stores. That of the objective may differ, since it goes into the costs."""
    hours = network.snapshot_weightings["stores"].to_numpy(dtype=float)
    if not len(hours) or not (hours > 0).all():
        raise CaseError(
            f"{source}, snapshot_weightings: needs snapshots, whose weighting of stores is above 0"
        )
    if np.ptp(hours) > 1e-9 and any(len(network.components[k].static) for k in ("storage_units", "stores")):
        cause = "snapshots of unequal length cannot be modelled where there is storage"
        draft.found.refuse(f"{source}, snapshot_weightings", cause)
    return float(hours.min())


def _periods(snapshots: pd.Index, dt: float, draft: Draft, source: str) -> np.ndarray:
    if isinstance(snapshots, pd.DatetimeIndex):
        if np.allclose((snapshots[1:] - snapshots[:-1]).total_seconds(), 3600 * dt):
            return snapshots.to_numpy(dtype=object)
        cause = f"are not {dt:g} h apart, as their weighting says, so the periods are numbered instead"
        draft.found.warn(f"{source}, snapshots", cause)
    return np.arange(1, len(snapshots) + 1)


def _load(tables: TableBuilder, buses: Assets, loads: Assets) -> None:
    rows = pd.Index(buses.names).get_indexer(pd.Index(loads.texts("bus")))
    load = np.zeros((len(buses.names), len(tables.periods)))
    np.add.at(load, rows, -loads.numbers("sign")[:, None] * loads.series("p_set"))
    tables.series("load", loads.source, buses.names, load)

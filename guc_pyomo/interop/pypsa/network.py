"""A network's snapshots, buses and loads; and all of its components together."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case.assemble import Draft
from guc_pyomo.interop.drafting import TableBuilder
from guc_pyomo.interop.parts import CaseParts
from guc_pyomo.interop.pypsa.ac import BASE_MVA, add_buses
from guc_pyomo.interop.pypsa.assets import Assets, Unlimited, is_expanded
from guc_pyomo.interop.pypsa.branches import add_lines
from guc_pyomo.interop.pypsa.expansion import Candidate, add_candidates, refuse_inexact
from guc_pyomo.interop.pypsa.generators import add_generators
from guc_pyomo.interop.pypsa.global_constraints import add_global_constraints, carrier_rates
from guc_pyomo.interop.pypsa.links import add_links
from guc_pyomo.interop.pypsa.storage import add_storage_units, add_stores
from guc_pyomo.interop.pypsa.units import Outputs
from guc_pyomo.tables.errors import CaseError, Findings

_LEAST_UNLIMITED = 1e7
_KINDS = (
    *(
        "buses",
        "carriers",
        "loads",
        "generators",
        "storage_units",
        "stores",
        "links",
        "lines",
        "transformers",
    ),
    *("shunt_impedances", "processes", "global_constraints"),
)


class Translation(NamedTuple):
    draft: Draft
    assets: dict[str, Assets]
    outputs: dict[str, Outputs]
    """By kind of component."""
    constraints: dict[str, str]
    """The name that each global constraint has in the case."""
    candidates: dict[tuple[str, str], Candidate]
    """By the kind and the name of an extendable asset."""


def translate(
    network: Any,
    source: str,
    found: Findings | None = None,
    snapshots: pd.Index | None = None,
    varying: Collection[str] = (),
    expands: bool | None = None,
) -> Translation:
    """Translate a network that has no scenarios.

    `found` and `snapshots` are those of its files, if it was read from any.
    `varying` is as in `add_generators`. `expands` says whether extendable assets become candidates.
    By default they do, unless PyPSA has chosen their capacities.
    """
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
    expands = not is_expanded(network) if expands is None else expands
    assets = {kind: Assets(draft, source, network, kind, dt, unlimited, expands) for kind in _KINDS}
    refuse_inexact(assets)
    buses = assets["buses"]
    shunts = assets["shunt_impedances"]
    processes = assets["processes"]
    parts = CaseParts(tables, dt)
    processes.refuse_if_built(
        np.ones(len(processes.names), dtype=bool), "processes cannot be modelled; use links"
    )
    shunts.warn(shunts.numbers("g") != 0, "a shunt draws no power here, as in PyPSA's optimisation")
    _load(tables, buses, assets["loads"])
    outputs = {
        "generators": add_generators(
            parts, assets["generators"], carrier_rates(assets["carriers"], "co2_emissions"), varying
        ),
        "storage_units": add_storage_units(parts, assets["storage_units"]),
        "stores": add_stores(parts, assets["stores"]),
        "links": add_links(parts, assets["links"]),
    }
    constraints = add_global_constraints(parts, assets, outputs)
    draft.found.raise_problems()
    candidates = add_candidates(parts, assets, outputs, source)
    if len(buses.names) > 1 or assets["lines"].names or assets["transformers"].names:
        outputs |= add_lines(parts, buses, assets["lines"], assets["transformers"])
        add_buses(tables, assets)
    parts.finish(source)
    # The costs above include each snapshot's objective weighting. PyPSA's prices do not.
    if not np.allclose(buses.weights, dt, rtol=1e-12):
        tables.series(
            "price_divisors", f"{source}, objective weightings", ["divisor"], buses.weights[None] / dt
        )
    draft.found.raise_problems()
    return Translation(draft, assets, outputs, constraints, candidates)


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

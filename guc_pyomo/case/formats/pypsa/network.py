"""A network's snapshots, buses and loads; and all of its components together."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....tables import limits
from ....tables.errors import CaseError
from ...assemble import Draft
from ..drafting import Tables
from .assets import Assets
from .branches import BASE_MVA, add_lines, add_links
from .generators import add_generators
from .storage import add_storage

_FILES = ("network.csv", "snapshots.csv", "generators.csv")
_REFUSED = {
    "global_constraints": "global constraints are not read; remove them, and add them to the built model",
    "processes": "processes cannot be modelled",
}


def is_network(thing: Any) -> bool:
    """Told without importing pypsa."""
    return any(k.__name__ == "Network" and k.__module__.startswith("pypsa") for k in type(thing).__mro__)


def is_pypsa_folder(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _FILES)


def open_network(path: Path) -> Any:
    try:
        import pypsa
    except ImportError:
        raise CaseError(f'{path}: a PyPSA network needs pypsa: pip install "guc-pyomo[pypsa]"') from None
    for file in path.glob("*.csv") if path.is_dir() else [path]:
        limits.hold(file.name, "bytes", file.stat().st_size, limits.FILE_BYTES)
    # A Network sets up logging for the whole process, unless there is a handler already.
    root, handler = logging.getLogger(), logging.NullHandler()
    root.addHandler(handler)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            network = pypsa.Network()
            (network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf)(path.resolve())
    except Exception as error:  # pypsa passes on whatever its own readers raise
        cause = str(error).strip().partition("\n")[0][:200]
        raise CaseError(f"{path}: pypsa cannot read it: {type(error).__name__}: {cause}") from None
    finally:
        root.removeHandler(handler)
    return network


def draft_pypsa(network: Any, source: str) -> Draft:
    if network.has_scenarios:
        raise CaseError(f"{source}: several scenarios cannot be modelled; give one, from get_scenario")
    if network.has_investment_periods:
        raise CaseError(f"{source}: investment periods (capacity expansion) cannot be modelled")
    if network.components["buses"].static.empty:
        raise CaseError(f"{source}: the PyPSA network has no buses")
    draft = Draft(settings_source=source)
    dt = _period_hours(network, draft, source)
    draft.settings = {"name": network.name, "period_hours": dt, "base_mva": BASE_MVA}
    tables = Tables(draft, _periods(network.snapshots, dt, draft, source))
    network.calculate_dependent_values()

    def assets(kind: str) -> Assets:
        return Assets(draft, source, network, kind, dt)

    for kind, cause in _REFUSED.items():
        refused = assets(kind)
        refused.refuse(np.ones(len(refused.names), dtype=bool), cause)
    buses = assets("buses")
    _load(tables, buses, assets("loads"))
    add_generators(tables, assets("generators"))
    add_storage(tables, assets("storage_units"), assets("stores"))
    add_links(tables, assets("links"))
    if len(buses.names) > 1:
        add_lines(tables, buses, assets("lines"), assets("transformers"))
    draft.found.raise_problems()
    return draft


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


def _load(tables: Tables, buses: Assets, loads: Assets) -> None:
    rows = pd.Index(buses.names).get_indexer(pd.Index(loads.texts("bus")))
    loads.refuse(rows < 0, "its bus is not in the network")
    load = np.zeros((len(buses.names), len(tables.periods)))
    np.add.at(load, rows, -loads.numbers("sign")[:, None] * loads.series("p_set"))
    tables.series("load", loads.source, buses.names, load)

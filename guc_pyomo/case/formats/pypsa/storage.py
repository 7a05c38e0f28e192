"""Storage units and stores, which share our one table."""

import numpy as np

from ..drafting import Devices, TableBuilder
from .assets import Assets

Columns = dict[str, np.ndarray]


def add_storage(tables: TableBuilder, units: Assets, stores: Assets) -> Columns:
    """Returns the columns of the demands that stand for charging with an efficiency of 0."""
    of_units, of_stores = _storage_units(units), _stores(stores)
    taken = set(units.names)
    names = [*units.names, *(f"{name} store" if name in taken else name for name in stores.names)]
    columns = {key: np.concatenate([of_units[key], of_stores[key]]) for key in of_units}
    tables.devices("storage", Devices(tables.draft, f"{units.source} and stores", names), columns)
    inflow = units.series("inflow")
    rows = np.flatnonzero(inflow.any(axis=1)).tolist()
    tables.series("storage.inflow", f"{units.source}, inflow", [units.names[i] for i in rows], inflow[rows])
    drawn = (0.0 - units.nominal("p_nom") * units.series("p_min_pu")) * (
        units.fixed("efficiency_store") == 0
    )[:, None]
    demands = {
        "name": np.array([f"{name} charging" for name in units.names], dtype=object),
        "bus": units.texts("bus"),
        "category": units.texts("carrier"),
        "power_max": drawn,
        "value": np.zeros_like(drawn),
    }
    return {column: values[drawn.any(axis=1)] for column, values in demands.items()}


def _storage_units(units: Assets) -> Columns:
    units.only_default("spill_cost", 0, "a cost of spill")
    for attribute in ("p_dispatch_set", "p_store_set"):
        units.only_default(attribute, np.nan, "a set point of power")
    size = units.nominal("p_nom")
    hours = units.nominal("max_hours")
    is_unlimited = (np.isinf(units.numbers("p_nom")) | np.isinf(units.numbers("max_hours")))[:, None]
    most = np.where(is_unlimited & (size * hours > 0), units.unlimited.energy, size * hours)
    most = np.repeat(most, len(units.snapshots), axis=1)
    levels = units.limits(np.zeros_like(most), most, "state_of_charge_set")
    efficiency = units.fixed("efficiency_store")
    return _common(units, levels, "state_of_charge_initial", "cyclic_state_of_charge") | {
        "discharge_max": size * units.series("p_max_pu"),
        # With an efficiency of 0 it stores nothing of what it draws, which a demand stands for.
        "charge_max": (efficiency != 0)[:, None] * (0.0 - size * units.series("p_min_pu")),
        "charge_efficiency": np.where(efficiency == 0, 1, efficiency),
        "discharge_efficiency": units.fixed("efficiency_dispatch"),
        "charge_cost": np.zeros_like(most),
    }


def _stores(stores: Assets) -> Columns:
    """A store has no limit of power, so it gets one that its energy cannot reach."""
    size = stores.nominal("e_nom")
    levels = stores.limits(size * stores.series("e_min_pu"), size * stores.series("e_max_pu"), "e_set")
    columns = _common(stores, levels, "e_initial", "e_cyclic")
    rate = np.maximum(levels[1].max(axis=1), columns["energy_initial"]) / stores.dt
    rates = np.repeat(rate[:, None], len(stores.snapshots), axis=1)
    columns |= dict.fromkeys(("charge_efficiency", "discharge_efficiency"), np.ones(len(rate)))
    return columns | {
        "discharge_max": rates,
        "charge_max": rates,
        "charge_cost": 0.0 - columns["discharge_cost"],
    }


def _common(assets: Assets, levels: tuple[np.ndarray, np.ndarray], initial: str, cyclic: str) -> Columns:
    assets.only_default("sign", 1, "another sign")
    assets.only_default("p_set", np.nan, "a set point of power")
    assets.only_default("marginal_cost_quadratic", 0, "a quadratic cost of storage")
    assets.only_default("marginal_cost_storage", 0, "a cost of stored energy")
    (low, high), loss = levels, assets.fixed("standing_loss")
    assets.refuse(loss >= 1, "standing_loss must be below 1")
    start, is_cyclic = assets.numbers(initial), assets.numbers(cyclic) == 1
    start = np.where(is_cyclic, np.clip(start, low[:, -1], high[:, -1]), start)
    assets.warn(
        is_cyclic, f"{cyclic}: the level is not free to choose; it starts at {initial} and ends no lower"
    )
    # PyPSA takes no standing loss from an initial level.
    kept = np.where(is_cyclic | (loss >= 1), 1, 1 - loss) ** assets.dt
    return {
        "bus": assets.texts("bus"),
        "category": assets.texts("carrier"),
        "energy_min": low,
        "energy_max": high,
        "energy_initial": start / kept,
        "energy_final": np.where(is_cyclic, start, low[:, -1]),
        "loss": loss,
        "discharge_cost": assets.cost("marginal_cost"),
        "simultaneous": np.ones(len(loss), dtype=bool),
    }

"""The rows of gen.csv, as thermal units, renewables and stores."""

import numpy as np
import pandas as pd

from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.interop.drafting import Devices, TableBuilder
from guc_pyomo.interop.rts_gmlc.fuel import add_fuel_curves, add_fuels, add_startup_tiers
from guc_pyomo.interop.rts_gmlc.series import TimeSeries
from guc_pyomo.interop.rts_gmlc.source import choices
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.spelling import Names, fold
from guc_pyomo.tables.wording import some

_RENEWABLE = ("WIND", "PV", "RTPV", "HYDRO", "ROR")
_STORES = ("STORAGE", "CSP")
_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
_CONDENSER = "SYNC_COND"


def add_generators(
    tables: TableBuilder,
    generators: CsvTable,
    volumes: CsvTable | None,
    status: CsvTable | None,
    series: TimeSeries,
) -> dict[str, str]:
    """Add the generators, and return the table of each. Synchronous condensers are in none.

    `volumes` is storage.csv, and `status` is initial_status.csv.
    """
    names = generators.texts("GEN UID")
    known = Names((*_RENEWABLE, *_STORES, *_THERMAL, _CONDENSER))
    kinds = np.array([known.find(typed) or "" for typed in generators.texts("Unit Type")], dtype=str)
    is_store = np.isin(kinds, _STORES) | (generators.texts("Fuel") == "Storage")
    is_renewable = np.isin(kinds, _RENEWABLE) & ~is_store
    has_series = np.array([series.has(("Generator", name, "PMax MW")) for name in names], dtype=bool)
    is_thermal = ~is_renewable & ~is_store & ((generators.optional_numbers("PMax MW") != 0) | has_series)
    everyone = _devices(tables, generators)[0]
    everyone.warn(is_thermal & (kinds == ""), "a Unit Type that RTS-GMLC does not have is taken as thermal")
    is_left_out = ~(is_thermal | is_renewable | is_store) & (kinds != _CONDENSER)
    everyone.warn(is_left_out, "a unit whose PMax MW is 0 is left out")
    _thermal(tables, generators.only(is_thermal), status, series)
    _renewables(tables, generators.only(is_renewable), series)
    if volumes is not None:
        owners = Devices(tables.draft, volumes.name, [*volumes.texts("GEN UID")])
        is_known = np.isin(volumes.texts("GEN UID"), names)
        owners.warn(~is_known, f"a row whose GEN UID is not in {generators.name} is not used")
    if volumes is None or not len(volumes):
        everyone.warn(is_store, "a store is left out, as in Prescient, since no storage.csv gives its size")
        is_store[:] = False
    elif is_store.any():
        _stores(tables, generators.only(is_store), volumes, series)
    if status is not None and (unused := [c for c in status.header if c and c not in set(names[is_thermal])]):
        cause = "these columns name no thermal unit, and were not read"
        tables.draft.found.warn(status.name, f"{cause}: {some([quoted(name) for name in unused], 3)}")
    kept = {"thermal": is_thermal, "renewables": is_renewable, "storage": is_store}
    return {name: table for table, rows in kept.items() for name in names[rows]}


def condensers(generators: CsvTable) -> CsvTable:
    return generators.only(
        np.array([fold(kind) == fold(_CONDENSER) for kind in generators.texts("Unit Type")], bool)
    )


def reactive_range(file: CsvTable) -> dict[str, np.ndarray]:
    """Return the columns q_min and q_max, if the file has them."""
    headers = {"q_min": "QMin MVAR", "q_max": "QMax MVAR"}
    return {name: file.optional_numbers(header) for name, header in headers.items() if header in file}


def _devices(tables: TableBuilder, file: CsvTable) -> tuple[Devices, dict[str, np.ndarray]]:
    devices = Devices(tables.draft, file.name, [*file.texts("GEN UID")], file.sheet.rows)
    return devices, {"bus": file.texts("Bus ID"), "category": file.texts("Fuel")} | reactive_range(file)


def _limit(file: CsvTable, column: str, series: TimeSeries) -> np.ndarray:
    """[device, period]. A blank minimum is 0, and a maximum may be blank if a series gives it."""
    keys = [("Generator", name, column) for name in file.texts("GEN UID")]
    stated = file.optional_numbers(column, 0.0)
    if column == "PMax MW":
        needs_cell = np.array([not series.has(key) for key in keys], dtype=bool)
        stated[needs_cell] = file.only(needs_cell).numbers(column)
    values = [series.get(key, default) for key, default in zip(keys, stated, strict=True)]
    return np.reshape(values, (len(values), len(series.stamps)))


def _thermal(tables: TableBuilder, file: CsvTable, status: CsvTable | None, series: TimeSeries) -> None:
    """The files have no limits for a start or stop. Egret takes PMin MW for both."""
    units, columns = _devices(tables, file)
    p_min = _limit(file, "PMin MW", series)
    p_max = _limit(file, "PMax MW", series)
    if not len(file):
        tables.devices("thermal", units, {"p_min": p_min, "p_max": p_max})
        return
    ramp = 60 * file.numbers("Ramp Rate MW/Min")
    min_up = file.numbers("Min Up Time Hr")
    min_down = file.numbers("Min Down Time Hr")
    switching_limit = np.maximum(file.optional_numbers("PMin MW", 0.0), p_min.max(axis=1))
    columns |= {
        "p_min": p_min,
        "p_max": p_max,
        "cost_linear": file.optional_numbers("VOM", 0.0),
        "fuel": add_fuels(tables, file),
        "shutdown_cost": file.optional_numbers("Non Fuel Shutdown Cost $", 0.0),
        "min_up": min_up,
        "min_down": min_down,
        "initial_hours": min_up + 1,
        "quick_start": _is_quick(file),
        "ramp_up": ramp,
        "ramp_down": ramp,
        "startup_limit": switching_limit,
        "shutdown_limit": switching_limit,
    }
    if status is not None:
        columns |= _initial_state(units, status, columns["initial_hours"], p_min[:, 0])
    tables.devices("thermal", units, columns)
    add_fuel_curves(tables, file, p_min.min(axis=1), p_max.max(axis=1))
    add_startup_tiers(tables, file, min_down, columns["initial_hours"])


def _initial_state(
    units: Devices, status: CsvTable, hours: np.ndarray, p_min: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the columns that initial_status.csv gives. `hours` are those of a unit that it leaves out.

    Its first row has the hours on or, if negative, off.
    Its second row has the power, which is p_min by default.
    """
    if not len(status):
        units.draft.found.refuse(status.name, "needs a row with each unit's hours on, or minus its hours off")
        return {}
    hours = hours.copy()
    power = np.full(len(hours), np.nan)
    first = status.only(np.arange(1))
    second = status.only(np.arange(1, min(len(status), 2)))
    is_listed = np.array([name in status for name in units.names], dtype=bool)
    for i in np.flatnonzero(is_listed).tolist():
        hours[i] = first.numbers(units.names[i])[0]
        if hours[i] > 0:
            power[i] = second.optional_numbers(units.names[i], p_min[i])[0] if len(second) else p_min[i]
    listed = Devices(units.draft, status.name, units.names)
    listed.refuse(hours == 0, "0 hours says neither on nor off")
    listed.warn(~is_listed, "a unit that has no column is taken as on, and free to stop")
    return {"initial_hours": np.where(hours == 0, np.nan, hours), "initial_power": power}


def _is_quick(file: CsvTable) -> np.ndarray:
    """The combustion turbines."""
    return np.array([fold(kind) == "ct" for kind in file.texts("Unit Type")], dtype=bool)


def _renewables(tables: TableBuilder, file: CsvTable, series: TimeSeries) -> None:
    plants, columns = _devices(tables, file)
    least, most = (_limit(file, column, series) for column in ("PMin MW", "PMax MW"))
    tables.renewables(plants, least, most, columns | {"cost": file.optional_numbers("VOM", 0.0)})


def _stores(tables: TableBuilder, file: CsvTable, volumes: CsvTable, series: TimeSeries) -> None:
    """The battery; and CSP, as a store of heat that the sun alone fills."""
    stores, columns = _devices(tables, file)
    if "position" in volumes:
        volumes = volumes.only(
            choices(volumes, "position", Names(("head", "tail")), "head or tail") == "head"
        )
    owners = pd.Index(volumes.texts("GEN UID"))
    volumes.refuse(owners.duplicated(), "GEN UID", lambda row: f"{owners[row]} has a head row already")
    has_none = ~np.isin(np.array(stores.names, dtype=object), owners)
    stores.refuse(has_none, f"has no head row in {volumes.name}")
    if has_none.any() or not owners.is_unique:
        return
    rows = owners.get_indexer(pd.Index(stores.names))
    pump = file.optional_numbers("Pump Load MW", 0.0)
    efficiency = np.ones(len(pump))
    efficiency[pump > 0] = file.only(pump > 0).numbers("Storage Roundtrip Efficiency") / 100
    columns |= {
        "discharge_max": _limit(file, "PMax MW", series),
        "charge_max": pump,
        "energy_max": 1000 * volumes.numbers("Max Volume GWh")[rows],
        "energy_initial": 1000 * volumes.numbers("Initial Volume GWh")[rows],
        "charge_efficiency": efficiency,
        "discharge_cost": file.optional_numbers("VOM", 0.0),
    }
    tables.devices("storage", stores, columns)
    heads = zip(stores.names, volumes.texts("Storage")[rows], strict=True)
    inflow = np.array([series.get(("Generator", head, "Natural_Inflow"), 0, name) for name, head in heads])
    fed = inflow.any(axis=1)
    tables.series("storage.inflow", "Natural_Inflow", [*file.texts("GEN UID")[fed]], inflow[fed])
    stores.warn(
        (file.optional_numbers("PMin MW") > 0) | (file.optional_numbers("Non Fuel Start Cost $") > 0),
        "a store has no commitment, so its minimum power, ramps, heat rates and start-up costs are left out",
    )

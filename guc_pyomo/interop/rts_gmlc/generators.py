"""The rows of gen.csv, as thermal units, renewables and stores."""

from collections import Counter
from itertools import count, takewhile

import numpy as np

from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.interop.drafting import Devices, TableBuilder
from guc_pyomo.interop.rts_gmlc.series import TimeSeries
from guc_pyomo.interop.rts_gmlc.source import RtsFolder, choices
from guc_pyomo.tables.spelling import Names, fold

_RENEWABLE = ("WIND", "PV", "RTPV", "HYDRO", "ROR")
_STORES = ("STORAGE", "CSP")
_THERMAL = ("CT", "CC", "STEAM", "NUCLEAR")
_CONDENSER = "SYNC_COND"
# Tonnes.
_CO2 = "Emissions CO2 Lbs/MMBTU"
_POUND = 0.45359237e-3
_ROUNDING = 0.1  # MW: a curve's ends are given as rounded shares of PMax


def add_generators(
    tables: TableBuilder, generators: CsvTable, source: RtsFolder, series: TimeSeries
) -> dict[str, str]:
    """Returns the table of each. Synchronous condensers give no power, and are in none."""
    known = Names((*_RENEWABLE, *_STORES, *_THERMAL, _CONDENSER))
    kinds = np.array([known.find(typed) or "" for typed in generators.texts("Unit Type")], dtype=str)
    is_renewable = np.isin(kinds, _RENEWABLE)
    is_store = np.isin(kinds, _STORES)
    is_thermal = ~is_renewable & ~is_store & (generators.numbers("PMax MW") != 0)
    everyone = _devices(tables, generators)[0]
    everyone.warn(is_thermal & (kinds == ""), "a Unit Type that RTS-GMLC does not have is taken as thermal")
    is_left_out = ~(is_thermal | is_renewable | is_store) & (kinds != _CONDENSER)
    everyone.warn(is_left_out, "a unit whose PMax MW is 0 is left out")
    _thermal(tables, generators.only(is_thermal), series)
    _renewables(tables, generators.only(is_renewable), series)
    if is_store.any() or source.has("storage.csv"):
        volumes = source.read("storage.csv")
        owners = Devices(tables.draft, volumes.name, [*volumes.texts("GEN UID")])
        is_known = np.isin(volumes.texts("GEN UID"), generators.texts("GEN UID"))
        owners.warn(~is_known, f"a row whose GEN UID is not in {generators.name} is not used")
        if is_store.any():
            _stores(tables, generators.only(is_store), volumes, series)
    kept = {"thermal": is_thermal, "renewables": is_renewable, "storage": is_store}
    return {name: table for table, rows in kept.items() for name in generators.texts("GEN UID")[rows]}


def _devices(tables: TableBuilder, file: CsvTable) -> tuple[Devices, dict[str, np.ndarray]]:
    devices = Devices(tables.draft, file.name, [*file.texts("GEN UID")])
    return devices, {"bus": file.texts("Bus ID"), "category": file.texts("Fuel")}


def _limit(file: CsvTable, column: str, series: TimeSeries) -> np.ndarray:
    """[device, period]."""
    stated = zip(file.texts("GEN UID"), file.numbers(column), strict=True)
    values = [series.get(("Generator", name, column), default) for name, default in stated]
    return np.reshape(values, (len(values), len(series.stamps)))


def _thermal(tables: TableBuilder, file: CsvTable, series: TimeSeries) -> None:
    """The files have no initial state. Nor have they limits for a start or stop: PMin is Egret's choice."""
    units, columns = _devices(tables, file)
    p_min = _limit(file, "PMin MW", series)
    ramp = 60 * file.numbers("Ramp Rate MW/Min")
    min_up, min_down = file.numbers("Min Up Time Hr"), file.numbers("Min Down Time Hr")
    columns |= {
        "p_min": p_min,
        "p_max": _limit(file, "PMax MW", series),
        "cost_linear": file.numbers("VOM"),
        "curve_factor": file.numbers("Fuel Price $/MMBTU"),
        "fuel": _fuels(tables, file),
        "shutdown_cost": file.numbers("Non Fuel Shutdown Cost $"),
        "min_up": min_up,
        "min_down": min_down,
        "initial_hours": min_up + 1,
        "quick_start": _is_quick(file),
        "ramp_up": ramp,
        "ramp_down": ramp,
        "startup_limit": p_min.max(axis=1),
        "shutdown_limit": p_min.max(axis=1),
    }
    tables.devices("thermal", units, columns if len(units.names) else {"p_min": p_min, "p_max": p_min})
    _fuel_curves(tables, file)
    _startup_tiers(tables, file, min_down)


def _is_quick(file: CsvTable) -> np.ndarray:
    """The combustion turbines."""
    return np.array([fold(kind) == "ct" for kind in file.texts("Unit Type")], dtype=bool)


def _fuels(tables: TableBuilder, file: CsvTable) -> np.ndarray:
    """Add the fuels, in MMBTU and tonnes, and return each unit's.

    Units of one Fuel that differ in price or in CO2 get fuels of their own, such as "Coal" and "Coal 2".
    """
    pounds = (
        np.nan_to_num(file.numbers(_CO2, blanks=True)) if _CO2 in file else np.zeros(len(file.texts("Fuel")))
    )
    kinds = list(zip(file.texts("Fuel"), file.numbers("Fuel Price $/MMBTU"), _POUND * pounds, strict=True))
    names = {}
    counts = Counter[str]()
    for kind in dict.fromkeys(kinds):
        counts[kind[0]] += 1
        names[kind] = (kind[0] or "Fuel") + f" {counts[kind[0]]}" * (counts[kind[0]] > 1)
    rows = [(name, price, co2) for (_, price, co2), name in names.items()]
    tables.records("fuels", f"{file.name}, fuels", ("name", "price", "co2"), rows)
    return np.array([names[kind] for kind in kinds], dtype=object)


def _fuel_curves(tables: TableBuilder, file: CsvTable) -> None:
    """In MMBTU per hour, from an average heat rate at the first point and incremental ones, in BTU/kWh."""
    later = list(takewhile(lambda k: f"Output_pct_{k}" in file, count(1)))
    shares = [file.numbers("Output_pct_0"), *(file.numbers(f"Output_pct_{k}", blanks=True) for k in later)]
    rates = [file.numbers("HR_avg_0"), *(file.numbers(f"HR_incr_{k}", blanks=True) for k in later)]
    p_min, p_max = file.numbers("PMin MW")[:, None], file.numbers("PMax MW")[:, None]
    power = np.column_stack(shares) * p_max
    for end in (p_min, p_max):
        power = np.where(np.abs(power - end) < _ROUNDING, end, power)
    fuel = np.cumsum(np.diff(power, prepend=0) * np.column_stack(rates) / 1000, axis=1)
    points = [
        (name, x, y)
        for name, xs, ys in zip(file.texts("GEN UID"), power, fuel, strict=True)
        for x, y in dict(zip(xs, ys, strict=True)).items()
        if not np.isnan(x)
    ]
    tables.records("cost_curves", f"{file.name}, heat rates", ("unit", "power", "cost"), points)


def _startup_tiers(tables: TableBuilder, file: CsvTable, min_down: np.ndarray) -> None:
    """Of tiers that begin together, or within the minimum down time, the coldest holds."""
    tiers: list[dict[float, tuple[float, float]]] = [{} for _ in min_down]
    for state in ("Hot", "Warm", "Cold"):
        hours = np.maximum(file.numbers(f"Start Time {state} Hr", blanks=True), min_down)
        heat = file.numbers(f"Start Heat {state} MBTU", blanks=True)
        costs = file.numbers("Non Fuel Start Cost $")
        cause = f"a {state.lower()} start that has only one of its time and its heat is left out"
        _devices(tables, file)[0].warn(np.isnan(hours) != np.isnan(heat), cause)
        for i in np.flatnonzero(~np.isnan(hours + heat)):
            tiers[i][hours[i]] = costs[i], heat[i]
    rows = [
        (name, hours, *amounts)
        for name, own in zip(file.texts("GEN UID"), tiers, strict=True)
        for hours, amounts in own.items()
    ]
    tables.records(
        "startup_costs", f"{file.name}, start-up heat", ("unit", "hours_off", "cost", "fuel"), rows
    )


def _renewables(tables: TableBuilder, file: CsvTable, series: TimeSeries) -> None:
    plants, columns = _devices(tables, file)
    least, most = (_limit(file, column, series) for column in ("PMin MW", "PMax MW"))
    tables.renewables(plants, least, most, columns | {"cost": file.numbers("VOM")})


def _stores(tables: TableBuilder, file: CsvTable, volumes: CsvTable, series: TimeSeries) -> None:
    """The battery; and CSP, as a store of heat that the sun alone fills."""
    stores, columns = _devices(tables, file)
    volumes = volumes.only(choices(volumes, "position", Names(("head", "tail")), "head or tail") == "head")
    row_of: dict[str, int] = {}
    for row, name in enumerate(volumes.texts("GEN UID")):
        if row_of.setdefault(name, row) != row:
            raise volumes.fault(row, "GEN UID", f"{name} has a head row already")
    stores.refuse(
        np.array([name not in row_of for name in stores.names]), f"has no head row in {volumes.name}"
    )
    tables.draft.found.raise_problems()
    rows = [row_of[name] for name in stores.names]
    pump = file.numbers("Pump Load MW")
    columns |= {
        "discharge_max": _limit(file, "PMax MW", series),
        "charge_max": pump,
        "energy_max": 1000 * volumes.numbers("Max Volume GWh")[rows],
        "energy_initial": 1000 * volumes.numbers("Initial Volume GWh")[rows],
        "charge_efficiency": np.where(pump > 0, file.numbers("Storage Roundtrip Efficiency") / 100, 1),
        "discharge_cost": file.numbers("VOM"),
    }
    tables.devices("storage", stores, columns)
    heads = zip(stores.names, volumes.texts("Storage")[rows], strict=True)
    inflow = np.array([series.get(("Generator", head, "Natural_Inflow"), 0, name) for name, head in heads])
    fed = inflow.any(axis=1)
    tables.series("storage.inflow", "Natural_Inflow", [*file.texts("GEN UID")[fed]], inflow[fed])
    stores.warn(
        (file.numbers("PMin MW") > 0) | (file.numbers("Non Fuel Start Cost $") > 0),
        "a store has no commitment, so its minimum power, ramps, heat rates and start-up costs are left out",
    )

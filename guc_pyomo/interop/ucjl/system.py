"""The parameters, network, reserves and every device but the thermal units."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from guc_pyomo.case.assemble import Draft
from guc_pyomo.interop.drafting import TableBuilder
from guc_pyomo.interop.json_section import JsonSection, is_number
from guc_pyomo.interop.ucjl.costs import Scenarios
from guc_pyomo.interop.ucjl.units import add_units
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError, quoted

_SECTIONS = (
    *("Parameters", "Buses", "Generators", "Storage units", "Price-sensitive loads"),
    *("Transmission lines", "Contingencies", "Reserves", "SOURCE", "LICENSE"),
)
ALONE = "is one scenario, and is solved alone; give read_case a list or a folder of such files, to join them"
_HORIZON_MINUTES = {"Time horizon (min)": 1, "Time horizon (h)": 60, "Time (h)": 60}
_NO_LIMIT = 1e8
"""MW: its default for a flow limit. A blank emergency limit of ours would follow the normal one."""
_PER_UNIT = np.radians(100)
"""Its instances give susceptances in MW per degree, on 100 MVA. Only their ratios matter."""

Sections = Callable[[str], JsonSection]


def is_ucjl(data: Any) -> bool:
    return isinstance(data, dict) and not data.keys().isdisjoint(_SECTIONS[:3])


def fill_from_ucjl(draft: Draft, data: dict[str, Any], source: str, scenarios: Scenarios = ()) -> None:
    """`scenarios` has the thermal units of all the files that are read together, this one included."""
    for key in ("Parameters", "Buses"):
        if not isinstance(data.get(key), dict) or not data[key]:
            raise CaseError(f"{source}: a UnitCommitment.jl file needs the object {quoted(key)}")
    version = _version(data["Parameters"], source)
    n_periods, dt = _parameters(draft, data["Parameters"], source)
    for key in sorted(data.keys() - set(_SECTIONS)):
        draft.found.warn(source, f"the unknown section {quoted(key)} was not read")

    def section(key: str, entries: Any = None) -> JsonSection:
        return JsonSection(
            draft, f"{source}, {key}", data.get(key) if entries is None else entries, n_periods
        )

    tables = TableBuilder(draft, np.arange(1, n_periods + 1))
    buses = section("Buses")
    tables.series("load", buses.source, buses.names, buses.series("Load (MW)"))
    buses.finish()
    generators = section("Generators")
    kinds = np.array([kind.lower() for kind in generators.texts("Type", "Thermal")], dtype=str)
    generators.refuse(~np.isin(kinds, ("thermal", "profiled")), '"Type" must be Thermal or Profiled')
    units, profiled = (
        section(
            "Generators",
            {n: data["Generators"][n] for n in np.array(generators.names)[kinds == kind].tolist()},
        )
        for kind in ("thermal", "profiled")
    )
    stores = section("Storage units")
    if version < 3 and isinstance(data.get("Reserves"), dict):
        providing = _spinning_reserve(
            tables, section("Reserves", {"Reserves": data["Reserves"]}), units, stores
        )
    else:
        providing = _reserve_products(tables, section("Reserves"), units)
    add_units(tables, units, providing, dt, version, scenarios)
    _profiled_units(tables, profiled, dt)
    _storage(tables, stores, dt)
    _demands(tables, section("Price-sensitive loads"), dt)
    _network(tables, section("Transmission lines"), section("Contingencies"), dt)
    draft.found.raise_problems()


def _version(parameters: dict[str, Any], source: str) -> int:
    """The minor version. The first two formats state none."""
    stated = parameters.get("Version") or "0.1"
    if not (match := re.fullmatch(r"0\.([1-4])(\.\d+)?", str(stated))):
        raise CaseError(f"{source}: UnitCommitment.jl formats 0.1 to 0.4 are read, not {quoted(stated)}")
    return int(match[1])


def _parameters(draft: Draft, given: dict[str, Any], source: str) -> tuple[int, float]:
    """The number of periods and their hours."""
    where = f"{source}, Parameters"
    key = next((key for key in _HORIZON_MINUTES if given.get(key) is not None), "Time horizon (h)")
    step = 60 if given.get("Time step (min)") is None else given["Time step (min)"]
    for name, value in ((key, given.get(key)), ("Time step (min)", step)):
        if value is None or not is_number(value) or value < 1e-6:
            raise CaseError(f"{where}: {quoted(name)} must be a number above 0")
    count = given[key] * _HORIZON_MINUTES[key] / step
    for other, minutes in _HORIZON_MINUTES.items():
        if other != key and given.get(other) not in (None, given[key] * _HORIZON_MINUTES[key] / minutes):
            draft.found.warn(where, f"{quoted(other)} was not read, since {quoted(key)} gives the horizon")
    if abs(count - round(count)) > 1e-9 or count < 0.5:
        raise CaseError(f"{where}: a time step of {step:g} min does not divide the horizon")
    limits.hold(where, "periods", round(count), limits.PERIODS)
    parameters = JsonSection(draft, source, {"Parameters": given}, round(count))
    dt = step / 60
    penalty = parameters.fixed("Power balance penalty ($/MW)", 1000)[0]
    draft.settings |= {"period_hours": dt, "shed_price": penalty / dt, "currency": "$"}
    draft.settings_source = where
    is_scenario = np.array(
        [given.get("Scenario name") is not None or given.get("Scenario weight") is not None]
    )
    parameters.warn(is_scenario, ALONE)
    parameters.finish("Version", "Time step (min)", "Scenario name", "Scenario weight", *_HORIZON_MINUTES)
    return round(count), dt


def _spinning_reserve(
    tables: TableBuilder, reserves: JsonSection, units: JsonSection, stores: JsonSection
) -> np.ndarray:
    """The one requirement of formats 0.1 and 0.2. Returns which units provide it."""
    tables.series("reserves", reserves.source, ["up"], reserves.series("Spinning (MW)", 0))
    reserves.finish()
    if stores.names:
        providers = [("up", name, "thermal") for name in units.names]
        tables.records("reserve_providers", units.source, ("product", "device", "table"), providers)
    return units.fixed("Provides spinning reserves?", True) == 1


def _reserve_products(tables: TableBuilder, products: JsonSection, units: JsonSection) -> np.ndarray:
    """Returns which units provide any."""
    kinds = np.array([kind.lower() for kind in products.texts("Type")], dtype=str)
    products.refuse(kinds == "flexiramp", "flexiramp reserves cannot be modelled")
    products.refuse(~np.isin(kinds, ("spinning", "flexiramp", "")), '"Type" must be spinning or flexiramp')
    penalty = products.fixed("Shortfall penalty ($/MW)", -1) / tables.draft.settings["period_hours"]
    columns = {"direction": ["up"] * len(kinds), "shortfall_price": np.where(penalty < 0, np.nan, penalty)}
    tables.devices("reserve_products", products, columns)
    tables.series("reserves", products.source, products.names, products.series("Amount (MW)"))
    products.finish()

    eligibility = [[*dict.fromkeys(map(str, names))] for names in units.lists("Reserve eligibility", [])]
    unknown = np.array([not set(names) <= set(products.names) for names in eligibility])
    units.refuse(unknown, '"Reserve eligibility" names a reserve that is not in Reserves')
    rows = [(p, unit, "thermal") for unit, names in zip(units.names, eligibility, strict=True) for p in names]
    providing = np.array([bool(names) for names in eligibility], dtype=bool)
    # With no rows, a product would have every unit. It gets one whose reserve is capped at 0.
    unserved = ~np.isin(np.array(products.names, dtype=str), [row[0] for row in rows])
    if providing.all():
        products.refuse(unserved, "no unit is eligible for this reserve")
    else:
        idle = units.names[int(providing.argmin())]
        rows += [(products.names[k], idle, "thermal") for k in np.flatnonzero(unserved).tolist()]
    tables.records("reserve_providers", units.source, ("product", "device", "table"), rows)
    return providing | (not products.names)


def _profiled_units(tables: TableBuilder, units: JsonSection, dt: float) -> None:
    least, most = units.series("Minimum power (MW)", 0), units.series("Maximum power (MW)")
    tables.renewables(
        units, least, most, {"bus": units.texts("Bus"), "cost": units.series("Cost ($/MW)") / dt}
    )
    units.finish("Type")


def _storage(tables: TableBuilder, stores: JsonSection, dt: float) -> None:
    low, high = stores.series("Minimum level (MWh)", 0), stores.series("Maximum level (MWh)")
    final = stores.numbers("Last period minimum level (MWh)", None)
    high[:, -1] = np.fmin(high[:, -1], stores.numbers("Last period maximum level (MWh)", None))
    columns = {
        "bus": stores.texts("Bus"),
        "energy_min": low,
        "energy_max": high,
        "energy_initial": stores.numbers("Initial level (MWh)", 0),
        "energy_final": np.fmax(low[:, -1], final),
        # With no final level of its own, a store owes none in a window either.
        "energy_final_price": np.where(np.isnan(final), 0.0, np.nan),
        "loss": 1 - np.maximum(1 - stores.series("Loss factor", 0), 0) ** (1 / dt),
        "simultaneous": stores.fixed("Allow simultaneous charging and discharging", True) == 1,
    }
    for way in ("charge", "discharge"):
        least = f"Minimum {way} rate (MW)"
        stores.refuse(stores.series(least, 0) > 0, f"a {quoted(least)} above 0 cannot be modelled")
        columns[f"{way}_max"] = stores.series(f"Maximum {way} rate (MW)")
        columns[f"{way}_cost"] = stores.series(f"{way.title()} cost ($/MW)") / dt
        columns[f"{way}_efficiency"] = stores.series(f"{way.title()} efficiency", 1)
    tables.devices("storage", stores, columns)
    stores.finish()


def _demands(tables: TableBuilder, loads: JsonSection, dt: float) -> None:
    columns = {"power_max": loads.series("Demand (MW)"), "value": loads.series("Revenue ($/MW)") / dt}
    tables.devices("demands", loads, {"bus": loads.texts("Bus"), **columns})
    loads.finish()


def _network(tables: TableBuilder, lines: JsonSection, contingencies: JsonSection, dt: float) -> None:
    affected = contingencies.lists("Affected lines", [])
    contingencies.warn(
        np.array([len(names) > 1 for names in affected]),
        "only the first line of a contingency trips, as in UnitCommitment.jl",
    )
    for key in ("Affected generators", "Affected units"):
        has_units = np.array([bool(names) for names in contingencies.lists(key, [])])
        contingencies.warn(has_units, "the loss of a generator is left out, as in UnitCommitment.jl")
    rows = [(name, names[0]) for name, names in zip(contingencies.names, affected, strict=True) if names]
    tables.records("contingencies", contingencies.source, ("name", "line"), rows)
    contingencies.finish()
    if not lines.names:
        return
    susceptance = lines.numbers("Susceptance (S)")
    lines.refuse(susceptance == 0, '"Susceptance (S)" is 0')
    normal, emergency = (
        lines.series(f"{kind} flow limit (MW)", _NO_LIMIT) for kind in ("Normal", "Emergency")
    )
    is_limited = (np.minimum(normal, emergency) < _NO_LIMIT).any(axis=1)
    columns = {
        "from_bus": lines.texts("Source bus"),
        "to_bus": lines.texts("Target bus"),
        "reactance": _PER_UNIT / np.where(susceptance == 0, np.nan, susceptance),
        "capacity": np.where(normal < _NO_LIMIT, normal, np.nan),
        "emergency_capacity": np.where(is_limited[:, None] & bool(rows), emergency, np.nan),
        "overload_price": np.where(is_limited, lines.fixed("Flow limit penalty ($/MW)", 5000) / dt, np.nan),
    }
    tables.devices("lines", lines, columns)
    lines.finish("Reactance (ohms)")

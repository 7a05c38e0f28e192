"""Thermal, renewable and virtual generators."""

from typing import Any

import numpy as np

from guc_pyomo.interop.drafting import Devices, varies
from guc_pyomo.interop.egret.costs import UnusableCost, curve_points, tiers
from guc_pyomo.interop.egret.elements import Elements
from guc_pyomo.interop.parts import CaseParts, Sum, total, variable
from guc_pyomo.tables.errors import quoted

_OF_OTHER_SERVICES = (
    "agc_capable p_min_agc p_max_agc ramp_agc agc_fixed_cost agc_marginal_cost supplemental_start "
    "supplemental_cost supplemental_spinning_capacity supplemental_non_spinning_capacity quickstart_capable "
    "aux_fuel_blending aux_fuel_online_switching aux_fuel_cost aux_fuel_supply spinning_capacity "
    "spinning_cost non_spinning_capacity non_spinning_cost"
)
"""Keys that count only with a requirement or a dual fuel, which is then read or refused."""


def add_renewables(parts: CaseParts, sources: Elements) -> dict[str, Sum]:
    """What one may draw is a demand. Returns the power of each."""
    low = sources.series("p_min", 0)
    high = sources.series("p_max", 0)
    cost = sources.series("p_cost", 0)
    sources.refuse(high < 0, "a p_max below 0 cannot be modelled; make it a load")
    common = {"bus": sources.labels("bus"), "category": sources.labels("fuel")}
    names = parts.add("renewables", sources, common | {"least": low.clip(0), "most": high, "cost": cost})
    sinks = parts.add(
        "demands", sources, common | {"power_max": (-low).clip(0), "value": cost}, low.min(axis=1) < 0
    )
    sources.finish()
    return {
        name: variable("renewables", "power", name) - variable("demands", "power", sink)
        for name, sink in zip(names, sinks, strict=True)
    }


def add_thermal(
    parts: CaseParts, units: Elements, supplies: Elements, more: dict[str, np.ndarray]
) -> dict[str, Sum]:
    """`more` has the columns that reserves need. Returns the power of each."""
    units.refuse(
        units.numbers("aux_fuel_capable", 0) != 0, '"aux_fuel_capable": dual fuel cannot be modelled'
    )
    units.warn(
        units.numbers("must_run", 0) != 0, '"must_run" has no effect, as in Egret; use "fixed_commitment"'
    )
    p_min = units.series("p_min", 0)
    p_max = units.series("p_max")
    hours = units.numbers("initial_status")
    columns: dict[str, Any] = more | {
        "bus": units.labels("bus"),
        "category": units.labels("fuel"),
        "p_min": p_min,
        "p_max": p_max,
        "initial_hours": hours,
        "initial_power": np.where(hours > 0, units.numbers("initial_p_output", None), np.nan),
        "commitment": units.series("fixed_commitment", None),
        "shutdown_cost": units.numbers("shutdown_cost", 0),
        "cost_fixed": units.series("non_fuel_no_load_cost", 0),
        "quick_start": units.numbers("fast_start", False) == 1,
    }
    for way, switch in (("up", "startup"), ("down", "shutdown")):
        ramp = columns[f"ramp_{way}"] = units.numbers(f"ramp_{way}_60min", None)
        columns[f"min_{way}"] = np.maximum(units.numbers(f"min_{way}_time", 0), parts.dt)
        stated = units.series(f"{switch}_capacity", None)
        limit = p_min + parts.dt * np.where(np.isnan(stated), ramp[:, None] / 2, stated - p_min)
        limit = np.where(
            (limit < p_max).any(axis=1)[:, None],
            limit,
            np.fmax(p_max.max(axis=1), columns["initial_power"])[:, None],
        )
        columns[f"{switch}_limit"] = units.constant(f"{switch}_capacity, or its default,", limit.round(9))
    _hold_first_period(parts, units, columns)
    columns |= _add_costs(parts, units, p_min, p_max)
    _add_trajectories(parts, units, columns)
    parts.add("thermal", units, columns)
    _add_fuel_supplies(parts, units, supplies, columns["fuel"] if "fuel" in columns else [""] * len(hours))
    units.finish(*_OF_OTHER_SERVICES.split())
    return {name: variable("thermal", "power", name) for name in units.names}


def _hold_first_period(parts: CaseParts, units: Elements, columns: dict[str, Any]) -> None:
    """Egret may state other limits for a stop in the first period."""
    p_min = units.numbers("initial_p_min", None)
    capacity = units.numbers("initial_shutdown_capacity", None)
    p_min = np.where(np.isnan(p_min), columns["p_min"][:, 0], p_min)
    limit = p_min + parts.dt * (capacity - p_min)
    power = columns["initial_power"]
    first = columns["commitment"][:, 0]
    first[(power > limit + 1e-9) & np.isnan(first)] = 1
    units.warn(
        (power <= limit) & (power > columns["shutdown_limit"] + 1e-9),
        '"initial_shutdown_capacity" is above "shutdown_capacity", which holds for a stop in period 1 too',
    )


def _add_costs(parts: CaseParts, units: Elements, p_min: np.ndarray, p_max: np.ndarray) -> dict[str, Any]:
    """A unit with a fuel curve burns a fuel, at its own price. Returns the units' columns for that."""
    price = units.series("fuel_cost", None)
    adder = units.numbers("non_fuel_startup_cost", 0)
    given = {key: units.raw(key, None) for key in ("p_fuel", "p_cost", "startup_cost", "startup_fuel")}
    burns, by_fuel, by_cost = (
        np.array([v is not None for v in given[key]], bool)
        for key in ("p_fuel", "startup_fuel", "startup_cost")
    )
    units.refuse((burns | (by_fuel & ~by_cost)) & np.isnan(price).any(axis=1), '"fuel_cost" is missing')
    units.refuse(
        by_fuel & ~by_cost & ~burns & varies(price), '"startup_fuel" at a changing price needs "p_fuel"'
    )
    has_supply = np.array(units.labels("fuel_supply")) != ""
    units.refuse(
        by_fuel & by_cost & has_supply, 'with a fuel supply, give "startup_fuel" or "startup_cost", not both'
    )
    points = []
    starts = []
    for i, name in enumerate(units.names):
        try:
            if given[key := "p_fuel" if burns[i] else "p_cost"][i] is not None:
                points += [(name, *point) for point in curve_points(given[key][i], p_min[i], p_max[i])]
            key = "startup_cost" if by_cost[i] else "startup_fuel"
            for hours, amount in tiers(given[key][i] or 0, parts.dt).items():
                fuel = amount if burns[i] and not by_cost[i] else 0.0
                cost = amount if by_cost[i] else 0.0 if fuel or not amount else amount * price[i, 0]
                starts.append((name, hours, adder[i] + cost, fuel))
        except UnusableCost as error:
            units.draft.found.refuse(units.source, f"{quoted(key)} {error} ({name})")
    parts.tables.records("cost_curves", f"{units.source}, cost curves", ("unit", "power", "cost"), points)
    header = ("unit", "hours_off", "cost", "fuel")[: 3 + burns.any()]
    parts.tables.records(
        "startup_costs", f"{units.source}, start-up costs", header, (row[: len(header)] for row in starts)
    )
    if not burns.any():
        return {}
    fuels = [
        (label or "fuel") if has_curve else ""
        for label, has_curve in zip(units.labels("fuel"), burns, strict=True)
    ]
    parts.add("fuels", Devices(units.draft, units.source, [*dict.fromkeys(filter(None, fuels))]), {})
    return {"fuel": fuels, "curve_factor": np.where(burns[:, None], price, np.nan)}


def _add_trajectories(parts: CaseParts, units: Elements, columns: dict[str, Any]) -> None:
    """Egret cuts each curve to the minimum down time."""
    rows = []
    lengths = {}
    most = np.ceil(np.nan_to_num(columns["min_down"]) / parts.dt - 1e-9).astype(int)
    for kind, key in (("start", "startup_curve"), ("stop", "shutdown_curve")):
        curves = [curve[:count] for curve, count in zip(units.lists(key, []), most, strict=True)]
        lengths[kind] = parts.dt * np.array([len(curve) for curve in curves])
        for name, curve in zip(units.names, curves, strict=True):
            rows += [(name, kind, k * parts.dt, power) for k, power in enumerate(curve, 1)]
    parts.tables.records("trajectories", f"{units.source}, curves", ("unit", "kind", "hours", "power"), rows)
    later = units.numbers("future_status", 0)
    hours = columns["initial_hours"]
    units.refuse(
        (later > 0) & (later <= lengths["start"]),
        '"future_status": a start after the horizon cannot be modelled',
    )
    units.warn(
        (hours < 0) & (lengths["start"] > 0) & (columns["min_down"] + hours < lengths["start"]),
        'a start needs its whole "startup_curve" inside the horizon, unless "fixed_commitment" forces it',
    )


def _add_fuel_supplies(parts: CaseParts, units: Elements, supplies: Elements, fuels: list[str]) -> None:
    users = np.array(units.labels("fuel_supply"), dtype=object)
    units.refuse(~np.isin(users, ["", *supplies.names]), 'its "fuel_supply" is not in the file')
    units.refuse((users != "") & (np.array(fuels, dtype=object) == ""), 'a "fuel_supply" needs "p_fuel"')
    is_other = np.array(supplies.texts("fuel_supply_type")) != "instantaneous"
    supplies.refuse(is_other, 'only the "fuel_supply_type" instantaneous can be modelled')
    for name, available in zip(supplies.names, supplies.series("fuel_available"), strict=True):
        burnt = total(
            variable("thermal", "fuel", units.names[i]) for i in np.flatnonzero(users == name).tolist()
        )
        parts.limit(supplies.source, name, burnt, upper=available / parts.dt)
    supplies.finish()

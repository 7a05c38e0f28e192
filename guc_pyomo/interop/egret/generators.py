"""Thermal, renewable and virtual generators."""

from typing import Any

import numpy as np

from guc_pyomo.interop.egret.costs import add_costs
from guc_pyomo.interop.egret.elements import Elements
from guc_pyomo.interop.egret.reserves import UnitReserves
from guc_pyomo.interop.egret.trajectories import add_trajectories
from guc_pyomo.interop.parts import CaseParts, Sum, total, variable

_OF_SERVICES = (
    "agc_capable p_min_agc p_max_agc ramp_agc agc_fixed_cost agc_marginal_cost fixed_regulation "
    "supplemental_start supplemental_cost supplemental_spinning_capacity supplemental_non_spinning_capacity "
    "quickstart_capable aux_fuel_blending aux_fuel_online_switching aux_fuel_cost aux_fuel_supply "
    "spinning_capacity spinning_cost non_spinning_capacity non_spinning_cost"
)
"""Keys that count only with a requirement or a dual fuel, which is then read or refused."""
_ROUNDING = 1e-9


def add_renewables(parts: CaseParts, sources: Elements) -> dict[str, Sum]:
    """Add the renewable and virtual generators, and return their power. What one may draw is a demand."""
    low = sources.series("p_min", 0)
    high = sources.series("p_max", 0)
    cost = sources.series("p_cost", 0)
    common = {"bus": sources.labels("bus"), "category": sources.labels("fuel")}
    own = {"least": low.clip(0), "most": high.clip(0), "cost": cost} | sources.reactive_range()
    names = parts.add("renewables", sources, common | own)
    draws = low.min(axis=1) < 0
    sources.refuse((high < 0) & (low > high), '"p_min" is above "p_max"')
    sinks = parts.add("demands", sources, common | {"power_max": (-low).clip(0), "value": cost}, draws)
    power = {}
    for name, source, sink, most in zip(sources.names, names, sinks, high, strict=True):
        power[name] = variable("renewables", "power", source) - variable("demands", "power", sink)
        parts.limit(
            sources.source, f"least draw of {name}", power[name], upper=np.where(most < 0, most, np.nan)
        )
    sources.finish()
    return power


def add_thermal(
    parts: CaseParts, units: Elements, supplies: Elements, reserves: UnitReserves
) -> dict[str, Sum]:
    """Add the thermal generators, and return the power of each."""
    is_dual = np.array([bool(value) for value in units.raw("aux_fuel_capable", False)], dtype=bool)
    units.refuse(is_dual, '"aux_fuel_capable": dual fuel cannot be modelled')
    units.warn(units.flags("must_run"), '"must_run" has no effect, as in Egret; use "fixed_commitment"')
    p_min = units.series("p_min", 0)
    p_max = units.series("p_max")
    hours = units.numbers("initial_status")
    columns: dict[str, Any] = reserves.columns | {
        "bus": units.labels("bus"),
        "category": units.labels("fuel"),
        "p_min": p_min,
        "p_max": p_max,
        "initial_hours": hours,
        "initial_power": np.where(hours > 0, units.numbers("initial_p_output", None), np.nan),
        "commitment": units.series("fixed_commitment", None),
        "shutdown_cost": units.numbers("shutdown_cost", 0),
        "quick_start": units.flags("fast_start"),
    }
    for way, switch in (("up", "startup"), ("down", "shutdown")):
        columns[f"ramp_{way}"] = units.numbers(f"ramp_{way}_60min", None)
        columns[f"min_{way}"] = units.numbers(f"min_{way}_time", 0)
        stated = units.series(f"{switch}_capacity", None)
        units.refuse(stated < p_min - _ROUNDING, f'"{switch}_capacity" is below "p_min"')
        stated = np.where(stated < p_min, p_min, stated)
        columns[f"{switch}_limit"] = _switching_limit(stated, columns[f"ramp_{way}"], columns, parts.dt)
    _keep_initial_times(units, columns, parts.dt)
    _limit_first_stop(units, columns, parts.dt)
    _warn_of_tightened_rows(units, columns, parts.dt)
    columns |= add_costs(parts, units, p_min, p_max)
    power = add_trajectories(parts, units, columns, reserves.has_basic_requirement)
    _free_reserve_from_switching(parts, units, columns, reserves.is_free_of_switching)
    parts.add("thermal", units, columns | units.reactive_range())
    _add_fuel_supplies(parts, units, supplies)
    units.finish(*_OF_SERVICES.split())
    return power


def _switching_limit(stated: np.ndarray, ramp: np.ndarray, columns: dict[str, Any], dt: float) -> np.ndarray:
    """[unit, period]: Egret scales the part of a start-up or shutdown capacity above p_min to the period."""
    p_min = columns["p_min"]
    p_max = columns["p_max"]
    above_minimum = np.where(np.isnan(stated), ramp[:, None] / 2, stated - p_min)
    limit = (p_min + dt * above_minimum).round(9)
    highest = np.fmax(p_max.max(axis=1), columns["initial_power"])[:, None]
    limit = np.maximum(limit, p_min)  # rounding must not cross p_min
    return np.asarray(np.fmin(limit, highest))


def _keep_initial_times(units: Elements, columns: dict[str, Any], dt: float) -> None:
    """Blank each commitment that contradicts the minimum time which a unit owes from before the horizon."""
    hours = columns["initial_hours"]
    owed = np.where(hours > 0, columns["min_up"], columns["min_down"]) - np.abs(hours)
    commitment = columns["commitment"]
    is_owed = dt * np.arange(commitment.shape[1]) < owed[:, None] - _ROUNDING
    clashes = is_owed & (commitment == (hours < 0)[:, None])
    units.warn(clashes, '"fixed_commitment" gives way to the minimum time that "initial_status" still owes')
    commitment[clashes] = np.nan


def _limit_first_stop(units: Elements, columns: dict[str, Any], dt: float) -> None:
    """Add the limit of a stop in period 1 to `columns`, if the file states one of its own."""
    power = columns["initial_power"]
    is_restated = units.has("initial_p_min") | units.has("initial_shutdown_capacity")
    limit = columns["shutdown_limit"][:, 0]
    if is_restated.any():
        p_min = units.numbers("initial_p_min", None)
        p_min = np.where(np.isnan(p_min), columns["p_min"][:, 0], p_min)
        capacity = units.numbers("initial_shutdown_capacity", None)
        own = np.where(np.isnan(capacity), limit, p_min + dt * (capacity - p_min))
        columns["initial_shutdown_limit"] = np.where(is_restated, own, np.nan)
        units.warn(
            is_restated & (power > np.fmin(own, limit) + _ROUNDING),
            '"initial_shutdown_capacity" and "initial_p_min" are taken as MW, whereas Egret 0.6 '
            "takes them as "
            "per-unit values",
        )
        limit = own
    is_too_high = power > limit + _ROUNDING
    units.warn(
        is_too_high & (columns["commitment"][:, 0] == 0),
        '"fixed_commitment" stops the unit in period 1 from above its "shutdown_capacity", which Egret finds '
        "infeasible",
    )


def _warn_of_tightened_rows(units: Elements, columns: dict[str, Any], dt: float) -> None:
    """Egret's tight model caps a ramp at the earlier p_max, which is too tight where p_max rises steeply."""
    p_max = columns["p_max"]
    is_capped = dt * columns["ramp_up"][:, None] > p_max[:, :-1]
    later = np.maximum.accumulate(p_max[:, ::-1], axis=1)[:, ::-1][:, 1:]
    reached = columns["startup_limit"].min(axis=1, keepdims=True) + p_max[:, :-1]
    units.warn(
        is_capped & (later > reached + _ROUNDING),
        '"p_max" rises so steeply that Egret holds the unit below its "ramp_up_60min" after a start; '
        "the case allows the whole ramp",
    )


def _free_reserve_from_switching(
    parts: CaseParts, units: Elements, columns: dict[str, Any], is_free: np.ndarray
) -> None:
    """Let start-up and shutdown limits hold only the power of these units, as Egret's do beside its services.

    A case's `startup_limit` covers the reserve too, so a constraint takes its place.
    """
    if not is_free.any():
        return
    p_max = columns["p_max"]
    highest = np.fmax(p_max.max(axis=1), columns["initial_power"])
    columns["shutdown_reserve_limit"] = np.where(is_free, highest, np.nan)
    cut = (p_max - columns["startup_limit"]).clip(0)
    for i in np.flatnonzero(is_free & cut.any(axis=1)).tolist():
        name = units.names[i]
        # A trajectory's power is in the sum too, and may be above the p_max of its period.
        room = highest[i] - np.minimum(columns["startup_limit"][i], p_max[i])
        amount = variable("thermal", "power", name) + variable("thermal", "start", name) * room
        parts.limit(units.source, f"start-up limit of {name}", amount, upper=highest[i])
        columns["startup_limit"][i] = highest[i]


def _add_fuel_supplies(parts: CaseParts, units: Elements, supplies: Elements) -> None:
    users = np.array(units.labels("fuel_supply"), dtype=object)
    units.warn(
        ~np.isin(users, ["", *supplies.names]), 'its "fuel_supply" is not in the file, and limits nothing'
    )
    supplies = supplies.of_type("fuel_supply_type", "instantaneous")
    units.refuse(np.isin(users, supplies.names) & ~units.has("p_fuel"), 'a "fuel_supply" needs "p_fuel"')
    for name, available in zip(supplies.names, supplies.series("fuel_available"), strict=True):
        burnt = total(
            variable("thermal", "fuel", units.names[i]) for i in np.flatnonzero(users == name).tolist()
        )
        parts.limit(supplies.source, name, burnt, upper=available / parts.dt)
    supplies.finish()

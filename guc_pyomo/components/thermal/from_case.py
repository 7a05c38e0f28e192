"""From a case's thermal tables, in hours, to units in periods."""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from math import ceil, inf, isnan
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.components.constraints.terms import reward_for_fuel
from guc_pyomo.components.reserves.products import Product, has_awards, products_of
from guc_pyomo.components.rules import otherwise
from guc_pyomo.components.thermal.checks import is_convex
from guc_pyomo.components.thermal.fuel import Points, Starts, fuel_prices, starts_of
from guc_pyomo.components.thermal.holds import Holds, holds_of, owes_rest
from guc_pyomo.components.thermal.trajectories import trajectory_fields
from guc_pyomo.components.thermal.unit import Award, Unit
from guc_pyomo.data.case import CaseData


def given(value: float, default: Any) -> Any:
    """A cell's value, or the default where it is blank."""
    return default if isnan(value) else float(value)


def units_of(case: CaseData) -> list[Unit]:
    """Resolve every default of a case's thermal units, and restate their times, ramps and costs per period.

    Args:
        case: The case.

    Returns:
        The units, for `add_management`, `add_thermal` and `add_ramps`.

    Examples:
        >>> guc.blocks.units_of(guc.example("three-bus"))[0].name
        'Coal'
    """
    curves = _by_unit(case.cost_curves, "power")
    products = products_of(case) if has_awards(case) else []
    tables = _by_period(case)
    starts = starts_of(case, tables["curve_factor"])
    rewards = reward_for_fuel(case)
    tables |= _start_costs(tables, starts)
    varies = {name: (table != table[:, :1]).any(axis=1) for name, table in tables.items()}
    tables["p_min"][tables["held_off"] > 0] = inf
    lowest, highest = tables["p_min"].min(axis=1).tolist(), tables["p_max"].max(axis=1).tolist()
    tables["p_min"][tables["held_off"] > 0] = 0.0
    stop_limits = _first_shutdown_limits(case)
    firsts = {name: table[:, 0].tolist() for name, table in tables.items()}
    amounts = ("fuel_fixed", "heat_rate") if case.has_fuels else ()
    fuel_fixed, heat_rate = [case.column("thermal", name).tolist() for name in amounts] or ([], [])
    units = []
    details = _details(case)
    offline_max = case.column("thermal", "offline_reserve_max").tolist()
    waits = np.where(
        case.column("thermal", "offline_reserve_always"), 0.0, case.column("thermal", "min_down")
    )
    for i, row in enumerate(case.thermal.itertuples()):
        fields = {name: values[i] for name, values in firsts.items()}
        fields |= {"p_min": min(lowest[i], highest[i]), "p_max": highest[i]}
        changing = {name: tuple(tables[name][i].tolist()) for name in tables if varies[name][i]}
        fields |= _history(row, fields["held_off"], float(stop_limits[i]), starts[i], case)
        if fields["initially_on"] and "trips" in changing:
            fields["owed"] = min(fields["owed"], changing["trips"].index(1))
        fields |= _reserves(row, products, offline_max[i], case.period_hours)
        if fields["offline_awards"]:
            fields["offline_wait"] = _whole_periods(given(waits[i], 0.0), case.period_hours)
        fields |= details.get(row.Index, {})
        fixed, linear, kinks = _curve(curves[row.Index], fields["p_min"], fields["p_max"])
        if case.has_fuels:
            fields["fuel"] = row.fuel
            fixed = fixed + fuel_fixed[i]
            linear = linear + heat_rate[i]
        dt = case.period_hours
        unit = Unit(
            name=str(row.Index),
            bus=str(row.bus) if case.has_network else case.bus_names[0],
            curve_fixed=dt * fixed,
            curve_linear=dt * linear,
            kinks=tuple((power, dt * rise) for power, rise in kinks),
            by_period=tuple(changing.items()),
            **fields,
        )
        if _needs_exact_fuel(unit, rewards[i], tables["curve_factor"][i]):
            unit = replace(unit, has_exact_fuel=True)
        units.append(unit)
    return units


def _first_shutdown_limits(case: CaseData) -> np.ndarray:
    """Return the most initial power from which each unit may stop in period 1."""
    p_min = otherwise(case.column("thermal", "initial_p_min"), case.values("thermal", "p_min")[:, 0])
    by_ramp = p_min + case.period_hours * case.column("thermal", "ramp_down")
    limit = otherwise(case.values("thermal", "shutdown_limit")[:, 0], otherwise(by_ramp, inf))
    limit = otherwise(case.column("thermal", "initial_shutdown_limit"), limit)
    return np.asarray(np.fmin(limit, case.column("thermal", "shutdown_reserve_limit")))


def _needs_exact_fuel(unit: Unit, rewards: np.ndarray, prices: np.ndarray) -> bool:
    """Return whether a model could gain by overstating the fuel of the unit's curve or of its starts.

    It cannot if the fuel costs at least what it is rewarded with, as under a take-or-pay contract. Such a
    unit stays on the DP. A fuel whose credit for negative CO2 is above its price is a reward in itself.
    """
    if not rewards.any() and prices.min() >= 0:
        return False
    is_linear = not (unit.kinks or unit.extra_start_fuel or any(unit.fuel_savings + unit.first_fuel_savings))
    return not is_linear and bool(unit.block_reason or (rewards > prices + 1e-12 * np.abs(prices)).any())


def _details(case: CaseData) -> dict[Any, dict[str, Any]]:
    """By unit, the fields that come from the tables `trajectories`, `configurations` and `transitions`."""
    details = defaultdict[Any, dict[str, Any]](dict, trajectory_fields(case))
    if not case.has_built_in("configurations"):
        return details
    for row in case.configurations.itertuples():
        details[row.unit] |= {"plant": row.plant, "from_off": bool(row.from_off), "to_off": bool(row.to_off)}
    for left, entered, ramp in case.transitions[["from_unit", "to_unit", "ramp"]].to_numpy():
        move = left, case.period_hours * given(ramp, inf)
        details[entered]["entered_from"] = (*details[entered].get("entered_from", ()), move)
    return details


def _by_period(case: CaseData) -> dict[str, np.ndarray]:
    """[unit, period]: the fields that may change by period. A unit that is held off has limits of 0."""
    dt = case.period_hours
    holds = holds_of(case)

    def values(column: str, default: np.ndarray | float = np.nan) -> np.ndarray:
        stated = case.values("thermal", column).astype(float)
        return np.where(np.isnan(stated), default, stated)

    p_max = np.where(holds.off, 0.0, holds.p_max)
    ramp_down = dt * values("ramp_down", inf)
    shutdown = values("shutdown_limit", holds.p_min + ramp_down)
    with_reserve = values("shutdown_reserve_limit", shutdown)
    trips_next = np.pad(holds.trips[:, 1:], ((0, 0), (0, 1)))
    highest_before = np.column_stack([case.column("thermal", "initial_power"), p_max[:, :-1]])
    outruns_ramp = ~holds.off & (p_max == holds.forced_limit) & (highest_before - ramp_down > p_max)
    has_trajectory = case.thermal.index.isin(list(trajectory_fields(case)))
    return {
        "p_min": np.where(holds.off, 0.0, holds.p_min),
        "p_max": p_max,
        **{name: dt * values(name) for name in ("cost_fixed", "cost_linear", "cost_quadratic")},
        "curve_factor": fuel_prices(case),
        "startup_cost": values("startup_cost"),
        "shutdown_cost": values("shutdown_cost") * ~holds.trips,
        "startup_limit": values("startup_limit", holds.p_min + dt * values("ramp_up", inf)),
        "shutdown_limit": np.where(trips_next, inf, np.minimum(shutdown, with_reserve)),
        "shutdown_reserve_limit": np.where(trips_next, inf, with_reserve),
        "must_run": holds.must_run,
        "held_on": holds.on,
        "held_off": holds.off,
        "trips": holds.trips,
        "drop_to": np.where(outruns_ramp, p_max, inf),
        "trajectory_max": np.where(has_trajectory[:, None], holds.forced_limit, inf),
        "offline_room": _offline_room(case, holds),
    }


def _offline_room(case: CaseData, holds: Holds) -> np.ndarray:
    """[unit, period]: the power that a unit could reach if it were called on while it is off."""
    always = case.column("thermal", "offline_reserve_always").astype(bool)[:, None]
    is_barred = (case.values("thermal", "commitment") == 0) & (case.values("thermal", "standby") == 0)
    is_barred |= owes_rest(case, case.column("thermal", "initial_hours"), case.n_periods)
    room = np.where(always, inf, holds.p_max * ~is_barred)
    offers = case.column("thermal", "offline_reserve_max")[:, None] > 0
    return np.where(offers, np.where(holds.is_out, 0.0, room), inf)


def _start_costs(tables: dict[str, np.ndarray], starts: list[Starts]) -> dict[str, np.ndarray]:
    """[unit, period]: the cost of the coldest start with its fuel, and the price of a warm start's saving."""
    coldest = tables["startup_cost"].copy()
    saving_price = np.ones(tables["startup_cost"].shape)
    for i, own in enumerate(starts):
        coldest[i] = coldest[i] if own.cost is None else own.cost
        saving_price[i] = own.saving_price
    coldest += np.array([own.fuel for own in starts])[:, None] * tables["curve_factor"]
    return {"startup_cost": coldest, "saving_price": saving_price}


def _by_unit(table: pd.DataFrame, key: str) -> dict[Any, Points]:
    points: dict[Any, Points] = defaultdict(list)
    for unit, x, cost in zip(*(table[name].tolist() for name in ("unit", key, "cost")), strict=True):
        points[unit].append((x, cost))
    return points


def _whole_periods(hours: float, dt: float) -> int:
    return max(0, ceil(hours / dt - 1e-9))


def _history(row: Any, held_off: bool, stop_limit: float, starts: Starts, case: CaseData) -> dict[str, Any]:
    """What ties a period to earlier ones. `held_off` and `stop_limit` are those of period 1."""
    dt = case.period_hours
    hours = given(row.initial_hours, -inf)
    on = hours > 0
    tripped = on and held_off
    power = given(row.initial_power, None) if on else None
    minimum = 0.0 if tripped else given(row.min_up if on else row.min_down, 0.0)
    return {
        "min_up": max(1, _whole_periods(given(row.min_up, 0.0), dt)),
        "min_down": max(1, _whole_periods(given(row.min_down, 0.0), dt)),
        "initially_on": on,
        "initial_power": power,
        "owed": _whole_periods(max(0.0, minimum - abs(hours)), dt),
        "can_stop_at_once": tripped or power is None or power <= stop_limit + 1e-9,
        "ramp_up": given(row.ramp_up, inf) * dt,
        "ramp_down": given(row.ramp_down, inf) * dt,
        "savings": _savings(starts.tiers, 0.0, dt, case.n_periods),
        "first_savings": () if on else _savings(starts.tiers, -hours, dt, case.n_periods),
        "startup_fuel": starts.fuel,
        "fuel_savings": _savings(starts.fuel_tiers, 0.0, dt, case.n_periods),
        "first_fuel_savings": () if on else _savings(starts.fuel_tiers, -hours, dt, case.n_periods),
        "extra_start_fuel": tuple(starts.extra_tiers),
    }


def _reserves(row: Any, products: list[Product], offline_max: float, dt: float) -> dict[str, Any]:
    ramps = {"up": given(row.ramp_up, inf), "down": given(row.ramp_down, inf)}
    own = [product for product in products if product.admits("thermal", row.Index)]
    timed = tuple(way for way in ramps if any(p.direction == way and p.minutes is not None for p in own))

    def cap(product: Product) -> float:
        hours = dt if product.minutes is None else product.minutes / 60
        return (
            ramps[product.direction] * hours
            if product.direction in timed and ramps[product.direction] < inf
            else inf
        )

    def award(product: Product, most: float) -> Award:
        price, offered = product.offer("thermal", row.Index)
        return Award(product.name, product.direction, min(most, offered), dt * price)

    needed = [product for product in own if product.is_needed]
    return {
        "reserve_up_max": given(row.reserve_up_max, None),
        "reserve_down_max": given(row.reserve_down_max, None),
        "awards": tuple(award(product, cap(product)) for product in needed),
        "offline_awards": tuple(
            award(product, inf) for product in needed if product.is_offline and offline_max
        ),
        "offline_max": offline_max,
        "timed": timed,
    }


def _curve(points: Points, p_min: float, p_max: float) -> tuple[float, float, Points]:
    """The part of a cost curve within p_min..p_max: its first segment's line, and its kinks."""
    if not points:
        return 0.0, 0.0, []
    powers = [p_min, *(power for power, _ in points if p_min + 1e-7 < power < p_max - 1e-7), p_max]
    costs = np.interp(powers, [power for power, _ in points], [cost for _, cost in points]).tolist()
    if p_max - p_min < 1e-7:
        return costs[0], 0.0, []
    slopes = [(b - a) / (y - x) for (x, a), (y, b) in pairwise(zip(powers, costs, strict=True))]
    rises = [(power, b - a) for power, (a, b) in zip(powers[1:-1], pairwise(slopes), strict=True)]
    noise = 1e-12 * max(map(abs, slopes))
    if any(rise < -noise for _, rise in rises) and not is_convex(*np.transpose(points)):
        return costs[0] - slopes[0] * p_min, slopes[0], [kink for kink in rises if abs(kink[1]) > noise]
    # The curve is convex to rounding; ignoring a rise within rounding of zero keeps the model bounded.
    kinks = []
    dip = 0.0
    for power, rise in rises:
        dip += rise
        if dip > noise:
            kinks.append((power, dip))
            dip = 0.0
    return costs[0] - slopes[0] * p_min, slopes[0], kinks


def _savings(tiers: Points, hours_off: float, dt: float, periods: int) -> tuple[float, ...]:
    """What a start saves on the coldest tier after hours_off and 0, 1, ... more periods."""
    hours = [hours for hours, _ in tiers]
    savings = []
    for k in range(periods if tiers else 0):
        reached = max(0, bisect_right(hours, hours_off + k * dt + 1e-9) - 1)
        if tiers[reached][1] >= tiers[-1][1]:
            break
        savings.append(tiers[-1][1] - tiers[reached][1])
    return tuple(savings)

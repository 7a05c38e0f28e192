"""Thermal units. Their data are repaired as UnitCommitment.jl repairs them, with a warning."""

from typing import Any

import numpy as np

from guc_pyomo.interop.drafting import TableBuilder, varies
from guc_pyomo.interop.json_section import JsonSection, is_number
from guc_pyomo.tables import limits

_NO_LIMIT = 1e6
_ROUNDING = 1e-5


def add_units(
    tables: TableBuilder, units: JsonSection, providing: np.ndarray, dt: float, version: int
) -> None:
    columns: dict[str, Any] = {"bus": units.texts("Bus"), **_costs(tables, units, dt)}
    hours = units.numbers("Initial status (h)")
    power = units.numbers("Initial power (MW)")
    units.refuse((hours < 0) & (power > 1e-3), 'a unit that is off cannot have an "Initial power (MW)"')
    columns |= {
        "initial_hours": hours,
        "initial_power": np.where(hours > 0, power, np.nan),
        "min_up": units.numbers("Minimum uptime (h)", 1),
        "min_down": units.numbers("Minimum downtime (h)", 1),
        "must_run": units.fixed("Must run?", False) == 1,
        "reserve_up_max": np.where(providing, np.nan, 0),
    }
    columns |= _ramps(units, columns, providing & ("reserves" in tables.draft.sheets), dt, version)
    columns["startup_cost"] = _startup_costs(tables, units, columns["min_down"], dt)
    tables.devices("thermal", units, columns)
    _commitment(tables, units)
    if (key := "Provides spinning reserves?") not in units.known and "reserves" in tables.draft.sheets:
        is_given = np.array([value is not None for value in units.raw(key, None)], dtype=bool)
        units.warn(is_given, f'"{key}" has no effect on named reserves; "Reserve eligibility" has')
    units.finish("Type", key)


def _ramps(
    units: JsonSection, columns: dict[str, Any], providing: np.ndarray, dt: float, version: int
) -> dict[str, np.ndarray]:
    """Its ramps hold the power above p_min, across a start or stop too, unless p_min changes by period."""
    up, down, start, stop = (
        units.numbers(f"{key} limit (MW)", _NO_LIMIT)
        for key in ("Ramp up", "Ramp down", "Startup", "Shutdown")
    )
    p_min = columns["p_min"].max(axis=1)
    p_max = columns["p_max"].max(axis=1)
    hours = columns["initial_hours"]
    moving = varies(columns["p_min"])
    units.warn(start < p_min - _ROUNDING, "a start-up limit below the minimum power is raised to it")
    start = np.maximum(start, p_min)
    first, last = (np.where(moving, np.inf, p_min + ramp) for ramp in (up, down))
    units.warn(
        (hours < 0) & (first < np.minimum(start, p_max) - _ROUNDING),
        "the ramp limit holds a start in period 1 too, which it does not in UnitCommitment.jl",
    )
    if version < 3:
        units.warn(
            moving & (np.minimum(up, down) < p_max), "ramps hold the whole power, not that above p_min"
        )
    else:
        units.warn(
            providing & (down < p_max - p_min),
            "the ramp-down limit holds power alone; UnitCommitment.jl 0.4 counts the earlier reserve too",
        )
    never_stops = stop < columns["p_min"].min(axis=1) - _ROUNDING
    units.warn(never_stops, "a unit whose shutdown limit is below its minimum power stays on to the end")
    stop = np.where(never_stops, np.inf, np.maximum(stop, columns["p_min"].min(axis=1)))
    highest = np.fmax(p_max, columns["initial_power"])
    alone = np.minimum(np.minimum(stop, last), highest)
    with_reserve = highest
    if version >= 3:
        with_reserve = np.minimum(last, highest)
    return {
        "ramp_up": np.where(up < _NO_LIMIT, up / dt, np.nan),
        "ramp_down": np.where(down < _NO_LIMIT, down / dt, np.nan),
        "startup_limit": np.minimum(np.minimum(start, first), p_max),
        "shutdown_limit": alone,
        "shutdown_reserve_limit": np.where(with_reserve > alone, with_reserve, np.nan),
        "min_up": np.where(never_stops, units.n_periods * dt + np.maximum(hours, 0), columns["min_up"]),
    }


def _costs(tables: TableBuilder, units: JsonSection, dt: float) -> dict[str, np.ndarray]:
    """The limits of power and the costs of running, [unit, period]."""
    shape = len(units.names), units.n_periods
    columns = {name: np.zeros(shape) for name in ("p_min", "p_max", "cost_fixed", "cost_linear")}
    columns["curve_factor"] = np.ones(shape)
    malformed, unordered, bent, shifting = np.zeros((4, shape[0]), dtype=bool)
    points = []
    curves = zip(*(units.lists(f"Production cost curve ({key})") for key in ("MW", "$")), strict=True)
    for i, (xs, ys) in enumerate(curves):
        if not xs or len(xs) != len(ys) or not all(map(units.is_series, xs + ys)):
            malformed[i] = True
            continue
        power, cost = np.split(_by_period(units, xs + ys), 2)
        columns["p_min"][i], columns["p_max"][i] = power[0], power[-1]
        width = np.diff(power, axis=0)
        unordered[i] = (width < 0).any()
        slopes = np.divide(np.diff(cost, axis=0), width, out=np.full(width.shape, -np.inf), where=width > 0)
        convex = np.nan_to_num(np.maximum.accumulate(slopes, axis=0), neginf=0.0)
        bent[i] = ((convex > slopes + _ROUNDING) & (width > 0)).any()
        cost[1:] = cost[0] + np.cumsum(convex * width, axis=0)
        if varies(power).any() or varies(cost).any():
            split = _split_curve(power, cost / dt, convex / dt)
            if split is None:
                shifting[i] = True
                continue
            columns["cost_fixed"][i], columns["cost_linear"][i], columns["curve_factor"][i], curve = split
        else:
            curve = dict(zip(power[:, 0].tolist(), (cost[:, 0] / dt).tolist(), strict=True))
        points += [(units.names[i], x, y) for x, y in curve.items()]
    units.refuse(
        malformed, "the production cost curve needs as many costs as powers, each a number or a series"
    )
    units.refuse(unordered, "the powers of the production cost curve must not fall")
    units.refuse(shifting, "a cost curve whose bends move, or change out of proportion, cannot be modelled")
    units.warn(
        bent, "a cost curve is not convex; a segment takes the slope before it, as in UnitCommitment.jl"
    )
    tables.records("cost_curves", f"{units.source}, cost curves", ("unit", "power", "cost"), points)
    return columns


def _by_period(units: JsonSection, values: list[Any]) -> np.ndarray:
    """[point, period], or [point, 1] if none is a series."""
    if not any(isinstance(value, list) for value in values):
        return np.array(values, dtype=float)[:, None]
    limits.hold(units.source, "periods x points of a curve", len(values) * units.n_periods, limits.CELLS)
    return np.array([np.broadcast_to(value, units.n_periods) for value in values], dtype=float)


def _split_curve(
    power: np.ndarray, cost: np.ndarray, slopes: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[float, float]] | None:
    """A curve [point, period] as fixed + linear x power + factor x one curve, if it can be put so."""
    linear = slopes[0] if len(slopes) else np.zeros(power.shape[1])
    fixed = cost[0] - linear * power[0]
    rises = np.diff(slopes, axis=0)
    total = rises.sum(axis=0)
    if not (np.abs(rises) > 1e-9).any():
        return fixed, linear, np.ones_like(fixed), {}
    bends = power[1:-1]
    rise = rises[:, total.argmax()]
    factor = total / total.max()
    if varies(bends).any() or (rises < 0).any() or not np.allclose(rises, np.outer(rise, factor), atol=1e-7):
        return None
    xs = [power[0].min(), *bends[:, 0], power[-1].max()]
    return fixed, linear, factor, {float(x): float(rise @ np.maximum(x - bends[:, 0], 0)) for x in xs}


def _startup_costs(tables: TableBuilder, units: JsonSection, min_down: np.ndarray, dt: float) -> np.ndarray:
    """Writes the tiers, and returns the cost of each unit that has only one."""
    flat = np.zeros(len(units.names))
    tiers = []
    malformed, repaired, early = np.zeros((3, len(flat)), dtype=bool)
    given = zip(units.lists("Startup delays (h)", [1]), units.lists("Startup costs ($)", [0]), strict=True)
    for i, (delays, costs) in enumerate(given):
        if not costs or len(delays) != len(costs) or not all(map(is_number, delays + costs)):
            malformed[i] = True
        elif len(costs) == 1:
            flat[i] = costs[0]
        else:
            hours = -np.inf
            cost = -np.inf
            for tier in zip(map(float, delays), map(float, costs), strict=True):
                hours = tier[0] if tier[0] > hours else hours + dt
                cost = max(cost, tier[1])
                repaired[i] |= (hours, cost) != tier
                tiers.append((units.names[i], hours, cost))
            early[i] = delays[0] > max(min_down[i], dt) and cost > costs[0]
    units.refuse(malformed, '"Startup costs ($)" and "Startup delays (h)" must be as many numbers')
    units.warn(repaired, "start-up delays or costs that do not rise are raised, as in UnitCommitment.jl")
    units.warn(early, "a start before the first delay pays the first tier, and the last in UnitCommitment.jl")
    tables.records("startup_costs", f"{units.source}, start-up costs", ("unit", "hours_off", "cost"), tiers)
    return flat


def _commitment(tables: TableBuilder, units: JsonSection) -> None:
    given = units.lists("Commitment status", [])
    sound = [
        len(row) in (0, units.n_periods) and all(isinstance(x, bool | None) for x in row) for row in given
    ]
    cause = f'"Commitment status" must be {units.n_periods} values, each true, false or null'
    units.refuse(~np.array(sound, dtype=bool), cause)
    rows = [i for i, row in enumerate(given) if row and sound[i]]
    values = np.array([given[i] for i in rows], dtype=float)
    tables.series(
        "thermal.commitment", f"{units.source}, Commitment status", [units.names[i] for i in rows], values
    )

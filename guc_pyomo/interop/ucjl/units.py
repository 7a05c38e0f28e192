"""Thermal units. Their data are repaired as UnitCommitment.jl repairs them, with a warning."""

from typing import Any

import numpy as np

from guc_pyomo.interop.drafting import TableBuilder, varies
from guc_pyomo.interop.json_section import JsonSection, is_number
from guc_pyomo.interop.ucjl.costs import Scenarios, add_costs

_NO_LIMIT = 1e6
_ROUNDING = 1e-5


def add_units(
    tables: TableBuilder,
    units: JsonSection,
    providing: np.ndarray,
    dt: float,
    version: int,
    scenarios: Scenarios,
) -> None:
    columns: dict[str, Any] = {"bus": units.texts("Bus"), **add_costs(tables, units, dt, scenarios)}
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

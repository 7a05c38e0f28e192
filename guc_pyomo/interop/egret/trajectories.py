"""The thermal generators' start-up and shutdown curves."""

from typing import Any

import numpy as np

from guc_pyomo.interop.drafting import Devices
from guc_pyomo.interop.egret.elements import Elements
from guc_pyomo.interop.json_section import is_number
from guc_pyomo.interop.parts import CaseParts, Sum, variable
from guc_pyomo.tables.errors import quoted


def add_trajectories(
    parts: CaseParts, units: Elements, columns: dict[str, Any], has_reserve: bool
) -> dict[str, Sum]:
    """Add `trajectories`, and raise each `min_down` in `columns` to fit them. Returns the units' power."""
    dt = parts.dt
    most = np.ceil(np.nan_to_num(columns["min_down"]) / dt - 1e-9).astype(int)
    starts = _curves(units, "startup_curve", most)
    stops = _curves(units, "shutdown_curve", most)
    rows = [
        (name, kind, k * dt, power)
        for kind, curves in (("start", starts), ("stop", stops))
        for name, curve in zip(units.names, curves, strict=True)
        for k, power in enumerate(curve, 1)
    ]
    parts.tables.records("trajectories", f"{units.source}, curves", ("unit", "kind", "hours", "power"), rows)

    start_periods = np.array([len(curve) for curve in starts])
    periods = start_periods + np.array([len(curve) for curve in stops])
    hours = columns["initial_hours"]
    period = np.arange(parts.n_periods)
    has_rested = period * dt >= (columns["min_down"] + hours)[:, None] - 1e-9
    may_start_early = has_rested & (period < start_periods[:, None]) & np.isnan(columns["commitment"])
    units.warn(
        (hours < 0) & may_start_early.any(axis=1),
        'a start needs its whole "startup_curve" inside the horizon, unless "fixed_commitment" forces it',
    )
    units.warn(
        periods > most,
        '"min_down_time" is raised to fit the "shutdown_curve" and the "startup_curve" in turn, '
        "whereas Egret lets them overlap",
    )
    columns["min_down"] = np.where(periods > most, dt * periods, columns["min_down"])
    units.warn(
        (periods > 0) & has_reserve,
        'the power on a "startup_curve" or "shutdown_curve" does not add to the "reserve_requirement", '
        "which it does in Egret",
    )
    early = _add_starts_after_horizon(parts, units, starts)
    return {
        name: variable("thermal", "power", name) + variable("renewables", "power", source)
        for name, source in zip(units.names, early, strict=True)
    }


def _curves(units: Elements, key: str, most: np.ndarray) -> list[list[float]]:
    """Return each unit's curve. Egret cuts it to the minimum down time, and keeps each power only once."""
    given = units.lists(key, [])
    is_sound = np.array([all(map(is_number, curve)) for curve in given], dtype=bool)
    units.refuse(~is_sound, f"{quoted(key)} must be a list of numbers")
    curves = [
        list(dict.fromkeys(curve[:count])) if sound else []
        for curve, count, sound in zip(given, most, is_sound, strict=True)
    ]
    is_shorter = np.array([len(a) < len(b) for a, b in zip(curves, given, strict=True)], dtype=bool)
    cause = 'is cut to the "min_down_time", and a power that it repeats is dropped, as in Egret'
    units.warn(is_shorter & is_sound, f"{quoted(key)} {cause}")
    return curves


def _add_starts_after_horizon(parts: CaseParts, units: Elements, curves: list[list[float]]) -> list[str]:
    """Add the power that a start after the horizon gives within it, as a renewable that has no choice.

    Returns that renewable's name for each unit, which is blank if there is none.
    """
    power = np.zeros((len(curves), parts.n_periods))
    periods_to_start = np.ceil(units.numbers("future_status", 0) / parts.dt)
    for i in np.flatnonzero(periods_to_start > 0).tolist():
        steps = curves[i][int(periods_to_start[i]) - 1 :][: parts.n_periods]
        power[i, parts.n_periods - len(steps) :] = steps[::-1]
    if not power.any():
        return [""] * len(curves)
    sources = Devices(units.draft, units.source, [f"{name} starting" for name in units.names])
    columns = {"bus": units.labels("bus"), "category": units.labels("fuel"), "least": power, "most": power}
    return parts.add("renewables", sources, columns, power.max(axis=1) > 0)

"""Checks of the thermal tables that span cells."""

import numpy as np

from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.records import Table
from guc_pyomo.tables.rules import ROUNDING, not_above, not_below, refuse_totals
from guc_pyomo.tables.spelling import fold, is_unit, split_unit
from guc_pyomo.tables.wording import some

_NOISE = 1e-8
"""Of the costs at a point: a bend this small is left as it is."""
_CONVEX_ENOUGH = 1e-4
"""Of a curve's largest cost: published curves miss convexity by this much through rounding."""


def check_units(units: Table) -> None:
    refuse_totals(units, "p_max")
    not_above(units, "p_min", "p_max")
    not_below(units, "startup_limit", "p_min", ", so the unit could never start")
    for column in ("shutdown_limit", "shutdown_reserve_limit"):
        not_below(units, column, "p_min", ", so the unit could never stop")
    hours = units["initial_hours"]
    units.refuse(
        hours == 0,
        "initial_hours",
        lambda _: "0 says neither on nor off; give +hours on, -hours off, or a blank for long off",
    )
    for row in np.flatnonzero((units["initial_power"] > 0) & ~(hours >= 0)).tolist():
        cause = "initial_power has no effect, since the unit is off; if it is on, give initial_hours > 0"
        units.found.warn(f"unit {quoted(units.keys[row])}", cause)


def _follows_same_key(table: Table) -> np.ndarray:
    """The rows that belong to the same device as the row before."""
    same = np.zeros(len(table.keys), dtype=bool)
    same[1:] = table.keys[1:] == table.keys[:-1]
    return same & (table.keys != "")


def _check_unit_of_curves(curves: Table, units: Table, currency: str) -> None:
    """A curve is in fuel if its unit names one, and otherwise in money. A unit in the header has to agree."""
    headers = (split_unit(typed) for typed in curves.sheet.header)
    stated = next((unit for bare, unit in headers if fold(bare) == "cost"), None)
    if not stated:
        return
    burners = units.keys[units["fuel"] != ""] if "fuel" in units.values else []
    is_in_fuel = np.isin(curves.keys, burners)
    where = curves.sheet.where(column="cost")
    if is_unit(stated, "$/h", currency):
        if names := some([*dict.fromkeys(curves.keys[is_in_fuel])], 3):
            cause = "but the curve of a unit that names a fuel is read as fuel per hour, and priced"
            curves.found.warn(where, f"is in {quoted(stated)}, {cause} ({names})")
    elif is_unit(stated, "fuel/h") and (names := some([*dict.fromkeys(curves.keys[~is_in_fuel])], 3)):
        cause = f"the unit must be {currency or 'currency'}/h for a unit that names no fuel"
        curves.found.refuse(where, f"{cause}, not {quoted(stated)} ({names})")


def check_cost_curves(reading: Reading) -> None:
    curves = reading["cost_curves"]
    units = reading["thermal"]
    _check_unit_of_curves(curves, units, reading.settings["currency"])
    curves.sort_within_key("power")
    power = curves["power"]
    cost = curves["cost"]
    same = _follows_same_key(curves)
    width = np.diff(power, prepend=np.nan)
    curves.refuse(same & (width == 0), "power", lambda i: f"the unit has two points at {power[i]:.10g} MW")

    position = {name: i for i, name in enumerate(units.keys)}
    owner = np.array([position.get(name, -1) for name in curves.keys], dtype=int)
    low, high = np.broadcast_arrays(reading.values("thermal", "p_min"), reading.values("thermal", "p_max"))
    p_min = np.append(np.where(low > high, np.inf, low).min(axis=1), np.nan)[owner]
    p_max = np.append(np.where(low > high, 0.0, high).max(axis=1), np.nan)[owner]
    slack = ROUNDING * np.maximum(p_max, 1)
    curves.refuse(
        ~same & (power > p_min + slack),
        "power",
        lambda i: f"the curve starts at {power[i]:.10g} MW, but must cover p_min {p_min[i]:.10g}",
    )
    curves.refuse(
        ~np.roll(same, -1) & (power < p_max - slack),
        "power",
        lambda i: f"the curve ends at {power[i]:.10g} MW, but must cover p_max {p_max[i]:.10g}",
    )

    with np.errstate(all="ignore"):
        left = np.where(same & (width > 0), np.diff(cost, prepend=np.nan) / width, np.nan)
        right = np.roll(left, -1)
        next_width = np.roll(width, -1)
        above_chord = (left - right) * width * next_width / (width + next_width)
    scale = np.maximum(np.abs(cost), np.maximum(np.abs(np.roll(cost, 1)), np.abs(np.roll(cost, -1))))
    starts = np.append(np.flatnonzero(~same), len(same))
    for k in np.unique(np.searchsorted(starts, np.flatnonzero(above_chord > _NOISE * scale), "right")):
        rows = slice(starts[k - 1], starts[k])
        if np.isnan(cost[rows]).any() or not (width[rows][1:] > 0).all():
            continue
        hull = lower_hull(power[rows], cost[rows])
        if not is_convex(power[rows], cost[rows]):
            i = rows.start + int(np.nanargmax(above_chord[rows]))
            excess = (cost[rows] - hull).max()
            bend = f"at {power[i]:.10g} MW its slope falls from {left[i]:.10g} to {right[i]:.10g} per MWh"
            if not reading.settings["convexify"]:
                if reading.format < 3:
                    advice = "say format = 3 in case.toml to have it honoured, or convexify = true"
                    cause = f"is not convex: {bend}; {advice}"
                    reading.found.refuse(
                        curves.where(i), f"the curve of unit {quoted(curves.keys[i])} {cause}"
                    )
                continue
            cause = f"is replaced by its lower convex hull, which is up to {excess:.6g} per hour less"
            reading.found.warn(f"unit {quoted(curves.keys[i])}", f"its cost curve {cause}: {bend}")
        cost[rows] = hull


def is_convex(power: np.ndarray, cost: np.ndarray) -> bool:
    """But for rounding."""
    return bool((cost - lower_hull(power, cost)).max() <= _CONVEX_ENOUGH * np.abs(cost).max())


def lower_hull(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The lower convex hull at each x, by Andrew's monotone chain."""
    kept: list[int] = []
    for c in range(len(x)):
        while len(kept) > 1:
            a, b = kept[-2:]
            if (y[b] - y[a]) * (x[c] - x[a]) <= (y[c] - y[a]) * (x[b] - x[a]):
                break
            kept.pop()
        kept.append(c)
    return np.interp(x, x[kept], y[kept])


def check_startup_costs(reading: Reading) -> None:
    tiers = reading["startup_costs"]
    units = reading["thermal"]
    for row, costs in reading.by_period("thermal", "startup_cost").items():
        if units.keys[row] in tiers.keys and not np.isnan(costs).all():
            where = reading.series["thermal.startup_cost"].sheet.where(column=units.keys[row])
            reading.found.refuse(where, "the unit has tiers in startup_costs, which replace startup_cost")
    tiers.sort_within_key("hours_off")
    hours = tiers["hours_off"]
    cost = tiers["cost"]
    same = _follows_same_key(tiers)
    repeated = same & (hours == np.roll(hours, 1))
    tiers.refuse(repeated, "hours_off", lambda i: f"the unit has two tiers at {hours[i]:g} h")
    tiers.refuse(
        same & ~repeated & (cost < np.roll(cost, 1)),
        "cost",
        lambda i: (
            f"falls from {cost[i - 1]:.10g} to {cost[i]:.10g}; a longer stop cannot make a start cheaper"
        ),
    )

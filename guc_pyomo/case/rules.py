"""Checks that span cells: limits that contradict each other, and names that lead nowhere."""

from collections.abc import Sequence

import numpy as np

from . import limits
from .errors import quoted
from .records import Table
from .schema import CURVES, EXPONENTS
from .spelling import Names

# Published cost curves miss their unit's limits, and convexity, by rounding errors.
_ROUNDING = 1e-9
_CONVEXITY = 1e-8
_TOTALS = {"total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal"}


def resolve(table: Table, column: str, known: Names, what: str) -> None:
    """Give each name in `column` the spelling under which it was defined."""
    values = table[column]
    for row, typed in enumerate(values):
        if typed and typed not in known.exact:
            if name := known.find(typed):
                values[row] = name
            else:
                cause = f"{quoted(typed)} is not a known {what}{known.hint(typed)}"
                table.found.refuse(table.where(row, column), cause)


def _not_below(table: Table, column: str, other: str, why: str = "") -> None:
    a, b = table[column], table[other]
    table.refuse(a < b - _ROUNDING, column, lambda i: f"{a[i]:.10g} is below {other} {b[i]:.10g}{why}")


def _not_above(table: Table, column: str, other: str) -> None:
    a, b = table[column], table[other]
    table.refuse(a > b, column, lambda i: f"{a[i]:.10g} is above {other} {b[i]:.10g}")


def totals(names: Sequence[str] | np.ndarray, values: np.ndarray) -> np.ndarray:
    """Which of `names` is a spreadsheet's total: called so, and with the sum of the other `values`."""
    called = np.array([name.casefold() in _TOTALS for name in names], dtype=bool)
    if called.any() and not called.all():
        adds_up = np.isclose(values, values[~called].sum(axis=0), rtol=1e-3)
        return called & adds_up.reshape(len(called), -1).all(axis=1)
    return np.zeros(len(called), dtype=bool)


def _refuse_totals(table: Table) -> None:
    cause = "is the total of the other rows, and would count them twice; remove it"
    table.refuse(totals(table.keys, table["p_max"]), "", lambda _: cause)


def check_thermal(units: Table) -> None:
    _refuse_totals(units)
    _not_above(units, "p_min", "p_max")
    _not_below(units, "startup_limit", "p_min", ", so the unit could never start")
    _not_below(units, "shutdown_limit", "p_min", ", so the unit could never stop")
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


def check_cost_curves(curves: Table, units: Table) -> None:
    curves.sort_within_key("power")
    power, cost, same = curves["power"], curves["cost"], _follows_same_key(curves)
    width = np.diff(power, prepend=np.nan)
    curves.refuse(same & (width == 0), "power", lambda i: f"the unit has two points at {power[i]:.10g} MW")

    position = {name: i for i, name in enumerate(units.keys)}
    owner = np.array([position.get(name, -1) for name in curves.keys], dtype=int)
    p_min, p_max = (np.append(units[column], np.nan)[owner] for column in ("p_min", "p_max"))
    slack = _ROUNDING * np.maximum(p_max, 1)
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
        right, next_width = np.roll(left, -1), np.roll(width, -1)
        above_chord = (left - right) * width * next_width / (width + next_width)
    scale = np.maximum(np.abs(cost), np.maximum(np.abs(np.roll(cost, 1)), np.abs(np.roll(cost, -1))))
    curves.refuse(
        above_chord > _CONVEXITY * scale,
        "cost",
        lambda i: (
            f"the curve is not convex: at {power[i]:.10g} MW its slope falls "
            f"from {left[i]:.10g} to {right[i]:.10g} per MWh"
        ),
    )


def check_startup_costs(tiers: Table) -> None:
    tiers.sort_within_key("hours_off")
    hours, cost, same = tiers["hours_off"], tiers["cost"], _follows_same_key(tiers)
    repeated = same & (hours == np.roll(hours, 1))
    tiers.refuse(repeated, "hours_off", lambda i: f"the unit has two tiers at {hours[i]:g} h")
    tiers.refuse(
        same & ~repeated & (cost < np.roll(cost, 1)),
        "cost",
        lambda i: (
            f"falls from {cost[i - 1]:.10g} to {cost[i]:.10g}; a longer stop cannot make a start cheaper"
        ),
    )


def check_network(lines: Table, devices: list[Table], buses: Names | None) -> None:
    if buses is not None:
        what = "bus (a column of load, or a row of buses)"
        for end in ("from_bus", "to_bus"):
            resolve(lines, end, buses, what)
        for table in devices:
            resolve(table, "bus", buses, what)
    for table in devices:
        blank = table["bus"] == ""
        if len(blank) > 1 and blank.all():
            table.found.refuse(table.sheet.where(column="bus"), "is required, since the case has lines")
        else:
            table.refuse(blank, "bus", lambda _: "is blank, but is required since the case has lines")
    start = lines["from_bus"]
    lines.refuse(
        (start == lines["to_bus"]) & (start != ""),
        "to_bus",
        lambda i: f"the line starts and ends at {quoted(start[i])}",
    )
    lines.refuse(
        lines["reactance"] == 0, "reactance", lambda _: "is 0; give a small value, or merge the buses"
    )


def check_reservoirs(plants: Table) -> None:
    _refuse_totals(plants)
    _not_above(plants, "volume_min", "volume_max")
    _not_above(plants, "volume_initial", "volume_max")
    _not_below(plants, "volume_initial", "volume_min")
    _not_above(plants, "volume_final", "volume_max")
    _not_above(plants, "discharge_min", "discharge_max")
    if plants.has_key:
        resolve(plants, "downstream", Names(plants.keys), "reservoir")
        _refuse_loops(plants)


def _refuse_loops(plants: Table) -> None:
    below = dict(zip(plants.keys, plants["downstream"], strict=True))
    rows = {name: row for row, name in enumerate(plants.keys)}
    seen = {""}
    for name in below:
        path = []
        while name in below and name not in seen:
            seen.add(name)
            path.append(name)
            name = below[name]
        if name in path:
            loop = " -> ".join([*path[path.index(name) :], name])
            plants.found.refuse(plants.where(rows[name], "downstream"), f"the cascade has a loop: {loop}")


def check_head_curves(curves: Table) -> None:
    resolve(curves, "curve", Names(CURVES), "curve (forebay or tailrace)")
    seen = set()
    for row, (plant, curve) in enumerate(zip(curves.keys, curves["curve"], strict=True)):
        if plant and curve and (plant, curve) in seen:
            curves.found.refuse(curves.where(row, "curve"), f"the plant has two {curve} curves")
        seen.add((plant, curve))


def check_production(terms: Table) -> None:
    for column in EXPONENTS:
        terms.refuse(terms[column] % 1 > 0, column, lambda _: "an exponent must be a whole number")
    degree = np.sum([terms[column] for column in EXPONENTS], axis=0)
    terms.refuse(
        degree > limits.DEGREE,
        "",
        lambda i: f"a term of degree {degree[i]:g} is past the limit of {limits.DEGREE}",
    )

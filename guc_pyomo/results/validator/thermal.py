"""The limits and costs of thermal units."""

import numpy as np
import pandas as pd

from ...case import Case
from .audit import Audit, otherwise, parameter, previous

_ROUNDING = 1e-9  # of durations


def check_thermal(
    case: Case, schedule: pd.DataFrame, audit: Audit
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Check the units. Returns their power, their up and down reserve, and their cost."""
    state, power, up, down = audit.arrays(
        schedule, "thermal", "unit", ("on", "power", "reserve_up", "reserve_down")
    )
    audit.limit("on", np.minimum(np.abs(state), np.abs(state - 1)), "on misses 0 or 1", "")
    on = state > 0.5
    was_on = previous(on, parameter(case.thermal, "initial_hours") > 0)
    # For each period, the period (from 0) in which the unit took the state it had just before; -1 if earlier.
    changes = np.where(on != was_on, np.arange(case.n_periods), -1)
    since = previous(np.maximum.accumulate(changes, axis=1), np.full((len(on), 1), -1))

    _check_output(case, audit, on, power, up, down)
    _check_ramps(case, audit, on, was_on, power, up, down)
    _check_times(case, audit, on, was_on, since)
    cost = _running_cost(case, on, power) + _switching_cost(case, on, was_on, since)
    return power, up, down, np.nan if np.isnan(state).any() else cost


def _check_output(
    case: Case, audit: Audit, on: np.ndarray, power: np.ndarray, up: np.ndarray, down: np.ndarray
) -> None:
    units = case.thermal
    p_min, p_max = parameter(units, "p_min"), parameter(units, "p_max")
    largest = np.maximum(np.abs(power), np.maximum(np.abs(up), np.abs(down)))
    audit.limit("off", ~on * largest, "the unit is off, but its power or reserve differs from 0")
    audit.limit("p_min", on * (p_min - power), "power is below p_min")
    audit.limit("p_max", on * (power - p_max), "power exceeds p_max")
    audit.limit("reserve_up", on * -up, "reserve_up is below 0")
    audit.limit("reserve_down", on * -down, "reserve_down is below 0")
    audit.limit("reserve_up", (on & (up > 0)) * (power + up - p_max), "power + reserve_up exceeds p_max")
    audit.limit(
        "reserve_down", (on & (down > 0)) * (p_min - power + down), "power - reserve_down is below p_min"
    )
    for name, reserve in (("reserve_up", up), ("reserve_down", down)):
        audit.limit(f"{name}_max", reserve - parameter(units, f"{name}_max"), f"{name} exceeds {name}_max")


def _check_ramps(
    case: Case,
    audit: Audit,
    on: np.ndarray,
    was_on: np.ndarray,
    power: np.ndarray,
    up: np.ndarray,
    down: np.ndarray,
) -> None:
    units = case.thermal
    p_min, p_max = parameter(units, "p_min"), parameter(units, "p_max")
    ramp_up, ramp_down = (parameter(units, name) * case.period_hours for name in ("ramp_up", "ramp_down"))
    initial = parameter(units, "initial_power")
    rise = np.where(on & was_on, power - previous(power, initial), np.nan)
    # A reserve with no cap of its own has to fit in what is left of the ramp.
    held_up = np.isnan(parameter(units, "reserve_up_max")) * np.maximum(up, 0)
    held_down = np.isnan(parameter(units, "reserve_down_max")) * np.maximum(down, 0)
    audit.limit("ramp_up", rise + held_up - ramp_up, "the rise in power, with its reserve, exceeds ramp_up")
    audit.limit(
        "ramp_down", held_down - rise - ramp_down, "the fall in power, with its reserve, exceeds ramp_down"
    )

    startup = otherwise(parameter(units, "startup_limit"), otherwise(p_min + ramp_up, p_max))
    shutdown = otherwise(parameter(units, "shutdown_limit"), otherwise(p_min + ramp_down, p_max))
    audit.limit(
        "startup_limit", (on & ~was_on) * (power + up - startup), "power + reserve_up exceeds startup_limit"
    )
    audit.limit(
        "shutdown_limit",
        (was_on & ~on) * (previous(power + up, initial) - shutdown),
        "the unit stops, but power + reserve_up just before exceeds shutdown_limit",
    )


def _check_times(case: Case, audit: Audit, on: np.ndarray, was_on: np.ndarray, since: np.ndarray) -> None:
    units, period = case.thermal, np.arange(case.n_periods)
    initial_hours = parameter(units, "initial_hours")
    hours_so_far = otherwise(np.abs(initial_hours), np.inf)

    def in_periods(hours: np.ndarray) -> np.ndarray:
        return np.maximum(np.ceil(otherwise(hours, 0) / case.period_hours - _ROUNDING), 0)

    def owed_at_first(name: str) -> np.ndarray:
        return in_periods(parameter(units, name) - hours_so_far)

    for name, ends, verb in (("min_up", was_on & ~on, "stops"), ("min_down", on & ~was_on, "starts")):
        free_from = np.where(since < 0, owed_at_first(name), since + in_periods(parameter(units, name)))
        audit.limit(name, ends * (free_from - period), f"the unit {verb} short of {name}", "periods")

    may_run = (initial_hours > 0) | (period >= owed_at_first("min_down"))
    idle = parameter(units, "must_run") * (may_run & ~on)
    audit.limit("must_run", idle, "the unit is off, and so misses must_run", "periods")


def _running_cost(case: Case, on: np.ndarray, power: np.ndarray) -> float:
    units, curves = case.thermal, case.cost_curves
    fixed, linear, quadratic = (parameter(units, f"cost_{name}") for name in ("fixed", "linear", "quadratic"))
    per_hour = (on * (fixed + linear * power + quadratic * power**2)).sum()
    if len(curves):
        owner = units.index.get_indexer(pd.Index(curves["unit"]))
        x, y = curves["power"].to_numpy(), curves["cost"].to_numpy()
        first = np.diff(owner, prepend=-1) != 0
        per_hour += y[first] @ on[owner[first]].sum(axis=1)
        right = np.flatnonzero(~first)  # each segment, by its right end
        width = x[right] - x[right - 1]
        filled = np.clip(power[owner[right]] - x[right - 1, None], 0, width[:, None]) * on[owner[right]]
        per_hour += ((y[right] - y[right - 1]) / width) @ filled.sum(axis=1)
    return float(per_hour * case.period_hours)


def _switching_cost(case: Case, on: np.ndarray, was_on: np.ndarray, since: np.ndarray) -> float:
    units, tiers = case.thermal, case.startup_costs
    starts = on & ~was_on
    flat = parameter(units, "startup_cost").copy()
    cost = 0.0
    if len(tiers):
        period = np.arange(case.n_periods)
        before = otherwise(np.abs(parameter(units, "initial_hours")), np.inf)
        hours_off = np.where(
            since < 0, before + period * case.period_hours, (period - since) * case.period_hours
        )
        owner = units.index.get_indexer(pd.Index(tiers["unit"]))
        first = np.diff(owner, prepend=-1) != 0
        price = tiers["cost"].to_numpy()
        flat[owner[first], 0] = price[first]
        reached = starts[owner] & (hours_off[owner] >= parameter(tiers, "hours_off") - _ROUNDING)
        cost = np.where(first, 0, np.diff(price, prepend=0)) @ reached.sum(axis=1)
    return float(cost + (starts * flat).sum() + ((was_on & ~on) * parameter(units, "shutdown_cost")).sum())

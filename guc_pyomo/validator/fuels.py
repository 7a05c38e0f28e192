"""What the thermal units burn and emit, and the parts of their costs. Arrays are [unit, period]."""

from __future__ import annotations

import numpy as np
import pandas as pd

from guc_pyomo.data.case import CaseData
from guc_pyomo.validator.audit import Audit, UnitUse, otherwise, parameter, positions, previous
from guc_pyomo.validator.plants import Transitions

_ROUNDING = 1e-9  # of durations


def unit_use(case: CaseData, audit: Audit, on: np.ndarray, power: np.ndarray, plants: Transitions) -> UnitUse:
    dt = case.period_hours
    was_on = previous(on, parameter(case.thermal, "initial_hours") > 0)
    starts, stops = on & ~was_on, was_on & ~on
    own_starts = starts & ~plants.arrivals
    hours_off = _hours_off(case, on != was_on)
    curve = dt * on * _curve(case, power)
    linear = audit.values("cost_linear")
    quadratic = audit.values("cost_quadratic")
    costs = {
        "fixed": dt * on * audit.values("cost_fixed"),
        "variable": dt * on * (linear * power + quadratic * power**2),
        "startup": own_starts * _by_tier(case, "cost", audit.values("startup_cost"), hours_off)
        + plants.costs,
        "shutdown": (stops & ~plants.departures & ~audit.trips) * parameter(case.thermal, "shutdown_cost"),
    }
    if not case.has_fuels:
        costs["variable"] += curve * audit.values("curve_factor", 1)
        return UnitUse(starts, stops, np.zeros(on.shape), np.zeros(on.shape), costs)

    fuels = Audit(audit.ledger, "fuels")
    which = positions(case.fuels.index, case.thermal["fuel"])
    burns = (which >= 0)[:, None]
    running = curve + dt * on * (audit.column("fuel_fixed") + audit.column("heat_rate") * power)
    starting = own_starts * _by_tier(case, "fuel", audit.column("startup_fuel"), hours_off)
    fuel = burns * (running + starting)
    co2 = fuel * fuels.column("co2")[which]
    costs["variable"] += ~burns * curve * audit.values("curve_factor", 1)
    price = burns * otherwise(audit.values("curve_factor"), fuels.values("price")[which])
    costs["fuel"] = running * price
    costs["startup"] += starting * price
    costs["co2"] = case.co2_price * co2
    return UnitUse(starts, stops, fuel, co2, costs)


def _curve(case: CaseData, power: np.ndarray) -> np.ndarray:
    """Each unit's curve at that power, per hour."""
    curves = case.cost_curves
    total = np.zeros(power.shape)
    if len(curves):
        owner = case.thermal.index.get_indexer(pd.Index(curves["unit"]))
        x = curves["power"].to_numpy()
        y = curves["cost"].to_numpy()
        first = np.diff(owner, prepend=-1) != 0
        total[owner[first]] = y[first, None]
        right = np.flatnonzero(~first)  # each segment, by its right end
        width = x[right] - x[right - 1]
        filled = np.clip(power[owner[right]] - x[right - 1, None], 0, width[:, None])
        np.add.at(total, owner[right], ((y[right] - y[right - 1]) / width)[:, None] * filled)
    return total


def _hours_off(case: CaseData, changes: np.ndarray) -> np.ndarray:
    """How long the unit has been in the state that it had just before each period."""
    period = np.arange(case.n_periods)
    since = previous(
        np.maximum.accumulate(np.where(changes, period, -1), axis=1), np.full((len(changes), 1), -1)
    )
    before = otherwise(np.abs(parameter(case.thermal, "initial_hours")), np.inf)
    return np.where(since < 0, before + period * case.period_hours, (period - since) * case.period_hours)


def _by_tier(case: CaseData, column: str, flat: np.ndarray, hours_off: np.ndarray) -> np.ndarray:
    """What a start would take in each period: its tier's entry in `column`, or `flat` where there is none."""
    tiers = case.startup_costs
    amounts = np.broadcast_to(flat, hours_off.shape).copy()
    if len(tiers):
        owner = case.thermal.index.get_indexer(pd.Index(tiers["unit"]))
        first = np.diff(owner, prepend=-1) != 0
        stated = otherwise(tiers[column].to_numpy(), flat[owner, 0])
        amounts[owner[first]] = stated[first, None]
        reached = hours_off[owner] >= parameter(tiers, "hours_off") - _ROUNDING
        np.add.at(amounts, owner, np.where(first, 0, np.diff(stated, prepend=0))[:, None] * reached)
    return amounts

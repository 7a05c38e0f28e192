"""How a unit's fuel and its CO2 become a part of the unit's own costs.

The DP prices one saving for each warm start. So a unit's start-up tiers are stated in one of three ways:

1. If the fuel that a warm start saves is in proportion to the money that it saves, the saving is counted in
fuel, and priced by period. 2. Otherwise, if the fuel's price is constant and no constraint needs the amount,
the saving is counted in money. 3. Otherwise the unit pays for the fuel of its hottest start, and the fuel's
block states the rest.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.components.constraints.terms import units_with_limited_fuel
from guc_pyomo.components.rules import otherwise
from guc_pyomo.data.case import CaseData

Points = list[tuple[float, float]]


class Starts(NamedTuple):
    """A unit's start-up tiers, each as the hours off and an amount."""

    cost: float | None
    """The money of the coldest tier, apart from fuel. None if the unit has no tiers."""
    fuel: float
    """The fuel that the unit pays for at a cold start."""
    tiers: Points
    """In the unit in which the saving is counted."""
    saving_price: np.ndarray | float = 1.0
    """What one of that unit saves, by period."""
    fuel_tiers: Points = []  # noqa: RUF012
    """The fuel of each tier, if a warm start saves fuel."""
    extra_tiers: Points = []  # noqa: RUF012
    """In the third way: the fuel of each tier above that of the hottest."""


def fuel_prices(case: CaseData) -> np.ndarray:
    """[unit, period]: the cost of one unit of what the curve measures, with its CO2 if that is a fuel."""
    factor = case.values("thermal", "curve_factor").astype(float)
    if not case.has_fuels:
        return factor
    which = case.fuels.index.get_indexer(pd.Index(case.thermal["fuel"]))
    burnt = otherwise(factor, case.values("fuels", "price")[which])
    burnt += case.co2_price * case.column("fuels", "co2")[which, None]
    return np.where(which[:, None] >= 0, burnt, otherwise(factor, 1.0))


def starts_of(case: CaseData, prices: np.ndarray) -> list[Starts]:
    """`prices` are those of `fuel_prices`."""
    units = case.thermal
    table = case.startup_costs
    flat = units["startup_fuel"].to_numpy() if case.has_fuels else np.zeros(len(units))
    owner = units.index.get_indexer(pd.Index(table["unit"]))
    limited = units_with_limited_fuel(case)
    fuel = otherwise(table["fuel"].to_numpy(), flat[owner]) if case.has_fuels else np.zeros(len(table))
    tiers: list[list[tuple[float, float, float]]] = [[] for _ in flat]
    for i, hours, cost, amount in zip(
        owner.tolist(), table["hours_off"].tolist(), table["cost"].tolist(), fuel.tolist(), strict=True
    ):
        tiers[i].append((hours, cost, amount))
    return [
        _stated(own, prices[i], bool(limited[i])) if own else Starts(None, float(flat[i]), [])
        for i, own in enumerate(tiers)
    ]


def _stated(tiers: list[tuple[float, float, float]], price: np.ndarray, is_limited: bool) -> Starts:
    in_money = [(hours, cost) for hours, cost, _ in tiers]
    in_fuel = [(hours, fuel) for hours, _, fuel in tiers]
    _, hot_cost, hot_fuel = tiers[0]
    _, cold_cost, cold_fuel = tiers[-1]
    if cold_fuel == hot_fuel:
        return Starts(cold_cost, cold_fuel, in_money)
    ratio = (cold_cost - hot_cost) / (cold_fuel - hot_fuel)
    if all(abs(cost - hot_cost - ratio * (fuel - hot_fuel)) <= 1e-12 * cold_cost for _, cost, fuel in tiers):
        return Starts(cold_cost, cold_fuel, in_fuel, price + ratio, in_fuel)
    if not is_limited and price.min() == price.max() > 0:
        together = [(hours, cost + float(price[0]) * fuel) for hours, cost, fuel in tiers]
        return Starts(cold_cost, cold_fuel, together, 1.0, in_fuel)
    extra = [(hours, fuel - hot_fuel) for hours, fuel in in_fuel if fuel > hot_fuel]
    return Starts(cold_cost, hot_fuel, in_money, extra_tiers=extra)

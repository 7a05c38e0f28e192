"""Fuels, with their prices and their CO2. The units that burn one pay for it as a part of their own costs."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.rules import otherwise
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.data.case import CaseData
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import NAME, Column, Output, Records, Schema
from guc_pyomo.tables.wording import some

if TYPE_CHECKING:
    from guc_pyomo.components.thermal.terms import UnitTerms
from guc_pyomo.components.component import Detail


class Fuels(Detail):
    name = "fuels"
    device = "fuel"
    output = "fuel_use"
    columns = (
        Column("price", "$/fuel", 0, by_period=True),
        Column("co2", "t/fuel", 0, signed=True, signed_since=4),
    )
    since = 3

    def tables(self) -> dict[str, Schema]:
        return {self.table: Records((NAME, *self.columns), noun=self.device, since=self.since)}

    def check_tables(self, reading: Reading) -> None:
        units = reading["thermal"]
        tiers = reading["startup_costs"]
        if "fuel" not in units.values:
            return
        has_none = units["fuel"] == ""
        cause = "is an amount of fuel, but the unit names no fuel"
        for column in ("heat_rate", "fuel_fixed", "startup_fuel"):
            units.refuse(has_none & (units[column] > 0), column, lambda _: cause)
        tiers.refuse(np.isin(tiers.keys, units.keys[has_none]) & (tiers["fuel"] > 0), "fuel", lambda _: cause)
        flat = dict(zip(units.keys, units["startup_fuel"], strict=True))
        fuel = otherwise(tiers["fuel"], np.array([flat.get(name, np.nan) for name in tiers.keys]))
        tiers.refuse(
            (tiers.keys == np.roll(tiers.keys, 1)) & (np.diff(fuel, prepend=np.nan) < 0),
            "fuel",
            lambda i: f"falls from {fuel[i - 1]:.10g} to {fuel[i]:.10g}; a longer stop cannot save fuel",
        )
        curves = reading["cost_curves"]
        is_fuel = np.isin(curves.keys, units.keys[~has_none])
        curves.refuse(
            is_fuel & (curves["cost"] < 0), "cost", lambda _: "is negative, but is an amount of fuel"
        )

    def warn_of_case(self, case: CaseData, found: Findings) -> None:
        if case.co2_price and not (case.has_fuels and case.fuels["co2"].any()):
            found.warn("co2_price", "has no effect, since no fuel has any co2")
        if not case.has_fuels:
            return
        units = case.thermal
        factors = case.values("thermal", "curve_factor")
        prices = case.values(self.table, "price")
        for fuel, price in zip(case.fuels.index, prices, strict=True):
            burns = (units["fuel"] == fuel).to_numpy()
            differs = burns & (np.abs(factors - price) > 1e-9 * price).any(axis=1)
            # A curve_factor of 1 is most likely the default of the case that the table was copied from.
            is_doubtful = (
                differs if not np.isnan(factors[burns]).any() else differs & (factors == 1).all(axis=1)
            )
            if is_doubtful.any() and (price.any() or (factors[is_doubtful] == 1).all()):
                cause = (
                    f"its price is not used for {some([quoted(name) for name in units.index[is_doubtful]])}"
                )
                advice = (
                    "a unit pays its curve_factor if it states one; leave that blank to pay the fuel's price"
                )
                found.warn(f"fuel {quoted(fuel)}", f"{cause}: {advice}")
        amounts = units[["heat_rate", "fuel_fixed", "startup_fuel"]].any(axis=1)
        for name in units.index[
            (units["fuel"] != "") & ~amounts & ~units.index.isin(case.cost_curves["unit"])
        ]:
            found.warn(
                f"unit {quoted(name)}", "names a fuel but burns none, since it has no heat_rate or curve"
            )

    def describe(self, case: CaseData) -> list[str]:
        return Component.describe(self, case)

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from guc_pyomo.components.deferred import family_of_blocks
        from guc_pyomo.components.thermal.terms import unit_terms

        terms = unit_terms(system, model, case)
        with family_of_blocks(model, "fuel", case.names(self.table), system.defers) as fuels:
            for (name, block), co2 in zip(fuels.items(), case.fuels["co2"].tolist(), strict=True):
                burners = np.flatnonzero(case.thermal["fuel"] == name).tolist()
                _add_extra_start_fuel(block, model.periods, case, terms, burners)
                if terms.has_all_blocks:
                    _add_amounts(block, model.periods, terms, burners, co2)

    def complete(self, model: Any) -> None:
        from pyomo.core import value

        for block in model.fuel.values():
            for variable in block.extra_start_fuel.values():
                variable.set_value(0.0)
            for (unit, _, t), row in block.colder_start.items():
                block.extra_start_fuel[unit, t].value += max(0.0, -value(row.slack()))

    def outputs(self) -> dict[str, Output]:
        """The table `fuel_use` follows from the units' schedule, and comes with the accounts."""
        return {self.output: Output({"period": int, "unit": str, "fuel": str, "amount": float, "co2": float})}


def _add_amounts(block: Any, periods: Any, terms: UnitTerms, burners: Sequence[int], co2_rate: float) -> None:
    numbers = {terms.units[i].name: i for i in burners}
    fuel_of = cache(terms.fuel)

    @block.Expression(list(numbers), periods)
    def burnt(b: Any, unit: str, t: int) -> Any:
        return fuel_of(numbers[unit])[t - 1]

    @block.Expression(periods)
    def total(b: Any, t: int) -> Any:
        return sum(b.burnt[unit, t] for unit in numbers)

    @block.Expression(periods)
    def co2(b: Any, t: int) -> Any:
        return co2_rate * b.total[t]


def _add_extra_start_fuel(
    block: Any, periods: Any, case: CaseData, terms: UnitTerms, burners: Sequence[int]
) -> None:
    """The fuel of a start above that of the hottest tier, for the units whose own costs cannot state it."""
    from pyomo.core import Constraint, Expression, Var

    has_tiers = case.thermal.index.isin(case.startup_costs["unit"])
    units = {i: terms.units[i] for i in burners if has_tiers[i] and terms.units[i].extra_start_fuel}
    most = {unit.name: unit.extra_start_fuel[-1][1] for unit in units.values()}
    block.extra_start_fuel = Var(list(most), periods, bounds=lambda _, name, t: (0, most[name]))
    rows = {}
    ceilings: dict[Any, Any] = {}
    costs = {}
    dt = case.period_hours
    for i, unit in units.items():
        start, stop = terms.own_start(i), terms.variable(i, "stop")
        off_before = (
            0.0
            if unit.initially_on
            else -float(otherwise(case.column("thermal", "initial_hours"), -np.inf)[i])
        )
        for k, (hours, fuel) in enumerate(unit.extra_start_fuel):
            for t in periods:
                recent = sum(stop[s] for s in range(max(1, t - ceil(hours / dt - 1e-9) + 1), t))
                if off_before + (t - 1) * dt >= hours - 1e-9:  # or no start in period t could be so cold
                    rows[unit.name, k, t] = fuel * (start[t] - recent) <= block.extra_start_fuel[unit.name, t]
        if unit.has_exact_fuel:
            ceilings |= _ceilings_on_start_fuel(block, unit, start, stop, off_before, dt)
        prices = unit.series("curve_factor", len(periods))
        costs[unit.name] = sum(prices[t - 1] * block.extra_start_fuel[unit.name, t] for t in periods)
    block.colder_start = Constraint(list(rows), rule=lambda _, *key: rows[key])
    if ceilings:
        block.warmer_start = Constraint(list(ceilings), rule=lambda _, *key: ceilings[key])
    block.extra_start_cost = Expression(list(costs), rule=lambda _, name: costs[name])
    block.cost = Expression(expr=sum(block.extra_start_cost.values()))


def _ceilings_on_start_fuel(
    block: Any, unit: Unit, start: Any, stop: Any, off_before: float, dt: float
) -> dict[tuple[str, int, int], Any]:
    """Return the rows that keep a start's fuel from being overstated, by unit, earlier period and period.

    `off_before` is the hours for which the unit has been off before period 1.
    """

    def fuel_after(hours_off: float) -> float:
        return max((fuel for hours, fuel in unit.extra_start_fuel if hours_off >= hours - 1e-9), default=0.0)

    most = unit.extra_start_fuel[-1][1]
    rows = {}
    for t in start:
        extra = block.extra_start_fuel[unit.name, t]
        rows[unit.name, 0, t] = extra <= fuel_after(off_before + (t - 1) * dt) * start[t]
        for k in range(1, t):
            if (fuel := fuel_after((t - k) * dt)) < most:
                rows[unit.name, k, t] = extra <= most - (most - fuel) * stop[k]
    return rows

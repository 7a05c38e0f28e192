"""Renewables: power between a minimum and a maximum that change by period."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from guc_pyomo.components import limits
from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.limits import Bound, Row, literal
from guc_pyomo.components.network.ac_columns import reactive_limits
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.components.rules import sized, weighted_sum
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import BUS, NAME, Column, Schema, Series
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.devices import check_renewables


class Renewables(Component):
    name = "renewables"
    device = "renewable"
    key = "unit"
    columns = (Column("cost", "$/MWh", 0, signed=True, by_period=True),)
    variables = ("power",)
    injection: ClassVar[Mapping[str, float]] = {"power": 1}
    has_outages = offers_reserve = always = True
    since = 1
    parameter_series = ("renewable_min", "renewable_max")
    colour = "#2fa37f"

    def tables(self) -> dict[str, Schema]:
        return {
            self.table: self.records(NAME, BUS, *self.columns, *reactive_limits()),
            "renewable_max": Series(Column("power", "MW", required=True), of=self.table, since=1),
            "renewable_min": Series(Column("power", "MW", 0), of=self.table, since=1),
        }

    def check_tables(self, reading: Reading) -> None:
        if "renewable_max" in reading.unread:
            return
        units = reading[self.table]
        series = reading.series
        most = series["renewable_max"].values if "renewable_max" in series else {}
        has_maxima = "renewable_max" in reading.given
        lacks = "has no column in renewable_max" if has_maxima else "needs the table renewable_max"
        missing = np.array([bool(name) and name not in most for name in units.keys], dtype=bool)
        units.refuse(missing, "name", lambda i: f"{quoted(units.keys[i])} {lacks}")
        if least := series.get("renewable_min"):
            for name, low in least.values.items():
                if name in most and len(low) == len(most[name]):
                    for row in np.flatnonzero(low > most[name]).tolist():
                        cause = f"{low[row]:.10g} is above renewable_max {most[name][row]:.10g}"
                        reading.found.refuse(least.sheet.where(row, name), cause)

    def capacity(self, case: CaseData) -> float:
        return float(case.renewable_max.max().sum())

    def ranges(self, case: CaseData) -> tuple[Any, Any]:
        available = case.available(self.table)
        names = case.renewables.index
        low, high = (
            frame[names].to_numpy(dtype=float).T for frame in (case.renewable_min, case.renewable_max)
        )
        return np.minimum(low, available), np.minimum(high, available)

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from pyomo.core import Block, Expression, Param, Var

        model.renewable = Block(case.names(self.table))
        low, high = self.ranges(case)
        periods = model.periods
        usual = case.period_hours * case.column(self.table, "cost")
        change = case.period_hours * case.values(self.table, "cost") - usual[:, None]
        for i, (name, bus) in enumerate(zip(model.renewable, case.renewables["bus"], strict=True)):
            block = model.renewable[name]
            block.minimum = Param(periods, initialize=dict(enumerate(low[i].tolist(), 1)), mutable=True)
            block.maximum = Param(periods, initialize=dict(enumerate(high[i].tolist(), 1)), mutable=True)
            block.cost_linear = Param(initialize=float(usual[i]), mutable=True)
            block.power = Var(periods, bounds=lambda b, t: (b.minimum[t], b.maximum[t]))
            block.cost = Expression(
                expr=block.cost_linear * sum(block.power.values()) + weighted_sum(change[i], block.power)
            )
            size = system.size(self.table, name)
            sized(size, block.power)
            system.inject(bus, block.power)
            system.offer_reserve(self.table, name, "up", partial(_curtailed, block, size))
            system.offer_reserve(self.table, name, "down", partial(_above_minimum, block, size))

    def parameters(self, model: Any, case: CaseData) -> list[Parameter]:
        low, high = self.ranges(case)
        available = case.available(self.table)
        found = []
        for i, (name, block) in enumerate(model.renewable.items()):
            found.append(Parameter(block.minimum, low[i], "renewable_min", [name], available[i]))
            found.append(Parameter(block.maximum, high[i], "renewable_max", [name], available[i]))
        return found

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        for name, block in model.renewable.items():
            text = f"renewable {literal(name)} would have to run {{}} MW below its minimum"
            yield from limits.bounds(block.power, limits.RENEWABLES, text, "", hard=(0.0, None))

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_renewables(case, audit)


def _curtailed(block: Any, size: Any, t: int) -> list[Any]:
    return [size * block.maximum[t] - block.power[t]]


def _above_minimum(block: Any, size: Any, t: int) -> list[Any]:
    return [block.power[t] - size * block.minimum[t]]

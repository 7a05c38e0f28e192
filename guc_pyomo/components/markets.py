"""Markets, at which the system buys or sells any amount within limits, at a given price."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from guc_pyomo.components import limits
from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.limits import Bound, Row, literal
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.components.rules import add_one_mode, between, modes_of, sized
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.schema import Column
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.devices import check_markets


class Markets(Component):
    name = "markets"
    device = "market"
    columns = (
        Column("buy_max", "MW", required=True, by_period=True),
        Column("sell_max", "MW", required=True, by_period=True),
        Column("price", "$/MWh", 0, signed=True, by_period=True),
    )
    variables = ("bought", "sold")
    injection: ClassVar[Mapping[str, float]] = {"bought": 1, "sold": -1}
    parameter_series = ("markets.price",)
    since = 3

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from pyomo.core import Block, Expression, Param, Var

        model.market = Block(case.names(self.table))
        buy_max, sell_max, price = (case.values(self.table, column.name) for column in self.columns)
        for i, (name, block) in enumerate(model.market.items()):
            block.bought = Var(model.periods, bounds=between(0, buy_max[i]))
            block.sold = Var(model.periods, bounds=between(0, sell_max[i]))
            sized(system.size(self.table, name), block.bought, block.sold)
            add_one_mode(block, "buying", block.bought, block.sold)
            block.price = Param(model.periods, initialize=dict(enumerate(price[i].tolist(), 1)), mutable=True)
            paid = (block.price[t] * (block.bought[t] - block.sold[t]) for t in model.periods)
            block.cost = Expression(expr=case.period_hours * sum(paid))
            system.inject(case.markets["bus"].iat[i], block.bought)
            system.inject(case.markets["bus"].iat[i], block.sold, -1)

    def parameters(self, model: Any, case: CaseData) -> list[Parameter]:
        prices = zip(model.market.items(), case.values(self.table, "price"), strict=True)
        return [Parameter(block.price, own, "markets.price", [name]) for (name, block), own in prices]

    def modes(self, model: Any) -> list[tuple[Any, Any, Any]]:
        return modes_of(model.component(self.family), ("buying", "bought", "sold"))

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        for name, block in limits.members(model, self.family):
            text = f"market {literal(name)} would have to be bought from and sold to at once, by {{}} MW"
            yield from limits.rows(block, "one_mode", limits.CONSTRAINTS, text)

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_markets(case, audit)

    def ranges(self, case: CaseData) -> tuple[Any, Any]:
        return 0.0, np.maximum(case.values(self.table, "buy_max"), case.values(self.table, "sell_max"))

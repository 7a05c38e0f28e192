"""Markets, at which the system buys or sells any amount within limits, at a given price."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.components.rules import between
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.long import rounded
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
        for i, block in enumerate(model.market.values()):
            block.bought = Var(model.periods, bounds=between(0, buy_max[i]))
            block.sold = Var(model.periods, bounds=between(0, sell_max[i]))
            block.price = Param(model.periods, initialize=dict(enumerate(price[i].tolist(), 1)), mutable=True)
            paid = (block.price[t] * (block.bought[t] - block.sold[t]) for t in model.periods)
            block.cost = Expression(expr=case.period_hours * sum(paid))
            system.inject(case.markets["bus"].iat[i], block.bought)
            system.inject(case.markets["bus"].iat[i], block.sold, -1)

    def parameters(self, model: Any, case: CaseData) -> list[Parameter]:
        prices = case.values(self.table, "price")
        return [Parameter(block.price, own) for block, own in zip(model.market.values(), prices, strict=True)]

    def schedule(self, case: CaseData, solution: SolvedModel) -> Frames:
        """Buying and selling at once changes nothing, so it is netted, unless a constraint could notice."""
        bought, sold = (solution.values(self.family, name) for name in self.variables)
        is_limited = case.has_constraints and (case.constraint_terms["table"] == self.table).any()
        both = 0.0 if is_limited or solution.is_edited else np.minimum(bought, sold)
        return {self.output: self.long(case, bought=rounded(bought - both), sold=rounded(sold - both))}

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_markets(case, audit)

    def ranges(self, case: CaseData) -> tuple[Any, Any]:
        return 0.0, np.maximum(case.values(self.table, "buy_max"), case.values(self.table, "sell_max"))

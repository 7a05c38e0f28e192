"""Flexible demands, which take power when it is worth their while."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.rules import between, sized, weighted_sum
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.schema import Column
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.devices import check_demands


class Demands(Component):
    name = "demands"
    device = "demand"
    columns = (
        Column("power_max", "MW", required=True, by_period=True),
        Column("value", "$/MWh", required=True, signed=True, by_period=True),
    )
    variables = ("power",)
    injection: ClassVar[Mapping[str, float]] = {"power": -1}
    colour = "#b08968"

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from pyomo.core import Block, Expression, Var

        model.demand = Block(case.names(self.table))
        most, value = (case.values(self.table, column) for column in ("power_max", "value"))
        for i, (name, block) in enumerate(model.demand.items()):
            block.power = Var(model.periods, bounds=between(0, most[i]))
            sized(system.size(self.table, name), block.power)
            block.cost = Expression(expr=weighted_sum(-case.period_hours * value[i], block.power))
            system.inject(case.demands["bus"].iat[i], block.power, -1)

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_demands(case, audit)

    def ranges(self, case: CaseData) -> tuple[Any, Any]:
        return 0.0, case.values(self.table, "power_max")

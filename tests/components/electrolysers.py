"""A kind of device in one file, as a modeler would write it outside the package."""

from typing import ClassVar

import pyomo.environ as pyo

import guc_pyomo as guc


class Electrolysers(guc.Component):
    name = "electrolysers"
    device = "electrolyser"
    columns = (
        guc.Column("power_max", "MW", required=True, by_period=True),
        guc.Column("energy", "MWh", default=0),
    )
    variables = ("power",)
    injection: ClassVar = {"power": -1}

    def build(self, model, case, system):
        most = case.values("electrolysers", "power_max")
        model.electrolyser = pyo.Block(case.names("electrolysers"))
        for i, row in enumerate(case.electrolysers.itertuples()):
            block = model.electrolyser[row.Index]
            block.power = pyo.Var(model.periods, bounds=lambda b, t, i=i: (0, most[i, t - 1]))
            block.order = pyo.Constraint(expr=case.period_hours * sum(block.power.values()) >= row.energy)
            system.inject(row.bus, block.power, -1)

    def check(self, case, result, audit):
        (power,) = audit.read("power")
        audit.within("power", power, 0, audit.values("power_max"))
        taken = case.period_hours * power.sum(axis=1, keepdims=True)
        audit.limit("energy", audit.column("energy") - taken, "the order is missed", "MWh", case.n_periods)
        audit.inject(-power)
        return 0.0

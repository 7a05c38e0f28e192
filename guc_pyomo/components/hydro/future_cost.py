"""The future cost of the water that is left, as the cuts that a long-term hydro model supplies."""

from __future__ import annotations

from typing import Any

import numpy as np

from guc_pyomo.components.component import Detail
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.hydro.plant import values_in_cuts
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables import rules
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import Column, Records, Schema, reference
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.hydro import check_future_cost

_TYPICAL_ENTRY = 100.0
"""The rows are scaled so that this is their largest entry for a hm3, which is roughly its MWh."""


class FutureCost(Detail):
    name = family = "future_cost"
    since = 3

    def tables(self) -> dict[str, Schema]:
        columns = reference("cut"), Column("constant", "$", required=True, signed=True)
        value = Column("value", "$/hm3", signed=True, refers_to="reservoirs")
        return {self.table: Records(columns, noun="cut", by_device=value, since=self.since)}

    def check_tables(self, reading: Reading) -> None:
        rules.refuse_repeats(reading[self.table], ("cut",), "the cut {} has two rows")

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        """Cuts are often stated in billions, so the variable is a scaled change from the initial volumes."""
        from pyomo.core import Block, Constraint, Expression, Param, Var

        cuts = case.future_cost
        last = case.n_periods
        values = values_in_cuts(case)
        volumes = [model.hydro[name].volume[last] for name in case.names("reservoirs")]
        initial = case.column("reservoirs", "volume_initial")
        at_first = cuts["constant"].to_numpy() - values @ initial
        origin = float(at_first.max())
        scale = float(np.abs(values).max(initial=0.0)) / _TYPICAL_ENTRY or 1.0

        block = model.future_cost = Block()
        block.constant = Param(
            list(cuts["cut"]), initialize=dict(cuts[["cut", "constant"]].to_numpy()), mutable=True
        )
        block.change = Var()
        block.cost = Expression(expr=origin + scale * block.change)
        block.cut = Constraint(list(cuts["cut"]))
        for name, row in zip(cuts["cut"], values.tolist(), strict=True):
            worth = sum(value / scale * volume for value, volume in zip(row, volumes, strict=True) if value)
            block.cut[name] = block.change + worth >= (block.constant[name] - origin) / scale

    def complete(self, model: Any) -> None:
        block = model.future_cost
        block.change.set_value(0.0)
        block.change.set_value(max((-row.lslack() for row in block.cut.values() if row.active), default=0.0))

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_future_cost(case, audit)

"""The buses, their load and the lines between them, as a component."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from guc_pyomo.components import limits
from guc_pyomo.components.base.pictures import Layer
from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.limits import Bound, Limit, Row, literal
from guc_pyomo.components.network.ac_columns import OF_BUSES, OF_LINES
from guc_pyomo.components.parameters import Parameter
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables import rules
from guc_pyomo.tables.errors import Findings
from guc_pyomo.tables.long import long_table, rounded
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import NAME, Column, Output, Records, Schema, Series, reference
from guc_pyomo.tables.wording import counted, some
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.network import check_network, unsecured


class Network(Component):
    name = family = "network"
    device = "line"
    table = output = "lines"
    columns = (
        reference("from_bus", "buses"),
        reference("to_bus", "buses"),
        Column("reactance", "p.u.", required=True, signed=True),
        Column("resistance", "p.u.", 0),
        Column("capacity", "MW", by_period=True),
        Column("emergency_capacity", "MW", by_period=True, since=2),
        Column("overload_price", "$/MWh", since=2),
        Column("phase_shift", "deg", 0, signed=True, since=2),
    )
    variables = ("flow",)
    has_outages = always = True
    parameter_series = ("load",)
    since = 1

    def tables(self) -> dict[str, Schema]:
        return {
            "load": Series(Column("load", "MW", required=True, signed=True), since=1),
            "buses": Records((NAME, *OF_BUSES), noun="bus", since=1, labels=("zone",)),
            "lines": self.records(NAME, *self.columns, *OF_LINES),
            "contingencies": Records((NAME, reference("line", "lines")), repeats=True),
        }

    def check_tables(self, reading: Reading) -> None:
        lines = reading["lines"]
        contingencies = reading["contingencies"]
        rules.refuse_same_ends(lines)
        lines.refuse(
            lines["reactance"] == 0, "reactance", lambda _: "is 0; give a small value, or merge the buses"
        )
        if not set(contingencies.keys) <= set(lines.keys):
            rules.warn_of_spellings(contingencies, "name", "contingency")
        rules.refuse_repeats(contingencies, ("name", "line"), "the contingency lists this line twice")
        if reading.settings["n_minus_1"] and len(contingencies.keys):
            names = set(lines.keys)
            clashes = [
                name in names and name != line
                for name, line in zip(contingencies.keys, contingencies["line"], strict=True)
            ]
            cause = "is the name that n_minus_1 gives to the loss of that line alone; choose another"
            contingencies.refuse(np.array(clashes), "name", lambda _: cause)
        if load := reading.series.get("load"):
            headings = np.array(list(load.values), dtype=object)
            for total in headings[rules.totals(headings, np.array(list(load.values.values())))]:
                cause = "is the total of the other columns, and would double the load; remove it"
                reading.found.refuse(load.sheet.where(column=total), cause)

    def warn_of_case(self, case: CaseData, found: Findings) -> None:
        if case.losses and not case.column(self.table, "resistance").any():
            found.warn("losses", "is set, but no line has a resistance, so nothing is lost")
        elif case.losses and case.loss_price:
            found.warn(
                "loss_price", "is paid on top of generating the losses, since the setting losses is true"
            )

    def describe(self, case: CaseData) -> list[str]:
        return [counted(len(case.bus_names), "bus"), counted(len(case.lines), "line")] * case.has_network

    def ranges(self, case: CaseData) -> tuple[Any, Any]:
        capacity = np.fmin(case.values(self.table, "capacity"), case.available(self.table))
        capacity[np.isinf(capacity)] = np.nan
        return 0.0 - capacity, capacity

    def parameters(self, model: Any, case: CaseData) -> list[Parameter]:
        if model.component("network") is None:  # arrays stand in for a large network
            return []
        load = case.bus_load[case.bus_names].to_numpy(dtype=float).T
        return [Parameter(model.network.load, load, "load", case.bus_names)]

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from pyomo.core import Block

        from guc_pyomo.components.network.block import add_network

        model.network = Block()
        add_network(model.network, model.periods, case, system.supply)

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        if (network := model.component("network")) is None:
            return
        is_out = dict(zip(case.lines.index, case.available(self.table) == 0, strict=True))
        over = "line {} would have to exceed its {} by {{}} MW"
        for (line, t), flow in limits.members(network, "flow"):
            text = over.format(literal(line), "capacity")
            if is_out[line][t - 1]:
                text = f"line {literal(line)} is out, but would have to carry {{}} MW"
            yield Bound(flow, Limit(limits.LINES, text, text, t), flow.bounds, (None, None))
        for (line, _, t), row in limits.members(network, "within_capacity"):
            yield Row(row, Limit(limits.LINES, over.format(literal(line), "capacity"), "", t))
        for (line, contingency, _, t), row in limits.members(network, "security"):
            text = (
                f"{over.format(literal(line), 'emergency capacity')} after contingency {literal(contingency)}"
            )
            yield Row(row, Limit(limits.LINES, text, "", t))
        for (bus, t), row in limits.members(network, "balance"):
            where = f" at bus {literal(bus)}" if case.has_network else ""
            sentences = (
                f"{{}} MW of load{where} cannot be served",
                f"generation{where} exceeds load by {{}} MW",
            )
            yield Row(row, Limit(limits.LOAD, *sentences, t))

    def outputs(self) -> dict[str, Output]:
        bus = {"period": int, "bus": str}
        binding = {
            "period": int,
            "line": str,
            "contingency": str,
            "flow": float,
            "limit": float,
            "price": float,
        }
        return super().outputs() | {
            "buses": Output(bus | {"load": float, "shed": float, "price": float}, is_schedule=True),
            "congestion": Output(binding, is_schedule=True),
            "prices": Output(bus | {"price": float, "convex_hull_price": float}),
        }

    def schedule(self, case: CaseData, solution: SolvedModel) -> Frames:
        def values(name: str) -> np.ndarray:
            return rounded(solution.values(self.family, name))

        load = solution.values(self.family, "load")
        buses = {"load": load, "shed": np.zeros(load.shape) if case.shed_price is None else values("shed")}
        buses["price"] = solution.bus_prices()
        if case.surplus_price is not None:
            buses["surplus"] = values("surplus")
        tables = {"buses": long_table(case.n_periods, "bus", case.bus_names, **buses)}
        if case.has(self.table):
            lines = {"flow": values("flow")}
            if not np.isnan(case.column(self.table, "overload_price")).all():
                lines["overload"] = values("overload")
            if case.losses:
                lines["loss"] = values("loss")
            tables["lines"] = self.long(case, **lines)
        return tables

    def prices(self, case: CaseData, solution: SolvedModel) -> Frames:
        """The convex-hull price is left for the method that knows it."""
        table = long_table(case.n_periods, "bus", case.bus_names, price=solution.bus_prices())
        return {"prices": table.assign(convex_hull_price=np.nan)}

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_network(case, audit)

    def warnings(self, case: CaseData, result: ResultData) -> list[str]:
        if not (names := unsecured(case)):
            return []
        count = counted(len(names), "contingency")
        return [f"{count} would split an island, and cannot be secured in some or all periods: {some(names)}"]

    def layers(self, result: ResultData) -> list[Layer]:
        periods = result.buses.groupby("period")
        surplus = (
            [Layer("Surplus", -periods["surplus"].sum(), "#f4a6a6")] if "surplus" in result.buses else []
        )
        return [Layer("Shed load", periods["shed"].sum(), "#c1121f"), *surplus]

"""Links: controllable transfers between two buses, such as DC lines."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from guc_pyomo.components import limits
from guc_pyomo.components.component import Component, Frames, SolvedModel
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.limits import Bound, Row, literal
from guc_pyomo.components.rules import between, otherwise, weighted_sum
from guc_pyomo.tables import rules
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.long import rounded, wide_array
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import NAME, Column, Output, Schema, reference
from guc_pyomo.tables.wording import periods_text, some
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.devices import check_links

if TYPE_CHECKING:
    from guc_pyomo.case import Case
    from guc_pyomo.results import Result

_NOTICEABLE = 1e-3
"""MW."""


class Links(Component):
    name = "links"
    device = "link"
    columns = (
        reference("from_bus", "buses"),
        reference("to_bus", "buses"),
        Column("flow_max", "MW", required=True, signed=True, by_period=True),
        Column("flow_min", "MW", signed=True, by_period=True),
        Column("efficiency", default=1, most=1),
        Column("cost", "$/MWh", 0, signed=True, by_period=True),
    )
    variables = ("flow",)
    has_outages = True

    def tables(self) -> dict[str, Schema]:
        return {self.table: self.records(NAME, *self.columns)}

    def check_tables(self, reading: Reading) -> None:
        links = reading[self.table]
        rules.refuse_same_ends(links)
        links.refuse(links["efficiency"] == 0, "efficiency", lambda _: "is 0, so nothing would arrive")
        reading.ordered(self.table, "flow_min", "flow_max")
        low, high = np.broadcast_arrays(*(reading.values(self.table, c) for c in ("flow_min", "flow_max")))
        one_way = _is_one_way(links["efficiency"], reading.values(self.table, "cost"))
        cause = (
            "a link with a loss or a cost runs one way, so flow_min cannot be negative; give a row each way"
        )
        reading.refuse_periods(self.table, ("flow_min",), one_way & (low < 0), lambda *_: cause)
        backwards = np.isnan(low) & (high < 0)
        reading.refuse_periods(
            self.table, ("flow_max",), backwards, lambda *_: "is negative, which needs a flow_min"
        )

    def ranges(self, case: Case) -> tuple[Any, Any]:
        low, high, cost = (case.values(self.table, column) for column in ("flow_min", "flow_max", "cost"))
        low = otherwise(low, np.where(_is_one_way(case.column(self.table, "efficiency"), cost), 0.0, -high))
        available = case.available(self.table)
        return np.clip(low, -available, available), np.clip(high, -available, available)

    def build(self, model: Any, case: Case, system: Connections) -> None:
        from pyomo.core import Block, Expression, Var

        model.link = Block(case.names(self.table))
        (low, high), cost = self.ranges(case), case.period_hours * case.values(self.table, "cost")
        for i, (name, link) in enumerate(case.links.to_dict("index").items()):
            block = model.link[name]
            block.flow = Var(model.periods, bounds=between(low[i], high[i]))
            block.cost = Expression(expr=weighted_sum(cost[i], block.flow))
            system.inject(link["from_bus"], block.flow, -1)
            system.inject(link["to_bus"], block.flow, link["efficiency"])

    def limits(self, model: Any, case: Case) -> Iterator[Row | Bound]:
        for name, efficiency in case.links["efficiency"].items():
            link = f"link {literal(name)} would have to"
            sentences = (f"{link} run {{}} MW below its flow_min", f"{link} exceed its flow_max by {{}} MW")
            hard = (0.0 if efficiency < 1 else None, None)
            yield from limits.bounds(model.link[name].flow, limits.LINES, *sentences, hard)

    def outputs(self) -> dict[str, Output]:
        return super().outputs() | {"link_prices": Output({"period": int, "link": str, "price": float})}

    def prices(self, case: Case, solution: SolvedModel) -> Frames:
        """What one more MWh sent would save."""
        prices, buses = solution.bus_prices(), pd.Index(case.bus_names)
        sent, received = (
            prices[buses.get_indexer(pd.Index(case.links[end]))] for end in ("from_bus", "to_bus")
        )
        gain = (
            case.column(self.table, "efficiency")[:, None] * received - sent - case.values(self.table, "cost")
        )
        return {"link_prices": self.long(case, price=rounded(gain))}

    def check(self, case: Case, result: Result, audit: Audit) -> float:
        return check_links(case, audit)

    def warnings(self, case: Case, result: Result) -> list[str]:
        return [
            f"links {some([quoted(name) for name in names])} carry power round a loop in "
            f"{periods_text(periods)}, which only burns it in their losses. One cable could not do that; "
            "a surplus_price would show the power that has nowhere to go"
            for names, periods in _lossy_loops(case, result).items()
        ]

    def window(self, case: Case, first: int, last: int) -> Frames:
        """A link that is one-way by a cost in other periods stays so."""
        cost, stated = case.values(self.table, "cost"), case.column(self.table, "flow_min")
        lost = np.isnan(stated) & cost.any(axis=1) & ~cost[:, first - 1 : last].any(axis=1)
        return {self.table: case.links.assign(flow_min=np.where(lost, 0.0, stated))} if lost.any() else {}

    def after(self, case: Case, result: Result, period: int) -> Frames:
        return self.window(case, period + 1, case.n_periods)


def _is_one_way(efficiency: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """[link, 1]"""
    return ((efficiency < 1) | (np.abs(cost) > 0).any(axis=1))[:, None]


def _lossy_loops(case: Case, result: Result) -> dict[tuple[str, ...], list[int]]:
    """The periods in which each set of links, one of which has a loss, carries power round a loop."""
    links, is_lossy = case.links, case.column("links", "efficiency") < 1
    if not is_lossy.any() or len(links) < 2:
        return {}
    from scipy.sparse import csgraph, csr_array

    flows = wide_array(result.links, "link", links.index, "flow", case.n_periods)
    directions = np.sign(flows) * (np.abs(flows) > _NOTICEABLE)
    buses = pd.Index(case.bus_names)
    ends = np.array([buses.get_indexer(pd.Index(links[end])) for end in ("from_bus", "to_bus")])
    patterns, pattern_of = np.unique(directions.T, axis=0, return_inverse=True)
    loops: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for k, direction in enumerate(patterns):
        used = np.flatnonzero(direction)
        senders, receivers = np.where(direction > 0, ends, ends[::-1])[:, used]
        graph = csr_array((np.ones(len(used)), (senders, receivers)), (len(buses), len(buses)))
        # A link lies on a loop if its two ends are in the same strongly connected component.
        component = csgraph.connected_components(graph, connection="strong")[1]
        loop_of = np.where(component[senders] == component[receivers], component[senders], -1)
        for loop in np.unique(loop_of[(loop_of >= 0) & is_lossy[used]]):
            loops[tuple(links.index[used[loop_of == loop]])] += (
                np.flatnonzero(pattern_of.ravel() == k) + 1
            ).tolist()
    return loops

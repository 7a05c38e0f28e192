"""Links: controllable transfers between two buses, such as DC lines."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.components import limits
from guc_pyomo.components.base.results import SolvedModel
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.component import Component
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.limits import Bound, Row, literal
from guc_pyomo.components.rules import (
    add_one_mode,
    between,
    modes_of,
    otherwise,
    set_values,
    sized,
    weighted_sum,
)
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables import rules
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.long import rounded, wide_array
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import NAME, Column, Output, Schema, reference
from guc_pyomo.tables.wording import periods_text, some
from guc_pyomo.validator.audit import Audit
from guc_pyomo.validator.devices import check_links

_NOTICEABLE = 1e-3
"""MW."""
_LIKE_A_PERCENTAGE = 20
"""An efficiency above this is more likely a slip than a heat pump."""


class Links(Component):
    name = "links"
    device = "link"
    columns = (
        reference("from_bus", "buses"),
        reference("to_bus", "buses"),
        Column("flow_max", "MW", required=True, signed=True, by_period=True),
        Column("flow_min", "MW", signed=True, by_period=True),
        Column("efficiency", default=1, by_period=True, by_period_since=3),
        Column("cost", "$/MWh", 0, signed=True, by_period=True),
    )
    variables = ("flow",)
    has_outages = True

    def tables(self) -> dict[str, Schema]:
        return {self.table: self.records(NAME, *self.columns)}

    def check_tables(self, reading: Reading) -> None:
        links = reading[self.table]
        rules.refuse_same_ends(links)
        efficiency = reading.values(self.table, "efficiency")
        reading.refuse_periods(
            self.table, ("efficiency",), efficiency == 0, lambda *_: "is 0, so nothing would arrive"
        )
        for row in np.flatnonzero((efficiency > _LIKE_A_PERCENTAGE).any(axis=1)).tolist():
            cause = f"is taken as a factor of {efficiency[row].max():g}; for 95%, give 0.95"
            reading.found.warn(links.where(row, "efficiency"), cause)
        reading.ordered(self.table, "flow_min", "flow_max")
        low, high = np.broadcast_arrays(*(reading.values(self.table, c) for c in ("flow_min", "flow_max")))
        one_way = reading.values(self.table, "cost").any(axis=1) & (links["efficiency"] == 1)
        one_way[list(reading.by_period(self.table, "efficiency"))] = False
        cause = (
            "a link with a cost and no loss runs one way, so flow_min cannot be negative; give a row each way"
        )
        reading.refuse_periods(self.table, ("flow_min",), one_way[:, None] & (low < 0), lambda *_: cause)
        backwards = np.isnan(low) & (high < 0)
        reading.refuse_periods(
            self.table, ("flow_max",), backwards, lambda *_: "is negative, which needs a flow_min"
        )

    def needs_format_3(self, case: CaseData) -> list[str]:
        efficiency, low = (case.values(self.table, column) for column in ("efficiency", "flow_min"))
        is_new = (efficiency > 1) | ((efficiency < 1) & (low < 0))
        return [f"link {quoted(name)}" for name in case.links.index[np.flatnonzero(is_new.any(axis=1))]]

    def ranges(self, case: CaseData) -> tuple[Any, Any]:
        low, high = (case.values(self.table, column) for column in ("flow_min", "flow_max"))
        low = otherwise(low, np.where(_is_directed(case).any(axis=1, keepdims=True), 0.0, -high))
        available = case.available(self.table)
        return np.clip(low, -available, available), np.clip(high, -available, available)

    def build(self, model: Any, case: CaseData, system: Connections) -> None:
        from pyomo.core import Block, Expression, Var

        model.link = Block(case.names(self.table))
        low, high = self.ranges(case)
        cost = case.period_hours * case.values(self.table, "cost")
        efficiency = case.values(self.table, "efficiency")
        is_directed = _is_directed(case)
        for i, (name, link) in enumerate(case.links.to_dict("index").items()):
            block = model.link[name]
            ends = (link["from_bus"], link["to_bus"])
            block.flow = Var(model.periods, bounds=between(low[i], high[i]))
            sized(system.size(self.table, str(name)), block.flow)
            sent = [(block.flow, ends)]
            if is_directed[i].any() and low[i].min() < 0:
                _add_directions(block, model.periods)
                sent = [(block.forward, ends), (block.backward, ends[::-1])]
            block.cost = Expression(expr=sum(weighted_sum(cost[i], power) for power, _ in sent))
            for power, (sender, receiver) in sent:
                system.inject(sender, power, -1)
                system.inject(receiver, power, efficiency[i])

    def modes(self, model: Any) -> list[tuple[Any, Any, Any]]:
        return modes_of(model.component("link"), ("is_forward", "forward", "backward"))

    def complete(self, model: Any) -> None:
        for block in model.link.values():
            for name, sign in (
                (("forward", 1), ("backward", -1)) if block.component("forward") is not None else ()
            ):
                set_values(
                    block.component(name).values(), [max(sign * f.value, 0) for f in block.flow.values()]
                )

    def limits(self, model: Any, case: CaseData) -> Iterator[Row | Bound]:
        is_lossy = (case.values(self.table, "efficiency") != 1).any(axis=1)
        for name, has_loss in zip(case.names(self.table), is_lossy, strict=True):
            block = model.link[name]
            link = f"link {literal(name)} would have to"
            below, above = f"{link} run {{}} MW below its flow_min", f"{link} exceed its flow_max by {{}} MW"
            yield from limits.bounds(
                block.flow, limits.LINES, below, above, (0.0 if has_loss else None, None)
            )
            if block.component("forward") is not None:
                yield from limits.bounds(block.forward, limits.LINES, "", above)
                yield from limits.bounds(block.backward, limits.LINES, "", below)
                yield from limits.rows(
                    block, "one_mode", limits.LINES, f"{link} carry {{}} MW more, or both ways"
                )

    def outputs(self) -> dict[str, Output]:
        return super().outputs() | {"link_prices": Output({"period": int, "link": str, "price": float})}

    def prices(self, case: CaseData, solution: SolvedModel) -> Frames:
        """What a flow that is higher by one MWh would save."""
        prices = solution.bus_prices()
        buses = pd.Index(case.bus_names)
        sent, received = (
            prices[buses.get_indexer(pd.Index(case.links[end]))] for end in ("from_bus", "to_bus")
        )
        efficiency, cost = (case.values(self.table, column) for column in ("efficiency", "cost"))
        is_backward = solution.values(self.family, "flow") < -_NOTICEABLE
        gain = np.where(is_backward, received + cost - efficiency * sent, efficiency * received - sent - cost)
        return {"link_prices": self.long(case, price=rounded(gain))}

    def check(self, case: CaseData, result: ResultData, audit: Audit) -> float:
        return check_links(case, audit)

    def warnings(self, case: CaseData, result: ResultData) -> list[str]:
        return [
            f"links {some([quoted(name) for name in names])} carry power round a loop in "
            f"{periods_text(periods)}, which only burns it in their losses. One cable could not do that; "
            "a surplus_price would show the power that has nowhere to go"
            for names, periods in _lossy_loops(case, result).items()
        ]

    def window(self, case: CaseData, first: int, last: int) -> Frames:
        """A link that is one-way by a loss or a cost in other periods stays so."""
        is_directed = _is_directed(case)
        stated = case.column(self.table, "flow_min")
        lost = np.isnan(stated) & is_directed.any(axis=1) & ~is_directed[:, first - 1 : last].any(axis=1)
        return {self.table: case.links.assign(flow_min=np.where(lost, 0.0, stated))} if lost.any() else {}

    def after(self, case: CaseData, result: ResultData, period: int) -> Frames:
        return self.window(case, period + 1, case.n_periods)


def _is_directed(case: CaseData) -> np.ndarray:
    """[link, period]: whether a loss or a cost makes it matter which way the power goes."""
    return np.asarray((case.values("links", "efficiency") != 1) | (case.values("links", "cost") != 0))


def _add_directions(block: Any, periods: Any) -> None:
    """The flow is what is sent forward less what is sent backward, and only one of those may be positive."""
    from pyomo.core import Constraint, Var

    low, high = np.array([flow.bounds for flow in block.flow.values()], float).T
    block.forward = Var(periods, bounds=between(0, high.clip(0)))
    block.backward = Var(periods, bounds=between(0, (-low).clip(0)))
    block.net_flow = Constraint(periods, rule=lambda b, t: b.flow[t] == b.forward[t] - b.backward[t])
    add_one_mode(block, "is_forward", block.forward, block.backward)


def _lossy_loops(case: CaseData, result: ResultData) -> dict[tuple[str, ...], list[int]]:
    """The periods in which each set of links, one of which has a loss, carries power round a loop."""
    links = case.links
    is_lossy = case.values("links", "efficiency").min(axis=1) < 1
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

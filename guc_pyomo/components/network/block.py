"""The DC transmission network: a balance at each bus, and Kirchhoff's voltage law round each loop."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from math import inf, isnan
from typing import Any

import numpy as np
from pyomo.core import Constraint, Expression, NonNegativeReals, Param, RangeSet, Set, Var
from pyomo.core.base.block import BlockData

from guc_pyomo.components.network.lines import Lines
from guc_pyomo.data.case import CaseData
from guc_pyomo.errors import ModelError

Supply = Callable[[str, int], Sequence[Any]]

SIDES = (1, -1)
"""Of a line's limit: along the line, and against it."""

MOST_SECURITY_ROWS = 3_000_000
"""Pyomo takes about 1 GB for each million."""


def add_network(
    block: BlockData, periods: RangeSet, case: CaseData, supply: Supply = lambda bus, t: ()
) -> None:
    """State the power balances, the flows, the losses and the shedding of a case.

    Args:
        block: The Pyomo block that gets the variables and constraints.
        periods: The periods, counted from 1.
        case: The case.
        supply: `supply(bus, t)` lists the MW that devices feed in. More can be added to `injection[bus, t]`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.periods = pyo.RangeSet(24)
        >>> model.network = pyo.Block()
        >>> guc.blocks.add_network(model.network, model.periods, guc.example("three-bus"))
    """
    lines = Lines(case)
    block.buses = Set(initialize=case.bus_names)
    block.lines = Set(initialize=lines.names)
    _add_flows(block, periods, lines)
    _add_loops(block, lines)
    if case.losses:
        _add_losses(block, periods, lines)

    load = {
        (bus, t): mw for bus, series in case.bus_load.items() for t, mw in enumerate(series.tolist(), start=1)
    }
    block.load = Param(block.buses, periods, initialize=load, mutable=True)
    block.injection = Expression(block.buses, periods, initialize=0)
    sheds = case.shed_price is not None
    dumps = case.surplus_price is not None
    block.shed = Var(
        block.buses if sheds else [],
        periods,
        bounds=lambda b, bus, t: (0, (b.load[bus, t] + abs(b.load[bus, t])) / 2),
    )
    block.surplus = Var(block.buses if dumps else [], periods, within=NonNegativeReals)

    lossy = block.lossy_lines if case.losses else ()
    attached = defaultdict(list)
    for line, start, end in zip(lines.names, case.lines["from_bus"], case.lines["to_bus"], strict=True):
        attached[start].append((line, -1))
        attached[end].append((line, 1))

    @block.Constraint(block.buses, periods)
    def balance(b: BlockData, bus: str, t: int) -> Any:
        imports = sum(sign * b.flow[line, t] for line, sign in attached[bus])
        lost = sum(b.loss[line, t] / 2 for line, _ in attached[bus] if line in lossy)
        relief = (b.shed[bus, t] if sheds else 0) - (b.surplus[bus, t] if dumps else 0)
        return sum(supply(bus, t)) + b.injection[bus, t] + imports - lost + relief == b.load[bus, t]

    @block.Expression()
    def cost(b: BlockData) -> Any:
        loss, overload = (
            dict(zip(lines.names, p.tolist(), strict=True)) for p in (lines.loss_price, lines.overload_price)
        )
        return (
            sum(price * b.flow[line, t] ** 2 for line, price in loss.items() if price for t in periods)
            + sum(overload[line] * mw for (line, _), mw in b.overload.items())
            + case.period_hours * (case.shed_price or 0) * sum(b.shed.values())
            + case.period_hours * (case.surplus_price or 0) * sum(b.surplus.values())
        )


def _add_rating(block: BlockData, name: str, lines: list[str], mw: np.ndarray) -> None:
    """`name[line]`, or `name_by_period[line, t]` for a line whose limit changes."""
    finite = np.isfinite(mw)
    constant = (mw == mw[:, :1]).all(axis=1)
    fixed = {lines[k]: float(mw[k, 0]) for k in np.flatnonzero(constant & finite[:, 0])}
    varying = {(lines[k], int(t) + 1): float(mw[k, t]) for k, t in np.argwhere(finite & ~constant[:, None])}
    block.add_component(name, Param(list(fixed), initialize=fixed, mutable=True))
    block.add_component(f"{name}_by_period", Param(list(varying), initialize=varying, mutable=True))


def rating(block: BlockData, name: str, line: str, t: int) -> Any:
    """The Param that holds a line's capacity or emergency_capacity in a period, or None."""
    fixed = block.component(name)
    varying = block.component(f"{name}_by_period")
    return fixed[line] if line in fixed else varying[line, t] if (line, t) in varying else None


def _add_flows(block: BlockData, periods: RangeSet, lines: Lines) -> None:
    """A hard limit is a flow's bounds. A soft one is a row, which an overload relaxes."""
    _add_rating(block, "capacity", lines.names, lines.capacity)
    if lines.contingencies:
        _add_rating(block, "emergency_capacity", lines.names, lines.emergency_capacity)
    soft = dict.fromkeys(
        line for line, price in zip(lines.names, lines.overload_price, strict=True) if not isnan(price)
    )
    out = {(lines.names[k], t + 1) for k, t in np.argwhere(~lines.in_service).tolist()}

    def bounds(b: BlockData, line: str, t: int) -> tuple[Any, Any]:
        limit = 0 if (line, t) in out else None if line in soft else rating(b, "capacity", line, t)
        return (None, None) if limit is None else (-limit, limit)

    block.flow = Var(block.lines, periods, bounds=bounds)
    block.overload = Var(list(soft), periods, within=NonNegativeReals)

    @block.Constraint(list(soft), SIDES, periods)
    def within_capacity(b: BlockData, line: str, side: int, t: int) -> Any:
        limit = rating(b, "capacity", line, t)
        return Constraint.Skip if limit is None else side * b.flow[line, t] - b.overload[line, t] <= limit


def _add_loops(block: BlockData, lines: Lines) -> None:
    loops: dict[tuple[int, int], Any] = {}
    for periods, topology in lines.topologies:
        drops, levels = lines.loops(topology)
        for number, level in enumerate(levels.tolist()):
            own = slice(drops.indptr[number], drops.indptr[number + 1])
            terms = list(
                zip([lines.names[k] for k in drops.indices[own]], drops.data[own].tolist(), strict=True)
            )
            loops |= {(number, t + 1): (terms, level) for t in periods.tolist()}

    @block.Constraint(Set(dimen=2, initialize=sorted(loops)))
    def kirchhoff(b: BlockData, loop: int, t: int) -> Any:
        terms, level = loops[loop, t]
        return sum(reactance * b.flow[line, t] for line, reactance in terms) == level


def _add_losses(block: BlockData, periods: RangeSet, lines: Lines) -> None:
    factor = {line: k for line, k in zip(lines.names, lines.loss_factor.tolist(), strict=True) if k}
    block.lossy_lines = Set(initialize=list(factor))
    block.loss = Var(block.lossy_lines, periods, within=NonNegativeReals)

    @block.Constraint(block.lossy_lines, periods)
    def line_loss(b: BlockData, line: str, t: int) -> Any:
        return b.loss[line, t] == factor[line] * b.flow[line, t] ** 2


def add_security(block: BlockData, case: CaseData) -> None:
    """Every limit after every contingency, by outage factors: `security[line, contingency, side, t]`."""
    lines = Lines(case)
    rows = dict[tuple[Any, ...], Any]()
    if not lines.contingencies:
        return
    limits = np.where(np.isnan(lines.emergency_capacity), lines.capacity, lines.emergency_capacity)
    limited = (limits < inf) & lines.in_service
    if (count := 2 * int(limited.sum()) * len(lines.contingencies)) > MOST_SECURITY_ROWS:
        raise ModelError(
            f"stating every contingency would take {count:,} rows, past the {MOST_SECURITY_ROWS:,} "
            "that fit in memory. solve() needs none of them: give it the case, or "
            "build_model(case, lazy_security=True)"
        )
    for periods, topology in lines.topologies:
        for line, t in np.argwhere(limited[:, periods]).tolist():
            name = lines.names[line]
            t = int(periods[t]) + 1
            limit = rating(block, "emergency_capacity", name, t)
            limit = rating(block, "capacity", name, t) if limit is None else limit
            overload = block.overload[name, t] if (name, t) in block.overload else 0
            for k, (c, tripped) in enumerate(topology.secured):
                if line not in tripped:
                    members, weights = (part.tolist() for part in topology.weights(line, k))
                    terms = zip(members, weights, strict=True)
                    flow = sum(w * block.flow[lines.names[m], t] for m, w in terms if abs(w) > 1e-12)
                    rows |= {
                        (name, lines.contingencies[c][0], side, t): side * flow - overload <= limit
                        for side in SIDES
                    }
    block.security = Constraint(Set(dimen=4, initialize=list(rows)), rule=rows)

"""The AC network in polar coordinates, with the model of pglib-opf (Babaeinejadsarookolaee and others, 2019).

Power is in MW and MVAr, voltages are per unit, and angles are in radians.
"""

from collections import defaultdict
from collections.abc import Iterator
from math import isfinite, isnan
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Expression, NonNegativeReals, Param, RangeSet, Set, Var, cos, sin
from pyomo.core.base.block import BlockData

from guc_pyomo.components.network.ac_data import AcNetwork
from guc_pyomo.data.case import CaseData

ENDS = ("from", "to")


class _PiModel(NamedTuple):
    """One line. Its transformer is at its from end. The admittances are in MW, and not per unit."""

    from_bus: str
    to_bus: str
    g: float
    b: float
    charging: float
    tap: float
    shift: float


def add_ac_network(block: BlockData, periods: RangeSet, case: CaseData) -> None:
    """State the voltages, the flows and the balances of active and reactive power.

    Args:
        block: The Pyomo block that gets the variables and constraints.
        periods: The periods, counted from 1.
        case: A case with the data of an AC network. The devices' MW are left to the variable `supply`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.periods = pyo.RangeSet(24)
        >>> model.network = pyo.Block()
        >>> guc.blocks.add_ac_network(model.network, model.periods, guc.example("ac-valley"))
    """
    state_ac_network(block, periods, case, AcNetwork(case))


def state_ac_network(block: BlockData, periods: RangeSet, case: CaseData, network: AcNetwork) -> None:
    """Do what `add_ac_network` does, with the arrays of the case at hand."""
    block.buses = Set(initialize=case.bus_names)
    block.lines = Set(initialize=network.lines.names)
    block.in_service = Set(dimen=2, initialize=list(_cells(network.lines.names, network.lines.in_service)))
    _add_voltages(block, periods, network)
    _add_flows(block, periods, network)
    _add_line_limits(block, periods, network)
    _add_sources(block, periods, case, network)
    _add_balances(block, periods, network)

    @block.Expression()
    def cost(b: BlockData) -> Any:
        dt = case.period_hours
        prices = dict(zip(b.lines, network.lines.overload_price.tolist(), strict=True))
        lost = (b.p_from[key] + b.p_to[key] for key in (b.in_service if case.loss_price else ()))
        return (
            dt * case.loss_price * sum(lost)
            + sum(prices[line] * mva for (line, _), mva in b.overload.items() if not isnan(prices[line]))
            + dt * (case.shed_price or 0) * sum(b.shed.values())
            + dt * (case.surplus_price or 0) * sum(b.surplus.values())
        )


def _cells(names: list[str], is_wanted: np.ndarray) -> Iterator[tuple[str, int]]:
    return ((names[k], t + 1) for k, t in np.argwhere(is_wanted).tolist())


def _by_name(names: list[str], values: np.ndarray) -> dict[str, Any]:
    return dict(zip(names, values.tolist(), strict=True))


def _bound(limit: float) -> float | None:
    return limit if isfinite(limit) else None


def _add_voltages(block: BlockData, periods: RangeSet, network: AcNetwork) -> None:
    """The first bus of each island is its reference, whose angle is 0."""
    names = network.lines.bus_names
    limits = _by_name(names, np.column_stack([network.v_min, network.v_max]))
    voltages, angles = network.at_no_load()
    start = _by_name(names, voltages)
    block.voltage = Var(
        block.buses,
        periods,
        bounds=lambda _, bus, t: tuple(limits[bus]),
        initialize=lambda _, bus, t: start[bus],
    )
    block.angle = Var(block.buses, periods)
    for alike, topology in network.lines.topologies:
        references = np.unique(topology.island, return_index=True)[1]
        relative = _by_name(names, angles - angles[references][topology.island])
        for t in (alike + 1).tolist():
            block.angle.set_values({(bus, t): angle for bus, angle in relative.items()})
            for bus in references.tolist():
                block.angle[names[bus], t].fix(0.0)

    has_shunt = (network.shunt_conductance != 0) | (network.shunt_susceptance != 0)
    block.shunts = Set(initialize=[bus for bus, has_one in zip(names, has_shunt, strict=True) if has_one])
    block.voltage_squared = Var(block.shunts, periods, initialize=lambda _, bus, t: start[bus] ** 2)

    @block.Constraint(block.shunts, periods)
    def square(b: BlockData, bus: str, t: int) -> Any:
        return b.voltage_squared[bus, t] == b.voltage[bus, t] ** 2


def _add_flows(block: BlockData, periods: RangeSet, network: AcNetwork) -> None:
    """Each flow is the power that leaves the bus at that end, and enters the line."""
    buses = np.array(network.lines.bus_names, object)[network.lines.ends]
    in_mw = network.base_mva * np.array([network.admittance.real, network.admittance.imag, network.charging])
    columns = (*buses, *in_mw.tolist(), network.tap.tolist(), network.shift.tolist())
    models = dict(zip(block.lines, map(_PiModel, *columns), strict=True))
    for name in ("p_from", "q_from", "p_to", "q_to"):
        block.add_component(name, Var(block.lines, periods, initialize=0.0))
        for key in _cells(network.lines.names, ~network.lines.in_service):
            block.component(name)[key].fix(0.0)

    def state(line: str, t: int) -> tuple[Any, ...]:
        """Return the line, the voltage behind its transformer and at its to end, and the angle across it."""
        pi = models[line]
        v_from = block.voltage[pi.from_bus, t] / pi.tap
        across = block.angle[pi.from_bus, t] - block.angle[pi.to_bus, t] - pi.shift
        return pi, v_from, block.voltage[pi.to_bus, t], across

    @block.Constraint(block.in_service)
    def active_from(b: BlockData, line: str, t: int) -> Any:
        pi, v, w, angle = state(line, t)
        return b.p_from[line, t] == pi.g * v**2 - v * w * (pi.g * cos(angle) + pi.b * sin(angle))

    @block.Constraint(block.in_service)
    def reactive_from(b: BlockData, line: str, t: int) -> Any:
        pi, v, w, angle = state(line, t)
        own = -(pi.b + pi.charging / 2) * v**2
        return b.q_from[line, t] == own - v * w * (pi.g * sin(angle) - pi.b * cos(angle))

    @block.Constraint(block.in_service)
    def active_to(b: BlockData, line: str, t: int) -> Any:
        pi, v, w, angle = state(line, t)
        return b.p_to[line, t] == pi.g * w**2 - v * w * (pi.g * cos(angle) - pi.b * sin(angle))

    @block.Constraint(block.in_service)
    def reactive_to(b: BlockData, line: str, t: int) -> Any:
        pi, v, w, angle = state(line, t)
        own = -(pi.b + pi.charging / 2) * w**2
        return b.q_to[line, t] == own + v * w * (pi.g * sin(angle) + pi.b * cos(angle))


def _add_line_limits(block: BlockData, periods: RangeSet, network: AcNetwork) -> None:
    """Only a line with an `overload_price` may be overloaded."""
    lines = network.lines
    rated = list(_cells(lines.names, lines.in_service & np.isfinite(lines.capacity)))
    capacity = _by_name(lines.names, lines.capacity)
    is_soft = _by_name(lines.names, ~np.isnan(lines.overload_price))
    block.rated = Set(dimen=2, initialize=rated)
    block.overload = Var(
        block.rated, bounds=lambda _, line, t: (0, None if is_soft[line] else 0), initialize=0.0
    )

    @block.Constraint(ENDS, block.rated)
    def within_capacity(b: BlockData, end: str, line: str, t: int) -> Any:
        p, q = (b.p_from, b.q_from) if end == "from" else (b.p_to, b.q_to)
        return p[line, t] ** 2 + q[line, t] ** 2 <= (capacity[line][t - 1] + b.overload[line, t]) ** 2

    limits = _by_name(lines.names, np.column_stack([network.angle_min, network.angle_max]))
    ends = _by_name(lines.names, np.array(lines.bus_names, object)[lines.ends.T])
    has_limit = np.isfinite(network.angle_min) | np.isfinite(network.angle_max)

    @block.Constraint(
        Set(dimen=2, initialize=list(_cells(lines.names, lines.in_service & has_limit[:, None])))
    )
    def angle_difference(b: BlockData, line: str, t: int) -> Any:
        least, most = limits[line]
        start, end = ends[line]
        return _bound(least), b.angle[start, t] - b.angle[end, t], _bound(most)


def _add_sources(block: BlockData, periods: RangeSet, case: CaseData, network: AcNetwork) -> None:
    """State what the buses get from devices, and from shedding load."""
    buses = network.lines.bus_names
    generators = {(each.table, each.name): each for each in network.generators if each.q_min or each.q_max}
    block.generators = Set(dimen=2, initialize=list(generators))

    def reactive_range(_: BlockData, table: str, name: str, t: int) -> tuple[Any, Any]:
        each = generators[table, name]
        return (_bound(each.q_min), _bound(each.q_max)) if each.is_available[t - 1] else (0, 0)

    block.supply = Var(block.buses, periods)
    block.power = Var(case.names("thermal"), periods)
    block.reactive = Var(block.generators, periods, bounds=reactive_range)
    ranges = _by_name(buses, np.column_stack([network.q_min, network.q_max]))
    compensated = [bus for bus in buses if any(ranges[bus])]
    block.compensation = Var(compensated, periods, bounds=lambda _, bus, t: tuple(map(_bound, ranges[bus])))
    most = _by_name(buses, network.stated_load.clip(0))
    sheds = case.shed_price is not None
    block.shed = Var(buses if sheds else [], periods, bounds=lambda _, bus, t: (0, most[bus][t - 1]))
    block.surplus = Var(buses if case.surplus_price is not None else [], periods, within=NonNegativeReals)


def _add_balances(block: BlockData, periods: RangeSet, network: AcNetwork) -> None:
    buses = network.lines.bus_names
    for name, values in (("load", network.load), ("reactive_load", network.reactive_load)):
        by_key = {
            (bus, t): x for bus, own in _by_name(buses, values).items() for t, x in enumerate(own, start=1)
        }
        block.add_component(name, Param(block.buses, periods, initialize=by_key, mutable=True))
    block.injection = Expression(block.buses, periods, initialize=0)
    block.reactive_injection = Expression(block.buses, periods, initialize=0)
    conductance = _by_name(buses, network.shunt_conductance)
    susceptance = _by_name(buses, network.shunt_susceptance)
    reactive_per_mw = _by_name(buses, network.reactive_per_mw)
    leaving = defaultdict(list)
    entering = defaultdict(list)
    for line, start, end in zip(block.lines, *network.lines.ends.tolist(), strict=True):
        leaving[buses[start]].append(line)
        entering[buses[end]].append(line)
    generators = defaultdict(list)
    for each in (each for each in network.generators if (each.table, each.name) in block.generators):
        generators[each.bus].append((each.table, each.name))

    def at(variable: Any, bus: str, t: int) -> Any:
        return variable[bus, t] if (bus, t) in variable else 0

    @block.Constraint(block.buses, periods)
    def active_balance(b: BlockData, bus: str, t: int) -> Any:
        exports = sum(b.p_from[line, t] for line in leaving[bus]) + sum(
            b.p_to[line, t] for line in entering[bus]
        )
        shunt = conductance[bus] * at(b.voltage_squared, bus, t)
        relief = at(b.shed, bus, t) - at(b.surplus, bus, t)
        return b.supply[bus, t] + b.injection[bus, t] + relief - shunt - exports == b.load[bus, t]

    @block.Constraint(block.buses, periods)
    def reactive_balance(b: BlockData, bus: str, t: int) -> Any:
        exports = sum(b.q_from[line, t] for line in leaving[bus]) + sum(
            b.q_to[line, t] for line in entering[bus]
        )
        shunt = susceptance[bus] * at(b.voltage_squared, bus, t)
        supply = sum(b.reactive[*key, t] for key in generators[bus]) + at(b.compensation, bus, t)
        relief = reactive_per_mw[bus] * at(b.shed, bus, t)
        return supply + b.reactive_injection[bus, t] + relief + shunt - exports == b.reactive_load[bus, t]

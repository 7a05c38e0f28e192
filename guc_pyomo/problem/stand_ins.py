"""Arrays in place of the blocks that are as built: the units' entries in the system's rows, and the grid."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core import value
from scipy import sparse

from guc_pyomo.blocks.origin import Change, Origin
from guc_pyomo.case import Case
from guc_pyomo.components.network.lines import Lines
from guc_pyomo.components.reserves.products import has_awards, products_of, requirement_row
from guc_pyomo.components.thermal.dp.layout import AWARDS, POWER, RESERVE_DOWN, RESERVE_UP
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.problem.grid import GridData
from guc_pyomo.solvers.compiler import Compiler

NETWORK_ROWS = ("balance", "kirchhoff", "within_capacity", "security")
NETWORK_VARIABLES = ("flow", "overload", "shed", "surplus")

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]


def award_series(case: Case, fleet: Fleet, product: str) -> int | None:
    """The series in which the units give to a product, if any does."""
    if not has_awards(case):
        return RESERVE_UP if product == "up" else RESERVE_DOWN
    return AWARDS + fleet.products.index(product) if product in fleet.products else None


def unit_entries(
    case: Case, fleet: Fleet, model: Any, row_of: dict[int, int], with_balance: bool
) -> Iterator[Entries]:
    """The rows and columns of the terms that a model built without its units lacks."""
    columns, periods = np.arange(np.prod(fleet.shape)).reshape(fleet.shape), range(1, fleet.periods + 1)
    if with_balance:
        rows = np.reshape([row_of[id(row)] for row in model.network.balance.values()], (-1, fleet.periods))
        yield rows[_buses(case, fleet)].ravel(), columns[:, POWER].ravel(), np.ones(columns[:, POWER].size)
    for product in products_of(case):
        rows = np.array([row_of[id(requirement_row(model, product, t))] for t in periods])
        for part in product.met_by:
            if (series := award_series(case, fleet, part)) is not None:
                gives = [
                    not has_awards(case) or any(a.product == part for a in unit.awards)
                    for unit in fleet.units
                ]
                own = columns[np.array(gives, bool), series]
                yield np.tile(rows, len(own)), own.ravel(), np.ones(own.size)


def _buses(case: Case, fleet: Fleet) -> np.ndarray:
    position = {bus: k for k, bus in enumerate(case.bus_names)}
    return np.array([position[unit.bus] for unit in fleet.units], dtype=int)


def limit_count(case: Case) -> int:
    """About how many limits on flows the case has."""
    contingencies = case.n_minus_1 * len(case.lines) + case.contingencies["name"].nunique()
    return int(len(case.lines) * case.n_periods * (1 + contingencies))


def grid_of_case(
    case: Case, fleet: Fleet, injections: Sequence[tuple[str, Any, float]], compiler: Compiler
) -> GridData:
    """Its injections' width is the compiler's at this point."""
    lines, load = Lines(case), case.bus_load.to_numpy(dtype=float).T.copy()
    position, offsets = {bus: k for k, bus in enumerate(case.bus_names)}, len(load) * np.arange(fleet.periods)
    power = np.arange(np.prod(fleet.shape)).reshape(fleet.shape)[:, POWER]
    rows, columns, values = (
        [(_buses(case, fleet)[:, None] + offsets).ravel()],
        [power.ravel()],
        [np.ones(power.size)],
    )
    for bus, variable, factor in injections:
        own = np.array([compiler.column(member) for member in variable.values()])
        if own[0] >= np.prod(fleet.shape):  # not a unit's power
            rows.append(position[bus] + offsets)
            columns.append(own)
            values.append(np.full(len(own), factor))
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    shapes = dict(zip(NETWORK_VARIABLES, [lines.capacity.shape] * 2 + [load.shape] * 2, strict=True))
    return GridData(
        lines,
        sparse.csr_array(entries, (load.size, len(compiler.variables))),
        load,
        shed_max=np.maximum(load, 0) * (case.shed_price is not None),
        surplus_max=np.full(load.shape, 0.0 if case.surplus_price is None else np.inf),
        shed_price=case.period_hours * (case.shed_price or 0.0),
        surplus_price=case.period_hours * (case.surplus_price or 0.0),
        columns={name: np.full(shape, -1) for name, shape in shapes.items()},
    )


def used_network_variables(
    model: Any, changes: dict[str, Change], compiler: Compiler
) -> dict[str, list[Any]]:
    """Those that a modeler has bounded, or that some row or cost compiled so far holds."""
    network, origin = model.network, model.origin
    names = {id(network.component(name)): name for name in NETWORK_VARIABLES}
    used: dict[str, dict[int, Any]] = {name: {} for name in NETWORK_VARIABLES}
    for variable in compiler.variables[compiler.reserved :]:
        if variable is not None and (name := names.get(id(variable.parent_component()))):
            used[name][id(variable)] = variable
    for name in NETWORK_VARIABLES:
        if name in changes:
            used[name] |= {
                id(variable): variable for variable, _ in origin.rebounded(network.component(name))
            }
    return {name: list(variables.values()) for name, variables in used.items()}


def grid_of_model(
    model: Any,
    fleet: Fleet,
    changes: dict[str, Change],
    used: dict[str, list[Any]],
    weight: float,
    compiler: Compiler,
) -> GridData:
    """With the modeler's Params and injections. `weight` is that of the network's cost in the objective."""
    origin: Origin = model.origin
    network, case = model.network, origin.case
    data = grid_of_case(case, fleet, origin.injections, compiler)
    lines, buses = data.lines, {bus: k for k, bus in enumerate(case.bus_names)}
    numbers = {line: k for k, line in enumerate(lines.names)}
    if "load" in changes:
        data.load = np.reshape([value(mw) for mw in network.load.values()], data.load.shape).astype(float)
        data.shed_max = np.maximum(data.load, 0) * (case.shed_price is not None)
    for name in ("capacity", "emergency_capacity"):
        for param in filter(changes.__contains__, (name, f"{name}_by_period")):
            for index, mw in network.component(param).extract_values().items():
                getattr(lines, name)[
                    numbers[index] if param == name else (numbers[index[0]], index[1] - 1)
                ] = mw
    lines.overload_price, lines.loss_price = weight * lines.overload_price, weight * lines.loss_price
    data.shed_price, data.surplus_price = weight * data.shed_price, weight * data.surplus_price

    entries = []
    for (bus, t), expression in network.injection.items() if "injection" in changes else ():
        form = compiler.affine(expression.expr, expression.name)
        data.load[buses[bus], t - 1] -= form.constant
        entries += [
            ((t - 1) * len(buses) + buses[bus], column, slope) for column, slope in form.slopes.items()
        ]
    for name, variables in used.items():
        for variable in variables:
            device, t = variable.index()
            k, column = (
                (numbers if name in ("flow", "overload") else buses)[device],
                compiler.column(variable),
            )
            data.columns[name][k, t - 1] = column
            if name == "flow" and np.isnan(lines.overload_price[k]):  # its bounds are its capacity
                lines.emergency_capacity[k, t - 1] = np.nan_to_num(
                    lines.emergency_capacity[k, t - 1], nan=lines.capacity[k, t - 1], posinf=np.inf
                )
                lines.capacity[k, t - 1] = np.inf
            elif name == "overload":
                compiler.add_column_cost(column, lines.overload_price[k])
            elif name != "flow":
                compiler.add_column_cost(column, getattr(data, f"{name}_price"))
                getattr(data, f"{name}_max")[k, t - 1] = 0.0
                entries.append(((t - 1) * len(buses) + k, column, 1.0 if name == "shed" else -1.0))
    rows, columns, values = np.reshape(entries, (-1, 3)).T
    data.injection.resize(shape := (data.load.size, len(compiler.variables)))
    data.injection = data.injection + sparse.csr_array(
        (values, (rows.astype(int), columns.astype(int))), shape
    )
    return data

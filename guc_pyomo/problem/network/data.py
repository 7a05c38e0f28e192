"""The arrays that a lazy network is made from, out of a case or out of a model with its edits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import value
from scipy import sparse

from guc_pyomo.blocks.origin import Origin
from guc_pyomo.case import Case
from guc_pyomo.components.connections import Factor
from guc_pyomo.components.network.lines import Lines, loss_factors
from guc_pyomo.components.snapshot import Change
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.problem.network.form import GridData
from guc_pyomo.solvers.compiler import Compiler

NETWORK_ROWS = ("balance", "kirchhoff", "line_loss", "within_capacity", "security")
NETWORK_VARIABLES = ("flow", "overload", "shed", "surplus")
LIMITS_PER_LOSS = 40
"""By default, a network then stays whole only if its losses are few enough to branch on."""


def unit_buses(case: Case, fleet: Fleet) -> np.ndarray:
    """[unit]: the number of its bus."""
    position = {bus: k for k, bus in enumerate(case.bus_names)}
    return np.array([position[unit.bus] for unit in fleet.units], dtype=int)


def limit_count(case: Case) -> int:
    """About how many limits on flows the case has. A line's losses count as several."""
    contingencies = case.n_minus_1 * len(case.lines) + case.contingencies["name"].nunique()
    lossy = np.count_nonzero(loss_factors(case))
    return int(case.n_periods * (len(case.lines) * (1 + contingencies) + LIMITS_PER_LOSS * lossy))


def grid_of_case(
    case: Case, fleet: Fleet, injections: Sequence[tuple[str, Any, Factor]], compiler: Compiler
) -> GridData:
    """Its injections' width is the compiler's at this point."""
    lines = Lines(case)
    load = case.bus_load.to_numpy(dtype=float).T.copy()
    position = {bus: k for k, bus in enumerate(case.bus_names)}
    offsets = len(load) * np.arange(fleet.periods)
    units, power = fleet.output_columns()
    rows = [(unit_buses(case, fleet)[units, None] + offsets).ravel()]
    columns = [power.ravel()]
    values = [np.ones(power.size)]
    for bus, variable, factor in injections:
        own = np.array([compiler.column(member) for member in variable.values()])
        if own[0] >= fleet.width:  # not a unit's power
            rows.append(position[bus] + offsets)
            columns.append(own)
            values.append(np.full(len(own), factor))
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    shapes = dict(zip(NETWORK_VARIABLES, [lines.capacity.shape] * 2 + [load.shape] * 2, strict=True))
    return GridData(
        lines,
        sparse.csr_array(entries, (load.size, len(compiler.variables))),
        load,
        demand=load.copy(),
        has_shed_price=case.shed_price is not None,
        shed_max=_shed_max(load, case),
        surplus_max=np.full(load.shape, 0.0 if case.surplus_price is None else np.inf),
        shed_price=case.period_hours * (case.shed_price or 0.0),
        surplus_price=case.period_hours * (case.surplus_price or 0.0),
        columns={name: np.full(shape, -1) for name, shape in shapes.items()},
    )


def with_load_of(data: GridData, case: Case) -> GridData:
    """Return the data of `grid_of_case` for a case that has the same network and devices."""
    load = case.bus_load.to_numpy(dtype=float).T.copy()
    return replace(data, load=load, demand=load, shed_max=_shed_max(load, case))


def _shed_max(load: np.ndarray, case: Case) -> np.ndarray:
    return np.zeros(load.shape) if case.shed_price is None else np.maximum(load, 0)


def uses_losses(model: Any, changes: dict[str, Change], compiler: Compiler) -> bool:
    """Return whether an edit bounds or uses a line's `loss`, for which a lazy network has no column."""
    if not model.origin.case.losses:
        return False
    return "loss" in changes or any(id(loss) in compiler.columns for loss in model.network.loss.values())


def used_network_variables(
    model: Any, changes: dict[str, Change], compiler: Compiler
) -> dict[str, list[Any]]:
    """Those that a modeler has bounded, or that some row or cost compiled so far holds."""
    network = model.network
    origin = model.origin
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
    data = grid_of_case(origin.case, fleet, origin.injections, compiler)
    _take_params(data, model, changes, weight)
    entries = _edited_injections(data, model, compiler) if "injection" in changes else []
    entries += _columns_for_variables(data, model, used, compiler)
    rows, columns, values = np.reshape(entries, (-1, 3)).T
    data.injection.resize(shape := (data.load.size, len(compiler.variables)))
    data.injection = data.injection + sparse.csr_array(
        (values, (rows.astype(int), columns.astype(int))), shape
    )
    return data


def _numbers(names: Sequence[str]) -> dict[str, int]:
    return {name: k for k, name in enumerate(names)}


def _take_params(data: GridData, model: Any, changes: dict[str, Change], weight: float) -> None:
    """Put the model's loads and ratings into the data, and weigh its prices."""
    network = model.network
    lines = data.lines
    line_number = _numbers(data.lines.names)
    if "load" in changes:
        data.load = np.reshape([value(mw) for mw in network.load.values()], data.load.shape).astype(float)
        data.demand = data.load.copy()
        data.shed_max = _shed_max(data.load, model.origin.case)
    for name in ("capacity", "emergency_capacity"):
        ratings = getattr(lines, name)
        for line, mw in network.component(name).extract_values().items() if name in changes else ():
            ratings[line_number[line]] = mw
        by_period = f"{name}_by_period"
        for (line, t), mw in (
            network.component(by_period).extract_values().items() if by_period in changes else ()
        ):
            ratings[line_number[line], t - 1] = mw
    lines.overload_price = weight * lines.overload_price
    lines.loss_price = weight * lines.loss_price
    data.shed_price = weight * data.shed_price
    data.surplus_price = weight * data.surplus_price


def _edited_injections(data: GridData, model: Any, compiler: Compiler) -> list[tuple[int, int, float]]:
    """The entries that `network.injection` adds to the injections. Its constants are taken off the load."""
    bus_number = _numbers(model.origin.case.bus_names)
    entries = []
    for (bus, t), expression in model.network.injection.items():
        form = compiler.affine(expression.expr, expression.name)
        row = (t - 1) * len(bus_number) + bus_number[bus]
        data.load[bus_number[bus], t - 1] -= form.constant
        entries += [(row, column, slope) for column, slope in form.slopes.items()]
    return entries


def _columns_for_variables(
    data: GridData, model: Any, used: dict[str, list[Any]], compiler: Compiler
) -> list[tuple[int, int, float]]:
    """Give a column to each network variable that a modeler uses. Returns their entries in the injections."""
    lines = data.lines
    entries = []
    line_number = _numbers(lines.names)
    bus_number = _numbers(model.origin.case.bus_names)
    for name, variables in used.items():
        for variable in variables:
            device, period = variable.index()
            column = compiler.column(variable)
            k = (line_number if name in ("flow", "overload") else bus_number)[device]
            t = period - 1
            data.columns[name][k, t] = column
            if name == "overload":
                compiler.add_column_cost(column, lines.overload_price[k])
            elif name != "flow":  # shedding or surplus, which then has no part in a pool
                compiler.add_column_cost(column, getattr(data, f"{name}_price"))
                getattr(data, f"{name}_max")[k, t] = 0.0
                entries.append((t * len(bus_number) + k, column, 1.0 if name == "shed" else -1.0))
            elif np.isnan(lines.overload_price[k]):  # the flow's own bounds take the place of its capacity
                if np.isnan(lines.emergency_capacity[k, t]):
                    lines.emergency_capacity[k, t] = lines.capacity[k, t]
                lines.capacity[k, t] = np.inf
    return entries

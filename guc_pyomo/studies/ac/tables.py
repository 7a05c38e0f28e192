"""From a solution of the AC optimal power flow to a Result that has been checked."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Var, value

from guc_pyomo.case import Case
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.network.ac_columns import GENERATORS
from guc_pyomo.components.registry import present
from guc_pyomo.problem.additions import member_key
from guc_pyomo.problem.judge import broken_bound, broken_constraint
from guc_pyomo.problem.network.congestion import with_interfaces
from guc_pyomo.problem.solution import ModelSolution
from guc_pyomo.results import Result, Validation, validate
from guc_pyomo.results.collect import completed, price_tables, schedule_tables
from guc_pyomo.results.tables import empty
from guc_pyomo.studies.ac.devices import DeviceSide
from guc_pyomo.studies.ac.network import FLOWS, NetworkSide
from guc_pyomo.studies.ac.optimal_flow import FlowSolution
from guc_pyomo.tables.long import rounded
from guc_pyomo.validator.audit import Audit, Ledger

BINDING = 1e-3
"""MVA. A line is congested if it is this near to its capacity, and the limit has a price."""
_OF_HELD_DEVICES = ("storage_values", "water_values")
_OF_DC_PRICES = ["energy_price", "congestion_price", "loss_price"]


class AcSolution(ModelSolution):
    """The devices' solution, in which the AC network answers for the DC one."""

    def __init__(self, case: Case, devices: DeviceSide, network: NetworkSide, flow: FlowSolution) -> None:
        system = devices.problem.system
        duals = flow.device_duals[: system.rows.size] if flow.is_optimal else None
        x = np.clip(flow.of_devices[: system.width], system.lower, system.upper)
        super().__init__(devices.problem, devices.problem.completed(x), duals)
        self._case = case
        self._side = network
        self._flow = flow

    def _of_network(self, name: str) -> np.ndarray:
        """Return [bus or line, period]."""
        side = self._side
        if name == "load":
            if not side.is_edited:
                return side.data.stated_load
            edited = np.reshape([value(mw) for mw in side.block.load.values()], side.data.load.shape)
            return np.asarray(side.data.stated_load + (edited - side.data.load))
        if name in ("flow", "loss"):
            sent, received = (self.values("network", end) for end in ("p_from", "p_to"))
            return sent + received if name == "loss" else (sent - received) / 2
        values = self._flow.of_network[side.columns[name]]
        if name in ("voltage", "angle", *FLOWS.values()):
            return values.reshape(-1, self._case.n_periods)
        names = side.data.lines.names if name == "overload" else self._case.bus_names
        values = values if name == "compensation" else values.clip(0)
        return self._spread(names, list(side.variables[name]), values)

    def _spread(self, names: list[str], keys: list[Any], values: np.ndarray) -> np.ndarray:
        """Return [name, period], with 0 wherever no key gives a value. A key is a name and a period."""
        table = np.zeros((len(names), self._case.n_periods))
        if keys:
            own, periods = zip(*keys, strict=True)
            table[pd.Index(names).get_indexer(pd.Index(own)), np.array(periods) - 1] = values
        return table

    def reactive(self, table: str) -> np.ndarray:
        keys = list(self._side.variables["reactive"])
        own = [k for k, key in enumerate(keys) if key[0] == table]
        values = self._flow.of_network[self._side.columns["reactive"][own]]
        return self._spread(self._case.names(table), [keys[k][1:] for k in own], values)

    def bus_prices(self, balance: str = "active_balance") -> np.ndarray:
        duals = self._side.bus_duals(balance, self._flow.network_duals)
        return duals / self._case.period_hours if self._flow.is_optimal else np.nan * duals

    def congestion(self) -> pd.DataFrame:
        """Return the lines that are at their capacity. The flow is the apparent power at the fuller end."""
        side = self._side
        line, t = side.rated.T
        p_from, q_from, p_to, q_to = (self.values("network", name)[line, t] for name in FLOWS.values())
        apparent = np.maximum(np.hypot(p_from, q_from), np.hypot(p_to, q_to))
        limit = side.data.lines.capacity[line, t]
        # A term's dual is for a change in the square of the flow.
        duals = np.bincount(side.limited, self._flow.capacity_duals, len(line)) * apparent / limit.clip(1.0)
        price = duals / self._case.period_hours if self._flow.is_optimal else np.nan * duals
        columns = {"period": t + 1, "line": np.array(side.data.lines.names, object)[line], "contingency": ""}
        columns |= {"flow": rounded(np.copysign(apparent, p_from - p_to)), "limit": limit, "price": price}
        table = pd.DataFrame(columns)[(apparent > limit - BINDING) & ~(price < 1e-6)]
        return table.sort_values("period", kind="stable", ignore_index=True).astype(
            empty("congestion").dtypes
        )


def _by_period(values: np.ndarray) -> np.ndarray:
    """Return [device, period] in the order of a result's rows."""
    return values.T.ravel()


def _schedule(case: Case, solution: AcSolution) -> Frames:
    """Return the tables of the schedule. The voltages are not rounded, since the flows follow from them."""
    tables = schedule_tables(case, solution)
    tables["buses"] = tables["buses"].assign(
        voltage=_by_period(solution.values("network", "voltage")),
        angle=_by_period(np.degrees(solution.values("network", "angle"))),
        compensation=_by_period(rounded(solution.values("network", "compensation"))),
        reactive_price=_by_period(solution.bus_prices("reactive_balance")),
    )
    flows = {
        name: _by_period(rounded(solution.values("network", name))) for name in (*FLOWS.values(), "loss")
    }
    tables["lines"] = tables["lines"].assign(**flows)
    for component in (each for each in present(case) if each.table in GENERATORS and case.has(each.table)):
        reactive = _by_period(rounded(solution.reactive(component.table)))
        tables[component.output] = tables[component.output].assign(reactive=reactive)
    return tables


def checked_result(
    case: Case, devices: DeviceSide, network: NetworkSide, flow: FlowSolution
) -> tuple[Result, Validation]:
    """Return the result and the verdict on it. Only a result that passes has a cost and prices."""
    solution = AcSolution(case, devices, network, flow)
    result = Result(status="feasible", edited=network.is_edited, tables=_schedule(case, solution))
    if network.is_edited:
        network.load(flow.of_network)
        verdict = _judge_edited(case, network, result)
    else:
        verdict = validate(case, result)
    if not verdict.ok:
        return result, verdict
    tables = {
        name: frame for name, frame in price_tables(case, solution).items() if name not in _OF_HELD_DEVICES
    }
    tables["congestion"] = solution.congestion()
    if case.has_constraints:
        tables["congestion"] = with_interfaces(
            tables["congestion"], case, solution, tables["constraint_values"]
        )
    if network.is_edited:
        tables["variables"] = _added_variables(network)
        tables["constraints"] = _added_constraints(network, flow)
    result.tables.update(tables)
    result = completed(case, replace(result, cost=verdict.cost))
    result.prices = result.prices.drop(columns=_OF_DC_PRICES, errors="ignore")
    return result, verdict


def _judge_edited(case: Case, network: NetworkSide, result: Result) -> Validation:
    """The validator checks the devices. Pyomo evaluates the network, at the injections that they give."""
    ledger = Ledger(case, result)
    cost = 0.0
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        for component in (each for each in present(case) if each.table != "lines"):
            cost += component.check(
                case, result, Audit(ledger, component.table, component.output, component.key)
            )
    (power,) = Audit(ledger, "thermal", "thermal", "unit").read("power")
    for name, values in (("supply", ledger.supply), ("power", power)):
        for variable, mw in zip(network.variables[name].values(), values.ravel().tolist(), strict=True):
            variable.set_value(mw, skip_validation=True)
    found = [broken_bound(variable, 1.0) for variable in network.model.component_data_objects(Var)]
    found += [
        broken_constraint(constraint, network.size_of(constraint)) for constraint in network.constraints
    ]
    return Validation(cost + value(network.block.cost), [*ledger.violations, *filter(None, found)])


def _added_variables(network: NetworkSide) -> pd.DataFrame:
    built = set(map(id, network.variables.values()))
    added = [var for var in network.model.component_objects(Var) if id(var) not in built]
    rows = [(*member_key(member), member.value) for var in added for member in var.values()]
    return pd.DataFrame(rows, columns=list(empty("variables"))).astype(empty("variables").dtypes)


def _added_constraints(network: NetworkSide, flow: FlowSolution) -> pd.DataFrame:
    duals = flow.network_duals if flow.is_optimal else np.nan * flow.network_duals
    rows = [(*member_key(row), dual) for row, dual in network.added_constraints(duals)]
    return pd.DataFrame(rows, columns=list(empty("constraints"))).astype(empty("constraints").dtypes)

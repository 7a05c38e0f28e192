"""Join the blocks into one model."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, ConcreteModel, Expression, Objective, Param, RangeSet, Var
from pyomo.core.base.block import BlockData

from guc_pyomo.blocks.origin import Origin
from guc_pyomo.case import Case
from guc_pyomo.components.hydro.block import Plant, add_hydro, plants_of
from guc_pyomo.components.network.block import add_network
from guc_pyomo.components.reserves.block import add_reserves
from guc_pyomo.components.thermal.dp import Unit
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.components.thermal.management import add_management, realised_warm_starts
from guc_pyomo.components.thermal.output import add_output, add_thermal
from guc_pyomo.components.thermal.ramps import add_ramps


def build_model(case: Case) -> ConcreteModel:
    """The whole problem as a plain Pyomo model, to edit and to solve with `solve` or any Pyomo solver."""
    if not isinstance(case, Case):
        raise TypeError(f"build_model takes a Case, such as read_case returns, not {type(case).__name__}")
    case = case.replace()
    units, plants = units_of(case), plants_of(case)
    with PauseGC():
        model = build_units(units, case.n_periods)
        _add_system(model, case, units, plants)
        model.origin = Origin(case, units, plants, model)
    return model


def build_system(case: Case, units: Sequence[Unit], plants: Sequence[Plant]) -> ConcreteModel:
    """The model without the units' own rows and costs, for when the DP stands in for them."""
    model = _empty(units, case.n_periods)
    for unit in units:
        add_output(model.thermal[unit.name], model.periods, unit)
    _add_system(model, case, units, plants)
    return model


def build_units(units: Sequence[Unit], periods: int) -> ConcreteModel:
    """A model of these units and nothing that joins them."""
    model = _empty(units, periods)
    for unit in units:
        thermal, management = model.thermal[unit.name], model.management[unit.name]
        add_management(management, model.periods, unit)
        add_thermal(thermal, model.periods, unit, management)
        add_ramps(management, model.periods, unit, thermal)
    return model


def load_inner_variables(model: ConcreteModel, unit: Unit, power: np.ndarray, on: np.ndarray) -> None:
    """Give a built unit's cost variables the values that its schedule implies."""
    for (k, t), variable in model.thermal[unit.name].above_kink.items():
        variable.set_value(max(0.0, float(power[t - 1]) - unit.kinks[k][0]), skip_validation=True)
    used = realised_warm_starts(unit, on)
    for pair, variable in model.management[unit.name].warm_start.items():
        variable.set_value(float(pair in used), skip_validation=True)


def _empty(units: Sequence[Unit], periods: int) -> ConcreteModel:
    model = ConcreteModel()
    model.periods = RangeSet(periods)
    model.thermal = Block([unit.name for unit in units])
    model.management = Block([unit.name for unit in units])
    return model


def _add_system(model: ConcreteModel, case: Case, units: Sequence[Unit], plants: Sequence[Plant]) -> None:
    add_hydro(model, model.periods, plants)
    model.renewable = Block(list(case.renewables.index))
    generators, pumps = defaultdict(list), defaultdict(list)
    for unit in units:
        generators[unit.bus].append(model.thermal[unit.name].power)
    for plant in plants:
        generators[plant.bus].append(model.hydro[plant.name].power)
        if plant.pump_power:
            pumps[plant.bus].append((model.hydro[plant.name].pump, plant.pump_power))
    for name, bus in case.renewables["bus"].items():
        _add_renewable(model.renewable[name], model.periods, case, str(name))
        generators[bus if case.has_network else case.bus_names[0]].append(model.renewable[name].power)

    def supply(bus: str, t: int) -> list[Any]:
        return [power[t] for power in generators[bus]] + [-mw * pump[t] for pump, mw in pumps[bus]]

    model.network = Block()
    add_network(model.network, model.periods, case, supply)
    model.reserves = Block()
    hydro = [(model.hydro[plant.name], plant.p_max) for plant in plants]
    add_reserves(model.reserves, model.periods, case.reserves, list(model.thermal.values()), hydro)
    blocks = model.component_data_objects(Block, descend_into=False)
    model.cost = Objective(expr=sum(block.cost for block in blocks if block.component("cost") is not None))


def _add_renewable(block: BlockData, periods: RangeSet, case: Case, name: str) -> None:
    block.minimum = Param(periods, initialize=case.renewable_min[name].to_dict(), mutable=True)
    block.maximum = Param(periods, initialize=case.renewable_max[name].to_dict(), mutable=True)
    block.cost_linear = Param(initialize=case.period_hours * case.renewables["cost"][name], mutable=True)
    block.power = Var(periods, bounds=lambda b, t: (b.minimum[t], b.maximum[t]))
    block.cost = Expression(expr=block.cost_linear * sum(block.power.values()))

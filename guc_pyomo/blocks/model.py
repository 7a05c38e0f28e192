"""Join the blocks into one model."""

from collections.abc import Collection, Sequence

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, ConcreteModel, Objective, RangeSet

from guc_pyomo.blocks.origin import Origin
from guc_pyomo.case import Case
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.hydro.plant import Plant, plants_of
from guc_pyomo.components.registry import present
from guc_pyomo.components.rules import drop_rules
from guc_pyomo.components.thermal.block import add_units
from guc_pyomo.components.thermal.dp import Unit
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.components.thermal.management import realised_warm_starts
from guc_pyomo.components.thermal.output import add_output


def build_model(case: Case) -> ConcreteModel:
    """The whole problem as a plain Pyomo model, to edit and to solve with `solve` or any Pyomo solver."""
    if not isinstance(case, Case):
        raise TypeError(f"build_model takes a Case, such as read_case returns, not {type(case).__name__}")
    case = case.replace()
    with PauseGC():
        model, _ = build_components(case)
        model.origin = Origin(case, units_of(case), plants_of(case), model)
    return model


def build_components(case: Case, skip: Collection[str] = ()) -> tuple[ConcreteModel, Connections]:
    """The model of a checked case without the named components, and how its devices join the system."""
    model, system = _empty(case.n_periods), Connections(case.has_network)
    _add_components(model, case, system, skip)
    return model, system


def _add_components(model: ConcreteModel, case: Case, system: Connections, skip: Collection[str]) -> None:
    with PauseGC():
        for component in present(case):
            if component.name not in skip:
                component.build(model, case, system)
        blocks = model.component_data_objects(Block, descend_into=False)
        model.cost = Objective(
            expr=sum(block.cost for block in blocks if block.component("cost") is not None)
        )
        drop_rules(model)


def build_system(case: Case, units: Sequence[Unit], plants: Sequence[Plant]) -> ConcreteModel:
    """The model without the units' own rows and costs, for when the DP stands in for them."""
    model, system = _empty(case.n_periods), Connections(case.has_network)
    model.thermal = Block([unit.name for unit in units])
    model.management = Block([unit.name for unit in units])
    for unit in units:
        add_output(model.thermal[unit.name], model.periods, unit)
        system.inject(unit.bus, model.thermal[unit.name].power)
    _add_components(model, case, system, skip=("thermal",))
    return model


def build_units(units: Sequence[Unit], periods: int) -> ConcreteModel:
    """A model of these units and nothing that joins them."""
    model = _empty(periods)
    add_units(model, units)
    drop_rules(model)
    return model


def load_inner_variables(model: ConcreteModel, unit: Unit, power: np.ndarray, on: np.ndarray) -> None:
    """Give a built unit's cost variables the values that its schedule implies."""
    for (k, t), variable in model.thermal[unit.name].above_kink.items():
        variable.set_value(max(0.0, float(power[t - 1]) - unit.kinks[k][0]), skip_validation=True)
    used = realised_warm_starts(unit, on)
    for pair, variable in model.management[unit.name].warm_start.items():
        variable.set_value(float(pair in used), skip_validation=True)


def _empty(periods: int) -> ConcreteModel:
    model = ConcreteModel()
    model.periods = RangeSet(periods)
    return model

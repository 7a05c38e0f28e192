"""Join the blocks into one model."""

from collections.abc import Collection

from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, ConcreteModel, Objective, RangeSet

from guc_pyomo.blocks.origin import Origin
from guc_pyomo.case import Case
from guc_pyomo.components.connections import Connections
from guc_pyomo.components.network.block import add_security
from guc_pyomo.components.registry import present
from guc_pyomo.components.rules import drop_rules


def build_model(case: Case, *, lazy_security: bool = False) -> ConcreteModel:
    """State a case as a Pyomo model, which you can edit, and solve with `solve` or with any Pyomo solver.

    Args:
        case: The case.
        lazy_security: Leave out the rows for the contingencies, which can be very many. `solve` still honours
            them, but `export`, `decompose` and other solvers then refuse the model.

    Returns:
        A plain ConcreteModel, with a block for each device.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> model = guc.build_model(case)
        >>> model.management["Gas"].on[3].fix(1)
        >>> result = guc.solve(model)
    """
    if not isinstance(case, Case):
        raise TypeError(f"build_model takes a Case, such as read_case returns, not {type(case).__name__}")
    case = case.replace()
    with PauseGC():
        model, system = build_components(case)
        lazy_security &= bool(case.n_minus_1 or case.has("contingencies"))
        if not lazy_security:
            add_security(model.network, case)
            drop_rules(model.network)
        model.origin = Origin(model, case, system.injections, lazy_security)
    return model


def build_components(
    case: Case, skip: Collection[str] = (), has_unit_arrays: bool = False
) -> tuple[ConcreteModel, Connections]:
    """The model of a checked case without the named components, and how its devices join the system."""
    model, system = ConcreteModel(), Connections(case.has_network, has_unit_arrays)
    model.periods = RangeSet(case.n_periods)
    with PauseGC():
        for component in present(case):
            if component.name not in skip:
                component.build(model, case, system)
        blocks = model.component_data_objects(Block, descend_into=False)
        model.cost = Objective(
            expr=sum(block.cost for block in blocks if block.component("cost") is not None)
        )
        drop_rules(model)
    return model, system

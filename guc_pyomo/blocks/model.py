"""Join the blocks into one model."""

from collections.abc import Collection
from functools import partial
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, ConcreteModel, Expression, Objective, RangeSet

from guc_pyomo.blocks.origin import Origin
from guc_pyomo.blocks.scenarios import build_whole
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
        A plain ConcreteModel, with a block for each device. With scenarios, `model.scenario[name]` has
            those blocks, and `model.cost` is the expected cost.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> model = guc.build_model(case)
        >>> model.management["Gas"].on[3].fix(1)
        >>> result = guc.solve(model)
    """
    if not isinstance(case, Case):
        raise TypeError(f"build_model takes a Case, such as read_case returns, not {type(case).__name__}")
    return _whole_model(case, lazy_security, defers=False)


def build_window_model(case: Case, lazy_security: bool = False) -> ConcreteModel:
    """Return the model that `build_model` would, but with the units' rows stated only when they are read."""
    return _whole_model(case, lazy_security, defers=True)


def _whole_model(case: Case, lazy_security: bool, defers: bool) -> ConcreteModel:
    case = case.replace()
    lazy_security = lazy_security and bool(case.n_minus_1 or case.has("contingencies"))
    with PauseGC():
        return build_whole(case, partial(_build, lazy_security=lazy_security, defers=defers))


def _build(case: Case, model: Any, lazy_security: bool, defers: bool) -> Any:
    model, system = build_components(case, model=model, defers=defers)
    if not lazy_security:
        add_security(model.network, case)
        drop_rules(model.network)
    model.origin = Origin(model, case, system.injections, lazy_security)
    return model


def build_components(
    case: Case,
    skip: Collection[str] = (),
    has_unit_arrays: bool = False,
    model: Any = None,
    defers: bool = False,
) -> tuple[ConcreteModel, Connections]:
    """The model of a checked case without the named components, and how its devices join the system."""
    model = ConcreteModel() if model is None else model
    system = Connections(case.has_network, has_unit_arrays, defers)
    model.periods = RangeSet(case.n_periods)
    with PauseGC():
        for component in present(case):
            if component.name not in skip:
                component.build(model, case, system)
        blocks = model.component_data_objects(Block, descend_into=False)
        cost = sum(block.cost for block in blocks if block.component("cost") is not None)
        if model.parent_block() is None:
            model.cost = Objective(expr=cost)
        else:  # the expected cost uses it, and not every solver takes an objective within an expression
            model.cost = Expression(expr=cost)
            model.objective = Objective(expr=model.cost)
        drop_rules(model)
    return model, system

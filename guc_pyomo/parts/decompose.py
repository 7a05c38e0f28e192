"""Make the subproblems of a model into Pyomo models, which a modeler can inspect, edit and solve."""

from typing import Any

from pyomo.core.base.block import BlockData

from guc_pyomo.blocks.origin import Origin
from guc_pyomo.blocks.scenarios import is_of_scenarios
from guc_pyomo.errors import ModelError
from guc_pyomo.parts.base import Parts
from guc_pyomo.parts.general import GeneralParts
from guc_pyomo.problem.compile.directions import read_directions
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock


def is_general(model: Any) -> bool:
    """Return whether this is a Pyomo model that did not come from `build_model`."""
    is_built = isinstance(getattr(model, "origin", None), Origin)
    return isinstance(model, BlockData) and not is_built and not is_of_scenarios(model)


def decompose(model: Any, linking: Any = None) -> Parts:
    """Clone a model into the subproblems that the decomposition solves.

    Args:
        model: A model from `build_model`, edited or not, or any other linear Pyomo MIP. It is left as it is.
        linking: For another model, the constraints that join its subproblems: one or many, or their names.
            By default, its subproblems are its top-level blocks.

    Returns:
        The system and the subproblems, as Pyomo models. A built model has one for each thermal unit.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> list(guc.decompose(guc.build_model(case)).units)
        ['Coal', 'Gas', 'Steam', 'Peaker']
    """
    if not isinstance(model, BlockData):
        raise TypeError(
            f"decompose takes a model from build_model, or another Pyomo model, not {type(model).__name__}"
        )
    if is_of_scenarios(model):
        raise ModelError("decompose needs a model without scenarios; build one from case.scenario(name)")
    if model.component("duplication") is not None:
        raise ModelError(
            "the model has a component named duplication, which is the name that decompose gives its block"
        )
    if is_general(model):
        return GeneralParts(model, read_directions(model, linking, None))
    if linking is not None:
        raise ModelError(
            "a model from build_model is decomposed by thermal unit, so decompose takes no linking"
        )
    if model.origin.lazy_security:
        raise ModelError(
            "the system's subproblem has to state every contingency; build the model without lazy_security"
        )
    compile_model(Source(model, model.origin), Clock(), LazyThresholds())  # refuses what cannot be taken
    return Parts(model)

"""Compile Pyomo constraints, with each head-dependent plant's production and each line's loss as one term."""

from collections.abc import Iterable, Sequence
from typing import Any

from guc_pyomo.components.hydro.plant import Plant
from guc_pyomo.components.snapshot import Change
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.compiler import Compiler


def add_constraints(
    compiler: Compiler, model: Any, constraints: Iterable[Any], plants: Sequence[Plant], clock: Clock
) -> None:
    """The production of each of `plants` has to be its own polynomial, as `intact_plants` finds them."""
    curves = {
        id(model.hydro[plant.name].production): plant.polynomial() for plant in plants if not plant.is_linear
    }
    losses = getattr(model.component("network"), "line_loss", None)
    for count, constraint in enumerate(constraints):
        if count % 16 == 0:
            clock.check()
        if constraint.parent_component() is losses and compiler.add_if_square(constraint):
            continue
        if (polynomial := curves.get(id(constraint.parent_component()))) is None:
            compiler.add_constraint(constraint)
        else:
            block = constraint.parent_block()
            t = constraint.index()
            arguments = (block.discharge[t], block.mean_volume[t], block.spill[t])
            compiler.add_polynomial(block.power[t], arguments, polynomial)


def intact_plants(model: Any) -> list[Plant]:
    """The plants of a built model whose production no edit has changed."""
    return [
        plant
        for plant in model.origin.plants
        if not any(
            change in (Change.RESTATED, Change.REMOVED) and name != "cost"
            for name, change in model.origin.edits(model.hydro[plant.name]).items()
        )
    ]

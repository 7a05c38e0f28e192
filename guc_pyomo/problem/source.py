"""The Pyomo model, or models, that a Problem was compiled from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pyomo.core import Var

from guc_pyomo.components.snapshot import Snapshot

EVERY_SUBPROBLEM = ...
"""The key of a function that solves every subproblem which has no other."""


@dataclass
class OuterShare:
    """What one scenario compiles besides its own block, out of all that a modeler has stated outside it."""

    rows: list[Any] = field(default_factory=list)
    """Constraints."""
    cost: Any = None
    """An expression that is added to the scenario's cost, or None."""
    variables: dict[int, Any] = field(default_factory=dict)
    """By their ids, the variables that the scenario uses though they lie outside its block."""

    def __bool__(self) -> bool:
        return bool(self.rows or self.variables) or self.cost is not None


@dataclass(frozen=True)
class Directions:
    """What a modeler has said about how a model is to be decomposed."""

    linking: Sequence[Any] | None = None
    """Constraints that belong to no subproblem."""
    solvers: Mapping[Any, Any] = field(default_factory=dict)
    """Functions that solve subproblems. A key names one or several of them: see `solvers_by_part`."""


@dataclass
class Source:
    """What a Problem was compiled from: one whole Pyomo model, or the models that `decompose` made of it."""

    model: Any
    """The model that holds the system's blocks."""
    unit_origin: Snapshot
    """The record of the units' blocks as they were built, against which edits are found."""
    unit_models: Sequence[Any] = ()
    """One for each unit, if the units are models of their own."""
    copies: Sequence[tuple[Any, Any]] = ()
    """In a decomposed model: each of the system's copies, paired with the unit's variable that it copies."""
    outer: OuterShare | None = None
    """Given if `model` is the block of one scenario."""
    directions: Directions = field(default_factory=Directions)

    @property
    def roots(self) -> list[Any]:
        return [self.model, *self.unit_models]

    @cached_property
    def unit_blocks(self) -> list[tuple[Any, Any]]:
        units = self.model.origin.units
        homes = self.unit_models or [self.model] * len(units)
        return [
            (home.thermal[unit.name], home.management[unit.name])
            for home, unit in zip(homes, units, strict=True)
        ]

    @cached_property
    def variables(self) -> list[Any]:
        """Every variable to which a solution may give a value."""
        return [*self.own_variables, *(() if self.outer is None else self.outer.variables.values())]

    @cached_property
    def own_variables(self) -> list[Any]:
        return [v for root in self.roots for var in root.component_objects(Var) for v in var.values()]

"""The Pyomo model, or models, that a Problem was compiled from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pyomo.core import Var

from guc_pyomo.components.snapshot import Snapshot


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
        return [v for root in self.roots for var in root.component_objects(Var) for v in var.values()]

"""Which Pyomo objects stand behind a problem's columns and rows.

The judge and the result need this to read a solution in the model's terms.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Var

from guc_pyomo.case import Case
from guc_pyomo.components.reserves.products import has_awards
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.problem.expressions import ExpressionReader
from guc_pyomo.problem.source import Source
from guc_pyomo.solvers.program import Rows


def award_columns(case: Case, fleet: Fleet, product: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """As `Fleet.award_columns`. In a case with only `up` and `down`, the units' reserves are their awards."""
    if has_awards(case):
        return list(fleet.award_columns(product))
    return [(np.arange(len(fleet.units)), fleet.columns_of(f"reserve_{product}"))]


class SlackRows(NamedTuple):
    """The rows that were left out of the system, because no point within the bounds could violate them."""

    rows: Rows
    labels: tuple[Any, ...]


@dataclass
class SharedModel:
    """Marks a Pyomo model that serves the Problems of several cases."""

    case: Case
    """The case whose values the model's parameters have now."""
    reader: ExpressionReader


@dataclass(frozen=True)
class Binding:
    """The way back from arrays to the model, for the judge and the result."""

    model: Any
    """The modeler's model if there is a `source`.

    Otherwise it is built from the case, without the blocks that `fleet` and `grid` replace.
    """
    fleet: Fleet
    """The thermal units as arrays. Their columns come first in every program."""
    variables: list[Any]
    """[column]: its Pyomo variable, or None."""
    column_of: dict[int, int]
    """From a variable's id to its column."""
    column_scale: np.ndarray
    """[column]: a variable's value is its column's value times this scale."""
    row_of: dict[int, int] = field(default_factory=dict)
    """From a constraint's id to its row in the system."""
    row_scale: dict[int, float] = field(default_factory=dict)
    """From a constraint's id to the factor by which its row was multiplied, if that is not 1."""
    slack: SlackRows | None = None
    source: Source | None = None
    """None if the Problem was compiled from a case."""
    shared: SharedModel | None = None
    dual_divisors: dict[int, int] = field(default_factory=dict)
    """From the id of a constraint on a product to a column. Its row is the constraint divided by that column,
    as a share of TYPICAL."""

    @cached_property
    def reader(self) -> ExpressionReader:
        """The reader of the values that the model's variables and expressions have in a solution."""
        if self.shared is not None:
            return self.shared.reader
        return ExpressionReader(self.column_of, self.column_scale)

    @cached_property
    def unused(self) -> list[Any]:
        """The source's variables that are in no row and no cost, except the units' epigraph variables."""
        assert self.source is not None
        inner = {
            id(var)
            for thermal, management in self.source.unit_blocks
            for var in (thermal.above_kink, management.warm_start)
        }
        components = [
            var for root in self.source.roots for var in root.component_objects(Var) if id(var) not in inner
        ]
        return [
            variable for var in components for variable in var.values() if id(variable) not in self.column_of
        ]

"""Which Pyomo objects stand behind a problem's columns and rows.

The judge and the result need this to read a solution in the model's terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Var, value
from pyomo.repn import generate_standard_repn
from scipy import sparse

from guc_pyomo.case import Case
from guc_pyomo.components.reserves.products import has_awards
from guc_pyomo.components.snapshot import Snapshot
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.problem.network.grid import Grid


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


def award_columns(case: Case, fleet: Fleet, product: str) -> list[tuple[np.ndarray, np.ndarray]]:
    """As `Fleet.award_columns`. In a case with only `up` and `down`, the units' reserves are their awards."""
    if has_awards(case):
        return list(fleet.award_columns(product))
    return [(np.arange(len(fleet.units)), fleet.columns_of(f"reserve_{product}"))]


def idle_value(variable: Any) -> float:
    """The value to give a variable that no row or cost uses: as near zero as its bounds allow."""
    if variable.fixed:
        return float(variable.value)
    lower, upper = variable.bounds
    nearest = float(min(max(0.0, 0.0 if lower is None else lower), np.inf if upper is None else upper))
    return float(np.sign(nearest) * np.ceil(abs(nearest))) if variable.is_integer() else nearest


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
    grid: Grid | None = None
    """The network as arrays, if its limits are lazy."""
    row_of: dict[int, int] = field(default_factory=dict)
    """From a constraint's id to its row in the system."""
    row_scale: dict[int, float] = field(default_factory=dict)
    """From a constraint's id to the factor by which its row was multiplied, if that is not 1."""
    source: Source | None = None
    edited: bool = False
    """Whether the model differs from its case in any way."""
    edited_units: Sequence[int] = ()
    """The units that are MIP blocks."""
    edits_use_awards: bool = False
    """Whether a modeler's constraint, cost or bound depends on the reserve awards."""
    checked: list[Any] = field(default_factory=list)
    """What the judge evaluates by Pyomo: every active constraint but the built ones of units on the DP."""
    rebounded: list[Any] = field(default_factory=list)
    """The units' variables whose bounds the judge has to check, since they may differ from the case's."""
    system_costs: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """[linear or square, column]: in a decomposed model, the costs in the system's own objective."""
    unit_weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """[unit]: the weight in the objective of the unit's cost as built."""
    other_costs: list[tuple[float, Any]] = field(default_factory=list)
    """The rest of the objective, as pairs of a weight and a Pyomo expression."""
    _readers: dict[Any, tuple[sparse.csr_array, np.ndarray]] = field(default_factory=dict)

    @cached_property
    def unused(self) -> list[Any]:
        """The source's variables that are in no row and no cost, but for the units' epigraph variables."""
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

    def evaluate(self, components: Sequence[Any], x: np.ndarray) -> np.ndarray:
        """The values in x of the members of some indexed Vars or linear Expressions, one after another."""
        if (key := tuple(map(id, components))) not in self._readers:
            self._readers[key] = self._reader([member for part in components for member in part.values()])
        matrix, constant = self._readers[key]
        return np.asarray(matrix @ x[: matrix.shape[1]] + constant)

    def _reader(self, members: list[Any]) -> tuple[sparse.csr_array, np.ndarray]:
        """A matrix and a constant, such that matrix @ x + constant gives the members' values."""
        entries = []
        constant = np.zeros(len(members))
        for row, member in enumerate(members):
            terms: Any = [(member, 1.0)]
            if not hasattr(member, "is_potentially_variable") or not member.is_potentially_variable():
                terms = []
                constant[row] = value(member)
            elif not member.is_variable_type():
                repn = generate_standard_repn(member, quadratic=False)
                terms = zip(repn.linear_vars, repn.linear_coefs, strict=True)
                constant[row] = repn.constant if repn.nonlinear_expr is None else np.nan
            for variable, slope in terms:
                if (column := self.column_of.get(id(variable))) is None:
                    constant[row] += slope * idle_value(variable)
                else:
                    entries.append((row, column, slope))
        rows, columns, slopes = np.reshape(entries, (-1, 3)).T
        places = rows.astype(int), columns.astype(int)
        shape = len(members), len(self.column_scale)
        return sparse.csr_array((slopes * self.column_scale[places[1]], places), shape), constant

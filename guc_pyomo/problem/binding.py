"""Which Pyomo objects stand behind a problem's columns and rows."""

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
    """A whole model, or its duplicated subproblems taken together."""

    model: Any
    """It holds the system's blocks."""
    unit_origin: Snapshot
    unit_models: Sequence[Any] = ()
    """One for each unit, if the units are models of their own."""
    copies: Sequence[tuple[Any, Any]] = ()
    """Then: each variable of the system's model that is a copy, and the unit's variable."""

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


def award_columns(case: Case, fleet: Fleet, product: str) -> np.ndarray | None:
    """[unit, period]: the columns in which the units give to a reserve product, if any does."""
    return fleet.award_columns(product) if has_awards(case) else fleet.columns_of(f"reserve_{product}")


def idle_value(variable: Any) -> float:
    """For a variable that nothing uses: as near zero as its bounds allow."""
    if variable.fixed:
        return float(variable.value)
    lower, upper = variable.bounds
    nearest = float(min(max(0.0, 0.0 if lower is None else lower), np.inf if upper is None else upper))
    return float(np.sign(nearest) * np.ceil(abs(nearest))) if variable.is_integer() else nearest


@dataclass(frozen=True)
class Binding:
    """The way back from arrays to the model, for the judge and the result. No algorithm searches by it."""

    model: Any
    """The modeler's if there is a `source`. Otherwise it lacks the blocks that arrays stand in for."""
    fleet: Fleet
    """It stands in for the blocks of the thermal units."""
    variables: list[Any]
    """For each column, or None."""
    column_of: dict[int, int]
    """By a variable's id."""
    column_scale: np.ndarray
    """A variable's value is this times its column's."""
    grid: Grid | None = None
    """It stands in for the network's block, if the network's limits are lazy."""
    row_of: dict[int, int] = field(default_factory=dict)
    row_scale: dict[int, float] = field(default_factory=dict)
    """By a constraint's id: its row among the system's, and what that was multiplied by if not 1."""
    source: Source | None = None
    edited: bool = False
    """Whether the model differs from its case in any way."""
    edited_units: Sequence[int] = ()
    """The units that are MIP blocks."""
    edits_use_awards: bool = False
    """Whether a modeler's constraint, cost or bound depends on the reserve awards."""
    checked: list[Any] = field(default_factory=list)
    """Every active constraint but the built ones of the units on the DP."""
    rebounded: list[Any] = field(default_factory=list)
    """The units' series whose bounds are no longer known to follow from the case."""
    system_costs: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Of subproblems: [linear or square, column], what the system's objective states."""
    unit_weights: np.ndarray = field(default_factory=lambda: np.zeros(0))
    other_costs: list[tuple[float, Any]] = field(default_factory=list)
    """The objective is the case's cost of each unit times its weight, plus these weighted expressions."""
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
        """The members of some indexed Vars or linear Expressions, one after another."""
        if (key := tuple(map(id, components))) not in self._readers:
            self._readers[key] = self._reader([member for part in components for member in part.values()])
        matrix, constant = self._readers[key]
        return np.asarray(matrix @ x[: matrix.shape[1]] + constant)

    def _reader(self, members: list[Any]) -> tuple[sparse.csr_array, np.ndarray]:
        entries, constant = [], np.zeros(len(members))
        for row, member in enumerate(members):
            terms: Any = [(member, 1.0)]
            if not hasattr(member, "is_potentially_variable") or not member.is_potentially_variable():
                terms, constant[row] = [], value(member)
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

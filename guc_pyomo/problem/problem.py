"""A model split into the system and its units, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.case import Case
from guc_pyomo.components.thermal.dp import ON, SERIES, Unit
from guc_pyomo.solvers.program import Program, Rows

SYSTEM = -1
"""The owner of a column that belongs to no unit."""


class EditedUnit(NamedTuple):
    """A unit that the DP cannot stand in for."""

    reason: str
    rows: Rows
    constraints: list[Any]


@dataclass
class Problem:
    """Columns begin with the units' series, [unit, series, period]. A schedule gives each a value."""

    case: Case
    units: Sequence[Unit]
    model: Any
    """The modeler's model if `whole`; otherwise one that holds the system alone."""
    whole: bool
    system: Program
    """The rows that are no unit's own, with the bounds and costs of all columns."""
    variables: list[Any]
    constraints: list[Any]
    """The Pyomo objects behind the columns and the system's rows, or None."""
    owner: np.ndarray
    edited_units: dict[int, EditedUnit] = field(default_factory=dict)
    edited: bool = False
    """Whether the model differs from its case in any way."""

    @property
    def periods(self) -> int:
        return self.case.n_periods

    def series(self, x: np.ndarray) -> np.ndarray:
        """A view of the units' part of any vector over the columns."""
        shape = (len(self.units), len(SERIES), self.periods)
        return x[: np.prod(shape)].reshape(shape)

    def commitment(self, x: np.ndarray) -> np.ndarray:
        return np.round(self.series(x)[:, ON]).astype(np.int8)

    @cached_property
    def columns(self) -> np.ndarray:
        """[unit, series, period]: the column's number."""
        return self.series(np.arange(self.system.width))

    @cached_property
    def on_dp(self) -> np.ndarray:
        """[unit]: whether the DP stands in for it."""
        return ~np.isin(np.arange(len(self.units)), list(self.edited_units))

    @cached_property
    def p_max(self) -> np.ndarray:
        return np.array([unit.p_max for unit in self.units], dtype=float)

    @cached_property
    def _unit_entries(self) -> sparse.csr_array:
        entries = self.system.rows.matrix.copy()
        entries.data[self.owner[entries.indices] == SYSTEM] = 0.0
        entries.eliminate_zeros()
        return entries

    @cached_property
    def linking(self) -> np.ndarray:
        """The system's rows that touch a unit."""
        return np.flatnonzero(np.diff(self._unit_entries.indptr))

    @cached_property
    def link(self) -> sparse.csr_array:
        """[linking row, column]: the entries of the units' columns."""
        return self._unit_entries[self.linking]

    @cached_property
    def shared(self) -> np.ndarray:
        """The units' columns that the system uses: the ones that are duplicated."""
        return np.flatnonzero(np.bincount(self.link.indices, minlength=self.system.width))

    def activity(self, x: np.ndarray) -> sparse.csr_array:
        """[unit, linking row]: what each unit gives to each row."""
        link = self.link
        rows = np.repeat(np.arange(link.shape[0]), np.diff(link.indptr))
        values = link.data * x[link.indices]
        some = values != 0
        entries = (values[some], (self.owner[link.indices[some]], rows[some]))
        return sparse.csr_array(entries, shape=(len(self.units), link.shape[0]))

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """Sum a vector over each unit's columns."""
        rest = slice(self.columns.size, None)
        inner = np.bincount(self.owner[rest] + 1, values[rest], len(self.units) + 1)[1:]
        return self.series(values).sum(axis=(1, 2)) + inner

    @cached_property
    def row_size(self) -> np.ndarray:
        """[linking row]: about how much of it one MW of a unit makes. It puts all prices on one scale."""
        link = abs(self.link)
        size = (
            np.maximum(self.p_max, 1e-6)[np.maximum(self.owner, 0)]
            if self.units
            else np.ones(len(self.owner))
        )
        per_unit = link @ np.where(self.system.integer, 1.0, size)
        return per_unit / ((link != 0) @ size)

    def without_units(self, program: Program) -> Program:
        """A program over these columns with the units' held at zero."""
        return program.fixed(np.flatnonzero(self.owner != SYSTEM), 0.0)

    @cached_property
    def _column_of(self) -> dict[int, int]:
        first = self.columns.size
        return {id(variable): column for column, variable in enumerate(self.variables[first:], start=first)}

    @cached_property
    def _row_of(self) -> dict[int, int]:
        return {
            id(constraint): row for row, constraint in enumerate(self.constraints) if constraint is not None
        }

    def columns_of(self, variables: Sequence[Any]) -> np.ndarray:
        return np.array([self._column_of[id(variable)] for variable in variables], dtype=int)

    def values(self, x: np.ndarray, variables: Sequence[Any]) -> np.ndarray:
        """The values of system variables. One that nothing uses is as near zero as its bounds allow."""
        columns = [self._column_of.get(id(variable)) for variable in variables]
        return np.array(
            [idle_value(v) if c is None else x[c] for v, c in zip(variables, columns, strict=True)]
        )

    def rows(self, constraints: Sequence[Any]) -> np.ndarray:
        """The rows of those of the constraints that are in the system."""
        return np.array([self._row_of[id(c)] for c in constraints if id(c) in self._row_of], dtype=int)

    def duals(self, duals: np.ndarray | None, constraints: Sequence[Any]) -> np.ndarray:
        """The duals of system constraints: zero where a row can never bind."""
        if duals is None:
            return np.full(len(constraints), np.nan)
        rows = [self._row_of.get(id(constraint)) for constraint in constraints]
        return np.array([0.0 if row is None else duals[row] + 0.0 for row in rows])


def idle_value(variable: Any) -> float:
    if variable.fixed:
        return float(variable.value)
    lower, upper = variable.bounds
    nearest = float(min(max(0.0, 0.0 if lower is None else lower), np.inf if upper is None else upper))
    return float(np.sign(nearest) * np.ceil(abs(nearest))) if variable.is_integer() else nearest

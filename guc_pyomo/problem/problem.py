"""A model split into the system and its units, as arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.case import Case
from guc_pyomo.components.thermal.dp.layout import ON
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.problem.binding import Binding
from guc_pyomo.problem.grid import Grid
from guc_pyomo.problem.lazy import Growth, LazyRows, most_violated
from guc_pyomo.solvers.nonlinear.envelope import Reformulation
from guc_pyomo.solvers.program import Program, Rows

SYSTEM = -1
"""The owner of a column that belongs to no unit."""


class MipUnit(NamedTuple):
    """A unit that the DP cannot stand in for."""

    reason: str
    rows: Rows
    constraints: list[Any]


@dataclass(frozen=True)
class Problem:
    """Columns begin with the units' series, [unit, series, period]. A schedule gives each a value.

    Lazy rows make a new Problem, in which every row and column keeps its number.
    """

    case: Case
    fleet: Fleet
    binding: Binding
    system: Program
    """The rows that are no unit's own, with the bounds and costs of all columns."""
    labels: list[Any]
    """For each of those rows: its Pyomo constraint, a name, or None."""
    owner: np.ndarray
    """For each column that the split made. Multipliers and the units' answers have this length."""
    dormant: np.ndarray
    """A modeler's rows that get no price until a solution violates them. Every MIP and dispatch has them."""
    mip_units: dict[int, MipUnit] = field(default_factory=dict)
    lazy: tuple[LazyRows, ...] = ()
    reformulation: Reformulation | None = None
    earlier_linking: np.ndarray = field(default_factory=lambda: np.zeros(0, int))

    @property
    def periods(self) -> int:
        return self.fleet.periods

    @property
    def unit_periods(self) -> int:
        return len(self.fleet.units) * self.periods

    @property
    def grid(self) -> Grid | None:
        """What stands in for the network's rows, if anything does."""
        return next((lazy for lazy in self.lazy if isinstance(lazy, Grid)), None)

    def series(self, x: np.ndarray) -> np.ndarray:
        """A view of the units' part of any vector over the columns."""
        return x[: self.unit_periods * self.fleet.shape[1]].reshape(self.fleet.shape)

    def commitment(self, x: np.ndarray) -> np.ndarray:
        return np.round(self.series(x)[:, ON]).astype(np.int8)

    def padded(self, x: np.ndarray) -> np.ndarray:
        """A copy of a vector from an earlier Problem, with zeros for the newer columns."""
        return np.concatenate([x, np.zeros(self.system.width - len(x))])

    @cached_property
    def columns(self) -> np.ndarray:
        """[unit, series, period]: the column's number."""
        return self.series(np.arange(len(self.owner)))

    @cached_property
    def on_dp(self) -> np.ndarray:
        """[unit]: whether the DP stands in for it."""
        return ~np.isin(np.arange(len(self.fleet.units)), list(self.mip_units))

    @cached_property
    def unit_entries(self) -> sparse.csr_array:
        """[row, column]: the system's entries in the units' columns."""
        entries = self.system.rows.matrix[:, : len(self.owner)]
        entries.data[self.owner[entries.indices] == SYSTEM] = 0.0
        entries.eliminate_zeros()
        return entries

    @cached_property
    def linking(self) -> np.ndarray:
        """The system's rows that touch a unit and have a price, in the order in which they got it."""
        new = np.diff(self.unit_entries.indptr) > 0
        new[self.dormant] = new[self.earlier_linking] = False
        return np.r_[self.earlier_linking, np.flatnonzero(new)]

    @cached_property
    def link(self) -> sparse.csr_array:
        """[linking row, column]"""
        return self.unit_entries[self.linking]

    @cached_property
    def row_owner(self) -> np.ndarray:
        """[row]: the unit whose columns are all that it holds, or SYSTEM."""
        return self.system.rows.owners(self.owner)

    def multiplier(self, prices: np.ndarray) -> np.ndarray:
        """What a unit earns for each column at these prices of the first linking rows."""
        return np.asarray(np.pad(prices, (0, len(self.linking) - len(prices))) @ self.link)

    @cached_property
    def shared(self) -> np.ndarray:
        """The units' columns that the system uses: the ones that are duplicated."""
        return np.flatnonzero(np.bincount(self.link.indices, minlength=len(self.owner)))

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        """Sum a vector over each unit's columns."""
        rest = slice(self.columns.size, len(self.owner))
        inner = np.bincount(self.owner[rest] + 1, values[rest], len(self.fleet.units) + 1)[1:]
        return np.asarray(self.series(values).sum(axis=(1, 2)) + inner)

    @cached_property
    def row_size(self) -> np.ndarray:
        """[linking row]: about how much of it one MW of a unit makes. It puts all prices on one scale."""
        size = np.append(np.maximum(self.fleet.p_max, 1e-6), 1.0)[self.owner]
        whole, link = self.system.integer[: len(size)], abs(self.link)
        sizes = (link @ np.where(whole, 1.0, size)) / ((link != 0) @ size)
        return np.where(self.linking < self.binding.rows, sizes, 1.0)  # lazy rows are in MW

    def awake(self, program: Program) -> Program:
        """A program that begins with the system's rows, with the dormant ones emptied."""
        return program.replace(rows=program.rows.emptied(self.dormant))

    def valid(self, cuts: Rows) -> Rows:
        """The cuts, with no limit on those that count on a column which has since been retired."""
        cuts, retired = Rows.stack([cuts], self.system.width), self.system.upper == 0
        retired[: len(self.owner)] = False
        return cuts._replace(lower=np.where(abs(cuts.matrix) @ retired > 0, -inf, cuts.lower))

    def without_units(self, program: Program) -> Program:
        """The system's side of such a program: the units' columns are held at zero."""
        return self.awake(program).fixed(np.flatnonzero(self.owner != SYSTEM), 0.0)

    def completed(self, x: np.ndarray) -> np.ndarray:
        """A solver's solution with its noise taken off, and the columns that follow from the others set."""
        system, x, first = self.system, self.padded(x), len(self.owner)
        x[:first] = np.clip(x[:first], system.lower[:first], system.upper[:first])
        for lazy in self.lazy:
            lazy.complete(x)
        x = np.where(system.integer, np.round(x), x)
        self.fleet.complete(self.series(x), self.on_dp)
        return x

    def tightened(
        self, x: np.ndarray, duals: np.ndarray | None = None, is_schedule: bool = False
    ) -> "Problem":
        """With the rows that x violates; this very Problem if there are none."""
        x, growth, dormant = self.padded(x), Growth(self.system), self.dormant
        for lazy in self.lazy:
            lazy.separate(x, duals, is_schedule, growth)
        if len(dormant) and not is_schedule:
            dormant = np.delete(
                dormant, most_violated(self.system.rows.take(dormant), x, self.owner == SYSTEM)
            )
        if not growth and len(dormant) == len(self.dormant):
            return self
        return self.grown(growth, dormant=dormant, earlier_linking=self.linking)

    def grown(self, growth: Growth, **changes: Any) -> "Problem":
        return replace(self, system=growth.program(), labels=self.labels + growth.labels, **changes)

    def rows(self, constraints: Any) -> np.ndarray:
        """The row of each Pyomo constraint, or -1."""
        return np.array([self.binding.row_of.get(id(c), -1) for c in constraints], dtype=int)

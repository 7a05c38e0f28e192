"""An optimisation problem as arrays, and its solution. A *column* is a variable, and a *row* a constraint."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from guc_pyomo.solvers.elimination import Elimination
from guc_pyomo.solvers.nonlinear.terms import Terms

NO_SWITCH = -1


class Rows(NamedTuple):
    """lower <= matrix x <= upper. Columns past the matrix's width have no entries."""

    matrix: sparse.csr_array
    lower: np.ndarray
    upper: np.ndarray

    @property
    def size(self) -> int:
        return len(self.lower)

    @staticmethod
    def of(entries: Sequence[tuple[np.ndarray, ArrayLike]], lower: ArrayLike, upper: ArrayLike) -> "Rows":
        """Rows of one length. Each item of `entries` gives every row a column and a coefficient."""
        n = len(entries[0][0])
        columns = np.column_stack([column for column, _ in entries]).ravel().astype(np.int64)
        values = np.column_stack([np.broadcast_to(value, n) for _, value in entries]).ravel().astype(float)
        starts = np.arange(n + 1) * len(entries)
        matrix = sparse.csr_array((values, columns, starts), shape=(n, columns.max(initial=-1) + 1))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return Rows(matrix, np.full(n, lower, dtype=float), np.full(n, upper, dtype=float))

    @staticmethod
    def stack(parts: Sequence["Rows"], width: int) -> "Rows":
        if not parts:
            return Rows(sparse.csr_array((0, width)), np.zeros(0), np.zeros(0))
        matrices = [
            sparse.csr_array((m.data, m.indices, m.indptr), shape=(m.shape[0], width)) for m, _, _ in parts
        ]
        lower, upper = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
        return Rows(sparse.csr_array(sparse.vstack(matrices, format="csr")), lower, upper)

    def take(self, which: np.ndarray) -> "Rows":
        return Rows(self.matrix[which], self.lower[which], self.upper[which])

    def emptied(self, which: np.ndarray) -> "Rows":
        """A copy in which these rows have no entries and no limits. Every row keeps its number."""
        if not len(which):
            return self
        matrix = self.matrix.copy()
        lower = self.lower.copy()
        upper = self.upper.copy()
        matrix.data[np.repeat(np.isin(np.arange(self.size), which), np.diff(matrix.indptr))] = 0.0
        matrix.eliminate_zeros()
        lower[which], upper[which] = -inf, inf
        return Rows(matrix, lower, upper)

    def moved(self, columns: np.ndarray, width: int) -> "Rows":
        """The same rows, with column j renumbered columns[j]."""
        m = self.matrix
        matrix = sparse.csr_array((m.data, columns[m.indices], m.indptr), shape=(self.size, width))
        return Rows(matrix, self.lower, self.upper)

    def excess(self, x: np.ndarray) -> np.ndarray:
        """By how much x violates each row. It is negative where there is slack."""
        activity = self.matrix @ x[: self.matrix.shape[1]]
        return np.maximum(self.lower - activity, activity - self.upper)

    def owners(self, owner: np.ndarray) -> np.ndarray:
        """[row]: the owner that all its columns share, or -1. Columns past the end of `owner` have none."""
        matrix = self.matrix
        owners = np.full(self.size, -1)
        if len(filled := np.flatnonzero(np.diff(matrix.indptr))):
            theirs = np.append(owner, -1)[np.minimum(matrix.indices, len(owner))]
            least, most = (f.reduceat(theirs, matrix.indptr[filled]) for f in (np.minimum, np.maximum))
            owners[filled] = np.where(least == most, least, -1)
        return owners

    def groups(self) -> tuple[np.ndarray, np.ndarray]:
        """The connected component of each row, and of each column."""
        from scipy.sparse.csgraph import connected_components

        graph = sparse.bmat([[None, self.matrix], [self.matrix.T, None]])
        labels = connected_components(graph, directed=False)[1]
        return labels[: self.size], labels[self.size :]

    def reach(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest activity of each row, within these bounds on the columns."""
        m = self.matrix
        row = np.repeat(np.arange(self.size), np.diff(m.indptr))
        ends = m.data * lower[m.indices], m.data * upper[m.indices]
        return np.bincount(row, np.minimum(*ends), self.size), np.bincount(row, np.maximum(*ends), self.size)


class CostParts(NamedTuple):
    """How the cost of a joined program falls to the programs that were joined."""

    part: np.ndarray
    """[column]: the number of its program. Columns that were added since have no entry."""
    offsets: np.ndarray
    """[part]: its share of the offset."""


@dataclass(frozen=True)
class Program:
    """Minimise offset + cost x + square x^2, subject to the rows, the bounds and the nonlinear terms.

    A *term* is an equation between columns, result = f(arguments): see `nonlinear/terms.py`.
    """

    rows: Rows
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray
    cost: np.ndarray
    square: np.ndarray
    switch: np.ndarray
    """For each column, a binary column whose value of 0 forces it to 0, or NO_SWITCH. See `tangents.py`."""
    offset: float = 0.0
    terms: tuple[Terms, ...] = ()
    price: float = 1.0
    """A typical cost coefficient. Solvers divide by it, so that the currency does not matter."""
    implied: np.ndarray | None = None
    """[side, column]: ranges that hold for every schedule, for the first columns. They are not imposed."""
    elimination: Elimination | None = None
    """Equations that determine some columns from the others, as a network's do for its flows."""
    cost_parts: CostParts | None = None

    @property
    def width(self) -> int:
        return len(self.lower)

    @property
    def is_mixed(self) -> bool:
        return bool((self.integer & (self.lower < self.upper)).any())

    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds, narrowed to the implied ranges."""
        if self.implied is None:
            return self.lower, self.upper
        ends = np.array([self.lower, self.upper])
        n = self.implied.shape[1]
        ends[:, :n] = np.clip(self.implied, self.lower[:n], self.upper[:n])
        return ends[0], ends[1]

    def value(self, x: np.ndarray) -> float:
        return float(self.offset + self.cost @ x + self.square @ (x * x))

    def replace(self, **changes: Any) -> "Program":
        return replace(self, **changes)

    def copy(self) -> "Program":
        """A copy whose bounds, integrality and switches may be changed in place."""
        return self.replace(
            **{name: getattr(self, name).copy() for name in ("lower", "upper", "integer", "switch")}
        )

    def freeze(self) -> None:
        """Make the vectors read-only, so that an attempt to change one in place raises an error."""
        columns = (self.lower, self.upper, self.integer, self.cost, self.square, self.switch)
        for vector in (*columns, self.rows.lower, self.rows.upper):
            vector.setflags(write=False)

    def with_rows(self, *parts: Rows) -> "Program":
        return self.replace(rows=Rows.stack([self.rows, *parts], self.width))

    def with_columns(self, lower: ArrayLike, upper: ArrayLike, cost: np.ndarray) -> "Program":
        """The program with more continuous columns, which are in no row yet."""
        n = len(cost)
        new = {
            "lower": lower,
            "upper": upper,
            "cost": cost,
            "integer": False,
            "square": 0.0,
            "switch": NO_SWITCH,
        }
        arrays = {key: np.concatenate([getattr(self, key), np.full(n, value)]) for key, value in new.items()}
        return self.replace(rows=Rows.stack([self.rows], self.width + n), **arrays)

    def with_entries(
        self,
        rows: np.ndarray,
        entries: sparse.sparray,
        cost: np.ndarray,
        lower: ArrayLike = 0.0,
        upper: ArrayLike = inf,
    ) -> "Program":
        """The program with more continuous columns, whose `entries` lie in these rows."""
        wider = self.with_columns(lower, upper, cost)
        new = sparse.coo_array(entries)
        placed = sparse.csr_array((new.data, (rows[new.row], self.width + new.col)), wider.rows.matrix.shape)
        return wider.replace(rows=wider.rows._replace(matrix=wider.rows.matrix + placed))

    def elastic(self, rows: np.ndarray, prices: np.ndarray) -> "Program":
        """The program with penalised slacks on these rows: first for shortfalls, and then for excesses."""
        identity = sparse.eye_array(len(rows))
        return self.with_entries(rows, sparse.hstack([identity, -identity]), np.tile(prices, 2))

    def without_cost(self) -> "Program":
        nothing = np.zeros(self.width)
        return self.replace(cost=nothing, square=nothing, offset=0.0, price=1.0)

    def part(self, rows: Rows, columns: np.ndarray) -> "Program":
        """The program over these sorted columns alone, without terms. `rows` must use no other column."""
        matrix = Rows.stack([rows], self.width).matrix[:, columns]
        arrays = (self.lower, self.upper, self.integer, self.cost, self.square)
        switch = np.where(
            self.switch[columns] == NO_SWITCH, NO_SWITCH, np.searchsorted(columns, self.switch[columns])
        )
        lower, upper, integer, cost, square = (array[columns] for array in arrays)
        implied = np.array(self.ranges())[:, columns]
        return Program(
            rows._replace(matrix=matrix),
            lower,
            upper,
            integer,
            cost,
            square,
            switch,
            0.0,
            (),
            self.price,
            implied,
        )

    def fixed(self, columns: np.ndarray, values: ArrayLike) -> "Program":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return self.replace(lower=lower, upper=upper)

    def reduced(self) -> "Reduction":
        return Reduction(self)

    @staticmethod
    def linear(rows: Rows, lower: np.ndarray, upper: np.ndarray) -> "Program":
        """A program with no cost."""
        n = len(lower)
        no_switch = np.full(n, NO_SWITCH)
        return Program(
            Rows.stack([rows], n), lower, upper, np.zeros(n, bool), np.zeros(n), np.zeros(n), no_switch
        )


class Reduction:
    """The map between a program's columns and its free ones, whose two bounds differ.

    Most columns are fixed in a dispatch, and removing them here is faster than a solver's presolve.
    """

    def __init__(self, program: Program) -> None:
        free = program.lower != program.upper
        self.kept = np.flatnonzero(free)
        self.position = np.where(free, np.cumsum(free) - 1, -1)
        """[column]: its position in `kept`, or -1 if it is fixed."""
        self.fixed = np.where(free, 0.0, program.lower)
        """[column]: its value if it is fixed, and otherwise 0."""
        self.offset = program.value(self.fixed)

    def rows(self, rows: Rows) -> Rows:
        """The rows over the free columns, with the fixed columns' part moved into the limits."""
        matrix = Rows.stack([rows], len(self.fixed)).matrix
        shift = matrix @ self.fixed
        return Rows(matrix[:, self.kept], rows.lower - shift, rows.upper - shift)

    def restore(self, x: np.ndarray) -> np.ndarray:
        """The values of all the columns, given those of the free ones."""
        full = self.fixed.copy()
        full[self.kept] = x[: len(self.kept)]
        return full


class Status(Enum):
    OPTIMAL = auto()
    INFEASIBLE = auto()
    UNBOUNDED = auto()
    UNFINISHED = auto()


@dataclass(frozen=True)
class Solution:
    status: Status
    x: np.ndarray | None = None
    duals: np.ndarray | None = None
    """The cost of raising each row's limit by one."""
    value: float = nan
    bound: float = -inf
    """A lower bound. With no integers, it is the Lagrangian value of `duals`: see `certificates.py`."""

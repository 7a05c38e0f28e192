"""Limits that are left out of the system until a solution violates them.

What is left is always a relaxation, so every bound found on the way holds for the whole model.
"""

from collections.abc import Sequence
from math import inf
from typing import Protocol

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.program import Program, Rows

VIOLATION = 1e-4
"""MW: a tenth of what the validator allows."""


class Growth:
    """Rows and columns to add to a program, and columns to change."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.labels: list[str] = []
        self.integer: list[int] = []
        self.retired: list[int] = []
        """Columns that are held at zero from now on."""
        self._columns: list[tuple[float, float, float]] = []
        self._limits: list[tuple[float, float]] = []
        self._entries: list[Sequence[np.ndarray]] = [[np.zeros(0, int)] * 3]

    def __bool__(self) -> bool:
        return bool(self.labels or self._columns or self.integer)

    def column(self, cost: float, upper: float = inf) -> int:
        self._columns.append((0.0, upper, cost))
        return self._program.width + len(self._columns) - 1

    def row(self, label: str, lower: float, upper: float) -> int:
        self.labels.append(label)
        self._limits.append((lower, upper))
        return self._program.rows.size + len(self.labels) - 1

    def enter(self, rows: np.ndarray | int, columns: np.ndarray | int, values: np.ndarray | float) -> None:
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def excess(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """By how much x breaks these rows of the program as it was."""
        return self._program.rows.take(rows).excess(x)

    def program(self) -> Program:
        limits = np.reshape(self._limits, (-1, 2)).T
        program = self._program.with_columns(*np.reshape(self._columns, (-1, 3)).T)
        program = program.with_rows(Rows(sparse.csr_array((len(self.labels), 0)), *limits))
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = program.rows.matrix + sparse.csr_array((values, (rows, columns)), program.rows.matrix.shape)
        program.integer[self.integer], program.upper[self.retired] = True, 0.0
        return program.replace(rows=program.rows._replace(matrix=matrix))


class LazyRows(Protocol):
    def separate(self, x: np.ndarray, duals: np.ndarray | None, is_schedule: bool, growth: Growth) -> None:
        """Add to `growth` what x violates. Unless it `is_schedule`, x is a relaxation's solution."""

    def complete(self, x: np.ndarray) -> None:
        """Set, in place, the columns that follow from the others."""


class Modes:
    """The binaries that keep a store or a pump to one mode. Each is continuous until a schedule uses both."""

    def __init__(self, binary: np.ndarray, when_1: np.ndarray, when_0: np.ndarray) -> None:
        self._binary, self._when_1, self._when_0 = binary, when_1, when_0
        self._relaxed = np.ones(len(binary), bool)

    def separate(self, x: np.ndarray, duals: np.ndarray | None, is_schedule: bool, growth: Growth) -> None:
        if is_schedule:
            both = self._relaxed & (np.minimum(x[self._when_1], x[self._when_0]) > VIOLATION / 2)
            growth.integer += self._binary[both].tolist()
            self._relaxed &= ~both

    def complete(self, x: np.ndarray) -> None:
        lead = x[self._when_1] - x[self._when_0]
        x[self._binary] = np.where(np.abs(lead) > 1e-7, lead > 0, x[self._binary] > 0.5)


def most_violated(rows: Rows, x: np.ndarray, is_system: np.ndarray, most: int = 3) -> np.ndarray:
    """The violated rows; of those that limit the same column of the system's, only the worst few."""
    excess = rows.excess(x)
    which = np.flatnonzero(excess > VIOLATION)
    entries = rows.matrix[which].tocoo()
    group, theirs = -1 - np.arange(len(which)), is_system[entries.col]
    group[entries.row[theirs]] = entries.col[theirs]
    order = np.lexsort((-excess[which], group))
    rank = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return np.asarray(which[order[rank < most]])

"""Collect rows and columns to add to a program, and then add them all at once."""

from collections.abc import Sequence
from math import inf

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from guc_pyomo.solvers.program import Program, Rows


class Growth:
    """The rows and columns that the program has already keep their numbers."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self.labels: list[str] = []
        """The name of each new row."""
        self.integer: list[int] = []
        """Columns that are integers from now on."""
        self.retired: list[int] = []
        """Columns that are held at zero from now on."""
        self.elimination = program.elimination
        """The grown program's."""
        self.periods: list[int] = []
        """The period of each new column, counted from 0, or -1 if it has none."""
        self._columns: list[tuple[float, float, float]] = []
        self._limits: list[tuple[float, float]] = []
        self._restated: dict[int, float] = {}
        self._entries: list[Sequence[np.ndarray]] = [[np.zeros(0, int)] * 3]

    @property
    def before(self) -> Program:
        """The program as it was."""
        return self._program

    def __bool__(self) -> bool:
        return bool(self.labels or self._columns or self.integer)

    def column(self, cost: float, upper: float = inf, period: int = -1) -> int:
        """Add a column with a lower bound of zero. Returns its number."""
        self._columns.append((0.0, upper, cost))
        self.periods.append(period)
        return self._program.width + len(self._columns) - 1

    def columns(self, lower: ArrayLike, upper: np.ndarray, cost: float, period: int) -> np.ndarray:
        """Add a column for each of these upper bounds. Returns their numbers."""
        first = self._program.width + len(self._columns)
        ends = np.broadcast_to(lower, len(upper)).tolist(), upper.tolist()
        self._columns += [(low, high, cost) for low, high in zip(*ends, strict=True)]
        self.periods += [period] * len(upper)
        return np.arange(first, first + len(upper))

    def equations(self, labels: list[str], values: np.ndarray) -> np.ndarray:
        """Add a row with no entries yet for each of these right-hand sides. Returns their numbers."""
        first = self._program.rows.size + len(self.labels)
        self.labels += labels
        self._limits += [(value, value) for value in values.tolist()]
        return np.arange(first, first + len(labels))

    def restate(self, row: int, upper: float) -> None:
        """Take all the entries out of a row that the program has, and give it only this upper limit."""
        self._restated[row] = upper

    def row(self, label: str, lower: float, upper: float) -> int:
        """Add a row with no entries yet. Returns its number."""
        self.labels.append(label)
        self._limits.append((lower, upper))
        return self._program.rows.size + len(self.labels) - 1

    def enter(self, rows: np.ndarray | int, columns: np.ndarray | int, values: np.ndarray | float) -> None:
        """Add entries to the matrix. The three arguments are broadcast against each other."""
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def excess(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """By how much x violates these rows of the program as it was."""
        return self._program.rows.take(rows).excess(x)

    def program(self) -> Program:
        limits = np.reshape(self._limits, (-1, 2)).T
        program = self._program.replace(rows=self._program.rows.emptied(np.array([*self._restated], int)))
        program = program.with_columns(*np.reshape(self._columns, (-1, 3)).T)
        program = program.with_rows(Rows(sparse.csr_array((len(self.labels), 0)), *limits))
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = program.rows.matrix + sparse.csr_array((values, (rows, columns)), program.rows.matrix.shape)
        program.integer[self.integer] = True
        program.upper[self.retired] = 0.0
        program.rows.upper[[*self._restated]] = [*self._restated.values()]
        return program.replace(rows=program.rows._replace(matrix=matrix), elimination=self.elimination)

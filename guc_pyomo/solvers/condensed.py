"""A program seen without its dependent columns, from which sifting takes its working LPs.

Its rows are the program's, and then one for the bounds of each dependent column. They are of three kinds. The
*equations* determine the dependent columns. A *limit* is any other row that uses those. The rest are
*ordinary*.
"""

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.program import Program, Rows

NO_BLOCK = -1


def can_condense(program: Program) -> bool:
    """Return whether the program still has the equations that its elimination was made for.

    It may have lost them, as when a diagnosis has let some rows give way.
    """
    elimination = program.elimination
    if elimination is None or program.terms or elimination.rows.max() >= program.rows.size:
        return False
    equations = program.rows.take(elimination.rows)
    dependent = elimination.columns
    is_plain = not (program.cost[dependent].any() or program.square[dependent].any())
    is_plain &= np.array_equal(equations.lower, equations.upper)
    return is_plain and elimination.has_equations(equations.matrix[:, dependent])


class Condensed:
    def __init__(self, program: Program) -> None:
        assert program.elimination is not None
        self._elimination = elimination = program.elimination
        self.dependent = dependent = elimination.columns
        self.block_count = elimination.count
        bounds = Rows.of([(dependent, 1.0)], program.lower[dependent], program.upper[dependent])
        self.rows = rows = Rows.stack([program.rows, bounds], program.width)
        self._equations = rows.take(elimination.rows)
        self._on_dependent = on_dependent = rows.matrix[:, dependent]
        uses_dependent = np.diff(on_dependent.indptr) > 0
        self.network_height = int(np.flatnonzero(uses_dependent[: program.rows.size])[-1]) + 1
        """The number of rows up to the program's last equation or limit."""
        self.ordinary = np.flatnonzero(~uses_dependent & (np.isfinite(rows.lower) | np.isfinite(rows.upper)))
        self.ordinary_rows = rows.take(self.ordinary)

        self.is_limit = uses_dependent.copy()
        self.is_limit[elimination.rows] = False
        self.row_block = np.full(rows.size, NO_BLOCK)
        """[row]: the block of a limit."""
        first_places = on_dependent.indices[on_dependent.indptr[:-1][self.is_limit]]
        self.row_block[self.is_limit] = elimination.block_of(first_places)
        self.column_block = np.full(program.width, NO_BLOCK)
        """[column]: a block in whose equations it has an entry."""
        entries = self._equations.matrix.tocoo()
        self.column_block[entries.col] = elimination.block_of(entries.row)

    def completed(self, x: np.ndarray) -> np.ndarray:
        """Return a copy of x in which the dependent columns meet the equations."""
        x = x.copy()
        x[self.dependent] = 0.0
        x[self.dependent] = self._elimination.solve(self._equations.lower - self._equations.matrix @ x)
        return x

    def completed_duals(self, numbers: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the duals of all the rows, given those of some ordinary rows and limits."""
        duals = np.zeros(self.rows.size)
        duals[numbers] = values
        duals[self._elimination.rows] = self._elimination.solve(
            -(duals @ self._on_dependent), transposed=True
        )
        return duals

    def working_rows(
        self, is_watched: np.ndarray, columns: np.ndarray, outside: np.ndarray
    ) -> tuple[Rows, np.ndarray]:
        """Return the ordinary rows and the watched limits over these columns alone, and the rows' numbers.

        `outside` is a completed point that holds the other columns' values, and is zero in these.
        """
        limits = np.flatnonzero(is_watched)
        limits = limits[np.argsort(self.row_block[limits], kind="stable")]
        numbers = np.r_[self.ordinary, limits]
        direct = self.rows.matrix[limits]
        indirect = self._elimination.substituted(
            self._on_dependent[limits], self._equations.matrix[:, columns]
        )
        matrix = sparse.vstack([self.ordinary_rows.matrix[:, columns], direct[:, columns] + indirect], "csr")
        taken = np.r_[self.ordinary_rows.matrix @ outside, direct @ outside]
        return Rows(matrix, self.rows.lower[numbers] - taken, self.rows.upper[numbers] - taken), numbers

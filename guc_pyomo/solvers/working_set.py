"""The state of a solve by sifting, from which the solve of a similar program can start."""

from dataclasses import dataclass, replace

import numpy as np

from guc_pyomo.solvers.highs import AT_LOWER, AT_UPPER, IN_BASIS
from guc_pyomo.solvers.program import Program, Rows

AT_A_LIMIT = 1e-6
"""A column or a row that is this near to a limit is at that limit."""


@dataclass
class WorkingSet:
    """The arrays by row have the program's rows, and then one for the bounds of each dependent column."""

    x: np.ndarray
    column_status: np.ndarray
    duals: np.ndarray
    row_status: np.ndarray
    is_watched: np.ndarray
    """[row]: whether it is a limit that the working LP has."""

    @staticmethod
    def empty(program: Program) -> "WorkingSet":
        """Return the set with no limit watched, and every column at its cheaper bound."""
        assert program.elimination is not None
        height = program.rows.size + len(program.elimination.columns)
        return WorkingSet(
            np.clip(0.0, program.lower, program.upper),
            np.where(program.cost < 0, AT_UPPER, AT_LOWER),
            np.zeros(height),
            np.full(height, IN_BASIS),
            np.zeros(height, bool),
        )

    def copy(self) -> "WorkingSet":
        return WorkingSet(*(array.copy() for array in vars(self).values()))

    def at_point(self, x: np.ndarray) -> "WorkingSet":
        """Return the set with these values for the first columns."""
        return replace(self, x=np.r_[x, self.x[len(x) :]])

    def fitted(self, program: Program, network_height: int) -> "WorkingSet":
        """Return a copy for this program, whose first `network_height` rows hold the whole network.

        A program of another shape shares only the rows and the columns up to the network's last.
        """
        assert program.elimination is not None
        dependent = program.elimination.columns
        fitted = WorkingSet.empty(program)
        if self.x.shape == fitted.x.shape and self.duals.shape == fitted.duals.shape:
            return self.copy()
        columns = slice(min(dependent.max() + 1, len(self.x)))
        fitted.x[columns] = self.x[columns]
        fitted.column_status[columns] = self.column_status[columns]
        rows = np.r_[: min(network_height, len(self.duals) - len(dependent)), -len(dependent) : 0]
        fitted.duals[rows] = self.duals[rows]
        fitted.row_status[rows] = self.row_status[rows]
        fitted.is_watched[rows] = self.is_watched[rows]
        return fitted

    def mend_basis(
        self, program: Program, rows: Rows, numbers: np.ndarray, reduced_costs: np.ndarray
    ) -> None:
        """Change the statuses, in place, so that the basis gives about the point `x` in this program.

        A column may have lost the bound at which it stood, as when a unit's minimum power becomes a row. It
        then enters the basis, and a row that holds it there leaves. `rows` are those that may leave, and
        `numbers` are their numbers. Where a row has become a bound, its column leaves the basis.
        """
        x = self.x
        is_at_bound = np.minimum(program.upper - x, x - program.lower) <= AT_A_LIMIT
        is_pressed = is_at_bound & (np.abs(reduced_costs) > 1e-6 * program.price)
        is_nonbasic = (self.column_status != IN_BASIS) | is_pressed
        self.column_status[is_nonbasic] = nearer_bounds(x, program.lower, program.upper)[is_nonbasic]
        is_inside = is_nonbasic & ~is_at_bound
        tight = np.flatnonzero((self.row_status[numbers] == IN_BASIS) & (np.abs(rows.excess(x)) < AT_A_LIMIT))
        entries = rows.matrix[tight].tocoo()
        holds = is_inside[entries.col]
        _, firsts = np.unique(entries.col[holds], return_index=True)
        leaving = tight[entries.row[holds][firsts]]
        self.row_status[numbers[leaving]] = np.where(np.isfinite(rows.upper[leaving]), AT_UPPER, AT_LOWER)
        self.column_status[is_inside] = IN_BASIS


def nearer_bounds(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the status of the bound that is nearer to each value."""
    return np.where(upper - x < x - lower, AT_UPPER, AT_LOWER)


def statuses_at(x: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the statuses of a solution that has no basis. Whatever is not at a limit counts as basic."""
    return np.where(np.minimum(upper - x, x - lower) > AT_A_LIMIT, IN_BASIS, nearer_bounds(x, lower, upper))

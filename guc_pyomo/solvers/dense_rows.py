"""Make a program with many dense rows, such as line limits, cheaper for the interior-point method.

That method's time grows with the square of the number of dense rows that reach the same columns. Most of a
PTDF row's entries are tiny, because most plants are far from the line. Leaving those out makes a solve about
three times faster on a national grid with rivers.
"""

import numpy as np

from guc_pyomo.solvers.program import Program, Rows

DENSE = 60
"""A row with more entries than this is dense."""
MANY = 200
"""With no more dense rows than this, they are not what makes a solve slow."""
SMALL = 5e-3
"""An entry below this share of its row's largest is left out. A larger share is faster, and less exact."""


def dense_inequalities(rows: Rows) -> np.ndarray:
    return np.flatnonzero((np.diff(rows.matrix.indptr) > DENSE) & (rows.lower < rows.upper))


def has_many_dense_rows(rows: Rows) -> bool:
    return len(dense_inequalities(rows)) > MANY


def without_small_entries(program: Program, x: np.ndarray, duals: np.ndarray | None = None) -> Program:
    """An approximation of the program that is exact at x, and at these duals of its rows.

    What the small entries add to a row at x moves into the row's limits. What they add to a column's reduced
    cost moves into its cost. So if x and the duals are optimal for the program, they are for this one too.
    A program with few dense rows is returned as it is.
    """
    if not has_many_dense_rows(rows := program.rows):
        return program
    matrix = rows.matrix
    dense = dense_inequalities(rows)
    limit = np.zeros(rows.size)
    limit[dense] = SMALL * abs(matrix[dense]).max(axis=1).toarray().ravel()
    small = matrix.copy()
    small.data[np.abs(small.data) >= np.repeat(limit, np.diff(matrix.indptr))] = 0.0
    x = np.clip(_resized(x, program.width), program.lower, program.upper)
    at_x = small @ x
    prices = np.zeros(program.width) if duals is None else _resized(duals, rows.size) @ small
    return program.replace(
        rows=Rows(matrix - small, rows.lower - at_x, rows.upper - at_x),
        cost=program.cost - prices,
        offset=program.offset + float(prices @ x),
    )


def _resized(values: np.ndarray, size: int) -> np.ndarray:
    return np.pad(values[:size], (0, max(size - len(values), 0)))

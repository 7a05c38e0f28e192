"""Cuts that let a limit count only while a unit is on, which are known as variable upper bounds.

Take a unit of 1,000 MW behind a line of 400 MW. A relaxation runs it at 400 MW with `on` at 0.4, and pays
only that share of its no-load cost. The cut power - overload <= 400 x on prevents that.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.solvers.program import NO_SWITCH, Program, Rows

WORTHWHILE = 0.99
"""A column gets a cut if the row leaves it less than this share of its range."""


class SwitchedLimits(NamedTuple):
    cuts: Rows
    origins: np.ndarray
    """[cut]: the number of the row that it comes from."""


def switched_limits(program: Program, numbers: np.ndarray) -> SwitchedLimits:
    """Return a cut for each switched column that one of the rows with these numbers keeps under its bound.

    The rows' upper limits are used. A column with no upper bound that relaxes a row, such as an overload,
    relaxes the cut too. Like all cuts, they have lower limits.
    """
    rows = program.rows.take(numbers)
    matrix = rows.matrix
    row = np.repeat(np.arange(rows.size), np.diff(matrix.indptr))
    column = matrix.indices
    entry = matrix.data
    lower = program.lower[column]
    upper = program.upper[column]
    is_slack = (entry < 0) & (lower == 0) & (upper == inf)
    least = np.where(is_slack, 0.0, entry * np.where(entry > 0, lower, upper))
    room = (rows.upper - np.bincount(row, least, rows.size))[row]
    is_switched = (entry > 0) & (lower == 0) & (program.switch[column] != NO_SWITCH)
    # With negative room, the row is overloaded even while the unit is off, and is stronger than its cut.
    picked = np.flatnonzero(is_switched & (room >= 0) & (room < WORTHWHILE * entry * upper))
    cuts = Rows.of(
        [(column[picked], -entry[picked]), (program.switch[column[picked]], room[picked])], 0.0, inf
    )
    slacks = sparse.csr_array((entry * is_slack, column, matrix.indptr), matrix.shape)[row[picked]]
    cuts = Rows.stack([cuts], matrix.shape[1])
    return SwitchedLimits(cuts._replace(matrix=sparse.csr_array(cuts.matrix - slacks)), numbers[row[picked]])

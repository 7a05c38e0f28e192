"""One scenario's model, split into its first stage and the recourse that follows from that."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.scaling import Scaling
from guc_pyomo.solvers.tangents import with_tangent_rows
from guc_pyomo.subproblems.group import NO_PERIOD

TANGENTS = 12
"""For each squared cost. They understate it by at most 0.2% of its value at full power."""


class Recourse(NamedTuple):
    """An LP whose rows' limits depend on the shared values u: lower <= matrix x + shared u <= upper."""

    program: Program
    shared: sparse.csr_array
    is_system: np.ndarray
    """[row]: whether it joins the units to the rest of the system, as a balance does."""
    ties_periods: np.ndarray
    """[row]: whether it has columns of two periods, as a ramp limit does."""
    row_group: np.ndarray
    column_group: np.ndarray
    """Without the rows that tie periods, the LP falls apart into these groups, which are numbered by
    period."""
    origin: np.ndarray
    """[column]: its number in the scenario's own program."""
    settled: np.ndarray
    """[column of that program]: its value if its bounds fix it, and otherwise 0."""

    def sharing_with(self, other: "Recourse") -> "Recourse":
        """Return the same recourse, with the other's arrays in place of equal ones.

        Most are equal, and none is ever changed.
        """
        ours = self.program
        theirs = other.program
        rows = Rows(*map(_either, ours.rows, theirs.rows))
        names = ("lower", "upper", "integer", "cost", "square", "switch", "implied")
        program = ours.replace(rows=rows, **{n: _either(getattr(ours, n), getattr(theirs, n)) for n in names})
        return Recourse(program, *map(_either, self[1:], other[1:]))


def _either(ours: Any, theirs: Any) -> Any:
    differs = ours.shape != theirs.shape or (ours != theirs).sum() > 0
    return ours if differs else theirs


def split_stages(run: Run, shared_count: int) -> tuple[Program, Recourse]:
    """Return a scenario's first stage and its recourse, both with squares and nonlinear terms relaxed.

    The first stage begins with the shared columns, in the units of the shared values. Its further columns,
    such as warm starts, follow from those.
    """
    problem = run.problem
    whole = with_tangent_rows(run.envelope.relax(Restriction().program(run)), TANGENTS)
    declared = problem.first_stage
    shared = declared.columns
    matrix = Rows.stack([whole.rows], whole.width).matrix
    is_other = whole.lower < whole.upper
    is_other[shared] = False
    others = np.flatnonzero(is_other)
    settled = np.where(is_other, 0.0, whole.lower)
    settled[shared] = 0.0
    shift = matrix @ settled
    rows = Rows(matrix[:, others], whole.rows.lower - shift, whole.rows.upper - shift)

    # A part of the model is recourse if it is connected to some unit's power, or to the system.
    row_part, column_part = rows.groups()
    is_system = np.arange(rows.size) < problem.system.rows.size
    is_power = np.isin(others, problem.subproblems.outputs)
    has_column = np.diff(rows.matrix.indptr) > 0
    later = np.r_[row_part[is_system & has_column], column_part[is_power]]
    is_late_row = np.isin(row_part, later)
    is_late = np.isin(column_part, later)

    def stage(columns: np.ndarray, own: Rows, offset: float) -> Program:
        program = Program.linear(own, whole.lower[columns], whole.upper[columns])
        implied = np.array(whole.ranges())[:, columns]
        return program.replace(cost=whole.cost[columns], offset=offset, price=whole.price, implied=implied)

    early = np.r_[shared, others[~is_late]]
    first = stage(early, rows._replace(matrix=matrix[:, early]).take(~is_late_row), whole.value(settled))
    late = rows._replace(matrix=rows.matrix[:, np.flatnonzero(is_late)]).take(is_late_row)
    is_linking = np.isin(np.arange(rows.size), np.flatnonzero(np.diff(problem.subproblem_entries.indptr)))
    to_columns = sparse.csr_array(
        (1 / declared.scales, (np.arange(len(shared)), declared.numbers)), (len(shared), shared_count)
    )
    recourse = Recourse(
        stage(others[is_late], late, 0.0),
        sparse.csr_array(matrix[is_late_row][:, shared] @ to_columns),
        is_linking[is_late_row],
        *_periods_apart(late, problem.column_periods(whole.width)[others[is_late]]),
        others[is_late],
        settled,
    )
    return _in_shared_units(first.replace(integer=whole.integer[early]), declared.scales), recourse


def _in_shared_units(first: Program, scales: np.ndarray) -> Program:
    """Return the first stage with its shared columns rescaled, and held within their implied ranges."""
    first = first.copy()
    shared = slice(len(scales))
    is_continuous = ~first.integer[shared]
    for bounds, ends in zip((first.lower, first.upper), first.ranges(), strict=True):
        bounds[shared] = np.where(is_continuous, ends[shared], bounds[shared])
    columns = np.pad(1 / scales, (0, first.width - len(scales)), constant_values=1.0)
    return Scaling(np.zeros(first.width), columns, np.ones(first.rows.size)).apply(
        first.replace(implied=None)
    )


def _periods_apart(rows: Rows, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return which rows tie periods, and then the groups of the rows and of the columns."""
    row = np.repeat(np.arange(rows.size), np.diff(rows.matrix.indptr))
    own = periods[rows.matrix.indices]
    last = periods.max(initial=0)
    earliest = np.full(rows.size, last)
    latest = np.zeros(rows.size, int)
    np.minimum.at(earliest, row[own != NO_PERIOD], own[own != NO_PERIOD])
    np.maximum.at(latest, row[own != NO_PERIOD], own[own != NO_PERIOD])
    ties = earliest < latest
    row_part, column_part = rows.emptied(np.flatnonzero(ties)).groups()
    group = np.zeros(rows.size + len(periods), np.int16 if last < 2**15 else int)
    np.maximum.at(group, column_part, periods.clip(0).astype(group.dtype))
    return ties, group[row_part], group[column_part]

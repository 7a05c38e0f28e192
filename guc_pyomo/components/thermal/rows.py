"""The rows of the units on the DP, for a MIP or a dispatch.

A unit with a free period gets all the rows of its Pyomo blocks (`free_rows.py`). A *settled* unit, whose
commitment is known in every period, needs only the few rows that limit its dispatch (`settled_rows.py`).
"""

from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.free_rows import Epigraphs, free_rows
from guc_pyomo.components.thermal.series import CURVE, POWER, SAVING
from guc_pyomo.components.thermal.settled_rows import SettledUnits
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.subproblems.group import FREE, OutputRange


class RowWriter:
    """Adds units' rows to a copy of a program, and narrows that copy's bounds as it goes."""

    def __init__(self, fleet: Fleet, program: Program, has_user_rows: bool) -> None:
        self._fleet = fleet
        self._program = program.copy()
        self._has_user_rows = has_user_rows

    def program_with(self, is_member: np.ndarray, states: np.ndarray, outputs: OutputRange | None) -> Program:
        """The program with the rows of the units in `is_member`. `states` is [unit, period].

        A settled unit's commitment has to meet its minimum times, since no row is written to check them.
        """
        fleet = self._fleet
        program = self._program
        is_settled = is_member & (states != FREE).all(axis=1)
        dispatch = SettledUnits(fleet, program, is_settled, states == 1, outputs)
        rows = dispatch.rows()
        if outputs is not None and not self._has_user_rows:
            dispatch.fill_free_reserves(rows)
        curve_rows, segments = self._curve_rows(is_settled)
        free = np.flatnonzero(is_member & ~is_settled)
        of_free, epigraphs = free_rows(fleet, free, program.width + len(segments.lower))
        # The epigraph columns take the place of CURVE, and of SAVING where the starts are not yet known.
        fleet.series(program.upper)[is_member, CURVE] = 0.0
        fleet.series(program.upper)[free, SAVING] = 0.0
        added = Epigraphs(*map(np.concatenate, zip(segments, epigraphs, strict=True)))
        return self._with_epigraphs(added).with_rows(*rows, curve_rows, of_free)

    def _with_epigraphs(self, added: Epigraphs) -> Program:
        """The program with these columns, which take over their targets' costs and entries.

        Only a user's rows can have entries in CURVE and SAVING, so a model without any skips the look-up.
        """
        program = self._program
        entries = (
            program.rows.matrix[:, added.target] * added.weight
            if self._has_user_rows
            else sparse.coo_array((0, 0))
        )
        cost = program.cost[added.target] * added.weight
        return program.with_entries(np.arange(program.rows.size), entries, cost, added.lower, added.upper)

    def _curve_rows(self, is_settled: np.ndarray) -> tuple[Rows, Epigraphs]:
        """The piecewise-linear costs of the settled units.

        Each segment past the first is a column, whose cost is its slope less the first segment's. One row for
        each unit and period says that these segments cover the power above the first kink.
        """
        fleet = self._fleet
        program = self._program
        columns = self._fleet.columns[is_settled]
        levels = np.column_stack([fleet.kinks[is_settled, :, 0], fleet.p_max[is_settled]])
        unit, t = np.nonzero(program.upper[columns[:, POWER]] > levels[:, :1])
        levels = levels[unit]
        power = columns[unit, POWER, t]
        rises = fleet.kinks[is_settled, :, 1].cumsum(axis=1)[unit]
        low, high = (
            np.clip(end[power, None] - levels[:, :-1], 0, np.diff(levels))
            for end in (program.lower, program.upper)
        )
        is_used = high > 0
        segments = np.where(is_used, program.width + np.cumsum(is_used).reshape(is_used.shape) - 1, 0)
        entries = [(power, 1.0), *zip(segments.T, -1.0 * is_used.T, strict=True)]
        rows = Rows.of(entries, -inf, levels[:, 0]).take(program.lower[power] < program.upper[power])
        targets = np.broadcast_to(columns[unit, CURVE, t][:, None], is_used.shape)
        return rows, Epigraphs(low[is_used], high[is_used], targets[is_used], rises[is_used])

"""One program for several dispatches in a row. Each opens a period, and fixes the one before at its solution.

A dispatch's LP has the rows that touch an open period, and starts from the basis of the one before. The
columns of later periods cost nothing and stay free within their bounds, so those rows hold as far as they
can.
"""

import numpy as np

from guc_pyomo.processes.clock import Clock
from guc_pyomo.simulation.real_time.idle_units import IdleUnits
from guc_pyomo.solvers.convex import FIRST_TANGENTS, TANGENT_ROUNDS, simplex
from guc_pyomo.solvers.highs import AT_LOWER, AT_UPPER, IN_BASIS, Highs
from guc_pyomo.solvers.program import NO_SWITCH, Program, Rows, Solution
from guc_pyomo.subproblems.group import NO_PERIOD

FEW_COLUMNS = 1500
"""A dispatch of no more columns is solved as a MIP. A larger one is rounded, in its own period alone."""
MIP_GAP = 1e-5
OPTIONS = {"simplex_dual_edge_weight_strategy": 1}
"""Devex weights, since exact ones would cost more than a warm solve."""


class RollingProgram:
    """Change `lower`, `upper`, `cost`, `row_lower` and `row_upper` in place between solves."""

    def __init__(self, program: Program, periods: np.ndarray, idle: IdleUnits | None) -> None:
        """`periods` is by column."""
        self.lower = program.lower.copy()
        self.upper = program.upper.copy()
        self.cost = program.cost.copy()
        self.row_lower, self.row_upper = program.rows.lower.copy(), program.rows.upper.copy()
        self.integer = program.integer.copy()
        self._program = program
        self.periods, self._earliest, self.latest = _periods_of_all(program, periods)
        """[column], and [row] twice."""
        self._statuses = np.where(program.cost < 0, AT_UPPER, AT_LOWER), np.full(program.rows.size, IN_BASIS)
        self._is_warm = False
        self._idle = idle

    def fix(self, period: int, x: np.ndarray) -> None:
        columns = np.flatnonzero(self.periods == period)
        self.lower[columns] = self.upper[columns] = x[columns].clip(self.lower[columns], self.upper[columns])

    def solve(self, now: int, last: int, is_decision: np.ndarray, clock: Clock) -> Solution | None:
        """With the periods from `now` to `last` open, and whole numbers in `now` at least.

        `is_decision` marks the integer columns from which the others follow.
        """
        periods_open = slice(now, last + 1)
        of_columns, of_rows = self._statuses
        while True:
            program, rows, columns = self._open_part(now, last)
            if (program.lower > program.upper).any():
                return None
            dispatch = _OpenPeriods(
                program, (of_columns[columns], of_rows[rows]) if self._is_warm else None, clock
            )
            if (solution := dispatch.solve_lp()) is not None:
                of_columns[columns], of_rows[rows] = dispatch.statuses(solution)
                self._is_warm = True
                if self._calls_in(self._widened(solution, rows, columns), periods_open):
                    continue
                solution = self._with_integers(
                    dispatch, solution, program, columns, is_decision, periods_open
                )
            whole = solution and self._widened(solution, rows, columns)
            if not self._calls_in(whole, periods_open):
                break
        if whole is not None and whole.x is not None and self._idle is not None:
            self._idle.send_home(whole.x, periods_open)
        return whole

    def _calls_in(self, solution: Solution | None, periods: slice) -> bool:
        return self._idle is not None and self._idle.call_in(solution.duals if solution else None, periods)

    def _with_integers(
        self,
        dispatch: "_OpenPeriods",
        relaxed: Solution,
        program: Program,
        columns: np.ndarray,
        is_decision: np.ndarray,
        seen: slice,
    ) -> Solution | None:
        periods = self.periods[columns]
        is_free = program.integer & (periods < seen.stop) & (program.lower < program.upper)
        if program.width <= FEW_COLUMNS:
            return dispatch.solve_mip(relaxed, np.flatnonzero(is_free))
        needed = np.flatnonzero(is_free & (periods == seen.start))
        rounded = dispatch.rounded(relaxed, needed[is_decision[columns[needed]]], needed)
        return rounded or dispatch.solve_mip(relaxed, needed)

    def _widened(self, solution: Solution, rows: np.ndarray, columns: np.ndarray) -> Solution:
        x = np.zeros(len(self.lower)).clip(self.lower, self.upper)
        duals = np.zeros(len(self.row_lower))
        x[columns] = solution.x
        duals[rows] = solution.duals
        return Solution(solution.status, x, duals)

    def _open_part(self, now: int, last: int) -> tuple[Program, np.ndarray, np.ndarray]:
        """The program of one dispatch, and its rows and columns in the whole."""
        whole = self._program
        is_active = (self.latest >= now) & (self._earliest <= last)
        is_open = (self.periods >= now) & (self.periods <= last)
        is_held = np.zeros(whole.width, bool)
        if self._idle is not None:
            is_left_out, is_held = self._idle.masks()
            is_active = is_active & ~is_left_out
            is_open = is_open & ~is_held
        matrix = whole.rows.matrix[rows := np.flatnonzero(is_active)]
        is_used = is_open.copy()
        is_used[matrix.indices] = True
        columns = np.flatnonzero(is_used)
        place = np.cumsum(is_used) - 1
        is_open = is_open[columns]
        own = Rows(matrix, self.row_lower[rows], self.row_upper[rows]).moved(place, len(columns))
        switch = np.where((switch := whole.switch[columns]) == NO_SWITCH, NO_SWITCH, place[switch])
        arrays = (
            self.lower[columns],
            np.where(is_held[columns], self.lower[columns], self.upper[columns]),
            self.integer[columns],
        )
        costs = self.cost[columns] * is_open, whole.square[columns] * is_open
        return (
            Program(own, *arrays, *costs, np.where(is_open, switch, NO_SWITCH), price=whole.price),
            rows,
            columns,
        )


class _OpenPeriods:
    def __init__(self, program: Program, start: tuple[np.ndarray, np.ndarray] | None, clock: Clock) -> None:
        self._program = program
        self._clock = clock
        self._highs = simplex(program).suggest(**OPTIONS)
        if start is not None:
            self._highs.set_statuses(*start)

    def statuses(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        return self._highs.statuses(solution)

    def solve_lp(self, held: np.ndarray | None = None, at: np.ndarray | None = None) -> Solution | None:
        highs = self._highs
        program = self._program
        if held is not None and at is not None:
            highs.set_bounds(held, at, at)
        for _ in range(TANGENT_ROUNDS):
            solution = highs.solve(self._clock, proof=False, with_duals=False)
            self._clock.check()
            if solution.x is None or not highs.refine(1e-6 * program.price):
                break
        duals = None if solution.x is None else highs.last_duals()[: program.rows.size]
        if held is not None:
            highs.set_bounds(held, program.lower[held], program.upper[held])
        return None if solution.x is None else Solution(solution.status, solution.x, duals, solution.value)

    def rounded(self, relaxed: Solution, decisions: np.ndarray, needed: np.ndarray) -> Solution | None:
        """The best of rounding the decisions up, down, and to the nearest, if that makes all `needed`
        whole.
        """
        if _is_whole(relaxed, needed):
            return relaxed
        assert relaxed.x is not None
        values = relaxed.x[decisions]
        candidates = np.unique([np.ceil(values - 1e-6), np.floor(values + 1e-6), values.round()], axis=0)
        found = [
            s for states in candidates if (s := self.solve_lp(decisions, states)) and _is_whole(s, needed)
        ]
        return min(found, key=lambda solution: solution.value, default=None)

    def solve_mip(self, relaxed: Solution, needed: np.ndarray) -> Solution | None:
        if _is_whole(relaxed, needed):
            return relaxed
        program = self._program.replace(integer=np.isin(np.arange(self._program.width), needed))
        highs = Highs(program, mixed=True, mip_rel_gap=MIP_GAP)
        highs.spread_tangents(4 * FIRST_TANGENTS)
        x = highs.solve(self._clock).x
        self._clock.check()
        return None if x is None else self.solve_lp(needed, x[needed].round())


def _is_whole(solution: Solution, columns: np.ndarray) -> bool:
    assert solution.x is not None
    return bool(np.allclose(solution.x[columns], solution.x[columns].round(), atol=1e-7, rtol=0))


def _periods_of_all(program: Program, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column's period, and each row's earliest and latest. A column with none takes its rows' latest."""
    matrix = program.rows.matrix
    periods = periods.copy()
    row = np.repeat(np.arange(program.rows.size), np.diff(matrix.indptr))
    column = matrix.indices
    is_unknown = periods == NO_PERIOD
    earliest, latest = np.zeros((2, program.rows.size), int)
    periods[is_unknown] = 0
    np.maximum.at(latest, row, periods[column])
    np.maximum.at(periods, column[is_unknown[column]], latest[row[is_unknown[column]]])
    np.maximum.at(latest, row, periods[column])
    earliest[:] = latest
    np.minimum.at(earliest, row, periods[column])
    return periods, earliest, latest

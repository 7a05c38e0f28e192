"""A Dispatcher for one program that covers many periods, of which each dispatch solves a few.

Each LP is a part of that program. It starts from the basis that the earlier parts have left on its rows and
columns, so it needs few pivots.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.dispatch.dispatcher import DEVEX, Dispatcher
from guc_pyomo.dispatch.timeline import Timeline
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.convex import FIRST_TANGENTS, TANGENT_ROUNDS, simplex
from guc_pyomo.solvers.highs import AT_LOWER, DUAL, IN_BASIS, PRIMAL, Highs
from guc_pyomo.solvers.program import NO_SWITCH, Program, Rows, Solution

MIP_GAP = 1e-6
_NO_LIMIT = 2**31 - 1


class SoftLimit(NamedTuple):
    """weights @ x[columns] >= least, for one dispatch."""

    columns: np.ndarray
    weights: np.ndarray
    least: float
    steps: Sequence[tuple[float, float]]
    """The ways to fall short, cheapest first, as an amount and a price. A hard limit has none."""


class SubProgram(NamedTuple):
    """The rows and the columns of one dispatch."""

    program: Program
    """With the soft limits as its last rows, and their steps as its last columns."""
    rows: np.ndarray
    columns: np.ndarray
    """These two are numbers in the whole program."""
    whole_size: tuple[int, int]
    """The rows and the columns that the whole program has."""

    @staticmethod
    def of(
        whole: Program, rows: np.ndarray, is_open: np.ndarray, limits: Sequence[SoftLimit]
    ) -> "SubProgram":
        """Return these rows, with the open columns and any others that they use."""
        matrix = whole.rows.matrix[rows]
        is_used = is_open.copy()
        is_used[matrix.indices] = True
        for limit in limits:
            is_used[limit.columns] = True
        columns = np.flatnonzero(is_used)
        place = np.empty(whole.width, np.int32)
        place[columns] = np.arange(len(columns))
        steps = np.reshape([step for limit in limits for step in limit.steps], (-1, 2))
        indices = [place[matrix.indices]]
        entries = [matrix.data]
        width = len(columns)
        for limit in limits:
            indices.append(np.r_[place[limit.columns], width : (width := width + len(limit.steps))])
            entries.append(np.r_[limit.weights, np.ones(len(limit.steps))])
        starts = np.r_[matrix.indptr, matrix.nnz + np.cumsum([len(part) for part in entries[1:]], dtype=int)]
        own = Rows(
            sparse.csr_array(
                (np.concatenate(entries), np.concatenate(indices), starts), (len(starts) - 1, width)
            ),
            np.r_[whole.rows.lower[rows], [limit.least for limit in limits]],
            np.r_[whole.rows.upper[rows], np.full(len(limits), inf)],
        )
        is_open = is_open[columns]
        switch = whole.switch[columns]
        has_switch = is_open & (switch != NO_SWITCH)
        switch[has_switch] = place[switch[has_switch]]
        switch[~has_switch] = NO_SWITCH
        nothing = np.zeros(len(steps))
        program = Program(
            own,
            np.r_[whole.lower[columns], nothing],
            np.r_[whole.upper[columns], steps[:, 0]],
            np.r_[whole.integer[columns], nothing > 0],
            np.r_[whole.cost[columns], steps[:, 1]],
            np.r_[whole.square[columns] * is_open, nothing],
            np.r_[switch, np.full(len(steps), NO_SWITCH)],
            price=whole.price,
        )
        return SubProgram(program, rows, columns, (whole.rows.size, whole.width))

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the number in this part of each column, and of each row, of the whole program; or -1."""
        rows, columns = (np.full(size, -1) for size in self.whole_size)
        columns[self.columns] = np.arange(len(self.columns))
        rows[self.rows] = np.arange(len(self.rows))
        return columns, rows

    def widened(self, solution: Solution, whole: Program) -> Solution:
        """Return a solution in the whole program's numbers. The soft limits' duals follow the rows'."""
        assert solution.x is not None and solution.duals is not None
        x = np.zeros(whole.width)
        x[self.columns] = solution.x[: len(self.columns)]
        duals = np.zeros(whole.rows.size)
        duals[self.rows] = solution.duals[: len(self.rows)]
        return Solution(solution.status, x, np.r_[duals, solution.duals[len(self.rows) :]], solution.value)


class RollingDispatcher(Dispatcher):
    """The whole program may gain rows and columns between dispatches, if the old keep their numbers."""

    def __init__(self) -> None:
        super().__init__()
        self._of_columns = np.zeros(0, np.int8)
        self._of_rows = np.zeros(0, np.int8)
        self._of_limits = np.zeros(0, np.int8), np.zeros(0, np.int8)
        """The basis statuses of the soft limits' steps, and of their rows."""

    def extend_basis(self, timeline: Timeline, period: int) -> None:
        """Give a period that comes into sight the basis of the one before, if they are alike in size.

        This is the shifted warm start of model predictive control. The period after it is shifted too.
        """
        for statuses, periods, shifted in (
            (self._of_columns, timeline.column_period, (period + 1, period)),
            (self._of_rows, timeline.row_first_period, (period,)),
        ):
            for t in shifted:
                new = np.flatnonzero(periods[: len(statuses)] == t)
                old = np.flatnonzero(periods[: len(statuses)] == t - 1)
                if len(new) == len(old):
                    statuses[new] = statuses[old]

    def relaxation(self, part: SubProgram, clock: Clock) -> "PartSolver | None":
        """Solve the part's LP. Returns a solver that holds it, or None if it is infeasible."""
        if (part.program.lower > part.program.upper).any():
            return None
        highs = simplex(part.program).suggest(simplex_dual_edge_weight_strategy=DEVEX)
        is_warm = len(self._of_rows) > 0
        self._of_columns = _padded(self._of_columns, part.whole_size[1], AT_LOWER)
        self._of_rows = _padded(self._of_rows, part.whole_size[0], IN_BASIS)
        if is_warm:
            steps = part.program.width - len(part.columns)
            limits = part.program.rows.size - len(part.rows)
            highs.set_statuses(
                np.r_[self._of_columns[part.columns], _padded(self._of_limits[0], steps, AT_LOWER)[:steps]],
                np.r_[self._of_rows[part.rows], _padded(self._of_limits[1], limits, IN_BASIS)[:limits]],
            )
        solver = PartSolver(part.program, highs, clock, is_warm)
        if solver.relaxed is None:
            return None
        columns, rows = highs.statuses(solver.relaxed)
        self._of_columns[part.columns] = columns[: len(part.columns)]
        self._of_rows[part.rows] = rows[: len(part.rows)]
        self._of_limits = columns[len(part.columns) :], rows[len(part.rows) :]
        return solver


def _padded(statuses: np.ndarray, size: int, status: int) -> np.ndarray:
    return (
        statuses if len(statuses) >= size else np.r_[statuses, np.full(size - len(statuses), status, np.int8)]
    )


class PartSolver:
    """A part's LP, which stays in HiGHS while its integers are settled."""

    def __init__(self, program: Program, highs: Highs, clock: Clock, is_warm: bool) -> None:
        self._program = program
        self._highs = highs
        self._clock = clock
        self.relaxed = (self._solve_by_primal() if is_warm else None) or self._solve()

    def _solve_by_primal(self) -> Solution | None:
        """Solve from the last dispatch's basis. Returns None if that takes long, or finds no solution.

        That basis is nearly feasible, and far from dual feasible once the costs of a new period count. With
        many quick-start units, the primal simplex method is then several times faster than the dual. It is
        faster still without perturbation, but may then stall, so its pivots are limited.
        """
        highs = self._highs
        highs.set_options(simplex_strategy=PRIMAL, simplex_iteration_limit=self._program.rows.size + 100)
        highs.suggest(primal_simplex_bound_perturbation_multiplier=0.0)
        solution = self._solve()
        highs.set_options(simplex_strategy=DUAL, simplex_iteration_limit=_NO_LIMIT)
        highs.suggest(primal_simplex_bound_perturbation_multiplier=1.0)
        return solution

    def _solve(self, held: np.ndarray | None = None, at: np.ndarray | None = None) -> Solution | None:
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

    def rounded(self, decisions: np.ndarray, needed: np.ndarray) -> Solution | None:
        """Round the decisions up, down and to the nearest. Returns the best that makes `needed` whole."""
        assert self.relaxed is not None and self.relaxed.x is not None
        if _is_whole(self.relaxed, needed):
            return self.relaxed
        values = self.relaxed.x[decisions]
        candidates = np.unique([np.ceil(values - 1e-6), np.floor(values + 1e-6), values.round()], axis=0)
        found = [s for states in candidates if (s := self._solve(decisions, states)) and _is_whole(s, needed)]
        return min(found, key=lambda solution: solution.value, default=None)

    def optimal(self, needed: np.ndarray) -> Solution | None:
        """Return the optimum with the columns `needed` whole, and the duals with those held."""
        assert self.relaxed is not None
        if _is_whole(self.relaxed, needed):
            return self.relaxed
        program = self._program.replace(integer=np.isin(np.arange(self._program.width), needed))
        highs = Highs(program, mixed=True, mip_rel_gap=MIP_GAP)
        highs.spread_tangents(4 * FIRST_TANGENTS)
        x = highs.solve(self._clock).x
        self._clock.check()
        return None if x is None else self._solve(needed, x[needed].round())


def _is_whole(solution: Solution, columns: np.ndarray) -> bool:
    assert solution.x is not None
    values = solution.x[columns]
    return bool((np.abs(values - values.round()) <= 1e-7).all())

"""A program's linear part, held in HiGHS between solves. Squares are replaced by their tangents."""

import queue
import threading
from collections.abc import Callable, Mapping
from math import inf
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from guc_pyomo.errors import SolverError
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.program import NO_SWITCH, Program, Rows, Solution, Status

Watch = Callable[[np.ndarray | None, float], bool]
"""Told of a MIP's new solution, if any, and its bound. A true return stops the solve."""

POLL = 0.02
GRACE = 1.0
"""Seconds that HiGHS gets to notice a stop. Parts of its search do not look, and are left behind."""
TOLERANCE = 1e-7
DUAL, PRIMAL = 1, 4
"""Values of the option simplex_strategy."""

_MODEL = highspy.HighsModelStatus
_STATUS = {
    _MODEL.kOptimal: Status.OPTIMAL,
    _MODEL.kInfeasible: Status.INFEASIBLE,
    _MODEL.kUnbounded: Status.UNBOUNDED,
    _MODEL.kTimeLimit: Status.UNFINISHED,
    _MODEL.kInterrupt: Status.UNFINISHED,
    _MODEL.kSolutionLimit: Status.UNFINISHED,
    _MODEL.kObjectiveTarget: Status.UNFINISHED,
}


class Highs:
    """The program's terms are ignored, and its integers too unless `mixed`. Every value is a lower bound."""

    def __init__(self, program: Program, mixed: bool = False, **options: Any) -> None:
        self.program, self.mixed = program, mixed and program.is_mixed
        self._reduction = reduction = program.reduced()
        self._scale = 16.0 / program.price
        kept = reduction.kept
        self.squared = kept[program.square[kept] > 0]
        ends = np.abs([program.lower[self.squared], program.upper[self.squared]])
        # An epigraph column holds x^2 / size, in the units of x.
        self._size = np.where(np.isfinite(ends).all(axis=0), ends.max(axis=0, initial=1e-6), 100.0)
        n = len(self.squared)
        self._own = len(kept) + n
        rows = reduction.rows(program.rows)
        self._highs: Any = highspy.Highs()
        self.set_options(**{"output_flag": False} | options)
        status = self._highs.passModel(
            self._own,
            rows.size,
            rows.matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            self._scale * reduction.offset,
            self._scale * np.concatenate([program.cost[kept], program.square[self.squared] * self._size]),
            np.concatenate([program.lower[kept], np.zeros(n)]),
            np.concatenate([program.upper[kept], np.full(n, inf)]),
            rows.lower,
            rows.upper,
            rows.matrix.indptr,
            rows.matrix.indices,
            rows.matrix.data,
            np.concatenate([program.integer[kept] & self.mixed, np.zeros(n)]).astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError(
                "HiGHS refused the model: a coefficient or a limit is too large or not a number"
            )
        self._values = np.zeros(self._own)
        self.added, self.added_costs = np.zeros((2, 0))
        """The values and the reduced costs of the added columns in the last solution."""

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS does not take the option {name} = {value!r}")

    def set_mixed(self, mixed: bool) -> None:
        columns = np.flatnonzero(self.program.integer[self._reduction.kept])
        if (mixed := mixed and len(columns) > 0) != self.mixed:
            self.mixed = mixed
            self._highs.changeColsIntegrality(len(columns), columns, np.full(len(columns), mixed, np.uint8))

    def add_rows(self, rows: Rows) -> None:
        self._add_rows(self._reduction.rows(rows))

    def _add_rows(self, rows: Rows) -> None:
        m = rows.matrix
        self._highs.addRows(rows.size, rows.lower, rows.upper, m.nnz, m.indptr[:-1], m.indices, m.data)

    def fix(self, column: int, value: float) -> None:
        self._highs.changeColBounds(self._reduction.position[column], value, value)

    def set_costs(self, cost: np.ndarray) -> None:
        kept = self._reduction.kept
        self.program = self.program.replace(cost=cost)
        self._highs.changeColsCost(len(kept), np.arange(len(kept)), self._scale * cost[kept])
        self._highs.changeObjectiveOffset(self._scale * self.program.value(self._reduction.fixed))

    def add_columns(self, matrix: sparse.csc_array, cost: np.ndarray) -> None:
        """Non-negative columns. They are numbered from 0 in the order added."""
        n, m = len(cost), matrix
        self._highs.addCols(
            n, self._scale * cost, np.zeros(n), np.full(n, inf), m.nnz, m.indptr[:-1], m.indices, m.data
        )

    def price_added(self, which: np.ndarray, cost: np.ndarray) -> None:
        self._highs.changeColsCost(len(which), which + self._own, self._scale * cost)

    def add_row_of_added(self, weights: np.ndarray) -> int:
        """An unlimited row over the added columns. Returns its number."""
        which = np.flatnonzero(weights)
        self._highs.addRow(-inf, inf, len(which), which + self._own, weights[which].astype(float))
        return int(self._highs.getNumRow()) - 1

    def limit_rows(self, which: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """For rows that hold added columns only."""
        self._highs.changeRowsBounds(len(which), which, lower, upper)

    def delete_added(self, which: np.ndarray) -> None:
        self._highs.deleteCols(len(which), which + self._own)

    @property
    def basis(self) -> Any:
        return self._highs.getBasis()

    def start_from(self, basis: Any) -> None:
        """A basis from a program of the same columns. Rows beyond it start out slack."""
        missing = self._highs.getNumRow() - len(basis.row_status)
        if basis.valid and missing >= 0:
            basis.row_status = [*basis.row_status, *[highspy.HighsBasisStatus.kBasic] * missing]
            self._highs.setBasis(basis)

    def add_tangents(self, which: np.ndarray, points: np.ndarray) -> None:
        """x^2 >= 2 a x - a^2 on, for these positions in `squared`: the perspective of the tangent at a."""
        columns, size, reduction = self.squared[which], self._size[which], self._reduction
        switch = self.program.switch[columns]
        position = np.where(switch == NO_SWITCH, -1, reduction.position[switch])
        constant = np.where(position >= 0, 0.0, np.where(switch == NO_SWITCH, 1.0, reduction.fixed[switch]))
        entries = [
            (len(reduction.kept) + which, np.ones(len(which))),
            (reduction.position[columns], -2 * points / size),
            (np.maximum(position, 0), np.where(position >= 0, points**2 / size, 0.0)),
        ]
        self._add_rows(Rows.of(entries, -constant * points**2 / size, inf))

    def spread_tangents(self, counts: np.ndarray | int, lower: np.ndarray | None = None) -> None:
        """Evenly spaced tangents, from `lower` or each column's own lower bound to its upper bound."""
        low = (self.program.lower if lower is None else lower)[self.squared]
        high = self.program.upper[self.squared]
        # Far enough out that the linear cost cannot run away along an unbounded column.
        far = self._size + np.abs(self.program.cost[self.squared]) / self.program.square[self.squared]
        low, high = np.where(np.isfinite(low), low, -far), np.where(np.isfinite(high), high, far)
        counts = np.broadcast_to(counts, len(low))
        which = np.repeat(np.arange(len(low)), counts)
        step = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
        self.add_tangents(which, low[which] + (high - low)[which] * step / np.maximum(counts[which] - 1, 1))

    def shortfalls(self) -> tuple[np.ndarray, np.ndarray]:
        """How much cost each square's tangents miss at the last solution, and the tangent that would not."""
        x, switch = self._reduction.restore(self._values), self.program.switch[self.squared]
        on = np.where(switch == NO_SWITCH, 1.0, np.maximum(x[switch], 1e-6))
        points = np.minimum(x[self.squared] / on, self.program.upper[self.squared])
        modelled = self._values[len(self._reduction.kept) : self._own] * self._size
        missed = 2 * points * x[self.squared] - points**2 * on - modelled
        return self.program.square[self.squared] * np.where(
            missed > 10 * TOLERANCE * self._size, missed, 0
        ), points

    def refine(self, tolerance: float) -> float:
        """Add tangents at the last solution if they miss more cost than this. Returns what they missed."""
        missed, points = self.shortfalls()
        if missed.sum() <= tolerance:
            return 0.0
        which = np.flatnonzero(missed > 0.5 * tolerance / len(missed))
        self.add_tangents(which, points[which])
        return float(missed.sum())

    def solve(self, clock: Clock, start: np.ndarray | None = None, watch: Watch | None = None) -> Solution:
        """Solve from the last basis. Only the integers of `start` are used. Raises Stopped if time is up."""
        clock.check()
        if self._highs.getNumCol() == 0:
            return self._solve_empty()
        if start is not None and self.mixed:
            columns = self._reduction.kept[self.program.integer[self._reduction.kept]]
            self._highs.setSolution(len(columns), self._reduction.position[columns], np.round(start[columns]))
        retries: list[dict[str, Any]] = [{}, {"presolve": "off", "simplex_strategy": DUAL}]
        retries += [] if self.mixed else [{"presolve": "on", "solver": "ipm"}]
        for options in retries:
            if options:
                self._highs.clearSolver()
            before = {name: self._highs.getOptionValue(name)[1] for name in options}
            self.set_options(**options)
            if not self._run(clock, watch):
                return Solution(Status.UNFINISHED)
            self.set_options(**before)
            if (status := _STATUS.get(self._highs.getModelStatus())) is not None:
                return self._solution(status)
        raise SolverError(f"HiGHS failed: {self._highs.modelStatusToString(self._highs.getModelStatus())}")

    def _solve_empty(self) -> Solution:
        lp = self._highs.getLp()
        if max(lp.row_lower_, default=0) > 1e-6 or min(lp.row_upper_, default=0) < -1e-6:
            return Solution(Status.INFEASIBLE)
        value = self.program.value(self._reduction.fixed)
        return Solution(Status.OPTIMAL, self._reduction.fixed.copy(), np.zeros(lp.num_row_), value, value)

    def _run(self, clock: Clock, watch: Watch | None) -> bool:
        """Run in a thread, so that this one can take signals and judge solutions. False if left behind."""
        highs, stop, bound = self._highs, threading.Event(), [-inf]
        found: queue.SimpleQueue[np.ndarray] = queue.SimpleQueue()

        def interrupt(event: Any) -> None:
            if self.mixed and event.callback_type == highspy.cb.HighsCallbackType.kCallbackMipInterrupt:
                bound[0] = event.data_out.mip_dual_bound / self._scale
            event.interrupt(stop.is_set())

        for event in (
            [highs.cbMipInterrupt] if self.mixed else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
        ):
            event.subscribe(interrupt)
        if watch is not None and self.mixed:
            highs.cbMipImprovingSolution.subscribe(
                lambda event: found.put(np.array(event.data_out.mip_solution))
            )
        # An LP's limit counts the earlier solves too.
        highs.setOptionValue(
            "time_limit", (0 if self.mixed else highs.getRunTime()) + clock.remaining + GRACE
        )
        thread = threading.Thread(target=highs.run, name="guc-highs")
        thread.start()
        try:
            while thread.is_alive() and clock.remaining > 0:
                thread.join(POLL)
                latest = None
                while not found.empty():
                    latest = self._reduction.restore(found.get())
                if watch is not None and thread.is_alive() and watch(latest, bound[0]):
                    break
        finally:
            stop.set()
            thread.join(GRACE)
        if thread.is_alive():
            return False
        highs.clearCallbacks()
        return True

    def _solution(self, status: Status) -> Solution:
        if status in (Status.INFEASIBLE, Status.UNBOUNDED) or (
            status is Status.UNFINISHED and not self.mixed
        ):
            return Solution(status)
        info = self._highs.getInfo()
        value = info.objective_function_value / self._scale
        bound = info.mip_dual_bound / self._scale if self.mixed else value
        if self.mixed and info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Solution(status, bound=bound)
        solution = self._highs.getSolution()
        values = np.array(solution.col_value)
        self._values, self.added = values[: self._own], values[self._own :]
        if len(self.added):
            self.added_costs = np.array(solution.col_dual)[self._own :] / self._scale
        duals = None if self.mixed else np.array(solution.row_dual) / self._scale
        return Solution(status, self._reduction.restore(values), duals, value, bound)


def check_options(options: Mapping[str, Any]) -> None:
    for name, argument in (("mip_rel_gap", "gap"), ("time_limit", "time limit")):
        if name in options:
            raise ValueError(f"the option {name} is set by the solve's own {argument}")
    nothing = np.zeros(0)
    Highs(Program.linear(Rows.stack([], 0), nothing, nothing)).set_options(**options)

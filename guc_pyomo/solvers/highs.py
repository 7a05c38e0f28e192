"""A program's linear part, held in HiGHS between solves. Squares are replaced by their tangents."""

from collections.abc import Mapping
from math import inf
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from guc_pyomo.errors import SolverError
from guc_pyomo.solvers.certificates import dual_bound, proves_infeasible
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.highs_thread import Listener, run_briefly, run_highs
from guc_pyomo.solvers.program import NO_SWITCH, Program, Rows, Solution, Status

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
    _MODEL.kIterationLimit: Status.UNFINISHED,
    _MODEL.kSolutionLimit: Status.UNFINISHED,
    _MODEL.kObjectiveTarget: Status.UNFINISHED,
    _MODEL.kObjectiveBound: Status.UNFINISHED,
}


AT_BOUND, BASIC = highspy.HighsBasisStatus.kLower, highspy.HighsBasisStatus.kBasic


class Basis(NamedTuple):
    """The status of each of the program's columns, of the added columns, and of the rows."""

    own: np.ndarray
    added: np.ndarray
    rows: np.ndarray


class Highs:
    """The program's terms are ignored, and its integers too unless `mixed`."""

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
        lower, upper = program.ranges()
        reach = np.maximum(lower**2, upper**2)[self.squared] / self._size
        self._lp = Program.linear(rows, np.r_[lower[kept], np.zeros(n)], np.r_[upper[kept], reach])
        """What HiGHS holds, less the added columns. Bounds are worked out on this."""
        self._price(program.cost)
        if self.mixed:  # the tolerance on reduced costs must not hide the cost of a column that has no end
            endless = np.abs(self._lp.cost[(self._lp.cost != 0) & np.isinf(self._lp.upper - self._lp.lower)])
            self._scale = float(
                np.clip(100 * TOLERANCE / endless.min(initial=inf), self._scale, 1e4 * self._scale)
            )
        self._highs: Any = highspy.Highs()
        self.set_options(**{"output_flag": False} | options)
        status = self._highs.passModel(
            self._own,
            rows.size,
            rows.matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMinimize),
            self._scale * self._lp.offset,
            self._scale * self._lp.cost,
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
        self._values, self._is_warm = np.zeros(self._own), False
        self.added, self.added_costs = np.zeros((2, 0))
        """The values and the reduced costs of the added columns in the last solution."""

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise ValueError(f"HiGHS does not take the option {name} = {value!r}")

    def suggest(self, **options: Any) -> "Highs":
        """Set options that only affect speed, skipping those that this version of HiGHS lacks."""
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
        return self

    def set_mixed(self, mixed: bool) -> None:
        columns = np.flatnonzero(self.program.integer[self._reduction.kept])
        if (mixed := mixed and len(columns) > 0) != self.mixed:
            self.mixed = mixed
            self._highs.changeColsIntegrality(len(columns), columns, np.full(len(columns), mixed, np.uint8))

    def add_rows(self, rows: Rows, added: np.ndarray | None = None) -> np.ndarray:
        """With these [row, column] entries in the added columns, if any. Returns the rows' numbers."""
        self._add_rows(self._reduction.rows(rows), added)
        return np.arange(self._lp.rows.size - rows.size, self._lp.rows.size)

    def _add_rows(self, rows: Rows, added: np.ndarray | None = None) -> None:
        m, self._lp = Rows.stack([rows], self._own).matrix, self._lp.with_rows(rows)
        m = (
            m
            if added is None
            else sparse.hstack([m, sparse.csr_array(added * (np.abs(added) > 1e-9))], "csr")
        )
        self._highs.addRows(rows.size, rows.lower, rows.upper, m.nnz, m.indptr[:-1], m.indices, m.data)

    def _price(self, cost: np.ndarray) -> None:
        program = self.program = self.program.replace(cost=cost)
        own = np.r_[cost[self._reduction.kept], program.square[self.squared] * self._size]
        self._lp = self._lp.replace(
            cost=own, offset=program.value(self._reduction.fixed), price=program.price
        )

    def set_costs(self, cost: np.ndarray) -> None:
        self._price(cost)
        self._highs.changeColsCost(self._own, np.arange(self._own), self._scale * self._lp.cost)
        self._highs.changeObjectiveOffset(self._scale * self._lp.offset)

    def add_columns(self, matrix: sparse.csc_array, cost: np.ndarray) -> None:
        """Non-negative columns, numbered from 0 in the order added. A solution's `bound` leaves them out."""
        n, m = len(cost), matrix
        self._highs.addCols(
            n, self._scale * cost, np.zeros(n), np.full(n, inf), m.nnz, m.indptr[:-1], m.indices, m.data
        )

    def price_added(self, which: np.ndarray, cost: np.ndarray) -> None:
        self._highs.changeColsCost(len(which), which + self._own, self._scale * cost)

    def limit_rows(self, which: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """For rows that hold added columns only."""
        self._lp.rows.lower[which], self._lp.rows.upper[which] = lower, upper
        self._highs.changeRowsBounds(len(which), which, lower, upper)

    def set_bounds(self, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        """For columns that the program leaves free."""
        places = self._reduction.position[columns]
        self._lp.lower[places], self._lp.upper[places] = lower, upper
        self._highs.changeColsBounds(len(places), places, lower, upper)

    def delete_added(self, which: np.ndarray) -> None:
        self._highs.deleteCols(len(which), which + self._own)

    def basis(self) -> Basis | None:
        if not (basis := self._highs.getBasis()).valid:
            return None
        own, columns = np.full(self.program.width, AT_BOUND, object), np.array(basis.col_status, object)
        own[self._reduction.kept] = columns[: len(self._reduction.kept)]
        return Basis(own, columns[self._own :], np.array(basis.row_status, object))

    def set_basis(self, basis: Basis) -> None:
        """Columns past the end of each part are not basic, and rows are. HiGHS mends what does not fit."""

        def padded(part: np.ndarray, size: int, status: Any) -> np.ndarray:
            return np.r_[part, np.full(size - len(part), status, object)]

        own = padded(basis.own, self.program.width, AT_BOUND)[self._reduction.kept]
        start = highspy.HighsBasis()
        start.col_status = list(
            padded(np.r_[padded(own, self._own, BASIC), basis.added], self._highs.getNumCol(), AT_BOUND)
        )
        start.row_status, start.alien = list(padded(basis.rows, self._highs.getNumRow(), BASIC)), True
        self._highs.setBasis(start)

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

    def solve(
        self,
        clock: Clock,
        start: np.ndarray | None = None,
        listener: Listener | None = None,
        proof: bool = True,
    ) -> Solution:
        """Solve from the last basis. Only the integers of `start` are used. Raises Stopped if time is up.

        With `proof`, "infeasible" needs a Farkas ray that we have checked, or a search without presolve,
        which has been known to reject feasible models.
        """
        clock.check()
        if self._highs.getNumCol() == 0:
            return self._solve_empty()
        if start is not None and self.mixed:
            columns = self._reduction.kept[self.program.integer[self._reduction.kept]]
            self._highs.setSolution(len(columns), self._reduction.position[columns], np.round(start[columns]))

        def listen(x: np.ndarray | None, bound: float) -> bool:
            assert listener is not None
            return listener(x if x is None else self._reduction.restore(x), self._mip_bound(bound))

        retries: list[dict[str, Any]] = [
            {},
            {"presolve": "off", "solver": "choose", "simplex_strategy": DUAL},
        ]
        retries += [] if self.mixed else [{"presolve": "on", "solver": "ipm"}]
        for options in retries:
            if options:
                self._highs.clearSolver()
            before = {name: self._highs.getOptionValue(name)[1] for name in options}
            self.set_options(**options)
            is_done = self._is_warm and not (options or self.mixed) and run_briefly(self._highs)
            if not is_done and not run_highs(self._highs, self.mixed, clock, listener and listen):
                return Solution(Status.UNFINISHED)
            self.set_options(**before)
            status = _STATUS.get(self._highs.getModelStatus())
            doubted = proof and status is Status.INFEASIBLE and not (options and self._is_proved_infeasible())
            if status is not None and not doubted:
                return self._solution(status)
        ending = self._highs.modelStatusToString(self._highs.getModelStatus())
        raise SolverError(
            "HiGHS called an LP infeasible with no proof" if doubted else f"HiGHS failed: {ending}"
        )

    def solve_below(self, cutoff: float, clock: Clock) -> Solution:
        """An LP's solution if it costs less than this. The dual simplex method gives up once it cannot."""
        self.set_options(objective_bound=float(self._scale * cutoff))
        solution = self.solve(clock, proof=False)
        return solution if solution.value < cutoff else Solution(Status.UNFINISHED)

    def _is_proved_infeasible(self) -> bool:
        lp = self._lp
        if self.mixed or (lp.lower > lp.upper).any():
            return True
        if self._highs.getNumCol() > self._own:  # the added columns would have to be in the proof
            return False
        least, most = lp.rows.reach(lp.lower, lp.upper)  # one row can show it, and then HiGHS keeps no ray
        if (np.maximum(least, lp.rows.lower) > np.minimum(most, lp.rows.upper) + TOLERANCE).any():
            return True
        _, found, ray = self._highs.getDualRay()
        return bool(found) and proves_infeasible(lp, np.array(ray))

    def _mip_bound(self, bound: float) -> float:
        """Less all that columns could gain whose costs are too small for HiGHS to tell from zero."""
        lp = self._lp
        unseen = np.flatnonzero((lp.cost != 0) & (np.abs(self._scale * lp.cost) < 10 * TOLERANCE))
        return float(bound / self._scale - np.abs(lp.cost[unseen]) @ (lp.upper - lp.lower)[unseen])

    def _solve_empty(self) -> Solution:
        lp = self._highs.getLp()
        if max(lp.row_lower_, default=0) > 1e-6 or min(lp.row_upper_, default=0) < -1e-6:
            return Solution(Status.INFEASIBLE)
        value = self.program.value(self._reduction.fixed)
        return Solution(Status.OPTIMAL, self._reduction.fixed.copy(), np.zeros(lp.num_row_), value, value)

    def _solution(self, status: Status) -> Solution:
        if status in (Status.INFEASIBLE, Status.UNBOUNDED) or (
            status is Status.UNFINISHED and not self.mixed
        ):
            return Solution(status)
        info = self._highs.getInfo()
        value = info.objective_function_value / self._scale
        bound = self._mip_bound(info.mip_dual_bound) if self.mixed else -inf
        if self.mixed and info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Solution(status, bound=bound)
        solution = self._highs.getSolution()
        values = np.array(solution.col_value)
        self._values, self.added = values[: self._own], values[self._own :]
        if len(self.added):
            self.added_costs = np.array(solution.col_dual)[self._own :] / self._scale
        duals, self._is_warm = None, not self.mixed
        if not self.mixed:
            bound, duals = dual_bound(self._lp, np.array(solution.row_dual) / self._scale)
        return Solution(status, self._reduction.restore(values), duals, value, bound)


def check_options(options: Mapping[str, Any]) -> None:
    for name, argument in (("mip_rel_gap", "gap"), ("time_limit", "time limit")):
        if name in options:
            raise ValueError(f"the option {name} is set by the solve's own {argument}")
    nothing = np.zeros(0)
    Highs(Program.linear(Rows.stack([], 0), nothing, nothing)).set_options(**options)

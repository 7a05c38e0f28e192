"""Solve LPs and MIPs with HiGHS, and check what it claims.

HiGHS works to tolerances, so its objective value is not quite a bound, and its presolve has been known to
reject feasible models. So an LP's bound is recomputed from the duals (see `certificates.py`), and a solve
that fails or reports infeasibility is repeated with other options. `highs_model.py` loads and changes the
model.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import highspy
import numpy as np

from guc_pyomo.errors import SolverError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.certificates import dual_bound, proves_infeasible
from guc_pyomo.solvers.highs_model import TOLERANCE, HighsModel
from guc_pyomo.solvers.highs_thread import Listener, run_briefly, run_highs
from guc_pyomo.solvers.program import Program, Rows, Solution, Status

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

_MIP_ATTEMPTS: list[dict[str, Any]] = [{}, {"presolve": "off", "solver": "choose", "simplex_strategy": DUAL}]
_LP_ATTEMPTS = [*_MIP_ATTEMPTS, {"presolve": "on", "solver": "ipm"}]
"""The options to change for each attempt at a solve. Every attempt after the first starts with no basis."""

AT_BOUND = highspy.HighsBasisStatus.kLower
BASIC = highspy.HighsBasisStatus.kBasic
AT_LOWER, IN_BASIS, AT_UPPER = range(3)
"""Statuses as plain numbers, which are far quicker to keep in arrays than HiGHS's own."""
_STATUSES = np.array([AT_BOUND, BASIC, highspy.HighsBasisStatus.kUpper], object)


class Basis(NamedTuple):
    """The status of each of the program's columns, of the added columns, and of the rows."""

    own: np.ndarray
    added: np.ndarray
    rows: np.ndarray


class Highs(HighsModel):
    """A program that stays in HiGHS between solves, with its squared costs replaced by tangents.

    The program's nonlinear terms are ignored. Its integers are relaxed, unless `mixed` is true.
    """

    def __init__(self, program: Program, mixed: bool = False, **options: Any) -> None:
        super().__init__(program, mixed, **options)
        self._values = np.zeros(self._width)
        self._is_warm = False
        self.added, self.added_costs = np.zeros((2, 0))
        """The values and the reduced costs of the added columns in the last solution."""

    def suggest(self, **options: Any) -> "Highs":
        """Set options that only affect speed, skipping those that this version of HiGHS lacks."""
        for name, value in options.items():
            self._highs.setOptionValue(name, value)
        return self

    # Solving

    def solve(
        self,
        clock: Clock,
        start: np.ndarray | None = None,
        listener: Listener | None = None,
        proof: bool = True,
        with_duals: bool = True,
    ) -> Solution:
        """Solve from the last basis. Only the integers of `start` are used. Raises Stopped if time is up.

        With `proof`, an LP is called infeasible only with a checked certificate, and a MIP only after a
        search without presolve. An LP that is solved without `with_duals` gives no bound, and returns sooner.
        """
        clock.check()
        if self._highs.getNumCol() == 0:
            return self._solve_empty()
        if start is not None and self.mixed:
            self._set_mip_start(start)
        for options in _MIP_ATTEMPTS if self.mixed else _LP_ATTEMPTS:
            if not self._run(options, clock, listener):
                return Solution(Status.UNFINISHED)
            status = _STATUS.get(self._highs.getModelStatus())
            is_retry = bool(options)
            lacks_proof = (
                proof and status is Status.INFEASIBLE and not (is_retry and self._is_proved_infeasible())
            )
            if status is not None and not lacks_proof:
                return self._solution(status, with_duals)
        if lacks_proof:
            raise SolverError("HiGHS called an LP infeasible with no proof")
        raise SolverError(f"HiGHS failed: {self._highs.modelStatusToString(self._highs.getModelStatus())}")

    def _set_mip_start(self, start: np.ndarray) -> None:
        columns = self._reduction.kept[self.program.integer[self._reduction.kept]]
        self._highs.setSolution(len(columns), self._reduction.position[columns], np.round(start[columns]))

    def _run(self, options: dict[str, Any], clock: Clock, listener: Listener | None) -> bool:
        """Run HiGHS once with these options changed. False if it did not stop in time and was abandoned."""

        def listen(x: np.ndarray | None, bound: float) -> bool:
            assert listener is not None
            return listener(x if x is None else self._reduction.restore(x), self._mip_bound(bound))

        if options:
            self._highs.clearSolver()
        usual = {name: self._highs.getOptionValue(name)[1] for name in options}
        self.set_options(**options)
        is_done = self._is_warm and not (options or self.mixed) and run_briefly(self._highs)
        if not is_done and not run_highs(self._highs, self.mixed, clock, listener and listen):
            return False
        self.set_options(**usual)
        return True

    def solve_below(self, cutoff: float, clock: Clock) -> Solution:
        """An LP's solution if it costs less than `cutoff`. The dual simplex method stops once it cannot."""
        solution = self._solve_with_cutoff(cutoff, clock)
        return solution if solution.value < cutoff else Solution(Status.UNFINISHED)

    def solve_up_to(self, cutoff: float, clock: Clock) -> Solution:
        """As `solve_below`, with unchecked duals. Past the cutoff, its last point comes as UNFINISHED."""
        solution = self._solve_with_cutoff(cutoff, clock)
        if solution.status is Status.UNFINISHED:
            clock.check()
            if (
                self._highs.getModelStatus() == _MODEL.kObjectiveBound
                and self._highs.getSolution().dual_valid
            ):
                solution = replace(self._solution(Status.OPTIMAL, with_duals=False), status=Status.UNFINISHED)
        return solution if solution.x is None else replace(solution, duals=self.last_duals())

    def _solve_with_cutoff(self, cutoff: float, clock: Clock) -> Solution:
        self.set_options(objective_bound=float(self._scale * cutoff))
        return self.solve(clock, proof=False, with_duals=False)

    def last_duals(self) -> np.ndarray:
        """As HiGHS has them, unchecked. They serve as prices, but not for a bound."""
        duals = (
            self._highs.getSolution().row_dual if self._highs.getNumCol() else np.zeros(self._lp.rows.size)
        )
        return np.array(duals) / self._scale

    def last_reduced_costs(self, columns: np.ndarray) -> np.ndarray:
        """Return those of some free columns where the last solve ended, even if that was at its cutoff."""
        solution = self._highs.getSolution()
        if not solution.dual_valid:
            return np.zeros(len(columns))
        return np.asarray(np.array(solution.col_dual)[self._reduction.position[columns]] / self._scale)

    def refine(self, tolerance: float) -> float:
        """Add tangents at the last solution, if it understates the squared costs by more than `tolerance`.

        Returns the understated cost, or 0 if no tangent was added.
        """
        errors, points = self._epigraphs.errors(self._values, 10 * TOLERANCE)
        missed = self.program.square[self.squared] * errors
        if missed.sum() <= tolerance:
            return 0.0
        which = np.flatnonzero(missed > 0.5 * tolerance / len(missed))
        self.add_tangents(which, points[which])
        return float(missed.sum())

    # Reading and checking the answer

    def _is_proved_infeasible(self) -> bool:
        """Whether to accept a retry's claim of infeasibility. A MIP's retry has run without presolve."""
        lp = self._lp
        if self.mixed or (lp.lower > lp.upper).any():
            return True
        if self._highs.getNumCol() > self._width:  # the added columns would have to be in the proof
            return False
        # When the bounds alone rule out one row, HiGHS returns no ray.
        least, most = lp.rows.reach(lp.lower, lp.upper)
        if (np.maximum(least, lp.rows.lower) > np.minimum(most, lp.rows.upper) + TOLERANCE).any():
            return True
        _, found, ray = self._highs.getDualRay()
        return bool(found) and proves_infeasible(lp, np.array(ray))

    def _mip_bound(self, bound: float) -> float:
        """HiGHS's bound, less the most that can be gained from costs too small for it to tell from zero."""
        lp = self._lp
        tiny = np.flatnonzero((lp.cost != 0) & (np.abs(self._scale * lp.cost) < 10 * TOLERANCE))
        return float(bound / self._scale - np.abs(lp.cost[tiny]) @ (lp.upper - lp.lower)[tiny])

    def _solve_empty(self) -> Solution:
        """Every column is fixed, so the rows only need checking."""
        lp = self._highs.getLp()
        if max(lp.row_lower_, default=0) > 1e-6 or min(lp.row_upper_, default=0) < -1e-6:
            return Solution(Status.INFEASIBLE)
        value = self.program.value(self._reduction.fixed)
        return Solution(Status.OPTIMAL, self._reduction.fixed.copy(), np.zeros(lp.num_row_), value, value)

    def _solution(self, status: Status, with_duals: bool) -> Solution:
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
        self._values = values[: self._width]
        self.added = values[self._width :]
        if len(self.added) and with_duals:
            self.added_costs = np.array(solution.col_dual)[self._width :] / self._scale
        duals = None
        self._is_warm = not self.mixed
        if with_duals and not self.mixed:
            bound, duals = dual_bound(self._lp, np.array(solution.row_dual) / self._scale)
        return Solution(status, self._reduction.restore(values), duals, value, bound)

    # Warm starts

    def own_basis(self) -> Any:
        """The basis as HiGHS holds it. `resume` takes it for a program of the same shape, and is quick."""
        return self._highs.getBasis()

    def resume(self, basis: Any) -> None:
        if basis is not None and basis.valid:
            self._is_warm = self._highs.setBasis(basis) == highspy.HighsStatus.kOk

    def statuses(self, solution: Solution) -> tuple[np.ndarray, np.ndarray]:
        """Of the program's columns and rows at the last solution, for `set_statuses` in a similar program."""
        program = self.program
        x = solution.x
        kept = self._reduction.kept
        assert x is not None
        activity = program.rows.matrix @ x
        columns = np.where(program.upper - x < x - program.lower, AT_UPPER, AT_LOWER)
        rows = np.where(program.rows.upper - activity < activity - program.rows.lower, AT_UPPER, AT_LOWER)
        if self._highs.getNumNz():
            basic = np.asarray(self._highs.getBasicVariables()[1])
            columns[kept[basic[(basic >= 0) & (basic < len(kept))]]] = IN_BASIS
            rows[-1 - basic[(basic < 0) & (-1 - basic < len(rows))]] = IN_BASIS
        return columns, rows

    def set_statuses(self, columns: np.ndarray, rows: np.ndarray) -> None:
        self.set_basis(Basis(_STATUSES[columns], np.zeros(0, object), _STATUSES[rows]))
        self._is_warm = True

    def basis(self) -> Basis | None:
        if not (basis := self._highs.getBasis()).valid:
            return None
        own = np.full(self.program.width, AT_BOUND, object)
        columns = np.array(basis.col_status, object)
        own[self._reduction.kept] = columns[: len(self._reduction.kept)]
        return Basis(own, columns[self._width :], np.array(basis.row_status, object))

    def set_basis(self, basis: Basis) -> None:
        """Start the next solve from this basis.

        Columns that it does not cover are nonbasic, and rows that it does not cover are basic.
        """

        def padded(part: np.ndarray, size: int, status: Any) -> np.ndarray:
            return np.r_[part, np.full(size - len(part), status, object)]

        free = padded(basis.own, self.program.width, AT_BOUND)[self._reduction.kept]
        columns = np.r_[padded(free, self._width, BASIC), basis.added]  # the epigraph columns are basic
        start = highspy.HighsBasis()
        start.col_status = padded(columns, self._highs.getNumCol(), AT_BOUND).tolist()
        start.row_status = padded(basis.rows, self._highs.getNumRow(), BASIC).tolist()
        start.alien = True  # which asks HiGHS to check and repair it
        self._highs.setBasis(start)


def check_options(options: Mapping[str, Any]) -> None:
    """Raise ValueError unless a user may pass all these options to HiGHS."""
    for name, argument in (("mip_rel_gap", "gap"), ("time_limit", "time limit")):
        if name in options:
            raise ValueError(f"the option {name} is set by the solve's own {argument}")
    nothing = np.zeros(0)
    Highs(Program.linear(Rows.stack([], 0), nothing, nothing)).set_options(**options)

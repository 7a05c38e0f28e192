"""Branch and bound on HiGHS, over the whole model or a part of it, until the true gap is met."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf

import numpy as np

from guc_pyomo.algorithms.primal.dispatch import dispatch, dispatch_once
from guc_pyomo.algorithms.primal.diving import dive
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp.layout import POWER
from guc_pyomo.errors import Infeasible, ModelError
from guc_pyomo.problem.assembly import PowerRange, assemble
from guc_pyomo.solvers.convex import is_huge, solve_convex
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.nonlinear.linearisation import linearised
from guc_pyomo.solvers.presolve import presolved
from guc_pyomo.solvers.program import Program, Status

ROUNDS = 50
CUT_ROUNDS = 12
DIVES = 3
"""A dive whose solution brings in lazy rows is followed by another."""
SHORTAGE = 1e3
"""In typical prices."""
REPORT_EVERY = 200
"""Checkpoints between rows of the history, where nothing is found."""

HEURISTIC = {
    "mip_max_nodes": 200,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
"""Options for a search that is only after a schedule."""


@dataclass
class MipSearch:
    """The model with its units held in `states`, and the settled ones within `power`."""

    run: Run
    phase: str
    states: np.ndarray | None = None
    power: PowerRange | None = None
    excluded: float = -inf
    """No schedule left out costs less. Only up to this may the search raise the bound."""
    gap: float | None = None
    """Of this part itself; the run's by default."""
    should_stop: Callable[[float, int], bool] = lambda bound, work: False
    """Given the part's bound, and the checkpoints that HiGHS has passed: a measure of work that repeats."""
    envelope: Envelope | None = None
    proof: bool = False
    """Whether "infeasible" has to be proved even though the bound is not raised."""
    unused: np.ndarray | None = None
    """Columns that are held at zero."""

    def __post_init__(self) -> None:
        self.bound = -inf
        """On this part's optimum."""
        self.x: np.ndarray | None = None
        """The relaxation's last solution."""
        self.found = False
        """Whether it has come upon a valid schedule."""
        self._work, self._stopped = 0, False
        self._assemble()

    def _assemble(self) -> None:
        self._problem = self.run.problem
        self._program = assemble(self._problem, self.run.clock, self.states, self.power)
        if self.unused is not None:
            self._program.upper[self.unused] = 0.0
        if self.run.cuts.size:
            self._program = self._program.with_rows(self._problem.valid(self.run.cuts))

    def _relaxation(self) -> Program:
        if self._problem is not self.run.problem:
            self._assemble()
        return (self.envelope or self.run.envelope).relax(self._program)

    def solve(
        self, rounds: int = ROUNDS, suggested: Mapping[str, object] | None = None, **options: object
    ) -> "MipSearch":
        """HiGHS has no lazy rows, so a search whose solutions bring some in is followed by another."""
        while True:
            self._solve(rounds, suggested or {}, options)
            self.run.record(self.phase)
            if (
                self._problem is self.run.problem
                or self.run.ledger.reached
                or self._stopped
                or self.bound == inf
            ):
                return self

    def relax(self, **options: object) -> np.ndarray | None:
        """Solve the LP alone, for its bound and its solution."""
        run = self.run
        while True:
            program = self._relaxation()
            # Squares stay with HiGHS, whose tangents are far tighter than the QP where a unit is on in part.
            if is_huge(program) and not program.square.any():
                solution = solve_convex(program, run.clock, proof=False)
            else:
                solution = self._with_tangents(Highs(program, False, **options), run.gap).solve(
                    run.clock, proof=False
                )
            self._raise(solution.bound)
            run.record(self.phase)
            if solution.x is None or not run.tighten(
                solution.x[: self._problem.system.width], solution.duals
            ):
                return solution.x

    def dive(self) -> np.ndarray | None:
        """For a schedule alone. Returns the last whole solution, which may fall short in the shared rows.

        Those are elastic, since a part of the model may lack the units that would make up for a step.
        """
        run, x = self.run, None
        for _ in range(DIVES):
            program, problem = self._relaxation(), self._problem
            shared = problem.row_owner[problem.linking] < 0
            elastic = program.elastic(
                problem.linking[shared], SHORTAGE * program.price / problem.row_size[shared]
            )
            highs = Highs(presolved(elastic), simplex_dual_edge_weight_strategy=1)
            if (found := dive(run, self._with_tangents(highs, run.gap))) is not None:
                x, is_short = found, found[program.width :].max(initial=0.0) > 1e-6
                if is_short:
                    dispatch_once(run, x[: problem.system.width])
                else:
                    self._use(x, exact=not len(highs.squared))
            run.record(self.phase)
            if problem is run.problem or run.ledger.reached:
                break
        return x

    def _solve(self, rounds: int, suggested: Mapping[str, object], options: dict[str, object]) -> None:
        run, ledger, envelope = self.run, self.run.ledger, self.envelope or self.run.envelope
        gap = run.gap if self.gap is None else self.gap
        if self._program.terms:
            self._cut_relaxation(envelope, gap)
        highs = Highs(self._relaxation(), mixed=True, mip_abs_gap=0.0).suggest(**suggested)
        highs.set_options(**options)
        exact = not len(self._with_tangents(highs, gap).squared) and not self._program.terms
        for count in range(rounds):
            highs.set_options(mip_rel_gap=gap if exact else gap * 0.8 * 0.5**count)
            proof = self.proof or self.excluded > -inf or self.envelope is not None
            solution = highs.solve(run.clock, self._start(), self._listen, proof)
            if solution.status is Status.UNBOUNDED:
                raise ModelError(
                    "the objective is unbounded below, or a nonlinear term's variables need bounds"
                )
            if solution.status is Status.INFEASIBLE:
                if self.excluded == inf and ledger.incumbent is None:
                    raise Infeasible
                # Beside a valid schedule, an infeasible whole model is a solver's slip and proves nothing.
                self._raise(inf if self.excluded < inf else -inf)
                return
            before, cost = self.bound, ledger.cost
            self._raise(solution.bound)
            if solution.x is None:
                return
            self.x = solution.x
            self._use(solution.x, exact)
            close = ledger.incumbent is not None and ledger.cost - self.bound <= gap * abs(ledger.cost)
            if (
                exact
                or close
                or ledger.reached
                or solution.status is not Status.OPTIMAL
                or self._problem is not run.problem
            ):
                self._stopped |= close
                return
            highs.add_rows(cuts := envelope.separate(solution.x))
            refined = highs.refine(0.01 * gap * abs(solution.value))
            if ledger.cost < cost:
                self._add_incumbent_tangents(highs)
            gain = self.bound - before + (cost - ledger.cost if ledger.incumbent else 0.0)
            if not refined and (not cuts.size or gain < 0.01 * gap * abs(solution.value)) and count:
                return
            run.record(self.phase)

    def _cut_relaxation(self, envelope: Envelope, gap: float) -> None:
        """Find the cuts on the LP, where a round costs far less than on the MIP."""
        solver, value = self.run.convex_solver(self._relaxation()), -inf
        for _ in range(CUT_ROUNDS):
            solution = solver.solve(self.run.clock, proof=False)
            if solution.x is None:
                return
            self._raise(solution.bound)
            if solution.value - value < 0.02 * gap * abs(solution.value):
                return
            value = solution.value
            solver.add_rows(envelope.separate(solution.x))

    def _use(self, solution: np.ndarray, exact: bool) -> None:
        """Turn the relaxation's solution into a schedule."""
        run, program, x = self.run, self._program, solution[: self._problem.system.width]
        valid = not program.terms and run.offer(x)
        if not (valid and (exact or run.ledger.reached)):
            valid |= dispatch_once(run, x, x) if self.envelope is None else dispatch(run, x, x) is not None
        if not valid and program.terms and program.is_mixed:
            # The relaxation promised more than the curves give. Their tangents at x promise less.
            highs = Highs(linearised(program, solution, 1e3 * program.price), mixed=True, mip_rel_gap=run.gap)
            if (other := self._with_tangents(highs, run.gap).solve(run.clock, proof=False).x) is not None:
                valid = dispatch(run, other[: len(x)], other[: len(x)]) is not None
        self.found |= valid

    def _raise(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self.run.ledger.raise_bound(min(self.bound, self.excluded))

    def _start(self) -> np.ndarray | None:
        best, program = self.run.ledger.incumbent, self._program
        if best is None:
            return None
        integers = np.flatnonzero(program.integer)
        x = best.x[integers]
        return best.x if ((program.lower[integers] <= x) & (x <= program.upper[integers])).all() else None

    def _listen(self, solution: np.ndarray | None, bound: float) -> bool:
        run = self.run
        self._work += 1
        self._raise(bound)
        if solution is not None:
            x = solution[: self._problem.system.width]
            valid = not self._program.terms and run.offer(x)
            if (
                not valid and run.ledger.incumbent is None
            ):  # so that a stop does not find the run with nothing
                valid = dispatch_once(run, x, x)
            self.found |= valid
        if solution is not None or self._work % REPORT_EVERY == 0:
            run.record(self.phase)
        self._stopped = self.should_stop(self.bound, self._work)
        return run.ledger.reached or self._stopped

    def _with_tangents(self, highs: Highs, gap: float) -> Highs:
        """Enough that their error, square x spacing^2 / 4 at worst, is a small part of the gap."""
        problem, program, columns = self._problem, highs.program, highs.squared
        lower, power = program.lower.copy(), problem.columns[problem.on_dp, POWER]
        lower[power] = np.maximum(lower[power], problem.fleet.table("p_min")[problem.on_dp])
        width = np.nan_to_num((program.upper - lower)[columns], posinf=0.0).clip(0)
        size = program.price * np.maximum(np.nan_to_num(np.abs(program.upper[columns]), posinf=0.0), 1e-6)
        counts = 1 + np.ceil(width * np.sqrt(program.square[columns] / (gap * size)))
        highs.spread_tangents(np.clip(counts, 2, 10).astype(int), lower)
        self._add_incumbent_tangents(highs)
        return highs

    def _add_incumbent_tangents(self, highs: Highs) -> None:
        if (best := self.run.ledger.incumbent) is not None:
            points = best.x[highs.squared]
            highs.add_tangents(np.flatnonzero(points), points[points != 0])

"""Branch and bound on HiGHS, over the whole model or a part of it, until the true gap is met."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np

from guc_pyomo.algorithms.primal.dispatch import dispatch
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp import ON, POWER
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.subproblems import NoSchedule
from guc_pyomo.solvers.clock import Clock, Stopped
from guc_pyomo.solvers.convex import is_huge, solve_convex
from guc_pyomo.solvers.diving import dive
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.interior import convex_solver
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.nonlinear.linearisation import linearised
from guc_pyomo.solvers.program import Program, Status

ROUNDS = 50
CUT_ROUNDS = 12
REPORT_EVERY = 1.0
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
class Search:
    """One program that `Assembler.assemble` made."""

    run: Run
    program: Program
    phase: str
    excluded: float = -inf
    """No schedule left out of the program costs less. Only up to this may the search raise the bound."""
    gap: float | None = None
    """Of the program itself; the run's by default."""
    enough: Callable[[float], bool] = lambda bound: False
    """Given the program's bound, whether to stop early."""
    envelope: Envelope | None = None

    def __post_init__(self) -> None:
        self.bound = -inf
        """On the program's own optimum."""
        self.x: np.ndarray | None = None
        """The relaxation's last solution."""
        self._reported = self.run.clock.elapsed

    def solve(self, clock: Clock | None = None, rounds: int = ROUNDS, **options: object) -> "Search":
        """Returns when this clock runs out, but raises Stopped when the run's does."""
        run = self.run
        try:
            self._solve(clock or run.clock, rounds, options)
        except Stopped:
            run.clock.check()
        run.record(self.phase)
        return self

    def relax(self, **options: object) -> np.ndarray | None:
        """Solve the LP alone, for its bound and its solution."""
        run, program = self.run, self.run.envelope.relax(self.program)
        # Squares stay with HiGHS, whose tangents are far tighter than the QP where a unit is on in part.
        if is_huge(program) and not program.square.any():
            solution = solve_convex(program, run.clock)
        else:
            highs = Highs(program, mixed=False, **options)
            self._add_tangents(highs, run.gap)
            solution = highs.solve(run.clock)
        if solution.status is Status.OPTIMAL:
            self._raise(solution.bound)
        run.record(self.phase)
        return solution.x

    def dive(self, clock: Clock) -> None:
        """Try for a schedule from the LP alone."""
        run = self.run
        highs = Highs(run.envelope.relax(self.program))
        self._add_tangents(highs, run.gap)
        with suppress(Stopped):
            if (x := dive(highs, run.problem.columns[:, ON].ravel(), clock)) is not None:
                self._use(x, run.clock, exact=False)
        run.record(self.phase)

    def _solve(self, clock: Clock, rounds: int, options: dict[str, object]) -> None:
        run, program, envelope = self.run, self.program, self.envelope or self.run.envelope
        gap = run.gap if self.gap is None else self.gap
        if program.terms:
            self._cut_relaxation(envelope, clock, gap)
        highs = Highs(envelope.relax(program), mixed=True, **{"mip_abs_gap": 0.0} | options)
        exact = not program.terms and not len(highs.squared)
        self._add_tangents(highs, gap)
        for count in range(rounds):
            highs.set_options(mip_rel_gap=gap if exact else gap * 0.8 * 0.5**count)
            solution = highs.solve(clock, self._start(), self._watch)
            if solution.status is Status.UNBOUNDED:
                raise ModelError(
                    "the objective is unbounded below, or a nonlinear term's variables need bounds"
                )
            if solution.status is Status.INFEASIBLE:
                if self.excluded == inf and run.best is None:
                    raise NoSchedule
                # Beside a valid schedule, an infeasible whole model is a solver's slip and proves nothing.
                self._raise(inf if self.excluded < inf else -inf)
                return
            before, cost = self.bound, run.cost
            self._raise(solution.bound)
            if solution.x is None:
                return
            self.x = solution.x
            self._use(solution.x, clock, exact)
            close = run.best is not None and run.cost - self.bound <= gap * abs(run.cost)
            if exact or close or run.reached or solution.status is not Status.OPTIMAL:
                return
            cuts = envelope.separate(solution.x)
            highs.add_rows(cuts)
            refined = highs.refine(0.01 * gap * abs(solution.value))
            if run.cost < cost:
                self._add_best_tangents(highs)
            gain = self.bound - before + (cost - run.cost if run.best else 0.0)
            if not refined and (not cuts.size or gain < 0.01 * gap * abs(solution.value)) and count:
                return
            run.record(self.phase)

    def _cut_relaxation(self, envelope: Envelope, clock: Clock, gap: float) -> None:
        """Find the cuts on the LP, where a round costs far less than on the MIP."""
        highs, value = convex_solver(envelope.relax(self.program)), -inf
        for _ in range(CUT_ROUNDS):
            solution = highs.solve(clock)
            if solution.x is None:
                return
            self._raise(solution.bound)
            if solution.value - value < 0.02 * gap * abs(solution.value):
                return
            value = solution.value
            highs.add_rows(envelope.separate(solution.x))

    def _use(self, x: np.ndarray, clock: Clock, exact: bool) -> None:
        """Turn the relaxation's solution into a schedule."""
        run, program = self.run, self.program
        if not program.terms and run.offer(x) and (exact or run.reached):
            return
        key = np.round(x[: run.problem.system.width][run.problem.system.integer]).astype(np.int64).tobytes()
        if key in run.tried and self.envelope is None:
            return
        run.tried.add(key)
        if not dispatch(run, x, clock) and program.terms and program.is_mixed:
            # The relaxation promised more than the curves give. Their tangents at x promise less.
            highs = Highs(linearised(program, x, 1e3 * program.price), mixed=True, mip_rel_gap=run.gap)
            self._add_tangents(highs, run.gap)
            if (other := highs.solve(clock).x) is not None:
                dispatch(run, other, clock)

    def _raise(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self.run.raise_bound(min(self.bound, self.excluded))

    def _start(self) -> np.ndarray | None:
        best, program = self.run.best, self.program
        if best is None:
            return None
        integers = np.flatnonzero(program.integer)
        inside = (program.lower[integers] <= best.x[integers]) & (best.x[integers] <= program.upper[integers])
        return best.x if inside.all() else None

    def _watch(self, x: np.ndarray | None, bound: float) -> bool:
        run = self.run
        self._raise(bound)
        if x is not None and not self.program.terms:
            run.offer(x)
        elif x is not None and run.best is None:  # so that a stop does not find the run with nothing
            dispatch(run, x)
        if x is not None or run.clock.elapsed > self._reported + REPORT_EVERY:
            self._reported = run.clock.elapsed
            run.record(self.phase)
        return run.reached or self.enough(self.bound)

    def _add_tangents(self, highs: Highs, gap: float) -> None:
        """Enough that their error, square x spacing^2 / 4 at worst, is a small part of the gap."""
        problem, program, columns = self.run.problem, highs.program, highs.squared
        lower = program.lower.copy()
        power = problem.columns[problem.on_dp, POWER]
        p_min = np.array([unit.p_min for unit in problem.units])[problem.on_dp, None]
        lower[power] = np.maximum(lower[power], p_min)
        width = np.nan_to_num((program.upper - lower)[columns], posinf=0.0)
        size = program.price * np.maximum(np.nan_to_num(np.abs(program.upper[columns]), posinf=0.0), 1e-6)
        counts = 1 + np.ceil(width * np.sqrt(program.square[columns] / (gap * size)))
        highs.spread_tangents(np.clip(counts, 2, 10).astype(int), lower)
        self._add_best_tangents(highs)

    def _add_best_tangents(self, highs: Highs) -> None:
        if self.run.best is not None:
            points = self.run.best.x[highs.squared]
            highs.add_tangents(np.flatnonzero(points), points[points != 0])

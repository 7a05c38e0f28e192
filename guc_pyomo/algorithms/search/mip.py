"""Branch and bound by HiGHS, over the whole model or a part of it.

HiGHS takes neither squares, nonlinear terms nor lazy rows. So it solves a linear relaxation, each of whose
solutions is dispatched exactly and judged. Tangents and rows are then added, and it solves again, until the
true gap is met (outer approximation; Duran and Grossmann, 1986).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf

import numpy as np

from guc_pyomo.algorithms.bounds.reduced_costs import ReducedCosts
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch, dispatch_once
from guc_pyomo.algorithms.search.restriction import Restriction, add_incumbent_tangents, with_tangents
from guc_pyomo.dispatch.losses import with_linear_losses
from guc_pyomo.errors import Infeasible, ModelError
from guc_pyomo.problem.lazy import VIOLATION
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.nonlinear.linearisation import linearised
from guc_pyomo.solvers.program import Solution, Status
from guc_pyomo.solvers.risk import risk_averse_mip
from guc_pyomo.subproblems.group import FREE

CUT_ROUNDS = 12
"""The most LPs that refine the nonlinear terms' relaxation before a MIP. Each costs far less than a MIP."""
LINEARISATIONS = 3
"""The most MIPs with linearised losses, each at the best schedule that the earlier ones have given."""
REPORT_EVERY = 200
"""Checkpoints between rows of the history, while nothing is found."""

StopRule = Callable[[float, int], bool]
"""Given a search's bound and its work so far, whether it should stop. Work is counted in checkpoints, which
are the times that HiGHS asks whether to go on. Unlike seconds, they are the same in every run."""


@dataclass(frozen=True)
class Effort:
    """How hard a MIP is searched. By default it is solved to the run's gap."""

    gap_share: float = 1.0
    """The gap to which the MIP itself is solved, as a share of the run's."""
    rounds: int = 50
    """The most solves, between which the relaxation is refined."""
    should_stop: StopRule = lambda bound, work: False
    hints: Mapping[str, object] = field(default_factory=dict)
    """Options of HiGHS that only affect its speed. Any that its version lacks is skipped."""
    options: Mapping[str, object] = field(default_factory=dict)


@dataclass
class MipSearch:
    run: Run
    phase: str
    part: Restriction = Restriction()  # noqa: RUF009
    effort: Effort = Effort()
    least_outside: float = -inf
    """No schedule outside the part costs less. The search raises the run's bound only up to this."""
    envelope: Envelope | None = None
    """The relaxation of the nonlinear terms, if it is not the run's."""
    needs_proof: bool = False
    """Whether "infeasible" has to be proved, even though the search does not raise the run's bound."""

    def __post_init__(self) -> None:
        self.bound = -inf
        """On the part's optimum. It is infinite if the part has no schedule."""
        self.x: np.ndarray | None = None
        """The relaxation's last solution."""
        self.has_found = False
        """Whether the search has come upon a valid schedule."""
        self._gap = self.run.gap * self.effort.gap_share
        self._work = 0
        self._has_stopped = False
        self._value = inf
        """The relaxation's cost at `x`."""
        self._has_tried_not_burning = False

    def solve(self) -> "MipSearch":
        """A search whose solutions bring in lazy rows is followed by another."""
        run = self.run
        while True:
            self._problem = run.problem
            self._program = self.part.program(run)
            self._search()
            run.record(self.phase)
            if self._problem is run.problem or run.is_done or self._has_stopped or self.bound == inf:
                return self
            is_heuristic = self.least_outside == -inf and self.envelope is None
            if is_heuristic and self.has_found and not run.problem.has_limits_beyond(self._problem):
                return self

    def _search(self) -> None:
        run = self.run
        gap = self._gap
        envelope = self.envelope or self.run.envelope
        if self._program.terms:
            self._refine_by_lps(envelope)
        relaxed = envelope.relax(self._program)
        risk = self._problem.risk
        highs = Highs(relaxed, mixed=True) if risk is None else risk_averse_mip(relaxed, risk)
        highs.set_options(mip_abs_gap=0.0)
        highs.suggest(**self.effort.hints)
        highs.set_options(**self.effort.options)
        is_exact = not len(with_tangents(run, highs, gap).squared) and not self._program.terms
        is_exact &= not self._problem.lossy_grids
        for count in range(self.effort.rounds):
            highs.set_options(mip_rel_gap=gap if is_exact else gap * 0.8 * 0.5**count)
            solution = self._solve_relaxation(highs)
            bound_before = self.bound
            cost_before = run.best.cost
            self._raise_bound(solution.bound)
            if solution.x is None:
                return
            self.x = solution.x
            self._value = solution.value
            self._make_schedule(solution.x, is_exact)
            is_solved = run.best.incumbent is not None and run.best.cost - self.bound <= gap * abs(
                run.best.cost
            )
            self._has_stopped |= is_solved
            is_over = solution.status is not Status.OPTIMAL or self._problem is not run.problem
            if is_exact or is_solved or is_over or run.is_done:
                return
            # Cut off this solution of the relaxation, and go on if that promises a gain.
            negligible = 0.01 * gap * abs(solution.value)
            highs.add_rows(cuts := envelope.separate(solution.x))
            has_new_tangents = highs.refine(negligible)
            if run.best.cost < cost_before:
                add_incumbent_tangents(run, highs)
            gain = self.bound - bound_before + (cost_before - run.best.cost if run.best.incumbent else 0.0)
            if count and not has_new_tangents and (not cuts.size or gain < negligible):
                return
            run.record(self.phase)

    def _solve_relaxation(self, highs: Highs) -> Solution:
        """The solution of an infeasible part has an infinite bound."""
        needs_proof = self.needs_proof or self.least_outside > -inf or self.envelope is not None
        solution = highs.solve(self.run.clock, self._start(), self._listen, needs_proof)
        if solution.status is Status.UNBOUNDED:
            raise ModelError("the objective is unbounded below, or a nonlinear term's variables need bounds")
        if solution.status is not Status.INFEASIBLE:
            return solution
        if self.least_outside < inf:
            return Solution(Status.INFEASIBLE, bound=inf)
        if self.run.best.incumbent is None:
            raise Infeasible
        return solution  # beside a valid schedule, an infeasible whole model is a numerical error

    def _make_schedule(self, solution: np.ndarray, is_exact: bool) -> None:
        """Offer a solution of the relaxation. Unless that is exact, offer its commitment's dispatch too."""
        run = self.run
        program = self._program
        x = solution[: self._problem.system.width]
        is_valid = not program.terms and run.offer(x)
        if not (is_valid and (is_exact or run.is_done)):
            # In another box of the nonlinear terms, the same commitment may have another local optimum.
            is_valid |= dispatch_once(run, x, x) if self.envelope is None else dispatch(run, x, x) is not None
        if not is_valid and program.terms and program.is_mixed:
            # The commitment is infeasible on the exact curves. Their tangents at the solution may give one
            # that is not.
            highs = Highs(linearised(program, solution, 1e3 * program.price), mixed=True, mip_rel_gap=run.gap)
            if (other := with_tangents(run, highs, run.gap).solve(run.clock, proof=False).x) is not None:
                is_valid = dispatch(run, other[: len(x)], other[: len(x)]) is not None
        if self._problem.lossy_grids and program.is_mixed and not run.is_done:
            is_valid |= self._search_without_burning(x, is_valid)
        self.has_found |= is_valid
        if program.terms and not run.is_done and any(lazy.needs_rounding(x) for lazy in self._problem.lazy):
            run.add_lazy_rows(x, is_schedule=True)  # the dispatch has avoided them, but the bound needs them

    def _search_without_burning(self, x: np.ndarray, is_valid: bool) -> bool:
        """Search again with linearised losses, if x burns power in lines. True if that gives a schedule.

        The commitment in x counts on burning, so it may be poor or infeasible with the exact losses.
        """
        run = self.run
        burnt = self._problem.burnt_power(x)
        if burnt <= VIOLATION or (is_valid and self.least_outside == -inf) or self._has_tried_not_burning:
            return False
        if is_valid and run.best.cost - self._value <= run.best.allowance(run.best.cost):
            return False
        self._has_tried_not_burning = is_valid
        run.best.obstacle = "the relaxation of the losses can burn power where prices are negative"
        for _ in range(LINEARISATIONS):
            cost = run.best.cost
            near = x if run.best.incumbent is None else run.best.incumbent.x
            program = with_linear_losses(
                run.envelope.relax(self.part.program(run)), run.problem.lossy_grids, near
            )
            highs = Highs(program, mixed=True, mip_rel_gap=run.gap).suggest(**self.effort.hints)
            if (other := with_tangents(run, highs, run.gap).solve(run.clock, proof=False).x) is None:
                break
            problem = run.problem
            x = other[: problem.system.width]
            is_valid |= dispatch_once(run, x, x)
            if is_valid and run.best.cost >= cost and not run.problem.has_limits_beyond(problem):
                break
        return is_valid

    def _refine_by_lps(self, envelope: Envelope) -> None:
        solver = self.run.convex_solver(envelope.relax(self._program))
        value = -inf
        for _ in range(CUT_ROUNDS):
            solution = solver.solve(self.run.clock, proof=False)
            if solution.x is None:
                return
            self._raise_bound(solution.bound)
            if solution.value - value < 0.02 * self._gap * abs(solution.value):
                return
            value = solution.value
            solver.add_rows(envelope.separate(solution.x))

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        self.run.best.raise_bound(min(self.bound, self.least_outside))

    def _start(self) -> np.ndarray | None:
        """The incumbent, if it lies in the part."""
        incumbent = self.run.best.incumbent
        program = self._program
        if incumbent is None:
            return None
        integers = np.flatnonzero(program.integer)
        x = incumbent.x[integers]
        return (
            incumbent.x if ((program.lower[integers] <= x) & (x <= program.upper[integers])).all() else None
        )

    def _is_promising_with_losses(self, x: np.ndarray) -> bool:
        best = self.run.best
        return (
            bool(self._problem.lossy_grids)
            and self._problem.objective(x) < best.cost - best.allowance(best.cost) / 2
        )

    def _listen(self, solution: np.ndarray | None, bound: float) -> bool:
        """HiGHS calls this at each checkpoint and with each new solution. True stops it."""
        run = self.run
        self._work += 1
        self._raise_bound(bound)
        if solution is not None:
            x = solution[: self._problem.system.width]
            is_valid = not self._program.terms and run.offer(x)
            # A time limit must not find the run empty. With losses, only a dispatch gives a schedule.
            if not is_valid and (run.best.incumbent is None or self._is_promising_with_losses(x)):
                is_valid = dispatch_once(run, x, x)
            self.has_found |= is_valid
        if solution is not None or self._work % REPORT_EVERY == 0:
            run.record(self.phase)
        self._has_stopped = self.effort.should_stop(self.bound, self._work)
        return run.is_done or self._has_stopped


def solve_whole_mip(run: Run, effort: Effort = Effort()) -> None:
    MipSearch(run, "mip", effort=effort, least_outside=inf).solve()


def find_any_schedule(run: Run, phase: str) -> None:
    """Search the whole MIP until it has a schedule.

    This may prove infeasibility, but never raises the bound.
    """
    effort = Effort(should_stop=lambda *_: run.best.incumbent is not None)
    if MipSearch(run, phase, effort=effort, needs_proof=True).solve().bound == inf:
        raise Infeasible


def solve_reduced_mip(run: Run, reduced_costs: ReducedCosts) -> None:
    """The whole MIP after reduced-cost fixing, which excludes no schedule cheaper than the incumbent."""
    best = run.best
    value, preferred, costs = reduced_costs
    is_fixed = (costs > best.cost - value + best.allowance(best.cost) * 1e-3) | np.isinf(costs)
    part = Restriction(np.where(is_fixed, preferred, FREE))
    MipSearch(run, "mip", part, least_outside=value + costs[is_fixed].min(initial=inf)).solve()

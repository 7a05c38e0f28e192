"""Benders decomposition on the first stage, which is also known as the L-shaped method.

1. Cuts are made at points between the master LP's solution and the best point so far, until the two meet.
   This is the in-out rule of Ben-Ameur and Neto (2007), and it gives the bound.
2. A small MIP round that solution gives a first stage with whole integers, and cuts are made there too.
3. Each scenario is scheduled under that first stage, and the whole is judged. This gives the cost.

The steps repeat with new multipliers on the rows that tie periods. If the gap then stalls, the master is
solved as a whole MIP. Where only sizes are shared, `dual_decomposition.py` raises the bound after the first
judgement that leaves the gap open, and again at the end.
"""

from functools import reduce
from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.benders import batches
from guc_pyomo.algorithms.benders.dual_decomposition import DualDecomposition
from guc_pyomo.algorithms.benders.master import BendersMaster
from guc_pyomo.algorithms.benders.recourse import BendersCuts
from guc_pyomo.algorithms.benders.risk import RiskAdjustment
from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.solvers.joining import extended_places, joined_program
from guc_pyomo.solvers.program import Program

STEP = 0.5
"""How far each point lies from the best one so far, towards the master's solution."""
LP_ROUNDS = 25
"""The most rounds of cuts in step 1."""
MIP_ROUNDS = 6
"""The most rounds of cuts in step 2."""
CYCLES = 12
"""The most times that the steps repeat."""
ACCURACY = 0.2
"""A step ends once the cuts are this near the truth, as a share of the asked gap."""
FIRST_PENALTY = 30.0
"""On a system row's shortfall, in units of the typical price. It grows while a first stage is short."""
PENALTY_GROWTH = 30.0
LAST_PENALTY = 1e5
LIKELY = 0.8
"""A point whose relaxed cost is this near the bound, as a share of the asked gap, usually closes the gap."""
WORK = 60
"""The budget of a small MIP, in checkpoints of HiGHS's search."""


class Benders:
    def __init__(self, run: TwoStageRun) -> None:
        self._run = run
        whole = run.whole
        first, self._risk = _first_stage(run)
        self._master = BendersMaster(first, whole.shared_count, whole.layout.periods, whole.is_linked)
        self._dual = DualDecomposition(run, first) if DualDecomposition.suits(run) else None
        self._columns = whole.layout.numbers
        """[unit, series, period]: the master's columns for the commitment."""
        self._penalty = FIRST_PENALTY

    def solve(self) -> None:
        """Go on while the gap shrinks. The first point is the Run's start, or else has every unit on."""
        run = self._run
        best = self._run.best
        master = self._master
        on = self._columns[:, 0]
        if (master.first.lower > master.first.upper).any():
            return
        start = run.start
        wanted = np.ones(on.shape, bool) if start is None else start[run.whole.layout.units]
        point = master.nearest(on.ravel(), wanted.ravel(), run.clock)
        value = self._cut(point, is_tied=True)
        is_whole = False
        gap = inf
        if start is not None or self._is_fixed:
            self._judge(point, value)
        least = inf
        chosen = point
        has_judged = False
        for cycle in range(CYCLES):
            if run.is_done:
                return
            relaxed = self._converge(point, value, is_rough=cycle == 0 and not run.whole.is_linked)
            point, estimate = self._commit(relaxed, point, is_whole)
            if self._is_likely_last(estimate):
                self._judge(point, estimate)
            if run.is_done:
                return
            value = self._cut(point, is_tied=True)
            is_short = bool(run.suspects) and self._penalty < LAST_PENALTY
            if value < least and not is_short:
                least = value
                chosen = point
            if self._is_worth_judging(value, is_short, cycle):
                self._judge(point, value)
                if not has_judged:
                    self._raise_bound_with_integers()
                has_judged = True
            if is_short:
                self._penalty *= PENALTY_GROWTH
                value = self._cut(point, is_tied=False)
            elif least - best.bound < 0.8 * gap and not self._is_exhausted(value):
                gap = least - best.bound
            elif is_whole:
                break
            else:
                is_whole = True
        if not run.is_done and (least < best.cost or best.incumbent is None):
            self._judge(chosen, least)
        self._raise_bound_with_integers()

    def _raise_bound_with_integers(self) -> None:
        run = self._run
        if self._dual is not None and not run.is_done:
            self._dual.raise_bound(run.whole.weights if self._risk is None else self._risk.weights)

    @property
    def _is_fixed(self) -> bool:
        """Whether the bounds leave only one choice of the first stage."""
        first = self._master.first
        is_fixed = (first.lower == first.upper)[: self._master.shared]
        return bool(is_fixed[self._columns[:, 0]].all() and is_fixed[self._columns.size :].all())

    def _is_likely_last(self, estimate: float) -> bool:
        """Return whether to schedule a point before the cuts with new multipliers, which may be needless.

        That pays only where every unit is in the first stage, so that a schedule is as quick as a cut.
        """
        run = self._run
        is_near = estimate < run.best.bound + LIKELY * run.best.allowance(estimate)
        return is_near and not (run.whole.has_quick_start or run.suspects)

    def _is_worth_judging(self, value: float, is_short: bool, cycle: int) -> bool:
        """Return whether a point may close the gap, or a schedule is overdue. Scheduling it is slow."""
        best = self._run.best
        clock = self._run.clock
        if value < min(best.cost, best.bound + best.allowance(value)):
            return not is_short or best.incumbent is None
        is_late = clock.remaining < clock.total
        if best.incumbent is None:
            return is_late or (cycle >= 2 and not is_short)
        return is_late and not is_short and value < best.cost - best.allowance(value) / 2

    def _is_exhausted(self, value: float) -> bool:
        """Return whether the relaxed recourse has no more to give, so that its integers make the gap."""
        return value - self._run.best.bound < ACCURACY * self._run.best.allowance(value)

    def _cut(self, x: np.ndarray, is_tied: bool) -> float:
        """Add the cuts at this point of the first stage, and return its value."""
        run = self._run
        master = self._master
        # A modeler's variable may lie in a row that ties periods. Only new multipliers then give a new slope.
        is_tied = is_tied or run.whole.is_linked
        penalty = self._penalty * master.first.price
        risk = self._risk
        apart = risk is not None or self._dual is not None
        by_batch = run.scenarios.call_all(
            batches.cuts, run.clock, x[: master.shared], is_tied, penalty, apart
        )
        found = [cuts for batch in by_batch for cuts in batch]
        if self._dual is not None:
            self._dual.note(found)
        cuts = reduce(BendersCuts.plus, found) if risk is None else risk.summed(found, x, is_tied)
        master.add(cuts, is_new_family=is_tied)
        run.suspects = list(cuts.short)
        return master.first.value(x) + cuts.value

    def _converge(self, core: np.ndarray, least: float, is_rough: bool) -> np.ndarray:
        """Make cuts until the master LP is solved, from a point and its value. Returns the LP's solution."""
        run = self._run
        master = self._master
        before = -inf
        for count in range(LP_ROUNDS + 1):
            solution = master.relaxed(run.clock)
            run.best.raise_bound(solution.bound)
            run.record("benders", solution.value)
            assert solution.x is not None
            x = solution.x[: master.first.width]
            enough = ACCURACY * run.best.allowance(solution.value)
            remaining = min(least - solution.value, solution.value - before if is_rough else inf)
            has_converged = remaining < enough and solution.bound > -inf
            if run.is_done or has_converged or count == LP_ROUNDS:
                break
            has_stalled = solution.value - before < 0.1 * enough
            before = solution.value
            point = x if has_stalled else core + STEP * (x - core)
            if (value := self._cut(point, is_tied=False)) < least:
                least = value
                core = point
            elif has_stalled:
                break
        return x

    def _commit(self, relaxed: np.ndarray, last: np.ndarray, is_whole: bool) -> tuple[np.ndarray, float]:
        """Solve the master with whole integers, adding cuts after each solve.

        Returns the cheapest point and its value, or the last point if no solve was needed.
        """
        run = self._run
        master = self._master
        least = inf
        chosen = last
        if run.is_done:
            return chosen, least
        is_free = np.zeros(len(self._columns), bool)
        for _ in range(MIP_ROUNDS):
            on = relaxed[self._columns[:, 0]]
            is_free |= (np.abs(on - on.round()) > 1e-6).any(axis=1)
            held = self._columns[~is_free].ravel()
            gap = ACCURACY * run.best.gap
            solution = None if is_whole else master.near(relaxed, held, gap, run.clock, WORK)
            if solution is None or solution.x is None:
                solution = master.whole(gap, run.clock, chosen, self._listen)
                run.best.raise_bound(solution.bound)
            assert solution.x is not None
            x = master.rounded(solution.x)
            if (value := self._cut(x, is_tied=False)) < least:
                least = value
                chosen = x
            run.record("commitment", value)
            enough = run.best.allowance(value)
            if (
                run.is_done
                or least - solution.value < ACCURACY * enough
                or least - run.best.bound < enough / 2
            ):
                break
            relaxed = master.relaxed(run.clock).x[: master.first.width]  # type: ignore[index]
        return chosen, least

    def _listen(self, solution: np.ndarray | None, bound: float) -> bool:
        self._run.best.raise_bound(bound)
        return self._run.is_done

    def _judge(self, x: np.ndarray, value: float) -> None:
        """Schedule every scenario under a point of the first stage, and offer the whole."""
        bound = self._run.try_first_stage(x[: self._master.shared]).bound
        if self._is_fixed:
            self._run.best.raise_bound(bound)
        self._run.record("dispatch", value)


def _first_stage(run: TwoStageRun) -> tuple[Program, RiskAdjustment | None]:
    """Return the scenarios' first stages as one program, whose first columns are the shared values.

    Under a CVaR, what adds up the scenarios' cuts is returned too.
    """
    whole = run.whole
    found = run.scenarios.call_all(batches.first_stages, run.clock, whole.risk is not None)
    stages = list(reduce(batches.merged_stages, found).values())
    programs = [stage.program for stage in stages]
    places, width = extended_places(
        [stage.numbers for stage in stages], [program.width for program in programs], whole.shared_count
    )
    first = joined_program(programs, [1.0] * len(stages), places, width)
    first = first.replace(price=sum(program.price for program in programs))
    if whole.risk is None:
        return first, None
    own = {
        name: (sparse.csr_array((cost.data, place[cost.indices], cost.indptr), (1, width)), offset)
        for stage, place in zip(stages, places, strict=True)
        for name, (cost, offset) in stage.own_costs.items()
    }
    costs, offsets = zip(*(own[name] for name in whole.names), strict=True)
    return first, RiskAdjustment(whole.risk, sparse.csr_array(sparse.vstack(costs)), np.array(offsets))

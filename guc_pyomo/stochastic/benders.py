"""Benders decomposition on the shared commitment, which is also known as the L-shaped method.

1. Cuts are made at points between the master LP's solution and the best point so far, until the two meet.
That is the in-out rule of Ben-Ameur and Neto (2007), and it gives the bound. 2. A small MIP round that
solution gives a commitment, and cuts are made there too. 3. Each scenario is scheduled under that commitment,
and judged. That gives the cost.

The steps repeat with new multipliers on the rows that tie periods. If the gap then stalls, the master is
solved as a whole MIP.
"""

from functools import reduce
from hashlib import blake2b
from math import inf

import numpy as np

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.program import Program
from guc_pyomo.stochastic.joining import joined_program
from guc_pyomo.stochastic.master import CommitmentMaster
from guc_pyomo.stochastic.recourse import BendersCuts
from guc_pyomo.stochastic.search import ScenarioRun
from guc_pyomo.stochastic.team import Batch

STEP = 0.5
"""How far each point lies from the best one so far, towards the master's solution."""
LP_ROUNDS, MIP_ROUNDS, CYCLES = 25, 6, 12
"""The most rounds of cuts in steps 1 and 2, and the most times that the steps repeat."""
ACCURACY = 0.2
"""A step ends once the cuts are this near the truth, as a share of the asked gap."""
FIRST_PENALTY, PENALTY_GROWTH, LAST_PENALTY = 30.0, 30.0, 1e5
"""On a system row's shortfall, in units of the typical price. It grows while a commitment is short."""
WORK = 60
"""The budget of a small MIP, in checkpoints of HiGHS's search."""

Stages = dict[bytes, tuple[Program, float]]
"""The different first stages by their checksums, each with a weighted cost, and its weight."""


class Benders:
    def __init__(self, run: ScenarioRun, shape: tuple[int, ...]) -> None:
        """`shape` is that of the shared columns: units, their three series, and periods."""
        self._run = run
        size = int(np.prod(shape))
        stages = list(reduce(_merged, run.team.call(_first_stages, run.clock)).values())
        first, _ = joined_program(
            [p for p, _ in stages], [1.0] * len(stages), [np.arange(size)] * len(stages)
        )
        price = sum(weight * program.price for program, weight in stages)
        self._master = CommitmentMaster(first.replace(price=price), size, shape[-1])
        self._columns = np.arange(size).reshape(shape)
        self._penalty = FIRST_PENALTY

    def solve(self, start: np.ndarray | None = None) -> None:
        """Go on while the gap shrinks. `start` is a commitment to begin from, as [unit, period]."""
        run = self._run
        best = self._run.best
        master = self._master
        on = self._columns[:, 0]
        if (master.first.lower > master.first.upper).any():
            return
        point = master.nearest(
            on.ravel(), np.ones(on.size, bool) if start is None else start.ravel(), run.clock
        )
        value = self._cut(point, is_tied=True)
        is_whole = False
        gap = inf
        if start is not None or self._has_one_commitment:
            self._judge(point, value)
        least = inf
        chosen = point
        for cycle in range(CYCLES):
            if run.is_done:
                return
            relaxed = self._converge(point, value, is_rough=cycle == 0)
            point = self._commit(relaxed, point, is_whole)
            value = self._cut(point, is_tied=True)
            is_short = bool(run.suspects) and self._penalty < LAST_PENALTY
            if value < least and not is_short:
                least = value
                chosen = point
            if self._is_worth_judging(value, is_short, cycle):
                self._judge(point, value)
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

    @property
    def _has_one_commitment(self) -> bool:
        return bool((self._master.first.lower == self._master.first.upper)[self._columns[:, 0]].all())

    def _is_worth_judging(self, value: float, is_short: bool, cycle: int) -> bool:
        """Step 3 is slow. It waits for a commitment that may close the gap, unless a schedule is overdue."""
        best = self._run.best
        clock = self._run.clock
        if value < min(best.cost, best.bound + best.allowance(value)):
            return not is_short or best.incumbent is None
        is_late = clock.remaining < clock.total
        if best.incumbent is None:
            return is_late or (cycle >= 2 and not is_short)
        return is_late and not is_short and value < best.cost - best.allowance(value) / 2

    def _is_exhausted(self, value: float) -> bool:
        """Whether the relaxed recourse has no more to give, as when integers in it make the rest of the
        gap.
        """
        return value - self._run.best.bound < ACCURACY * self._run.best.allowance(value)

    def _cut(self, x: np.ndarray, is_tied: bool) -> float:
        """Add the cuts at this point of the first stage, and return its value."""
        run = self._run
        master = self._master
        penalty = self._penalty * master.first.price
        cuts = reduce(BendersCuts.plus, run.team.call(_cuts, run.clock, x[: master.shared], is_tied, penalty))
        master.add(cuts, is_new_family=is_tied)
        run.suspects = list(cuts.short)
        return master.first.value(x) + cuts.value

    def _converge(self, core: np.ndarray, least: float, is_rough: bool) -> np.ndarray:
        """Step 1, from a point and its value. Returns the master LP's solution."""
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
            if run.is_done or remaining < enough or count == LP_ROUNDS:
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

    def _commit(self, relaxed: np.ndarray, last: np.ndarray, is_whole: bool) -> np.ndarray:
        """Step 2. Returns the best commitment that it finds, or the last one if it finds none."""
        run = self._run
        master = self._master
        least, chosen = (inf, last)
        is_free = np.zeros(len(self._columns), bool)
        for _ in range(0 if run.is_done else MIP_ROUNDS):
            on = relaxed[self._columns[:, 0]]
            is_free |= (np.abs(on - on.round()) > 1e-6).any(axis=1)
            held = self._columns[~is_free].ravel()
            gap = ACCURACY * run.best.gap
            solution = None if is_whole else master.near(relaxed, held, gap, run.clock, WORK)
            if solution is None or solution.x is None:
                solution = master.whole(gap, run.clock, chosen, self._listen)
                run.best.raise_bound(solution.bound)
            assert solution.x is not None
            x = np.where(master.first.integer, (x := solution.x[: master.first.width]).round(), x) + 0.0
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
        return chosen

    def _listen(self, solution: np.ndarray | None, bound: float) -> bool:
        self._run.best.raise_bound(bound)
        return self._run.is_done

    def _judge(self, x: np.ndarray, value: float) -> None:
        """Step 3."""
        bound = self._run.try_commitment(x[: self._master.shared]).bound
        if self._has_one_commitment:
            self._run.best.raise_bound(bound)
        self._run.record("dispatch", value)


def _first_stages(batch: Batch, clock: Clock) -> Stages:
    stages: Stages = {}
    for scenario in batch:
        first = scenario.split(clock, batch[0])
        weight = scenario.probability
        digest = blake2b()
        matrix = first.rows.matrix
        own_cost = first.cost[len(scenario.shared) :]
        for array in (matrix.data, matrix.indices, matrix.indptr, *first.rows[1:], first.lower, first.upper):
            digest.update(np.ascontiguousarray(array).data)
        digest.update(own_cost.tobytes() + first.integer.tobytes())
        weighted = first.replace(cost=weight * first.cost, offset=weight * first.offset)
        stages = _merged(stages, {digest.digest(): (weighted, weight)})
    return stages


def _merged(stages: Stages, others: Stages) -> Stages:
    """Scenarios whose first stages differ only in the cost of the commitment need one copy of its rows."""
    for key, (other, weight) in others.items():
        if key in stages:
            known, before = stages[key]
            other = known.replace(cost=known.cost + other.cost, offset=known.offset + other.offset)
            weight += before
        stages[key] = other, weight
    return stages


def _cuts(batch: Batch, clock: Clock, point: np.ndarray, is_tied: bool, penalty: float) -> BendersCuts:
    found = []
    bases = None
    for scenario in batch:
        cuts, bases = scenario.cuts(point, is_tied, penalty, bases, clock)
        found.append(cuts._replace(short=(scenario.name,) * len(cuts.short)))
    return reduce(BendersCuts.plus, found)

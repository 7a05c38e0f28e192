"""Fractional diving: fix the fractional decisions of an LP relaxation until none is left.

The largest decisions are fixed first, and the LP is solved again from its basis after each step. A step that
costs too much gets a second try: with its dearest decisions reversed, and then with half as many. A single
decision is tried both ways. HiGHS's own MIP reaches as good a schedule only after its root cuts, which take
ten times as long.
"""

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch_once
from guc_pyomo.algorithms.search.restriction import Restriction, with_elastic_links, with_tangents
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.presolve import presolved
from guc_pyomo.solvers.program import Solution, Status
from guc_pyomo.solvers.sifting import Sifting

UP_FROM = 0.35
"""A decision with this share or more is first tried at 1. Too much capacity is cheaper to mend than too
little."""
CHEAP = 0.02
"""A step that costs no more than this share of the gap is taken without trying the other side, and the next
step fixes twice as many decisions. A larger share makes dives faster and their schedules worse."""
PATIENT_STEPS = 100
HURRY = 1.04
STEPS = 400
"""After PATIENT_STEPS, the cost that counts as cheap grows by the factor HURRY with each step, so that a dive
ends before the most STEPS."""
DIVES = 3
"""A dive whose solution brings in lazy rows is followed by another, up to this many in all."""
FIRST_RISE = 2e-3
RISE_GROWTH = 4.0
"""Both sides of a dear step are first solved only until the cost has risen by the share FIRST_RISE. That
share grows by this factor until one side is solved. A side that leaves load unserved is slow to finish."""


def dive(run: Run, part: Restriction) -> np.ndarray | None:
    """Offer the schedule that a dive ends on. Returns its solution, which may fall short in the linking rows.

    Those rows are elastic, since the part may lack the units that would make up for a step.
    """
    x = None
    for _ in range(DIVES):
        problem = run.problem
        program = run.envelope.relax(part.program(run))
        elastic = with_elastic_links(problem, program)
        highs = with_tangents(run, Highs(presolved(elastic), simplex_dual_edge_weight_strategy=1), run.gap)
        if (found := dive_in(run, highs)) is not None:
            x = found[: problem.system.width]
            is_short = found[program.width :].max(initial=0.0) > 1e-6
            is_own_dispatch = not is_short and run.offer(x) and (not len(highs.squared) or run.is_done)
            if not is_own_dispatch:
                dispatch_once(run, x)
        run.record("diving")
        if not run.problem.has_limits_beyond(problem) or run.is_done:
            break
    return x


def dive_in(run: Run, solver: Highs | Sifting) -> np.ndarray | None:
    """Return a whole-numbered solution that is cheaper than the incumbent, as far as the LP can tell."""
    return _Dive(run, solver).solve()


class _Dive:
    def __init__(self, run: Run, solver: Highs | Sifting) -> None:
        self._run = run
        self._solver = solver
        program = solver.program
        subproblems = run.problem.subproblems
        self._integers = np.flatnonzero(program.integer & (program.lower < program.upper))
        self._bounds = self._in_solver = np.array([program.lower, program.upper])[:, self._integers]
        sizes = np.full(program.width, 1e-6)
        owners = -1 - np.arange(program.width)
        sizes[subproblems.decisions.columns] = subproblems.decisions.sizes.max(axis=1, keepdims=True)
        owned = np.flatnonzero(subproblems.owner != SYSTEM)
        owners[owned] = subproblems.owner[owned]  # each of the system's integers counts as its own owner
        self._sizes = sizes[self._integers]
        self._owners = owners[self._integers]

    def solve(self) -> np.ndarray | None:
        best = self._run.best
        now = self._solver.solve_below(best.cost, self._run.clock)
        batch = 1
        for count in range(STEPS):
            if now.x is None:
                break
            x = now.x[self._integers]
            if not len(which := self._candidates(x)[:batch]):
                return now.x
            nearer = np.floor(x[which] + 1 - UP_FROM)
            other = nearer + np.sign(x[which] - nearer)
            rise = (
                CHEAP
                * best.allowance(now.value)
                * np.sqrt(len(which))
                * HURRY ** max(count - PATIENT_STEPS, 0)
            )
            cheap = min(now.value + rise, best.cost)
            if len(which) == 1:
                now, self._bounds = self._cheaper_side(which, nearer, other, now.value, cheap)
                batch = 2 if now.value <= cheap else 1
                continue
            solution, bounds = self._with_reversals(which, x[which], nearer, other, now.value, cheap)
            if solution.x is None:
                batch = len(which) // 2
            else:
                now = solution
                self._bounds = bounds
                batch = 2 * len(which)
        return None

    def _with_reversals(
        self,
        which: np.ndarray,
        shares: np.ndarray,
        nearer: np.ndarray,
        other: np.ndarray,
        value: float,
        cheap: float,
    ) -> tuple[Solution, np.ndarray]:
        """Fix a batch at its `nearer` values. While that is not `cheap`, reverse the decisions to blame.

        It gives up once a decision is dear both ways, or none stands out.
        """
        is_reversed = np.zeros(len(which), bool)
        while True:
            values = np.where(is_reversed, other, nearer)
            step = self._try(which, values, cheap)
            if step[0].x is not None:
                return step
            # By convexity, each decision has raised the cost by at most its move times its reduced cost.
            blame = (values - shares) * self._solver.last_reduced_costs(self._integers[which])
            is_blamed = blame > max(2 * (cheap - value) / len(which), 0.05 * blame.max())
            if not is_blamed.any() or (is_blamed & is_reversed).any():
                return step
            is_reversed |= is_blamed

    def _cheaper_side(
        self, which: np.ndarray, nearer: np.ndarray, other: np.ndarray, value: float, cheap: float
    ) -> tuple[Solution, np.ndarray]:
        """Fix one integer at the `nearer` value if that is `cheap`, and else on the side that costs less."""
        incumbent = self._run.best.cost
        rise = FIRST_RISE * (abs(value) + self._solver.program.price)
        while True:
            cutoff = min(max(value + rise, cheap), incumbent) if rise < 10 * abs(value) else incumbent
            first = self._try(which, nearer, cutoff)
            if first[0].value <= cheap:
                return first
            second = self._try(which, other, np.fmin(first[0].value, cutoff))
            if second[0].x is not None or first[0].x is not None or cutoff == incumbent:
                return first if second[0].x is None else second
            rise *= RISE_GROWTH

    def _try(self, which: np.ndarray, values: np.ndarray, cutoff: float) -> tuple[Solution, np.ndarray]:
        """The LP's solution with these integers fixed, if it is under the cutoff; and the old bounds."""
        bounds = self._bounds.copy()
        if ((values < bounds[0, which] - 1e-6) | (values > bounds[1, which] + 1e-6)).any():
            return Solution(Status.INFEASIBLE), bounds  # presolve has turned a row into that bound
        bounds[:, which] = values
        changed = (bounds != self._in_solver).any(axis=0)
        self._in_solver = bounds
        self._solver.set_bounds(self._integers[changed], *bounds[:, changed])
        return self._solver.solve_below(cutoff, self._run.clock), bounds

    def _candidates(self, x: np.ndarray) -> np.ndarray:
        """Each subproblem's most fractional integer, largest in MW first. Of ties, it is the middle one."""
        distances = np.abs(x - np.round(x))
        fractional = np.flatnonzero(distances > 1e-5)
        scores = distances[fractional] * self._sizes[fractional]
        owners = self._owners[fractional]
        picks = []
        for owner in np.unique(owners):
            ties = np.flatnonzero((owners == owner) & (scores >= 0.999 * scores[owners == owner].max()))
            picks.append(ties[len(ties) // 2])
        return fractional[sorted(picks, key=lambda k: -scores[k])]

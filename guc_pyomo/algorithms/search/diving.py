"""Fractional diving: fix the fractional decisions of an LP relaxation until none is left.

The largest decisions are fixed first, and the LP is solved again from its basis after each step. HiGHS's own
MIP reaches as good a schedule only after its root cuts, which take ten times as long.
"""

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch_once
from guc_pyomo.algorithms.search.restriction import Restriction, with_tangents
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.presolve import presolved
from guc_pyomo.solvers.program import Solution, Status

UP_FROM = 0.35
"""A decision with this share or more is first tried at 1. Too much capacity is cheaper to mend than too
little."""
CHEAP = 0.02
"""A step that costs no more than this share of the gap is taken without trying the other side, and the next
step fixes twice as many decisions. A larger share makes dives faster and their schedules worse."""
STEPS = 200
"""The most steps of a dive."""
DIVES = 3
"""A dive whose solution brings in lazy rows is followed by another, up to this many in all."""
SHORTAGE = 1e3
"""The price of missing a linking row, in typical prices. It only has to be above that of any real remedy."""


def dive(run: Run, part: Restriction) -> np.ndarray | None:
    """Offer the schedule that a dive ends on. Returns its solution, which may fall short in the linking rows.

    Those rows are elastic, since the part may lack the units that would make up for a step.
    """
    x = None
    for _ in range(DIVES):
        problem = run.problem
        program = run.envelope.relax(part.program(run))
        is_shared = problem.row_owner[problem.linking] == SYSTEM
        elastic = program.elastic(
            problem.linking[is_shared], SHORTAGE * program.price / problem.row_size[is_shared]
        )
        highs = with_tangents(run, Highs(presolved(elastic), simplex_dual_edge_weight_strategy=1), run.gap)
        if (found := _Dive(run, highs).solve()) is not None:
            x = found[: problem.system.width]
            is_short = found[program.width :].max(initial=0.0) > 1e-6
            is_own_dispatch = not is_short and run.offer(x) and (not len(highs.squared) or run.is_done)
            if not is_own_dispatch:
                dispatch_once(run, x)
        run.record("diving")
        if problem is run.problem or run.is_done:
            break
    return x


class _Dive:
    def __init__(self, run: Run, highs: Highs) -> None:
        self._run = run
        self._highs = highs
        program = highs.program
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
        """A whole-numbered solution that is cheaper than the incumbent, as far as the LP can tell."""
        best = self._run.best
        now = self._highs.solve_below(best.cost, self._run.clock)
        batch = 1
        for _ in range(STEPS):
            if now.x is None:
                break
            x = now.x[self._integers]
            if not len(which := self._candidates(x)[:batch]):
                return now.x
            values = np.floor(x[which] + 1 - UP_FROM)
            cheap = min(now.value + CHEAP * best.allowance(now.value) * np.sqrt(len(which)), best.cost)
            solution, bounds = self._try(which, values, cheap if len(which) > 1 else best.cost)
            if solution.value <= cheap:
                now = solution
                self._bounds = bounds
                batch = 2 * len(which)
            elif len(which) > 1:
                batch = max(1, len(which) // 4)
            else:  # one dear step: take the other side if that is cheaper
                other = self._try(
                    which, values + np.sign(x[which] - values), np.fmin(solution.value, best.cost)
                )
                now, self._bounds = (solution, bounds) if other[0].x is None else other
                batch = 1
        return None

    def _try(self, which: np.ndarray, values: np.ndarray, cutoff: float) -> tuple[Solution, np.ndarray]:
        """The LP's solution with these integers fixed, if it is under the cutoff; and the old bounds."""
        bounds = self._bounds.copy()
        if ((values < bounds[0, which] - 1e-6) | (values > bounds[1, which] + 1e-6)).any():
            return Solution(Status.INFEASIBLE), bounds  # presolve has turned a row into that bound
        bounds[:, which] = values
        changed = (bounds != self._in_solver).any(axis=0)
        self._in_solver = bounds
        self._highs.set_bounds(self._integers[changed], *bounds[:, changed])
        return self._highs.solve_below(cutoff, self._run.clock), bounds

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

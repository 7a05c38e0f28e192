"""A dive in the LP relaxation of a part of the model: fix what is fractional, largest unit first.

HiGHS reaches as good a schedule only after its root cuts, which take ten times as long.
"""

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp.layout import ON
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Solution, Status

UP_FROM = 0.35
"""A unit that is on by this share is first tried on."""
CHEAP = 0.02
"""Of the gap: a step that costs no more is taken without trying the other way, and the next is longer."""
STEPS = 200


def dive(run: Run, highs: Highs) -> np.ndarray | None:
    """A whole solution that is cheaper than the incumbent, as far as the LP can tell."""
    problem, program, ledger = run.problem, highs.program, run.ledger
    integers = np.flatnonzero(program.integer & (program.lower < program.upper))
    sizes, owners = np.full(program.width, 1e-6), -1 - np.arange(program.width)
    sizes[problem.columns[:, ON]] = problem.fleet.p_max[:, None]
    owners[problem.columns] = problem.owner[problem.columns]
    bounds = np.array([program.lower, program.upper])[:, integers]

    def solve(which: np.ndarray, values: np.ndarray, cutoff: float) -> tuple[Solution, np.ndarray]:
        if ((values < bounds[0, which] - 1e-6) | (values > bounds[1, which] + 1e-6)).any():
            return Solution(Status.INFEASIBLE), bounds  # presolve makes bounds of rows
        trial = bounds.copy()
        trial[:, which] = values
        highs.set_bounds(integers, *trial)
        return highs.solve_below(cutoff, run.clock), trial

    now, batch = highs.solve_below(ledger.cost, run.clock), 1
    for _ in range(STEPS):
        if now.x is None:
            break
        x = now.x[integers]
        if not len(which := _candidates(x, sizes[integers], owners[integers])[:batch]):
            return now.x
        values = np.floor(x[which] + 1 - UP_FROM)
        cheap = min(now.value + CHEAP * ledger.allowed(now.value) * np.sqrt(len(which)), ledger.cost)
        step = solve(which, values, cheap if len(which) > 1 else ledger.cost)
        if step[0].value <= cheap:
            (now, bounds), batch = step, 2 * len(which)
        elif len(which) > 1:
            batch = max(1, len(which) // 4)
        else:
            other = solve(which, values + np.sign(x[which] - values), np.fmin(step[0].value, ledger.cost))
            (now, bounds), batch = step if other[0].x is None else other, 1
    return None


def _candidates(x: np.ndarray, sizes: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """Each unit's most fractional column, in order of MW. Of a run of ties it is the middle one."""
    parts = np.abs(x - np.round(x))
    some = np.flatnonzero(parts > 1e-5)
    scores, owners, picks = parts[some] * sizes[some], owners[some], []
    for owner in np.unique(owners):
        ties = np.flatnonzero((owners == owner) & (scores >= 0.999 * scores[owners == owner].max()))
        picks.append(ties[len(ties) // 2])
    return some[sorted(picks, key=lambda k: -scores[k])]

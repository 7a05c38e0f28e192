"""From a commitment to a schedule: dispatch it, or free as little of it as makes that possible."""

from math import inf

import numpy as np
from scipy.ndimage import maximum_filter1d

from guc_pyomo.algorithms.branching.mip_search import Search
from guc_pyomo.algorithms.primal.dispatch import dispatch
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp import FREE, ON, POWER
from guc_pyomo.problem.subproblems import NoSchedule

NODES = 200


def try_commitment(run: Run, x: np.ndarray, phase: str) -> bool:
    """Dispatch the units' commitment in x, unless that has been done. True if it gave a schedule."""
    problem = run.problem
    on = problem.commitment(x)
    if (key := on.tobytes()) in run.tried:
        return False
    run.tried.add(key)
    if _plainly_short(run, on):
        return False
    if problem.system.integer[problem.columns.size :].any():  # the modeler's own, still to be chosen
        cost = run.cost
        Search(run, run.assembler.assemble(on), phase, gap=run.gap / 4).solve(rounds=1, mip_max_nodes=NODES)
        return run.cost < cost
    return dispatch(run, x, near=False)


def _plainly_short(run: Run, on: np.ndarray) -> bool:
    problem, system = run.problem, run.problem.system
    lower, upper = system.lower.copy(), system.upper.copy()
    problem.series(upper)[problem.on_dp, : ON + 1] *= on[problem.on_dp, None]
    p_min = np.array([unit.p_min for unit in problem.units]).reshape(-1, 1)
    problem.series(lower)[problem.on_dp, POWER] = (p_min * on)[problem.on_dp]
    least, most = system.rows.reach(lower, upper)
    return bool(((least > system.rows.upper + 1e-6) | (most < system.rows.lower - 1e-6)).any())


def repair(run: Run, on: np.ndarray, doubtful: np.ndarray) -> None:
    """Search among the doubtful unit-periods, then round them, and at last everywhere for any schedule."""
    edges = np.diff(on, axis=1, prepend=on[:, :1]) != 0
    near = maximum_filter1d(doubtful | edges, 5, axis=1)
    for free in (doubtful, near, near | doubtful.any(axis=0)):
        program = run.assembler.assemble(np.where(free, FREE, on))
        Search(run, program, "repair", gap=run.gap / 2).solve(rounds=2, mip_max_nodes=NODES)
        if run.best is not None:
            return
    # Only an empty model may speak for the bound here: the bound is phase 1's to give.
    search = Search(run, run.assembler.assemble(), "repair", enough=lambda _: run.best is not None).solve()
    if search.bound == inf:
        raise NoSchedule

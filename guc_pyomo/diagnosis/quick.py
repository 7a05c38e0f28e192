"""Infeasibility that shows without a solver: a period's load against all that can be on, or has to be."""

import numpy as np
from scipy import sparse

from guc_pyomo.components.thermal.dp import ON, POWER
from guc_pyomo.components.thermal.dp.fleet import held_states
from guc_pyomo.diagnosis.wording import some
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.solution import rows_of
from guc_pyomo.solvers.program import Rows

TOLERANCE = 1e-4


def quick_causes(problem: Problem) -> str:
    """Empty if these checks find nothing."""
    system, model, periods = problem.system, problem.model, range(1, problem.periods + 1)
    states = np.array([held_states(unit, problem.periods) for unit in problem.units]).reshape(
        -1, problem.periods
    )
    off, on = ((states == state) & problem.on_dp[:, None] for state in (0, 1))
    lower, upper = system.lower.copy(), system.upper.copy()
    problem.series(upper)[:, : ON + 1].transpose(0, 2, 1)[off] = 0.0
    problem.series(lower)[:, POWER] += on * np.array([unit.p_min for unit in problem.units]).reshape(-1, 1)

    def held(mask: np.ndarray, t: int, how: str) -> str:
        names = [problem.units[i].name for i in np.flatnonzero(mask[:, t - 1]).tolist()]
        return f" ({how}: {some(names)})" if names else ""

    def misses(groups: list[list[object]]) -> tuple[np.ndarray, np.ndarray]:
        """By how much the sum of each group of constraints is short of its limit, and over it."""
        rows = [problem.rows(group) for group in groups]
        starts = np.cumsum([0, *map(len, rows)])
        adder = sparse.csr_array(
            (np.ones(starts[-1]), np.concatenate(rows), starts), (len(rows), system.rows.size)
        )
        summed = Rows(adder @ system.rows.matrix, adder @ system.rows.lower, adder @ system.rows.upper)
        summed.matrix.eliminate_zeros()
        least, most = summed.reach(lower, upper)
        return summed.lower - most, least - summed.upper

    buses = problem.case.bus_names
    short, over = misses([rows_of(model.network, "balance", [(bus, t) for bus in buses]) for t in periods])
    reserves = {
        name: misses([rows_of(model.reserves, name, [t]) for t in periods])[0] for name in ("up", "down")
    }
    causes = []
    for t in periods:
        idle = held(off, t, "held off by minimum down time")
        if short[t - 1] > TOLERANCE:
            causes.append(f"period {t}: load exceeds available capacity by {short[t - 1]:.6g} MW{idle}")
        if over[t - 1] > TOLERANCE:
            running = held(on, t, "held on by must_run, minimum up time or shutdown limit")
            causes.append(f"period {t}: minimum generation exceeds load by {over[t - 1]:.6g} MW{running}")
        causes += [
            f"period {t}: {name} reserve is short by at least {missing[t - 1]:.6g} MW{idle}"
            for name, missing in reserves.items()
            if missing[t - 1] > TOLERANCE
        ]
    return some(causes, 6, "; ")

"""Infeasibility that shows without a solver: a period's load against all that can be on, or has to be."""

import numpy as np
from scipy import sparse

from guc_pyomo.components.reserves.products import products_of, requirement_row
from guc_pyomo.components.rules import rows_of
from guc_pyomo.components.thermal.dp.layout import AWARDS, ON, POWER
from guc_pyomo.diagnosis.wording import periods_text, some
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Rows

TOLERANCE = 1e-4


def quick_causes(problem: Problem) -> str:
    """Empty if these checks find nothing."""
    system, model, fleet, periods = (
        problem.system,
        problem.binding.model,
        problem.fleet,
        range(1, problem.periods + 1),
    )
    lower, upper, known = system.lower.copy(), system.upper.copy(), problem.on_dp[:, None]
    off, on = (problem.series(upper)[:, ON] == 0) & known, (problem.series(lower)[:, ON] == 1) & known
    if clashes := [
        f"{periods_text(np.flatnonzero(both) + 1)}: unit {fleet.names[i]} is held both on and off"
        for i, both in enumerate(on & off)
        if both.any()
    ]:
        return some(clashes, 6, "; ")
    for series in (slice(ON + 1), slice(AWARDS, None)):
        problem.series(upper)[:, series].transpose(0, 2, 1)[off] = 0.0
    problem.series(lower)[:, POWER] = np.maximum(problem.series(lower)[:, POWER], on * fleet.table("p_min"))

    def held(mask: np.ndarray, t: int, how: str) -> str:
        names = [fleet.names[i] for i in np.flatnonzero(mask[:, t - 1]).tolist()]
        return f" ({how}: {some(names)})" if names else ""

    def misses(groups: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """By how much the sum of each group of rows is short of its limit, and over it."""
        rows = [np.unique(group[group >= 0]) for group in groups]
        starts = np.cumsum([0, *map(len, rows)])
        adder = sparse.csr_array(
            (np.ones(starts[-1]), np.concatenate(rows), starts), (len(rows), system.rows.size)
        )
        summed = Rows(adder @ system.rows.matrix, adder @ system.rows.lower, adder @ system.rows.upper)
        summed.matrix.eliminate_zeros()
        least, most = summed.reach(lower, upper)
        return summed.lower - most, least - summed.upper

    if problem.grid is None:
        buses = problem.case.bus_names
        short, over = misses(
            [problem.rows(rows_of(model.network, "balance", [(bus, t) for bus in buses])) for t in periods]
        )
    else:
        short, over = misses(list(problem.grid.balances.T))
    reserves = {
        product.name: misses([problem.rows([requirement_row(model, product, t)]) for t in periods])[0]
        for product in products_of(problem.case)
    }
    causes, is_out = [], fleet.table("held_off") > 0
    owing = ~is_out & (np.arange(problem.periods) < fleet.table("owed"))
    for t in periods:
        idle = held(off & owing, t, "held off by minimum down time") + held(
            off & ~owing, t, "out or held off"
        )
        if short[t - 1] > TOLERANCE:
            causes.append(f"period {t}: load exceeds available capacity by {short[t - 1]:.6g} MW{idle}")
        if over[t - 1] > TOLERANCE:
            running = held(on, t, "held on by must_run, commitment, minimum up time or shutdown limit")
            causes.append(f"period {t}: minimum generation exceeds load by {over[t - 1]:.6g} MW{running}")
        causes += [
            f"period {t}: {name} reserve is short by at least {missing[t - 1]:.6g} MW{idle}"
            for name, missing in reserves.items()
            if missing[t - 1] > TOLERANCE
        ]
    return some(causes, 6, "; ")

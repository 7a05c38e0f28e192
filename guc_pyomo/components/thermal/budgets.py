"""Find the units' budgets among the system's rows, so that the DP can make each run keep them.

A *budget* is an upper limit on a sum over several periods of one unit's power, fuel, hours on or starts. It
makes no difference whether it came from the case or from an edit. The row stays in the system, where its
price sees to what several runs use together.
"""

from collections import defaultdict

import numpy as np

from guc_pyomo.components.thermal.dp import layout as at
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import CURVE, ON, POWER, START
from guc_pyomo.solvers.program import Program

PROHIBITIVE = 1e4
"""At this many typical prices for each MW, a run uses as little of a budget as it can."""
MOST_PERIODS = 400
"""The DP's work grows with the square of the horizon. Over a longer one, budgets only get their prices."""

_SERIES = {POWER: at.PER_POWER, CURVE: at.PER_CURVE, ON: at.PER_ON, START: at.PER_START}


def budgets_of(fleet: Fleet, members: np.ndarray, program: Program) -> dict[int, np.ndarray]:
    """Return, for each of these units that has any, the budgets that one run could break."""
    if not at.BUDGET_SCALARS <= fleet.periods <= MOST_PERIODS:
        return {}
    rows = program.rows
    owners = rows.owners(fleet.owner)
    found = defaultdict[int, list[np.ndarray]](list)
    for row in np.flatnonzero(np.isin(owners, members) & (np.diff(rows.matrix.indptr) > 1)).tolist():
        i = int(owners[row])
        entries = slice(*rows.matrix.indptr[row : row + 2])
        weights = np.zeros(fleet.shape[1:])
        weights.flat[rows.matrix.indices[entries] - fleet.columns[i, 0, 0]] = rows.matrix.data[entries]
        for sign, limit in ((1, rows.upper[row]), (-1, -rows.lower[row])):
            if (
                np.isfinite(limit)
                and (budget := _budget(fleet, i, program, sign * weights, limit)) is not None
            ):
                found[i].append(budget)
    return {i: np.array(budgets) for i, budgets in found.items()}


def _budget(fleet: Fleet, i: int, program: Program, weights: np.ndarray, limit: float) -> np.ndarray | None:
    """Return weights x series <= limit in the DP's layout, or None if no single run could break it.

    Every term that the DP does not count is taken at its least, which only weakens the row.
    """
    lower = fleet.series(program.lower)[i]
    upper = fleet.series(program.upper)[i]
    counted = np.zeros(weights.shape)
    counted[list(_SERIES)] = weights[list(_SERIES)].clip(0)
    rest = weights - counted
    limit -= float((rest * np.where(rest > 0, lower, upper))[rest != 0].sum())
    most = counted * upper
    periods = np.flatnonzero(counted.any(axis=0))
    most_of_one_run = most.sum() - most[START].sum() + most[START].max()
    if len(periods) < 2 or most_of_one_run <= limit or limit < 0 or lower[POWER].min() < 0:
        return None
    budget = np.zeros((at.BUDGET_ROWS, fleet.periods))
    budget[list(_SERIES.values())] = counted[list(_SERIES)]
    per_mw = (most[POWER] + most[CURVE]).max() / max(fleet.p_max[i], 1e-9)
    scalars = budget[at.SCALARS]
    scalars[at.LIMIT] = limit
    scalars[at.FIRST_PERIOD] = periods[0]
    scalars[at.PERIODS_END] = periods[-1] + 1
    scalars[at.PROHIBITIVE] = PROHIBITIVE * program.price / per_mw if per_mw else 0.0
    return budget

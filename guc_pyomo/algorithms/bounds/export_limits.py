"""Cuts on the most power that the network can take from a unit, found by probing.

A large unit may stand behind several lines that together carry only a part of its capacity. A relaxation then
runs it at that part with `on` fractional, which avoids its minimum power and much of its no-load cost. An LP
over one period finds the most that the unit can give, whatever all others do. The cut is power <= that x on.
This is `switched_limits.py` for a limit that no single row states.
"""

from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.problem.problem import Problem
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.highs import PRIMAL, Highs
from guc_pyomo.solvers.program import NO_SWITCH, Program, Rows

LEAST_SHARE = 2e-3
"""A unit is probed where it gives this share of the period's power with its `on` fractional."""
LEAST_EXCESS = 0.02
"""A cut is kept if it takes this share off the unit's power. Otherwise the unit is probed no further."""
MOST_ROWS = 5000
"""A period with more rows is not probed, since each LP would take seconds."""


def export_limits(problem: Problem, x: np.ndarray, clock: Clock) -> Rows:
    """Return the cuts that the relaxation's solution x violates."""
    system = problem.system
    period = problem.columns.period
    outputs = problem.subproblems.outputs
    totals = np.bincount(period[outputs], x[outputs], problem.periods)
    switched = outputs[(system.switch[outputs] != NO_SWITCH) & (system.lower[outputs] == 0)]
    is_large = x[switched] > LEAST_SHARE * totals[period[switched]]
    doubtful = switched[is_large & (x[system.switch[switched]] < 1 - LEAST_EXCESS)]
    row_period = system.rows.owners(period)
    cuts = []
    unlimited = set[int]()
    for t in range(problem.periods):
        columns = [c for c in doubtful[period[doubtful] == t].tolist() if problem.owner[c] not in unlimited]
        if not columns or len(rows := np.flatnonzero(row_period == t)) > MOST_ROWS:
            continue
        probe = _Probe(problem, system.rows.take(rows), np.flatnonzero(period == t))
        for column in columns:
            cut = probe.cut(column, clock)
            if cut is not None and cut.excess(x)[0] > LEAST_EXCESS * x[column]:
                cuts.append(cut)
            else:
                unlimited.add(problem.owner[column])
    return Rows.stack(cuts, system.width)


class _Probe:
    """The system's rows that lie in one period, with no shed load, surplus or overload."""

    def __init__(self, problem: Problem, rows: Rows, columns: np.ndarray) -> None:
        self._system = system = problem.system
        self._columns = columns
        is_penalised = (
            (columns >= len(problem.owner)) & (system.cost[columns] > 0) & (system.lower[columns] == 0)
        )
        self._penalised = np.flatnonzero(is_penalised & (system.upper[columns] > 0))
        rows = rows._replace(matrix=rows.matrix[:, columns])
        self._lp = Program.linear(rows, system.lower[columns], system.upper[columns]).fixed(
            self._penalised, 0.0
        )
        self._highs = Highs(self._lp, simplex_strategy=PRIMAL)

    def cut(self, column: int, clock: Clock) -> Rows | None:
        """Return the cut for this column of power, or None if the LP has no solution.

        The LP's duals say by how much a MW of each penalised column could raise the limit. With those terms,
        the cut holds for the schedules that use such columns too.
        """
        cost = -1.0 * (self._columns == column)
        self._highs.set_costs(cost)
        solution = self._highs.solve(clock, proof=False)
        if solution.duals is None or solution.bound == -inf:
            return None
        most = -solution.bound + 1e-6 * (1 - solution.bound)
        gains = (solution.duals @ self._lp.rows.matrix)[self._penalised]
        used = self._columns[self._penalised[gains > 0]]
        entries = np.r_[-1.0, most, gains[gains > 0]], np.r_[column, self._system.switch[column], used]
        matrix = sparse.csr_array((*entries, [0, 2 + len(used)]), (1, self._system.width))
        return Rows(matrix, np.zeros(1), np.full(1, inf))

"""Cuts for a budget of one unit, such as a limit on its energy, its fuel or its hours on.

The master meets a budget only on average, by mixing schedules that break it with schedules that use little.
Three families of cuts forbid the usual mixes. In each, `most` is what the unit can use in one period.

**Runs.** A unit has fuel for 20 of 48 hours. The master mixes 42% of a schedule that runs throughout with 58%
of one that never starts, and pays for 42% of a start. But each run in a window uses at most the budget:

use in periods a..b <= budget x (on[a] + start[a + 1] + ... + start[b])

**Breaks.** A unit has fuel for 21 of 24 hours. The master mixes 87% of running throughout with 13% of staying
off, and pays for almost no restart. But a unit that runs through a window leaves the `excess` unused, which
is the sum of `most` over the window less the budget:

sum over a..b of (most x on - use) >= excess x (on[b] - start[a + 1] - ... - start[b])

**Whole periods.** A unit has fuel for 3.6 hours, and the master mixes runs of 3 and of 4 at full power. But a
fourth hour on leaves 0.4 x most unused. Over any set of periods:

sum of (most x on - use) >= 0.4 x most x (sum of on - 3)

The first two are like the (l, S) inequalities of lot sizing (Barany, Van Roy and Wolsey, 1984). The third is
a mixed-integer rounding cut (Nemhauser and Wolsey, 1990).
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Rows
from guc_pyomo.subproblems.group import FREE, NO_PERIOD

LEAST_VIOLATION = 0.02
"""As a share of one period's most use, or for a cut on runs of the budget. A cut that is violated by less
would hardly move the bound."""


class _Budget(NamedTuple):
    """A row with an upper limit and positive entries, whose columns are zero while the unit is off."""

    columns: np.ndarray
    entries: np.ndarray
    periods: np.ndarray
    limit: float
    most: np.ndarray
    """[period]: the most that the period can use."""
    on: np.ndarray
    start: np.ndarray
    """These two are columns, by period."""


class BudgetCuts:
    def __init__(self, problem: Problem) -> None:
        self._budgets = list(_budgets(problem))

    def separate(self, x: np.ndarray) -> Rows:
        """For each budget, the cut of each family that x violates most. A cut on energy is in MW."""
        cuts = []
        for budget in self._budgets:
            use = np.bincount(budget.periods, budget.entries * x[budget.columns], len(budget.most))
            on = x[budget.on]
            start = x[budget.start]
            if np.abs(on - on.round()).max() > 1e-3:
                cuts += [
                    family(budget, use, on, start) for family in (_on_runs, _on_breaks, _on_whole_periods)
                ]
        return Rows.stack([cut for cut in cuts if cut is not None], len(x))


def _budgets(problem: Problem) -> Iterator[_Budget]:
    system = problem.system
    subproblems = problem.subproblems
    rows = np.flatnonzero((problem.row_owner >= 0) & (system.rows.upper > 0) & (system.rows.upper < inf))
    if not len(rows) or problem.periods == 1:
        return
    # Every other period is left free, since a stop or a trajectory is positive while the unit is off.
    is_odd = np.broadcast_to(np.arange(problem.periods) % 2 == 1, subproblems.decisions.columns.shape)
    ends = (subproblems.bounds_in(system, np.where(is_off, 0, FREE))[1] for is_off in (is_odd, ~is_odd))
    most_when_off = np.minimum(*ends)
    for row in rows.tolist():
        owner = problem.row_owner[row]
        matrix = system.rows.matrix[[row]]
        columns = matrix.indices
        entries = matrix.data
        limit = float(system.rows.upper[row])
        periods = subproblems.period[columns]
        runs = subproblems.runs(owner)
        is_use = (entries > 0) & (system.lower[columns] >= 0) & (periods != NO_PERIOD)
        if runs is None or not is_use.all():
            continue
        # Leaving out a column that can be positive while the unit is off only weakens the row.
        is_kept = most_when_off[columns] <= 0
        columns = columns[is_kept]
        entries = entries[is_kept]
        periods = periods[is_kept]
        most = np.bincount(periods, entries * system.upper[columns], problem.periods).clip(max=limit)
        if most.sum() > limit:
            yield _Budget(columns, entries, periods, limit, most, *runs)


def _on_runs(budget: _Budget, use: np.ndarray, on: np.ndarray, start: np.ndarray) -> Rows | None:
    """A run that begins late in the window counts for no more than the periods that are left can use."""
    worst = LEAST_VIOLATION * budget.limit
    window = None
    for end in range(budget.periods.min() + 1, budget.periods.max() + 2):
        weights = np.minimum(_sums_to_end(budget.most[:end]), budget.limit)
        from_starts = weights * start[:end]
        allowed = weights * on[:end] + _sums_to_end(from_starts) - from_starts
        violations = _sums_to_end(use[:end]) - allowed
        if violations[first := int(violations.argmax())] > worst * (1 + 1e-9):
            worst = violations[first]
            window = (first, end, weights[first:])
    if window is None:
        return None
    first, end, weights = window
    columns = np.r_[budget.on[first], budget.start[first + 1 : end]]
    return _cut(budget, np.arange(first, end), columns, -weights, 0.0)


def _on_breaks(budget: _Budget, use: np.ndarray, on: np.ndarray, start: np.ndarray) -> Rows | None:
    worst = LEAST_VIOLATION * budget.most.max()
    window = None
    unused = budget.most * on - use
    for end in range(budget.periods.min() + 1, budget.periods.max() + 2):
        excess = (_sums_to_end(budget.most[:end]) - budget.limit).clip(0)
        runs_through = on[end - 1] - _sums_to_end(start[:end]) + start[:end]
        violations = excess * runs_through - _sums_to_end(unused[:end])
        if violations[first := int(violations.argmax())] > worst * (1 + 1e-9):
            worst = violations[first]
            window = (first, end, excess[first])
    if window is None:
        return None
    first, end, excess = window
    of_on = -budget.most[first:end]
    of_on[-1] += excess
    columns = np.r_[budget.on[first:end], budget.start[first + 1 : end]]
    return _cut(budget, np.arange(first, end), columns, np.r_[of_on, np.full(end - first - 1, -excess)], 0.0)


def _on_whole_periods(budget: _Budget, use: np.ndarray, on: np.ndarray, start: np.ndarray) -> Rows | None:
    most = budget.most.max()
    whole, rest = divmod(budget.limit, most)
    periods = np.flatnonzero(use - rest * on > 1e-6 * most)
    limit = (most - rest) * whole
    if (use - rest * on)[periods].sum() - limit <= LEAST_VIOLATION * most:
        return None
    return _cut(budget, periods, budget.on[periods], np.full(len(periods), -rest), limit)


def _cut(
    budget: _Budget, periods: np.ndarray, columns: np.ndarray, entries: np.ndarray, limit: float
) -> Rows:
    """The use in these periods, plus these entries, is at most the limit."""
    is_inside = np.isin(budget.periods, periods)
    scale = budget.entries[0]
    columns = np.r_[budget.columns[is_inside], columns]
    entries = np.r_[budget.entries[is_inside], entries]
    matrix = sparse.csr_array((entries / scale, (np.zeros(len(columns), int), columns)))
    return Rows(matrix, np.array([-inf]), np.array([limit / scale]))


def _sums_to_end(values: np.ndarray) -> np.ndarray:
    return values[::-1].cumsum()[::-1]

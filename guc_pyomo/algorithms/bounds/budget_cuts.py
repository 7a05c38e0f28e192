"""Cuts for a budget of one unit, such as a limit on its energy, its fuel or its hours on.

The master meets a budget on average. Take a unit with fuel for 20 of 48 hours. The master may mix 42% of a
schedule that runs throughout with 58% of one that never starts, and so pay for only 42% of a start. A cut
says that in any window of periods, the unit uses at most its budget for each run that the window holds:

    use in periods a..b <= budget x (on[a] + start[a + 1] + ... + start[b])

These are like the (l, S) inequalities of lot sizing (Barany, Van Roy and Wolsey, 1984).
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Rows
from guc_pyomo.subproblems.group import NO_PERIOD

LEAST_VIOLATION = 0.02
"""As a share of the budget. A cut that is violated by less would hardly move the bound."""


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
        """For each budget, the cut that x violates most. A cut on energy is in MW."""
        cuts = (_most_violated(budget, x) for budget in self._budgets)
        return Rows.stack([cut for cut in cuts if cut is not None], len(x))


def _budgets(problem: Problem) -> Iterator[_Budget]:
    system, subproblems = problem.system, problem.subproblems
    rows = np.flatnonzero((problem.row_owner >= 0) & (system.rows.upper > 0) & (system.rows.upper < inf))
    if not len(rows):
        return
    most_when_off = subproblems.bounds_in(system, np.zeros_like(subproblems.free_states()))[1]
    for row in rows.tolist():
        owner, matrix = problem.row_owner[row], system.rows.matrix[[row]]
        columns, entries, limit = matrix.indices, matrix.data, float(system.rows.upper[row])
        periods, runs = (
            subproblems.period[columns],
            subproblems.groups[subproblems.group_of[owner]].runs(owner),
        )
        is_use = (entries > 0) & (system.lower[columns] >= 0) & (periods != NO_PERIOD)
        if runs is None or not is_use.all():
            continue
        # Leaving out a column that can be positive while the unit is off only weakens the row.
        is_kept = most_when_off[columns] <= 0
        columns, entries, periods = columns[is_kept], entries[is_kept], periods[is_kept]
        most = np.bincount(periods, entries * system.upper[columns], problem.periods).clip(max=limit)
        if most.sum() > limit:
            yield _Budget(columns, entries, periods, limit, most, *runs)


def _most_violated(budget: _Budget, x: np.ndarray) -> Rows | None:
    """A run that begins late in the window counts for no more than the periods that are left can use."""
    count = len(budget.most)
    use = np.bincount(budget.periods, budget.entries * x[budget.columns], count)
    on, start = x[budget.on], x[budget.start]
    worst, window = LEAST_VIOLATION * budget.limit, None
    for end in range(budget.periods.min() + 1, budget.periods.max() + 2):
        weights = np.minimum(_sums_to_end(budget.most[:end]), budget.limit)
        from_starts = weights * start[:end]
        allowed = weights * on[:end] + _sums_to_end(from_starts) - from_starts
        violations = _sums_to_end(use[:end]) - allowed
        if violations[first := int(violations.argmax())] > worst * (1 + 1e-9):
            worst, window = violations[first], (first, end, weights[first:])
    if window is None:
        return None
    first, end, weights = window
    is_inside = (budget.periods >= first) & (budget.periods < end)
    columns = np.r_[budget.columns[is_inside], budget.on[first], budget.start[first + 1 : end]]
    entries = np.r_[budget.entries[is_inside], -weights] / budget.entries[0]
    return Rows.of([(np.array([j]), entry) for j, entry in zip(columns, entries, strict=True)], -inf, 0.0)


def _sums_to_end(values: np.ndarray) -> np.ndarray:
    return values[::-1].cumsum()[::-1]

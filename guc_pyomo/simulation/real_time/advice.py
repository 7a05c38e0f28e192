"""The targets and the later hard limits, on the columns of one real-time model."""

from collections import defaultdict
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.components.constraints.spans import Span, spans_of
from guc_pyomo.components.rules import rows_of
from guc_pyomo.dispatch.rolling import SoftLimit
from guc_pyomo.problem.problem import Problem
from guc_pyomo.simulation.real_time.targets import BudgetPath, DayAheadTargets, LevelPath

_NOTICEABLE = 1e-5


class Advice(NamedTuple):
    """For one dispatch."""

    limits: list[SoftLimit]
    values: list[float]
    """For each limit: what one unit of its sum earns."""
    budgets: list[tuple[int, "_BudgetRow"]]
    """The limits that are of budgets, by their places in `limits`."""


class _BudgetRow(NamedTuple):
    path: BudgetPath
    span: Span
    """The block in the model's own periods."""
    columns: np.ndarray
    weights: np.ndarray
    """What each column adds to the block's total."""
    periods: np.ndarray


def with_budget_rows(problem: Problem) -> Problem:
    """Return the problem with the rows of all budgets, even those that its own periods cannot violate."""
    binding = problem.binding
    assert binding.slack is not None
    wanted = {id(row) for _, _, _, row in _budget_constraints(problem)}
    rows = [k for k, label in enumerate(binding.slack.labels) if id(label) in wanted]
    if not rows:
        return problem
    labels = [binding.slack.labels[k] for k in rows]
    row_of = binding.row_of | {id(label): k for k, label in enumerate(labels, problem.system.rows.size)}
    return replace(
        problem,
        system=problem.system.with_rows(binding.slack.rows.take(np.array(rows))),
        labels=(*problem.labels, *labels),
        binding=replace(binding, row_of=row_of),
    )


def _budget_constraints(problem: Problem) -> list[tuple[str, int, Span, Any]]:
    """Return each budget's name, the sign of one of its limits, one block, and the Pyomo row for those."""
    case = problem.case
    found = []
    for name, spans in spans_of(case).items() if case.has_constraints else ():
        block = problem.binding.model.constraint[name]
        for sign, side in (
            () if np.isnan(case.constraints["hours"][name]) else ((1, "at_least"), (-1, "at_most"))
        ):
            rows = rows_of(block, side, [span.last for span in spans])
            found += [
                (name, sign, span, row) for span, row in zip(spans, rows, strict=True) if row is not None
            ]
    return found


class Adviser:
    """Its periods are the model's, which begins in period `first` of the step."""

    def __init__(
        self, problem: Problem, periods: np.ndarray, targets: DayAheadTargets, first: int, left: int
    ) -> None:
        """`problem` is assembled, and `periods` are by column. `left` periods of the horizon are left."""
        self._targets = targets
        self._first = first
        self._left = left
        binding = problem.binding
        self._levels = []
        for path in targets.levels:
            variables = [
                path.kind.in_model(binding.model, name) for name in problem.case.names(path.kind.table)
            ]
            self._levels.append(
                np.array([[binding.column_of[id(v)] for v in own.values()] for own in variables])
            )
        self.rows = np.zeros(0, int)
        """Those of the budgets. Each counts only once a dispatch sees all of its block."""
        self.unfinished_rows = np.zeros(0, int)
        """Those whose block goes on after the model, and which never count."""
        self._budgets: list[_BudgetRow] = []
        self._own_rows: list[tuple[str, Span, int, float]] = []
        self._read_budgets(problem, periods)
        self._on = binding.fleet.columns_of("on")
        is_quick = problem.case.column("thermal", "quick_start").astype(bool)
        self._start_costs = is_quick[:, None] * problem.system.cost[binding.fleet.columns_of("start")].clip(0)

    def _read_budgets(self, problem: Problem, periods: np.ndarray) -> None:
        """The compiled rows are read, since they have any edit, and the columns that stand for fuel."""
        binding = problem.binding
        paths = defaultdict[tuple[str, int], list[BudgetPath]](list)
        for path in self._targets.budgets:
            paths[path.name, path.sign].append(path)
        rows = []
        unfinished = []
        for name, sign, span, constraint in _budget_constraints(problem):
            if (row := binding.row_of.get(id(constraint))) is None:
                continue
            rows.append(row)
            if span.share < 1 and span.last < self._left:
                unfinished.append(row)
            block = binding.model.constraint[name]
            entries = problem.system.rows.matrix[[row]]
            slack = [binding.column_of.get(id(v), -1) for v in (block.nothing, *block.violation.values())]
            is_term = ~np.isin(entries.indices, slack)
            columns = entries.indices[is_term]
            scale = block.scale.value / binding.row_scale.get(id(constraint), 1.0)
            weights = entries.data[is_term] * scale
            self._own_rows.append((name, span, row, scale))
            for path in paths[name, sign]:
                if path.span.first <= self._first + span.first <= path.span.last:
                    self._budgets.append(_BudgetRow(path, span, columns, weights, periods[columns]))
        self.rows = np.array(rows, int)
        self.unfinished_rows = np.array(unfinished, int)

    def advice(self, now: int, last: int, x: np.ndarray) -> Advice:
        """Return the advice for the periods from `now` to `last`. `x` has the periods before."""
        advice = Advice([], [], [])
        if last + 1 == self._left:
            return advice
        t = min(self._first + last, self._targets.periods - 1)
        for levels, columns in zip(self._targets.levels, self._levels, strict=True):
            _advise_levels(advice, levels, columns[:, last], t)
        for budget in self._budgets:
            path = budget.path
            if path.span.first <= t + 1 < path.span.last and path.span.last > self._first + last + 1:
                advice.budgets.append((len(advice.limits), budget))
                place = t + 1 - path.span.first
                advice.limits.append(_on_budget(budget, now, last, x, path.allowed[place], path.steps(place)))
                advice.values.append(float(path.value[place]))
                if path.is_hard and path.only_grows and budget.span.first <= now + 1:
                    advice.limits.append(_on_budget(budget, now, now, x, path.limit, []))
                    advice.values.append(0.0)
        return advice

    def earnings(self, advice: Advice, last: int, width: int) -> np.ndarray:
        """Return by column what the state at the end of the look-ahead earns.

        A quick-start unit that the plan has on just afterwards earns the start that it saves by being on.
        """
        earnings = np.zeros(width)
        for limit, value in zip(advice.limits, advice.values, strict=True):
            if value:
                earnings[limit.columns] += value * limit.weights
        if (t := self._first + last + 1) < self._targets.periods:
            earnings[self._on[:, last]] += self._targets.commitment[:, t] * self._start_costs[:, last]
        return earnings

    def at_risk_until(self, advice: Advice, last: int, x: np.ndarray) -> list[int]:
        """Return how many periods it takes to reach each later limit that a solution may have put at risk.

        A level or a budget that ends the look-ahead on the plan's path can follow that path from there.
        """
        if last + 1 == self._left:
            return []
        t = min(self._first + last, self._targets.periods - 1)
        ends = []
        for path, columns in zip(self._targets.levels, self._levels, strict=True):
            surplus = x[columns[:, last]] - path.level[:, t]
            is_off_path = (surplus < -_NOTICEABLE) | (path.may_be_too_high & (surplus > _NOTICEABLE))
            if path.has_transit or is_off_path.any():
                ends.append(self._left)
        for k, budget in advice.budgets:
            limit = advice.limits[k]
            # A start binds a unit to use more after the look-ahead, so even a budget on its path is at risk.
            is_behind = limit.weights @ x[limit.columns] < limit.least - _NOTICEABLE * (1 + abs(limit.least))
            if is_behind or budget.path.is_hard:
                ends.append(budget.path.span.last - self._first)
        return ends

    def budget_prices(self, advice: Advice, now: int, duals: np.ndarray) -> dict[str, float]:
        """Return what raising each budget's limit by one would save. `duals` end with the soft limits'."""
        prices = defaultdict[str, float](float)
        for name, span, row, scale in self._own_rows:
            if span.first <= now + 1 <= span.last:
                prices[name] -= duals[row] / scale
        duals = duals[len(duals) - len(advice.limits) :]
        for k, budget in advice.budgets:
            if budget.span.first <= now + 1:
                prices[budget.path.name] -= budget.path.sign * (duals[k] + advice.values[k])
        return prices


def _advise_levels(advice: Advice, path: LevelPath, columns: np.ndarray, t: int) -> None:
    for i in range(len(columns)):
        advice.limits.append(
            SoftLimit(columns[[i]], np.ones(1), path.level[i, t], [(inf, path.penalty[i, t])])
        )
        advice.values.append(path.value[i, t])
    for weights, least, price in zip(
        path.safe.weights, path.safe.least[:, t], path.breach_price, strict=True
    ):
        advice.limits.append(SoftLimit(columns[weights != 0], weights[weights != 0], least, [(inf, price)]))
        advice.values.append(0.0)


def _on_budget(
    budget: _BudgetRow, now: int, last: int, x: np.ndarray, allowed: float, steps: list[tuple[float, float]]
) -> SoftLimit:
    """Return the limit on what the periods from `now` to `last` add to a block."""
    is_past = budget.periods < now
    used = budget.span.used + budget.weights[is_past] @ x[budget.columns[is_past]]
    is_open = ~is_past & (budget.periods <= last)
    sign = budget.path.sign
    rounding = 0.0 if steps else 1e-9 * abs(allowed) + 1e-6
    return SoftLimit(
        budget.columns[is_open], sign * budget.weights[is_open], sign * (allowed - used) - rounding, steps
    )

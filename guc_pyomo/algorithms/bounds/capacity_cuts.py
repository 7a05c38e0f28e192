"""Cuts on the committed capacity, by mixed-integer rounding (MIR; Marchand and Wolsey, 2001).

The balance and the reserves of a period, added up, ask for an amount that whole units must give. The master
meets it with a part of a large unit. A cut says that without all of that unit, others must make up the rest.
For example, 150 MW from two units of 100 MW needs both of them on, and not one and a half.

A cut is linear in the subproblems' columns, so they price it like any other linking row.
"""

from collections import Counter
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Rows
from guc_pyomo.subproblems.group import NO_PERIOD, Role, StateLimits

DIVISORS = 8
"""How many of the largest fractional units' sizes are tried as the divisor. More rarely give a better cut."""
SINGLE_ROWS = 8
"""How many of a period's dearest rows are rounded by themselves, beside the sums of rows."""
PER_PERIOD = 4
"""The most cuts of one period in a round. They are much alike, and each slows every later solve."""
LEAST_WORTH = 0.003
"""A cut is kept only if its violation times its rows' price is this share of the round's largest."""
LEAST_VIOLATION = 0.005
"""In multiples of the divisor. A cut that is violated by less would hardly move the bound."""


class _Discrete(NamedTuple):
    """One group's part of a row.

    Each subproblem's contribution is replaced by a value for each of its states.
    """

    limits: StateLimits
    columns: np.ndarray
    entries: np.ndarray
    """[subproblem, k]"""
    shares: np.ndarray
    values: np.ndarray
    """[subproblem, state]: the most that it can give, or the least if it is `uses_lower_bound`."""
    uses_lower_bound: np.ndarray
    """[subproblem]: whether it gives nearer to its least. What it gives above that is then a continuous
    amount."""
    surplus: float
    """The sum of those continuous amounts."""

    @property
    def steps(self) -> np.ndarray:
        """[subproblem, state]: the change in its value from that of its likeliest state."""
        return np.asarray(self.values - self.likeliest_values)

    @property
    def likeliest_values(self) -> np.ndarray:
        return np.take_along_axis(self.values, self.shares.argmax(axis=1)[:, None], axis=1)


class _Knapsack(NamedTuple):
    """A row in the form that MIR takes: sum of steps x states + continuous amounts >= need."""

    groups: list[_Discrete]
    columns: np.ndarray
    entries: np.ndarray
    origins: np.ndarray
    """The other columns that count as continuous amounts, their entries, and the bounds that they count
    from."""
    need: float
    continuous: float
    """The sum of all continuous amounts at the solution."""


class CapacityCuts:
    def __init__(self, problem: Problem) -> None:
        found = (group.state_limits(problem.system) for group in problem.subproblems.groups)
        self._limits = [limits for limits in found if limits is not None]
        subproblems = problem.subproblems
        is_in_mw = subproblems.has_role(Role.OUTPUT, Role.RESERVE, Role.AWARD)
        self._period = np.where(is_in_mw, subproblems.period, NO_PERIOD)
        """[column]: its period, if a row that uses it can be rounded."""

    def separate(self, problem: Problem, x: np.ndarray, prices: np.ndarray) -> Rows:
        """The cuts that x violates. `prices` are of the linking rows."""
        shares = problem.shares(x)
        is_fractional = (np.abs(shares - np.round(shares)) > 1e-3).any(axis=0)
        growth = Growth(problem.system.replace(rows=Rows.stack([], problem.system.width)))
        sums = [(t, weights) for t, weights in self._row_sums(problem, prices) if is_fractional[t]]
        found: list[tuple[float, int]] = []
        if sums and self._limits:
            rows = problem.system.rows.take(problem.linking)
            ranges = problem.system.ranges()
            binding_limits = np.where(prices > 0, rows.lower, np.where(prices < 0, rows.upper, 0.0))
            all_weights = sparse.csr_array(np.array([weights for _, weights in sums]))
            matrix = all_weights @ rows.matrix
            needs = all_weights @ binding_limits
            for k, (t, weights) in enumerate(sums):
                row = np.zeros(len(x))
                own = slice(*matrix.indptr[k : k + 2])
                row[matrix.indices[own]] = matrix.data[own]
                if violation := _add_rounding(self._knapsack(t, row, needs[k], x, ranges), t, growth):
                    found.append((violation * (weights @ prices) / (weights @ weights), t))
        return growth.program().rows.take(_worthwhile(found))

    def _row_sums(self, problem: Problem, prices: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """A period, and weights of its priced rows: each alone, the balance plus the reserves, and all."""
        link = problem.link
        periods = self._period[problem.link.indices]
        first, last = (f.reduceat(periods, link.indptr[:-1]) for f in (np.minimum, np.maximum))
        is_plain_sum = np.logical_and.reduceat(link.data == 1, link.indptr[:-1])
        is_priced = (first == last) & (np.abs(prices) > 1e-6 * problem.system.price)
        for t in range(problem.periods):
            is_own = is_priced & (first == t)
            seen = set()
            dearest = np.flatnonzero(is_own)[np.argsort(-np.abs(prices[is_own]), kind="stable")]
            single = [(np.arange(len(is_own)) == row, prices) for row in dearest[:SINGLE_ROWS]]
            for is_taken, weights in (*single, (is_own & is_plain_sum, np.sign(prices)), (is_own, prices)):
                weights = is_taken * weights / np.abs(weights[is_taken]).max(initial=1e-9) + 0.0
                if is_taken.any() and weights.tobytes() not in seen:
                    seen.add(weights.tobytes())
                    yield t, weights

    def _knapsack(
        self, t: int, row: np.ndarray, need: float, x: np.ndarray, ranges: tuple[np.ndarray, np.ndarray]
    ) -> _Knapsack:
        """Relax `row` x >= `need` by bound substitution: each part goes to the bound that is nearer to x."""
        groups = [_discrete(limits, t, row, x) for limits in self._limits]
        for group in groups:
            row[group.columns] = 0.0
        others = np.flatnonzero(row != 0)
        lower, upper = ranges
        most_at = np.where(row[others] > 0, upper[others], lower[others])
        least_at = np.where(row[others] > 0, lower[others], upper[others])
        uses_lower_bound = np.abs(x[others] - least_at) < np.abs(most_at - x[others])
        need -= row[others] @ np.where(uses_lower_bound, least_at, most_at)
        need -= sum(group.likeliest_values.sum() for group in groups)
        columns = others[uses_lower_bound]
        origins = least_at[uses_lower_bound]
        continuous = row[columns] @ (x[columns] - origins) + sum(group.surplus for group in groups)
        return _Knapsack(groups, columns, row[columns], origins, need, continuous)


def _discrete(limits: StateLimits, t: int, row: np.ndarray, x: np.ndarray) -> _Discrete:
    columns = limits.columns(t)
    shares = limits.shares(t, x)
    entries = row[columns]
    given = (entries * x[columns]).sum(axis=1)
    most = limits.most(t, entries)
    least = -limits.most(t, -entries)
    surplus = given - (least * shares).sum(axis=1)
    uses_lower_bound = surplus < (most * shares).sum(axis=1) - given - 1e-6
    return _Discrete(
        limits,
        columns,
        entries,
        shares,
        np.where(uses_lower_bound[:, None], least, most),
        uses_lower_bound,
        surplus[uses_lower_bound].sum(),
    )


def _add_rounding(knapsack: _Knapsack, t: int, growth: Growth) -> float:
    """Add the knapsack's most violated MIR cut, if it is violated enough. Returns that violation in MW."""
    if not np.isfinite(knapsack.need) or (choice := _best_divisor(knapsack)) is None:
        return 0.0
    divisor, violation = choice
    fraction = knapsack.need / divisor % 1
    scale = divisor * fraction  # which leaves the continuous amounts with a coefficient of 1, in MW
    limit = scale * np.ceil(knapsack.need / divisor) + knapsack.entries @ knapsack.origins
    entries = [(knapsack.columns, knapsack.entries)]
    for group in knapsack.groups:
        values = (
            scale * _mir(group.steps / divisor, fraction) - group.uses_lower_bound[:, None] * group.values
        )
        columns, coefficients, constant = group.limits.linear_form(t, values)
        entries += [
            (group.columns[group.uses_lower_bound], group.entries[group.uses_lower_bound]),
            (columns, coefficients),
        ]
        limit -= constant
    cut = growth.row("capacity cut", limit - 1e-7 * (abs(limit) + 1), inf)
    for columns, coefficients in entries:
        growth.enter(cut, columns, coefficients)
    return violation


def _best_divisor(knapsack: _Knapsack) -> tuple[float, float] | None:
    """The divisor whose cut the solution violates most, and that violation in MW."""
    steps = np.concatenate([group.steps.ravel() for group in knapsack.groups])
    shares = np.concatenate([group.shares.ravel() for group in knapsack.groups])
    divisors = np.unique(np.abs(steps[(shares > 1e-3) & (np.abs(steps) > 1e-3)]))[-DIVISORS:]
    divisors = np.r_[divisors, divisors / 2]
    divisors = divisors[
        np.abs(knapsack.need / divisors % 1 - 0.5) < 0.499
    ]  # a whole quotient rounds to nothing
    if not len(divisors):
        return None
    fractions = knapsack.need / divisors % 1
    is_used = (shares != 0) & (steps != 0)
    given = _mir(steps[is_used] / divisors[:, None], fractions[:, None]) @ shares[is_used]
    violations = np.ceil(knapsack.need / divisors) - given - knapsack.continuous / (divisors * fractions)
    k = int((violations * divisors * fractions).argmax())
    return (
        (divisors[k], float(violations[k] * divisors[k] * fractions[k]))
        if violations[k] >= LEAST_VIOLATION
        else None
    )


def _mir(quotient: np.ndarray, fraction: np.ndarray | float) -> np.ndarray:
    """The mixed-integer rounding function, for a right-hand side with this fractional part."""
    return np.asarray(np.floor(quotient) + np.minimum(quotient % 1 / fraction, 1.0))


def _worthwhile(found: list[tuple[float, int]]) -> np.ndarray:
    """Which of the cuts to keep, given each one's worth and period."""
    kept = []
    taken = Counter[int]()
    least = LEAST_WORTH * max(found, default=(0,))[0]
    for k in sorted(range(len(found)), key=lambda k: -found[k][0]):
        worth, t = found[k]
        if taken[t] < PER_PERIOD and worth >= least:
            kept.append(k)
            taken[t] += 1
    return np.array(kept, int)

"""Cuts on the committed capacity: mixed-integer rounding (Marchand and Wolsey, 2001) of a period's rows.

The balance and the reserves of a period, added up, ask for an amount that whole units must give. The master
meets it with a part of a large unit. A cut says that without all of that unit, others must make up the rest.
It is linear in the units' series, so the DP prices it like any row.
"""

from collections import Counter
from collections.abc import Iterator
from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.components.thermal.dp.layout import AWARDS, ON, POWER, RESERVE_DOWN, RESERVE_UP, START, STOP
from guc_pyomo.problem.lazy import Growth
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Rows

LAGS = 3
"""The most periods after a start, and before a stop, in which a unit's lower ceiling is counted."""
DIVISORS = ALONE = 8
"""How many sizes of unit are tried as the divisor, and how many rows of a period by themselves."""
PER_PERIOD, LEAST_WORTH = 4, 0.003
"""A round keeps this many cuts of a period, of those whose priced violation is this share of the largest."""
EFFICACY = 0.005
"""The least violation worth a cut, in whole units."""


class CapacityCuts:
    """In a period, each unit is in one state: off, running freely, or a few periods from a switch."""

    def __init__(self, problem: Problem) -> None:
        self._problem, table, periods = problem, problem.fleet.table, problem.periods
        t, columns = np.arange(periods), problem.columns
        p_max = np.minimum(table("p_max"), problem.series(problem.system.upper)[:, POWER])
        initial = np.where((t == 0) & (table("initially_on") > 0), table("initial_power"), np.nan)
        self._least = np.fmax(table("p_min"), initial - table("ramp_down"))
        p_max = np.fmin(p_max, initial + table("ramp_up"))
        switches, power, total = [columns[:, ON]], [p_max], [table("p_max")]
        counted = [np.ones(p_max.shape, bool)]
        # States exclude each other while there are no more of them than the minimum up time has periods.
        for k in range(2 * LAGS):
            lag, is_stop = divmod(k, 2)
            at = np.clip(t + lag + 1 if is_stop else t - lag, 0, periods - 1)
            if is_stop:
                top = table("shutdown_limit")[:, at - 1] + (lag and lag * table("ramp_down"))
                room = np.full(top.shape, inf) if lag else table("shutdown_reserve_limit")
            else:
                top = table("startup_limit")[:, at] + (lag and lag * table("ramp_up"))
                room = np.where(table("up_in_ramp") > 0, top, inf) if lag else top
            counted.append(
                (k < table("min_up")) & (at == (t + lag + 1 if is_stop else t - lag)) & (top < p_max)
            )
            switches.append(columns[:, STOP if is_stop else START][:, at])
            power.append(np.minimum(top, p_max))
            total.append(np.minimum(room, table("p_max")))
        self._switches, self._counted = np.stack(switches, axis=2), np.stack(counted, axis=2)
        self._power, self._total = (np.stack(tops, axis=2) for tops in (power, total))
        """[unit, period, state]: the ceilings on power, and on power plus reserve."""

    def separate(self, problem: Problem, x: np.ndarray, prices: np.ndarray) -> Rows:
        """The cuts that x violates. `prices` are of the linking rows."""
        self._problem, self._ranges = problem, problem.system.ranges()
        shares = problem.series(x)[:, ON]
        is_fractional = (np.abs(shares - np.round(shares)) > 1e-3).any(axis=0)
        growth = Growth(problem.system.replace(rows=Rows.stack([], problem.system.width)))
        rows, found = problem.system.rows.take(problem.linking), []
        if sums := [(t, weights) for t, weights in self._sums(rows, prices) if is_fractional[t]]:
            weights = sparse.csr_array(np.array([weights for _, weights in sums]))
            limits = np.where(prices > 0, rows.lower, np.where(prices < 0, rows.upper, 0.0))
            matrix, needs = weights @ rows.matrix, weights @ limits
            for k, (t, own_weights) in enumerate(sums):
                row, own = np.zeros(len(x)), slice(*matrix.indptr[k : k + 2])
                row[matrix.indices[own]] = matrix.data[own]
                if miss := self._round(t, row, needs[k], x, growth):
                    found.append((miss * (own_weights @ prices) / (own_weights @ own_weights), t))
        # Cuts of one period are much alike, and each slows every later solve.
        kept, taken, least = [], Counter[int](), LEAST_WORTH * max(found, default=(0,))[0]
        for k in sorted(range(len(found)), key=lambda k: -found[k][0]):
            worth, t = found[k]
            if taken[t] < PER_PERIOD and worth >= least:
                kept.append(k)
                taken[t] += 1
        return growth.program().rows.take(np.array(kept, int))

    def _sums(self, rows: Rows, prices: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Weighted sums of a period's priced rows: each alone, the balance with the reserves, and all."""
        problem, link = self._problem, self._problem.link
        series = link.indices // problem.periods % problem.fleet.shape[1]
        plain = (link.indices < problem.columns.size) & ((series < ON) | (series >= AWARDS))
        period = np.where(plain, link.indices % problem.periods, -1)
        first, last = (f.reduceat(period, link.indptr[:-1]) for f in (np.minimum, np.maximum))
        is_sum = np.logical_and.reduceat(link.data == 1, link.indptr[:-1])
        priced = (first == last) & (np.abs(prices) > 1e-6 * problem.system.price)
        for t in range(problem.periods):
            own, seen = priced & (first == t), set()
            dearest = np.flatnonzero(own)[np.argsort(-np.abs(prices[own]), kind="stable")]
            alone = [(np.arange(len(own)) == row, prices) for row in dearest[:ALONE]]
            for kept, weights in (*alone, (own & is_sum, np.sign(prices)), (own, prices)):
                weights = kept * weights / np.abs(weights[kept]).max(initial=1e-9) + 0.0
                if kept.any() and weights.tobytes() not in seen:
                    seen.add(weights.tobytes())
                    yield t, weights

    def _round(self, t: int, row: np.ndarray, need: float, x: np.ndarray, growth: Growth) -> float:
        """Add the most violated rounding of `row` x >= `need`, if any is. Returns its violation in MW."""
        problem, (lower, upper) = self._problem, self._ranges
        own = problem.columns[:, :, t]
        entries, shares = row[own], x[self._switches[:, t]] * self._counted[:, t]
        shares[:, 0] -= shares[:, 1:].sum(axis=1)
        given, most, least = (entries * x[own]).sum(axis=1), self._most(t, entries), -self._most(t, -entries)
        # A unit nearer the least that it can give counts as that, and its surplus as a continuous amount.
        surplus = given - (least * shares).sum(axis=1)
        is_low = problem.on_dp & (surplus < (most * shares).sum(axis=1) - given - 1e-6)
        gives = np.where(is_low[:, None], least, most) * problem.on_dp[:, None]
        row[own[problem.on_dp].ravel()] = 0.0
        others = np.flatnonzero(row != 0)
        best, worst = (
            np.where(row[others] > 0, a[others], b[others]) for a, b in ((upper, lower), (lower, upper))
        )
        is_loose = np.abs(x[others] - worst) < np.abs(best - x[others])
        need -= row[others] @ np.where(is_loose, worst, best)
        loose = others[is_loose]
        slack = row[loose] @ (x[loose] - worst[is_loose]) + surplus[is_low].sum()
        if not np.isfinite(need):
            return 0.0

        gives, shares = np.c_[np.zeros(len(gives)), gives], np.c_[1 - x[own[:, ON]], shares]
        usual = np.take_along_axis(gives, shares.argmax(axis=1)[:, None], axis=1)
        need, steps = need - usual.sum(), gives - usual
        sizes = np.unique(np.abs(steps[(shares > 1e-3) & (np.abs(steps) > 1e-3)]))[-DIVISORS:]
        sizes = np.r_[sizes, sizes / 2]
        part = need / sizes % 1
        sizes, part = (each[np.abs(part - 0.5) < 0.499] for each in (sizes, part))
        if not len(sizes):
            return 0.0
        used = (shares != 0) & (steps != 0)
        rounded = _rounded(steps[used] / sizes[:, None], part[:, None])
        misses = np.ceil(need / sizes) - rounded @ shares[used] - slack / (sizes * part)
        k = int((misses * sizes * part).argmax())
        if misses[k] < EFFICACY:
            return 0.0
        # In MW: the rounded steps, and the continuous amounts as they are.
        rounded = sizes[k] * part[k] * _rounded(steps / sizes[k], part[k])
        limit = sizes[k] * part[k] * np.ceil(need / sizes[k])
        limit += row[loose] @ worst[is_loose] - rounded[:, 0].sum()
        cut = growth.row("capacity cut", limit - 1e-7 * (abs(limit) + 1), inf)
        growth.enter(cut, loose, row[loose])
        growth.enter(cut, own[is_low], entries[is_low])
        rounded -= is_low[:, None] * gives
        growth.enter(cut, own[:, ON], rounded[:, 1] - rounded[:, 0])
        growth.enter(
            cut, self._switches[:, t, 1:], (rounded[:, 2:] - rounded[:, [1]]) * self._counted[:, t, 1:]
        )
        return float(misses[k] * sizes[k] * part[k])

    def _most(self, t: int, entries: np.ndarray) -> np.ndarray:
        """[unit, state]: the most that a running unit can give to a row with these [unit, series] entries."""
        problem, fleet = self._problem, self._problem.fleet
        caps, (unit, state) = problem.series(problem.system.upper)[:, :, t], np.nonzero(self._counted[:, t])
        rates, limits = [], []
        for total in (RESERVE_UP, RESERVE_DOWN):
            own, awards = entries[:, total].clip(0), entries[:, fleet.awards(total)].clip(0)
            most = own * caps[:, total] + (awards * caps[:, fleet.awards(total)]).sum(axis=1)
            rate = own + awards.max(axis=1, initial=0)
            rates.append(rate[unit])
            limits.append(np.minimum(caps[:, total], most / np.maximum(rate, 1e-300))[unit])
        (up, down), (cap_up, cap_down) = rates, limits
        top, room = self._power[unit, t, state], self._total[unit, t, state]
        bottom, p_min = self._least[unit, t], fleet.table("p_min")[unit, t]
        power = np.maximum(np.minimum([bottom, top, room - cap_up, p_min + cap_down], top), bottom)
        gives = entries[unit, POWER] * power + up * np.clip(room - power, 0, cap_up)
        gives = (gives + down * np.minimum(power - p_min, cap_down)).max(axis=0)
        table = np.repeat(gives[state == 0, None], self._counted.shape[2], axis=1)
        table[unit, state] = gives
        return table


def _rounded(ratio: np.ndarray, part: np.ndarray) -> np.ndarray:
    """The mixed-integer rounding function, for a right-hand side with this fractional part."""
    return np.asarray(np.floor(ratio) + np.minimum(ratio % 1 / part, 1.0))

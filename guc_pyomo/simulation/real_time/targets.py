"""The day-ahead plan as advice to a dispatch, and the later hard limits that come before that advice.

Both apply at the end of the dispatch's look-ahead. Periods are the actual case's, from the step's first.
"""

from collections import Counter
from collections.abc import Iterator
from math import inf, isnan
from typing import NamedTuple

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.components.constraints.spans import Span, spans_of
from guc_pyomo.components.constraints.terms import COUNTS, device_terms
from guc_pyomo.components.levels import LevelKind, SafeLevels
from guc_pyomo.simulation.stage import FeedForward
from guc_pyomo.simulation.steering import budgets
from guc_pyomo.simulation.steering.penalties import IN_A_DISPATCH, IN_A_WINDOW, SURPLUS_VALUE, Penalties
from guc_pyomo.simulation.steering.plan import Plan, plan_of_result
from guc_pyomo.tables.long import wide_array

BANDS = (0.03, 0.15)
"""A budget may fall behind its pace by these shares of what is left of it, at ever higher penalties."""


class LevelPath(NamedTuple):
    """For the reservoirs, or for the stores. The first three arrays are [device, period]."""

    kind: LevelKind
    level: np.ndarray
    value: np.ndarray
    """What each unit of the level earns."""
    penalty: np.ndarray
    """What each unit below the path costs on top of that."""
    safe: SafeLevels
    breach_price: np.ndarray
    """[limit]: the cost of missing one of the safe levels by one unit."""
    may_be_too_high: np.ndarray
    """[device]: whether a level above the path might be unable to come down in time."""
    has_transit: bool
    """Whether levels that are on the path may still lack what the plan has on its way to them."""


class BudgetPath(NamedTuple):
    """For one side of one block of a budget. The arrays begin with the block's first period in the step."""

    name: str
    sign: int
    """1 for a lower limit, and -1 for an upper one."""
    span: Span
    limit: float
    allowed: np.ndarray
    """The pace of the block's total. Like `limit`, it includes what earlier steps have used."""
    value: np.ndarray
    prices: np.ndarray
    """[period, step]: the cost of being behind the pace, within each of BANDS and then beyond them."""
    breach_price: float
    """That of passing the limit itself."""
    only_grows: bool
    """Whether later periods can only bring the total nearer to passing the limit."""
    is_hard: bool

    def steps(self, t: int) -> list[tuple[float, float]]:
        """Return the ways to be behind the pace at the end of the block's period t, on top of `value`."""
        left = abs(self.limit - self.allowed[t])
        ends = [*(share * left for share in BANDS), left if self.only_grows else inf, inf]
        prices = np.maximum.accumulate([*self.prices[t], self.breach_price]) - self.value[t]
        with np.errstate(invalid="ignore"):
            widths = np.nan_to_num(np.diff(ends, prepend=0.0), nan=0.0, posinf=inf)
        return list(zip(widths.tolist(), prices.tolist(), strict=True))


class DayAheadTargets:
    def __init__(self, handed: FeedForward, rest: Case, safe: dict[LevelKind, SafeLevels]) -> None:
        """`rest` is the actual case from the step's beginning, and `safe` begins there too."""
        ratio = round(handed.window.period_hours / rest.period_hours)
        self.periods = handed.window.n_periods * ratio
        """Those that the day-ahead window covers."""
        on = wide_array(handed.result.thermal, "unit", rest.thermal.index, "on", handed.window.n_periods)
        # With scenarios, `on` is a probability. The shared commitment has a slow unit on if any of them does.
        is_quick = rest.column("thermal", "quick_start").astype(bool)[:, None]
        self.commitment = (on > np.where(is_quick, 0.5, 1e-9)).repeat(ratio, axis=1)
        window = rest.window(1, self.periods)
        plan = plan_of_result(handed.window, handed.result, rest)
        priced = handed.window.window()
        priced.shed_price = rest.shed_price
        priced.surplus_price = rest.surplus_price
        self.penalties = Penalties(priced)
        self.levels = [self._level_path(kind, plan, window, safe[kind]) for kind in safe]
        self.budgets = list(self._budget_paths(handed, plan, rest, window)) if rest.has_constraints else []

    def _level_path(self, kind: LevelKind, plan: Plan, window: Case, safe: SafeLevels) -> LevelPath:
        penalties = self.penalties
        level = np.clip(plan.levels[kind], *kind.limits(window))
        worth = plan.values[kind].clip(0)
        mwh = kind.mwh_per_unit(window)
        total = penalties.of_target(IN_A_DISPATCH, worth, mwh[:, None], kind.mwh_at_once(window)[:, None])
        value = np.minimum(np.where(kind.is_valued(window)[:, None], worth, SURPLUS_VALUE * worth), total)
        # The plan is known to be safe, although a reservoir's own limits leave out the water in transit.
        least = np.minimum(safe.least[:, : self.periods], safe.weights @ level)
        lowest, highest = kind.limits(window)
        may_bind = (least > safe.weights.clip(0) @ lowest + safe.weights.clip(max=0) @ highest).any(axis=1)
        weights = safe.weights[may_bind]
        breach_price = penalties.hard * (np.abs(weights) * mwh).max(axis=1, initial=0.0)
        must_fall = (safe.least[:, : self.periods] > safe.weights.clip(max=0) @ highest[:, :1]).any(axis=1)
        may_be_too_high = kind.may_overflow(window) | (safe.weights[must_fall] < 0).any(axis=0)
        safe = SafeLevels(weights, least[may_bind])
        return LevelPath(
            kind, level, value, total - value, safe, breach_price, may_be_too_high, kind.has_transit(window)
        )

    def _budget_paths(
        self, handed: FeedForward, plan: Plan, rest: Case, window: Case
    ) -> Iterator[BudgetPath]:
        penalties = self.penalties
        sizes = budgets.mwh_per_unit(window.window(1, 1))
        terms = list(device_terms(window))
        budgeted = {
            (t.constraint, t.table, t.device) for t in terms if rest.constraints["hours"][t.constraint] > 0
        }
        overlaps = Counter((table, device) for _, table, device in budgeted)
        for name, spans in spans_of(rest).items():
            own_price = float(rest.constraints["price"][name])
            cap = inf if isnan(own_price) else own_price
            mwh = sizes[name]
            own = [term for term in terms if term.constraint == name]
            signs = {0.0 if t.variable == "flow" or t.weights else np.sign(t.coefficient) for t in own}
            # One start is a large part of a limit on starts, so such a limit has no useful pace.
            is_lumpy = any(term.variable in (*COUNTS, "on") for term in own)
            # Even together, the budgets on one device have to cost less than shedding load.
            highest = penalties.highest_advice / max([1, *(overlaps[t.table, t.device] for t in own)])
            behind = [0.0, 0.0] if is_lumpy else [IN_A_WINDOW * penalties.dearest, highest]
            for span in (span for span in spans if span.first <= self.periods and span.first < span.last):
                seen = slice(span.first - 1, min(span.last, self.periods))
                planned = plan.uses.get(name, np.zeros(self.periods))[seen]
                worth = np.minimum(plan.prices.get(name, np.zeros(self.periods))[seen], cap)
                prices = np.column_stack([2 * worth, np.tile(mwh * np.array(behind), (len(worth), 1))])
                prices = prices.clip(max=min(cap, mwh * highest))
                value = np.minimum(
                    np.where(worth >= cap * (1 - 1e-6), worth, SURPLUS_VALUE * worth), prices[:, 0]
                )
                breach_price = min(cap, mwh * penalties.hard)
                for sign, limit in zip((1, -1), span.limits, strict=True):
                    if abs(limit) < inf:
                        share = self._share_of_window(handed, name, span, sign)
                        allowed = span.used + budgets.pace(share * limit, planned)
                        # Of a budget with two limits, only the one that the plan is nearer to has its price.
                        other = span.limits[sign > 0]
                        is_nearer = abs(share * limit - planned.sum()) <= abs(share * other - planned.sum())
                        yield BudgetPath(
                            name,
                            sign,
                            span,
                            limit + span.used,
                            allowed,
                            value * is_nearer,
                            prices * [is_nearer, 1, 1],
                            breach_price,
                            only_grows=signs == {-sign},
                            is_hard=isnan(own_price),
                        )

    def _share_of_window(self, handed: FeedForward, name: str, span: Span, sign: int) -> float:
        """Return the share of what is left of a budget that the day-ahead window may use."""
        if span.last <= self.periods:
            return 1.0
        for target in handed.budgets:
            part, whole = (
                (target.least, target.span.limits[0]) if sign > 0 else (target.most, target.span.limits[1])
            )
            if target.name == name and 1e-9 < abs(whole) < inf:
                return part / whole
        return (self.periods - span.first + 1) / (span.last - span.first + 1)

"""Pace the constraints whose blocks go on after a window, such as a yearly cap on emissions.

Left alone, the first windows would use up the whole budget. So each window gets a target for its part of the
block: a further constraint with a penalty. The block's own upper limit stays hard. A block that outlasts a
window follows a plan, as a large reservoir does. Any other is spread evenly over its hours.
"""

from math import inf, isnan

import numpy as np
import pandas as pd
from pyomo.core import value

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.components.constraints.spans import Span, spans_of
from guc_pyomo.components.constraints.terms import COUNTS, device_terms
from guc_pyomo.components.rules import set_values
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.processes.clock import Clock
from guc_pyomo.simulation.coarse import for_planning
from guc_pyomo.simulation.levels import RESERVOIRS, mwh_per_unit
from guc_pyomo.simulation.plan import dearest_price, solve_relaxed
from guc_pyomo.simulation.relaxed import Relaxed

_PENALTY = 4.0
"""Missing a target costs this many times the window's dearest price, for each MWh that it is worth."""
_SIDES = ("lower", "upper")
_SUFFIX = " (target of the window)"


class Pacer:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._plans: dict[int, dict[str, tuple[np.ndarray, float]]] = {}
        """By the number of periods that are left after a block: each constraint's planned use, and its
        price."""

    def paced(self, rest: Case, window: Case) -> Case:
        """The window at the start of `rest`, with a target for each block that it cuts short."""
        if not rest.has_constraints or (length := window.n_periods) == rest.n_periods:
            return window
        names = window.names("constraints")
        sizes = _sizes(window)
        penalties = {}
        lower, upper = (dict(zip(names, window.values("constraints", side), strict=True)) for side in _SIDES)
        own_prices = window.constraints["price"].to_dict()
        in_window = spans_of(window)
        for name, spans in spans_of(rest).items():
            span = next(span for span in spans if span.last >= length)
            target = name + _SUFFIX
            if span.last == length:
                continue
            planned, price = self._plan(rest, name, span)
            least, most = (_target(limit, planned, length - span.first + 1) for limit in span.limits)
            lower[target], upper[target] = np.full((2, length), np.nan)
            # The window cuts the target's block short too, which scales its lower limit by a share.
            lower[target][span.first - 1 :] = (least + span.used) / in_window[name][-1].share
            upper[target][span.first - 1 :] = most + span.used
            lower[name][span.first - 1 :] = np.nan
            penalties[name] = _penalty(window, sizes.get(name, 1.0), price, own_prices[name])
        return _with_targets(window, penalties, lower, upper) if penalties else window

    def _plan(self, rest: Case, name: str, span: Span) -> tuple[np.ndarray, float]:
        """The planned use in each period of the span, and the price of the limit in that plan."""
        count = span.last - span.first + 1
        if span.first > 1:  # a plan is made only for a block that outlasts the window from its first period
            return np.zeros(count), 0.0
        if (key := rest.n_periods - span.last) not in self._plans:
            self._plans = {k: plan for k, plan in self._plans.items() if k <= rest.n_periods}
            self._plans[key] = _make_plans(rest, span.last, self._clock)
        planned, price = self._plans[key].get(name, (np.zeros(count), 0.0))
        return planned[-count:], price


def _target(limit: float, planned: np.ndarray, count: int) -> float:
    """The part of a limit for the first `count` periods of a plan.

    Room that the plan leaves is spread evenly. If earlier windows have used too much, the plan is scaled
    down.
    """
    if abs(limit) == inf:
        return np.nan
    if 0 <= limit < planned.sum() and planned.min() >= 0:
        return float(limit * planned[:count].sum() / planned.sum())
    return float(planned[:count].sum() + (limit - planned.sum()) * count / len(planned))


def _make_plans(rest: Case, last: int, clock: Clock) -> dict[str, tuple[np.ndarray, float]]:
    """For each constraint whose first block ends in period `last`, from the relaxed model up to then."""
    ends_then = [name for name, spans in spans_of(rest).items() if spans[0].last == last and last > 1]
    case = rest.window(1, last)
    table = case.constraints
    case = changed(
        case, {"constraints": table.assign(hours=table["hours"].mask(table.index.isin(ends_then), inf))}
    )
    coarse = for_planning(case)
    relaxed = Relaxed(coarse.case)
    if (solution := solve_relaxed(relaxed, clock)) is None:
        return {}
    assert solution.x is not None and solution.duals is not None
    set_values(relaxed.variables, solution.x[: len(relaxed.variables)].tolist())
    duals = dict(zip(map(id, relaxed.constraints), solution.duals, strict=False))
    plans = {}
    ends = np.r_[0, coarse.stage_ends * last / coarse.case.n_periods]
    for name in set(ends_then) & set(coarse.case.names("constraints")):
        block = relaxed.model.constraint[name]
        so_far = np.cumsum([value(amount, exception=False) or 0.0 for amount in block.amount.values()])
        use = np.diff(np.interp(np.arange(last + 1), ends, np.r_[0, so_far[coarse.stage_ends - 1]]))
        price = sum(abs(duals[id(row)]) for rows in (block.at_least, block.at_most) for row in rows.values())
        plans[name] = np.where(np.abs(use) < 1e-9, 0.0, use), price / block.scale.value
    return plans


def _sizes(window: Case) -> dict[str, float]:
    """For each constraint, about the most that one MWh adds to it."""
    units = units_of(window)
    sizes = dict[str, float]()
    for term in device_terms(window):
        per_mwh = 1.0
        if term.table == "thermal":
            unit = units[term.device]
            p_max = max(unit.p_max, 1.0)
            if term.variable == "fuel":
                per_mwh = (unit.curve_linear + abs(unit.curve_fixed) / p_max) / window.period_hours
            elif term.variable in ("on", *COUNTS):  # a start is worth a run of about half a day
                per_mwh = 1 / p_max / (12 if term.variable in COUNTS else 1)
        elif term.table == "reservoirs" and term.variable != "power":
            hm3 = 1 / mwh_per_unit(window, RESERVOIRS)[term.device]
            per_mwh = hm3 if term.variable == "volume" else hm3 / 0.0036
        sizes[term.constraint] = max(sizes.get(term.constraint, 0.0), term.largest(window) * per_mwh)
    return sizes


def _penalty(window: Case, size: float, planned_price: float, own_price: float) -> float:
    """High enough to keep the pace, but never above the cost of shedding load or the limit's own price."""
    size = size or 1.0
    penalty = max(_PENALTY * dearest_price(window) / size, 2 * planned_price)
    penalty = min(penalty, 0.5 * (window.shed_price or inf) / size)
    return penalty if isnan(own_price) else min(penalty, own_price)


def _with_targets(
    window: Case, penalties: dict[str, float], lower: dict[str, np.ndarray], upper: dict[str, np.ndarray]
) -> Case:
    table = window.constraints
    terms = window.constraint_terms
    targets = (
        table.loc[list(penalties)]
        .assign(price=list(penalties.values()))
        .rename(index=lambda name: name + _SUFFIX)
    )
    copies = terms[terms["constraint"].isin(list(penalties))]
    terms = pd.concat([terms, copies.assign(constraint=copies["constraint"] + _SUFFIX)])
    # A target may have taken the place of a constraint's only limit.
    kept = [name for name in lower if not np.isnan([lower[name], upper[name]]).all()]
    tables = {
        "constraints": pd.concat([table, targets]).loc[kept].assign(lower=np.nan, upper=np.nan),
        "constraint_terms": terms[terms["constraint"].isin(kept)],
        "constraints.lower": pd.DataFrame(lower)[kept],
        "constraints.upper": pd.DataFrame(upper)[kept],
    }
    return changed(window, tables)


def with_prices_of_targets(values: pd.DataFrame) -> pd.DataFrame:
    """A window's `constraint_values`, in which each target's price is added to that of its constraint."""
    names = values["constraint"].str.removesuffix(_SUFFIX)
    blocks = values.groupby([names, "first", "last"], sort=False)
    return blocks.agg({"value": "first", "violation": "first", "price": "sum"}).reset_index()

"""Budgets: the constraints over blocks of hours, such as a yearly cap on emissions.

Left alone, the first windows would use up the whole budget. So a window that cuts a block short gets a target
for its own part, as a further constraint with a penalty. The block's own upper limit stays as it is.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.components.constraints.spans import Span, spans_of
from guc_pyomo.components.constraints.terms import COUNTS, device_terms
from guc_pyomo.components.hydro.levels import RESERVOIRS
from guc_pyomo.components.hydro.plant import HM3_PER_HOUR
from guc_pyomo.components.thermal.from_case import units_of

SIDES = ("lower", "upper")
TARGET = " (target of the window)"
"""After a constraint's name, this names its target."""


class BudgetTarget(NamedTuple):
    name: str
    span: Span
    """The block that the window cuts short."""
    least: float
    most: float
    """What the window's part of the block should add to it. NaN is no target."""
    penalty: float


def blocks_cut_short(rest: Case, length: int) -> Iterator[tuple[str, Span]]:
    """Yield each budget whose block goes on after the first `length` periods, with that block."""
    for name, spans in spans_of(rest).items() if rest.has_constraints else ():
        span = next(span for span in spans if span.last >= length)
        if span.last > length:
            yield name, span


def pace(limit: float, planned: np.ndarray) -> np.ndarray:
    """Return how much of a limit may be used by the end of each period of a plan. It is NaN for no limit.

    Room that the plan leaves is spread evenly. If there is too little for the plan, that is scaled down.
    """
    if abs(limit) == inf:
        return np.full(len(planned), np.nan)
    so_far = planned.cumsum()
    if 0 <= limit < so_far[-1] and planned.min() >= 0:
        return np.asarray(so_far * limit / so_far[-1])
    return np.asarray(so_far + (limit - so_far[-1]) * np.arange(1, len(planned) + 1) / len(planned))


def mwh_per_unit(case: Case) -> dict[str, float]:
    """Return for each constraint about the fewest MWh that add one unit to it."""
    units = units_of(case)
    sizes = dict[str, float]()
    for term in device_terms(case):
        per_mwh = 1.0
        if term.table == "thermal":
            unit = units[term.device]
            p_max = max(unit.p_max, 1.0)
            if term.variable == "fuel":
                per_mwh = (unit.curve_linear + abs(unit.curve_fixed) / p_max) / case.period_hours
            elif term.variable in ("on", *COUNTS):  # a start is worth a run of about half a day
                per_mwh = 1 / p_max / (12 if term.variable in COUNTS else 1)
        elif term.table == "reservoirs" and term.variable != "power":
            hm3 = 1 / RESERVOIRS.mwh_per_unit(case)[term.device]
            per_mwh = hm3 if term.variable == "volume" else hm3 / HM3_PER_HOUR
        sizes[term.constraint] = max(sizes.get(term.constraint, 0.0), term.largest(case) * per_mwh)
    return {name: 1 / (sizes.get(name) or 1.0) for name in case.names("constraints")}


def with_budget_targets(window: Case, targets: list[BudgetTarget]) -> Case:
    """Return the window with these targets. A target takes the place of its block's lower limit."""
    if not targets:
        return window
    names = window.names("constraints")
    lower, upper = (dict(zip(names, window.values("constraints", side), strict=True)) for side in SIDES)
    in_window = spans_of(window)
    for name, span, least, most, _ in targets:
        own = slice(span.first - 1, None)
        lower[name + TARGET], upper[name + TARGET] = np.full((2, window.n_periods), np.nan)
        # The window cuts the target's block short too, which scales its lower limit by a share.
        lower[name + TARGET][own] = (least + span.used) / in_window[name][-1].share
        upper[name + TARGET][own] = most + span.used
        lower[name][own] = np.nan
    paced = [target.name for target in targets]
    rows = window.constraints.loc[paced].assign(price=[target.penalty for target in targets])
    table = pd.concat([window.constraints, rows.rename(index=lambda name: name + TARGET)])
    terms = window.constraint_terms
    copies = terms[terms["constraint"].isin(paced)]
    terms = pd.concat([terms, copies.assign(constraint=copies["constraint"] + TARGET)])
    kept = [name for name in lower if not np.isnan([lower[name], upper[name]]).all()]
    tables = {
        "constraints": table.loc[kept].assign(lower=np.nan, upper=np.nan),
        "constraint_terms": terms[terms["constraint"].isin(kept)],
        "constraints.lower": pd.DataFrame(lower)[kept],
        "constraints.upper": pd.DataFrame(upper)[kept],
    }
    return changed(window, tables)


def with_prices_of_targets(values: pd.DataFrame) -> pd.DataFrame:
    """Return a window's `constraint_values`, with each target's price added to that of its constraint."""
    names = values["constraint"].str.removesuffix(TARGET)
    blocks = values.groupby([names, "first", "last"], sort=False)
    return blocks.agg({"value": "first", "violation": "first", "price": "sum"}).reset_index()

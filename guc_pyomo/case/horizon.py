"""Parts of a case's horizon. They are cut from a checked case, and so are not checked again."""

from typing import Any

import pandas as pd

from guc_pyomo.case.outages import outages_within
from guc_pyomo.case.scenarios import in_each_scenario
from guc_pyomo.case.schema import attributes, schemas
from guc_pyomo.components.registry import present
from guc_pyomo.data.case import AnyCase, CaseData, attribute, differs
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.cells import BadCell
from guc_pyomo.tables.copies import independent
from guc_pyomo.tables.errors import CaseError
from guc_pyomo.tables.schema import Series
from guc_pyomo.tables.stamps import Calendar


def period_range(case: CaseData, first: Any, last: Any) -> tuple[int, int]:
    first = 1 if first is None else _period(case, first, "first")
    last = case.n_periods if last is None else _period(case, last, "last")
    if last < first:
        raise CaseError(f"last: period {last} is before period {first}")
    return first, last


def window(case: AnyCase, first: Any, last: Any) -> AnyCase:
    first, last = period_range(case, first, last)

    def cut(own: AnyCase) -> AnyCase:
        return _cut(own, first, last, [component.window(own, first, last) for component in present(own)])

    return in_each_scenario(case, cut)


def after(case: AnyCase, result: ResultData, period: Any, but_for: str = "") -> AnyCase:
    """`but_for` names a component whose state the caller sets."""
    period = _period(case, period, "period")
    if period == case.n_periods:
        raise CaseError(f"period: {period} is the last, so nothing comes after it")
    if result.has("scenarios"):
        raise CaseError(
            "the state differs by scenario; give the one that came true, as result.scenario(name)"
        )

    def cut(own: AnyCase) -> AnyCase:
        components = [c for c in present(own) if own.has(c.table) and c.name != but_for]
        return _cut(own, period + 1, own.n_periods, [c.after(own, result, period) for c in components])

    return in_each_scenario(case, cut)


def changed(case: AnyCase, tables: dict[str, pd.DataFrame]) -> AnyCase:
    """A copy with these tables, which the caller has kept consistent."""
    return _cut(case, 1, case.n_periods, [tables])


def _period(case: CaseData, moment: Any, name: str) -> int:
    try:
        period = Calendar(case.timestamps, case.period_hours).period(moment, last=name != "first")
    except BadCell as error:
        raise CaseError(f"{name}: {error}") from None
    if not 1 <= period <= case.n_periods:
        stamps = "" if case.timestamps is None else f", {case.timestamps[0]} to {case.timestamps[-1]}"
        raise CaseError(f"{name}: {moment} is outside the case's periods 1 to {case.n_periods}{stamps}")
    return period


def _cut(case: AnyCase, first: int, last: int, changes: list[dict[str, pd.DataFrame]]) -> AnyCase:
    state = vars(case) | {attribute(table): frame for tables in changes for table, frame in tables.items()}
    periods = pd.RangeIndex(1, last - first + 2, name="period")
    for key, frame in state.items():
        if isinstance(frame, pd.DataFrame):
            by_period = not differs(frame) and isinstance(schemas().get(attributes().get(key, "")), Series)
            state[key] = frame.iloc[first - 1 : last].set_axis(periods) if by_period else independent(frame)
    if case.has("outages"):
        state["outages"] = outages_within(case.outages, first, last)
    if case.timestamps is not None:
        state["timestamps"] = case.timestamps[first - 1 : last]
    part = object.__new__(type(case))
    vars(part).update(state, warnings=list(case.warnings))
    return part

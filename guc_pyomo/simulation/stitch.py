"""The kept periods of each window, joined into one result."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import probabilities
from guc_pyomo.components.registry import outside_components
from guc_pyomo.results import Result
from guc_pyomo.results.periods import between
from guc_pyomo.results.scenarios import each_result, expected, joined_tables
from guc_pyomo.results.tables import Tables
from guc_pyomo.simulation.costs import cost_table
from guc_pyomo.simulation.steering.budgets import with_prices_of_targets
from guc_pyomo.tables.copies import independent

_OF_THE_WHOLE = ("period_limits", "fuel_use", "zones")
"""The tables by period that are worked out once, from the whole schedule."""


def kept_part(rest: Case, result: Result, first: int, months: np.ndarray, has_edit: bool) -> Result:
    """What a window decides, in the whole case's periods. `months` has a label for each period to keep.

    Limits, time stamps and the solve's warnings are left out, as they follow from the whole case. With
    scenarios, the part holds expected values.
    """
    if result.has("scenarios"):
        return _expected_part(rest, result, first, months, has_edit)
    last = first + len(months) - 1
    added = np.bincount(result.added_costs["period"] - 1, result.added_costs["cost"], len(months))
    costs = cost_table(rest, result, months, added)
    kept = between(result, 1, len(months)).tables | {"costs": costs}
    of_outside = {name for component in outside_components() for name in component.outputs()}
    tables = {
        name: frame.drop(columns="time", errors="ignore").assign(period=frame["period"] + first - 1).copy()
        for name, frame in kept.items()
        if "period" in frame and (name not in _OF_THE_WHOLE or name in of_outside) and len(frame)
    }
    if (spans := kept.get("constraint_values")) is not None and len(spans):
        spans = with_prices_of_targets(spans)
        tables["constraint_values"] = spans.assign(
            first=spans["first"] + first - 1, last=spans["last"] + first - 1
        )
    for name in ("variables", "constraints"):
        if len(frame := getattr(result, name)):
            tables[name] = frame if "first" in frame else frame.assign(first=first)
    cost = float(costs["cost"].sum())
    gap = np.nan if result.gap is None else result.gap
    row = {"first": first, "last": last, "status": result.status, "cost": cost, "gap": gap, "seconds": 0.0}
    if has_edit:
        row["edit_cost"] = float(added.sum())
    tables["windows"] = pd.DataFrame([row])
    return Result(status=result.status, cost=cost, edited=result.edited, tables=tables)


def _expected_part(rest: Case, result: Result, first: int, months: np.ndarray, has_edit: bool) -> Result:
    parts = {n: kept_part(rest.scenario(n), own, first, months, has_edit) for n, own in each_result(result)}
    tables = Tables(joined_tables(parts, probabilities(rest)))
    part = expected(replace(next(iter(parts.values())), tables=tables))
    part.windows = part.windows.assign(status=result.status, gap=np.nan if result.gap is None else result.gap)
    part.cost = float(part.windows["cost"].iloc[0])
    return part


class Stitched:
    """The windows so far."""

    def __init__(self, case: Case) -> None:
        self._labels = {"name": case.name, "currency": case.currency, "period_hours": case.period_hours}
        self._frames: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self.periods = 0
        self.cost = 0.0
        self.edited = False
        self._warnings: dict[str, None] = {}
        self.lower_bound: float | None = None
        """Of the whole case, which only a first window that sees all of it proves."""

    def add(self, part: Result) -> None:
        for name, frame in part.tables.items():
            if len(frame):
                self._frames[name].append(frame)
        self.periods = int(part.windows["last"].iloc[-1])
        self.cost += part.cost or 0.0
        self.edited |= part.edited
        self._warnings |= dict.fromkeys(part.warnings)
        if part.lower_bound is not None:
            self.lower_bound = part.lower_bound

    def result(self) -> Result:
        for frames in self._frames.values():
            frames[:] = [pd.concat(frames, ignore_index=True)]
        tables = {name: independent(frames[0]) for name, frames in self._frames.items()}
        return Result(
            status="feasible",
            cost=self.cost,
            edited=self.edited,
            warnings=list(self._warnings),
            tables=tables,
            **self._labels,
        )

"""The kept periods of each window, joined into one result."""

from collections import defaultdict

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.components.registry import outside_components
from guc_pyomo.results import Result
from guc_pyomo.results.periods import between
from guc_pyomo.simulation.budgets import with_prices_of_targets
from guc_pyomo.simulation.costs import cost_table
from guc_pyomo.simulation.deciding import Decision

_OF_THE_WHOLE = ("period_limits", "fuel_use", "zones")
"""The tables by period that are worked out once, from the whole schedule."""


def kept_part(rest: Case, decision: Decision, first: int, months: np.ndarray, seconds: float) -> Result:
    """What a window decides, in the whole case's periods. `months` has a label for each period to keep.

    Limits, time stamps and the solve's warnings are left out, as they follow from the whole case.
    """
    result, added = decision
    last = first + len(months) - 1
    costs = cost_table(rest, result, months, np.zeros(len(months)) if added is None else added.by_period)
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
            tables[name] = frame.assign(first=first)
    cost = float(costs["cost"].sum())
    gap = np.nan if result.gap is None else result.gap
    row = {
        "first": first,
        "last": last,
        "status": result.status,
        "cost": cost,
        "gap": gap,
        "seconds": seconds,
    }
    if added is not None:
        row["edit_cost"] = float(added.by_period.sum())
    tables["windows"] = pd.DataFrame([row])
    warnings = [] if added is None else added.warnings
    return Result(status=result.status, cost=cost, edited=result.edited, warnings=warnings, tables=tables)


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
        tables = {name: frames[0].copy(deep=False) for name, frames in self._frames.items()}
        return Result(
            status="feasible",
            cost=self.cost,
            edited=self.edited,
            warnings=list(self._warnings),
            tables=tables,
            **self._labels,
        )

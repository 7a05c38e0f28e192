"""The table `trajectories`: the power of a unit while it starts up or shuts down."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from itertools import count, takewhile
from typing import Any

import numpy as np

from guc_pyomo.components.component import Detail
from guc_pyomo.components.rules import otherwise
from guc_pyomo.data.case import CaseData
from guc_pyomo.tables import limits, rules
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import Column, Records, Schema, reference
from guc_pyomo.tables.spelling import Names

KINDS = ("start", "stop")


class TrajectoryTable(Detail):
    """The units' own blocks state their trajectories, and the units' check tests them."""

    name = "trajectories"
    since = 3

    def tables(self) -> dict[str, Schema]:
        step = Column("hours", "h", required=True), Column("power", "MW", required=True)
        return {
            self.table: Records((reference("unit", "thermal"), reference("kind"), *step), since=self.since)
        }

    def check_tables(self, reading: Reading) -> None:
        steps = reading[self.table]
        units = reading["thermal"]
        rules.resolve(steps, "kind", Names(KINDS), "kind (start or stop)")
        rules.refuse_repeats(steps, ("unit", "kind", "hours"), "the unit has two {1} rows at {2:g} h")
        steps.refuse(
            steps["hours"] == 0, "hours", lambda _: "is 0; give the hours to the far end of the step"
        )
        if reading.found.problems:
            return
        number = {name: i for i, name in enumerate(units.keys)}
        owner = np.array([number[name] for name in steps.keys], int)
        longest = np.zeros((len(number), 2))
        np.maximum.at(longest, (owner, (steps["kind"] == "stop") * 1), steps["hours"])
        p_max = units["p_max"][owner]
        dt = reading.settings["period_hours"] or 1.0
        min_down = dt * np.fmax(np.ceil(units["min_down"] / dt - 1e-9), 1)
        steps.refuse(
            steps["hours"] > dt * limits.PERIODS,
            "hours",
            lambda i: f"{steps['hours'][i]:g} h is past the limit of {limits.PERIODS:,} periods",
        )
        steps.refuse(
            steps["power"] > p_max, "power", lambda i: f"is above the unit's p_max of {p_max[i]:.10g}"
        )
        for i in np.flatnonzero(longest.sum(axis=1) > min_down + rules.ROUNDING).tolist():
            cause = (
                f"the trajectories of unit {quoted(units.keys[i])} take {longest[i].sum():g} h together, "
                f"which has to fit within its min_down of {min_down[i]:g} h"
            )
            reading.found.refuse(steps.where(int(np.argmax((owner == i) * steps["hours"])), "hours"), cause)


def trajectory_fields(case: CaseData) -> dict[Any, dict[str, Any]]:
    """For each unit that has a trajectory, the fields of its `Unit` that give the power period by period."""
    if not case.has_built_in("trajectories"):
        return {}
    steps = defaultdict(list)
    fields = defaultdict[Any, dict[str, Any]](dict)
    for unit, kind, hours, power in case.trajectories[["unit", "kind", "hours", "power"]].to_numpy():
        steps[unit, kind].append((hours, float(power)))
    initial_hours = case.thermal["initial_hours"].to_dict()
    most = otherwise(case.column("thermal", "initial_trajectory_max"), np.inf)
    initial_max = dict(zip(case.thermal.index, most.tolist(), strict=True))
    for (unit, kind), own in steps.items():
        fields[unit][f"{kind}_power"] = _by_period(sorted(own), 0.0, case.period_hours)
        if kind == "stop" and initial_hours[unit] < 0:
            left = _by_period(sorted(own), -initial_hours[unit], case.period_hours)
            fields[unit]["initial_stop_power"] = tuple(min(mw, initial_max[unit]) for mw in left)
    return fields


def start_periods(case: CaseData) -> np.ndarray:
    """Return the number of periods of each unit's start-up trajectory."""
    fields = trajectory_fields(case)
    return np.array([len(fields.get(name, {}).get("start_power", ())) for name in case.thermal.index], int)


def _by_period(steps: list[tuple[float, float]], hours_gone: float, dt: float) -> tuple[float, ...]:
    hours = [hours for hours, _ in steps]
    rows = (bisect_left(hours, hours_gone + k * dt - 1e-9) for k in count(1))
    return tuple(steps[row][1] for row in takewhile(lambda row: row < len(steps), rows))

"""Where each reservoir and store should be at the end of a window."""

from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Constraint, NonNegativeReals, Objective, Var

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.components.levels import overlay
from guc_pyomo.results import Result
from guc_pyomo.simulation.levels import levels_of
from guc_pyomo.simulation.merit import dearest_price
from guc_pyomo.simulation.plan import coarse_plan
from guc_pyomo.solvers.clock import Clock

BLOCK = "end_targets"
_LEVEL = {"reservoirs": "volume", "storage": "energy"}
_PENALTY = 2.0
"""Missing a target costs this many times the dearest offer, or the plan's value if that is higher."""
_SURPLUS_VALUE = 0.5
"""Water above its target earns this share of the plan's value: enough not to be spilt, and not hoarded."""


class Target(NamedTuple):
    table: str
    name: str
    level: float
    least: float
    most: float
    """Outside `least` and `most`, the rest of the case has no schedule."""
    water_value: float
    penalty: float


class Planner:
    """The targets of the windows of a case. Only what outlasts a window needs the coarse plan."""

    def __init__(self, case: Case, step: int, length: int, clock: Clock) -> None:
        self._periods, self._levels = case.n_periods, levels_of(case)
        self._outlasts = [level.outlasts(length) for level in self._levels]
        self._dearest = dearest_price(case) if self._levels else 0.0
        needed = any(self._outlasts) and length < case.n_periods
        self._plan = coarse_plan(case, self._levels, step, self._dearest, clock) if needed else None

    def targets(self, left: int) -> list[Target]:
        """For a window after which this many periods are left."""
        t, targets = self._periods - left - 1, []
        for k, level in enumerate(self._levels if left else ()):
            aim, value, worth = level.final, level.end_value, np.nan_to_num(level.end_value)
            if self._plan is not None:
                planned, worth = self._plan.levels[k, t], self._plan.values[k, t]
                aim = planned if self._outlasts[k] else min(planned, aim)
                value = _SURPLUS_VALUE * worth if np.isnan(value) else min(value, worth)
            elif self._outlasts[k]:
                aim = level.initial + (level.final - level.initial) * (t + 1) / self._periods
            least, most = (float(limit[t]) for limit in level.reachable)
            penalty = _PENALTY * max(self._dearest * max(level.mwh, 1.0), worth)
            targets.append(
                Target(level.table, level.name, min(max(aim, least), most), least, most, value, penalty)
            )
        return targets


def with_targets(window: Case, targets: list[Target], firm: bool) -> Case:
    """The window with its targets as final levels or, unless `firm`, with only what the rest of it needs."""
    frames = {}
    for table, level in _LEVEL.items():
        if own := [target for target in targets if target.table == table]:
            columns = {f"{level}_final": [target.level if firm else target.least for target in own]}
            if table == "reservoirs":
                columns["water_value"] = [target.water_value for target in own]
            frames[table] = getattr(window, table).assign(**columns)
            upper, most = window.values(table, f"{level}_max"), np.array([target.most for target in own])
            lowered, upper[:, -1] = most < upper[:, -1], most
            frames |= overlay(window, table, f"{level}_max", lowered, upper)
    return changed(window, frames)


def add_soft_targets(model: Any, targets: list[Target]) -> None:
    """Let the model miss each target, at its penalty."""
    if not (targets := [target for target in targets if target.level > target.least]):
        return
    block, last, numbers = Block(concrete=True), model.periods.last(), range(len(targets))
    model.add_component(BLOCK, block)
    block.missed = Var(numbers, domain=NonNegativeReals)
    block.reached = Constraint(numbers)
    for k, target in enumerate(targets):
        level = (
            model.storage[target.name].energy
            if target.table == "storage"
            else model.hydro[target.name].volume
        )
        block.missed[k].setub(target.level - target.least)
        block.reached[k] = level[last] + block.missed[k] >= target.level
    for objective in model.component_data_objects(Objective, active=True):
        objective.expr += int(objective.sense) * sum(
            t.penalty * block.missed[k] for k, t in enumerate(targets)
        )


def should_give_way(targets: list[Target], result: Result) -> bool:
    """Whether firm targets may be why a window has no schedule, or leaves load or reserve unmet."""
    targets = [target for target in targets if target.level > target.least]
    if result.cost is None:
        return bool(targets)
    if not (result.buses["shed"] > 1e-3).any() and not result.has("shortfalls"):
        return False
    values = {
        "reservoirs": result.water_values.groupby("reservoir")["water_value"].last(),
        "storage": result.storage_values.groupby("storage")["energy_value"].last(),
    }
    return any(not values[target.table].get(target.name, np.nan) <= target.penalty for target in targets)


def missed_any(targets: list[Target], result: Result) -> bool:
    """Whether the window ends below a target, so that the plan is out of date."""
    ends = {
        "reservoirs": result.hydro.groupby("reservoir")["volume"].last(),
        "storage": result.storage.groupby("storage")["energy"].last(),
    }
    return any(ends[t.table][t.name] < t.level - 1e-3 * (t.most - t.least) - 1e-6 for t in targets)

"""Where each reservoir and store should be at the end of a window."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, NonNegativeReals, Var

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.simulation.levels import RESERVOIRS, Kind, kinds_in, mwh_per_unit, outlasts
from guc_pyomo.simulation.plan import Plan, dearest_price, make_plan

_PENALTY = 2.0
"""Missing a target costs this many times the window's dearest price, or the plan's value if it is higher."""
_SURPLUS_VALUE = 0.5
"""Water above its target earns this share of the plan's value: enough not to be spilt, and not hoarded."""
_NOTICEABLE = 1e-3
"""The share of a level's range by which a target has to be missed for the plan to be out of date."""


class Targets(NamedTuple):
    """For the reservoirs, or for the stores. The arrays are by device."""

    kind: Kind
    level: np.ndarray
    least: np.ndarray
    most: np.ndarray
    """`least` and `most` are the case's own limits in the window's last period."""
    water_value: np.ndarray
    worth: np.ndarray
    """What one more unit of the level saves in the plan."""

    def penalties(self, window: Case) -> np.ndarray:
        return _PENALTY * np.maximum(dearest_price(window) * mwh_per_unit(window, self.kind), self.worth)


class Planner:
    """The targets of the windows of a case. They follow a plan only if some level outlasts a window."""

    def __init__(self, case: Case, length: int, clock: Clock) -> None:
        self._case = case
        self._clock = clock
        self._outlasts = {kind: outlasts(case, kind, length) for kind in kinds_in(case)}
        self.follows_plan = any(mask.any() for mask in self._outlasts.values())

    @cached_property
    def plan(self) -> Plan | None:
        return make_plan(self._case, self._clock)

    def targets(self, left: int) -> list[Targets]:
        """For a window after which this many periods are left."""
        t = self._case.n_periods - left - 1
        return [self._targets(kind, t) for kind in self._outlasts] if left else []

    def _targets(self, kind: Kind, t: int) -> Targets:
        case = self._case
        is_slow = self._outlasts[kind]
        initial, final = kind.ends(case)
        value = kind.end_values(case)
        if self.follows_plan and self.plan is not None:
            planned = self.plan.levels[kind][:, t]
            worth = self.plan.values[kind][:, t]
            level = np.where(is_slow, planned, np.minimum(planned, final))
            value = np.where(kind.is_valued(case), np.minimum(value, worth), _SURPLUS_VALUE * worth)
        else:
            level = np.where(is_slow, initial + (final - initial) * (t + 1) / case.n_periods, final)
            worth = np.nan_to_num(value)
        least, most = (limit[:, t] for limit in kind.limits(case))
        return Targets(kind, np.clip(level, least, most), least, most, value, worth)

    def safe_levels(self, left: int) -> dict[Kind, np.ndarray]:
        """Levels from which the plan gets through the last `left` periods. Empty if there is no plan."""
        if self.plan is None:
            return {}
        if self.plan.is_exact:
            return {kind: levels[:, -left - 1] for kind, levels in self.plan.levels.items()}
        return {targets.kind: targets.level for targets in self.targets(left)}


def with_targets(window: Case, every: list[Targets], firm: bool) -> Case:
    """The window with its targets as final levels or, unless `firm`, with no final levels at all."""
    frames = {}
    for targets in every:
        kind = targets.kind
        columns = {f"{kind.level}_final": targets.level if firm else targets.least}
        if kind is RESERVOIRS:
            columns["water_value"] = targets.water_value
        frames[kind.table] = getattr(window, kind.table).assign(**columns)
    return changed(window, frames)


def add_soft_targets(block: Any, model: Any, window: Case, targets: Targets) -> Any:
    """Let the model miss each target. Returns the penalty, for the objective."""
    numbers = np.flatnonzero(targets.level > targets.least).tolist()
    names = window.names(targets.kind.table)
    penalties = targets.penalties(window).tolist()
    block.missed = Var(numbers, domain=NonNegativeReals)
    block.reached = Constraint(numbers)
    for k in numbers:
        level = targets.kind.in_model(model, names[k])[window.n_periods]
        block.missed[k].setub(float(targets.level[k] - targets.least[k]))
        block.reached[k] = level + block.missed[k] >= float(targets.level[k])
    return sum(penalties[k] * block.missed[k] for k in numbers)


def any_can_bind(every: list[Targets]) -> bool:
    return any((targets.level > targets.least).any() for targets in every)


def should_give_way(window: Case, every: list[Targets], result: Result) -> bool:
    """Whether firm targets may be why a window has no schedule, or leaves load or reserve unmet."""
    if result.cost is None:
        return any_can_bind(every)
    if not (result.buses["shed"] > 1e-3).any() and not result.has("shortfalls"):
        return False
    for targets in every:
        kind = targets.kind
        last = getattr(result, kind.value_table).groupby(kind.key)[kind.value].last()
        is_cheap = last.reindex(window.names(kind.table)).to_numpy() <= targets.penalties(window)
        if ((targets.level > targets.least) & ~is_cheap).any():
            return True
    return False


def missed_any(window: Case, every: list[Targets], result: Result, share: float = _NOTICEABLE) -> bool:
    """Whether the window ends below a target by more than this share of the level's range."""
    for targets in every:
        missed = targets.level - targets.kind.in_result(window, result, window.n_periods)
        if (missed > share * (targets.most - targets.least) + 1e-6).any():
            return True
    return False

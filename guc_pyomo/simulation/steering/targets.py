"""Where each level and each budget should be at the end of a window."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.case.scenarios import in_each_scenario, mean_scenario
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.constraints.spans import Span
from guc_pyomo.components.levels import LevelKind
from guc_pyomo.components.registry import level_kinds
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.simulation.steering import budgets
from guc_pyomo.simulation.steering.budgets import BudgetTarget
from guc_pyomo.simulation.steering.penalties import IN_A_WINDOW, SURPLUS_VALUE, Penalties
from guc_pyomo.simulation.steering.plan import Plan, make_plan

_NOTICEABLE = 1e-3
"""The share of a level's range by which a target has to be missed for the plan to be out of date."""


class LevelTargets(NamedTuple):
    """For the reservoirs, or for the stores. The arrays are by device."""

    kind: LevelKind
    level: np.ndarray
    size: np.ndarray
    """The range that the case allows in the window's last period."""
    value: np.ndarray
    """What one more unit earns, or NaN for nothing."""
    worth: np.ndarray
    """What it saves in the plan."""


class SteeredWindow(NamedTuple):
    case: Case
    """With its targets, as final levels and constraints that have a price."""
    plain: Case
    """Without them, and as the mean of any scenarios."""
    levels: list[LevelTargets]
    budgets: list[BudgetTarget]

    def misses_levels(self, result: Result, share: float = _NOTICEABLE) -> bool:
        """Return whether the window ends below a target by more than this share of the level's range."""
        for targets in self.levels:
            reached = targets.kind.in_result(self.plain, result, self.plain.n_periods)[:, -1]
            if (targets.level - reached > share * targets.size + 1e-6).any():
                return True
        return False

    def misses_budgets(self, result: Result) -> bool:
        values = result.constraint_values
        return bool((values["constraint"].str.endswith(budgets.TARGET) & (values["violation"] > 0)).any())


class Steering:
    """The targets of the windows of a case. They follow a plan only where something outlasts a window."""

    def __init__(self, case: Case, length: int, clock: Clock, replans: bool) -> None:
        """`length` is that of a window.

        If it `replans`, a plan starts from the state that has been reached. Otherwise every plan follows from
        the case alone, so that a resumed run has the same.
        """
        self._case = mean_scenario(case)
        self._clock = clock
        self._replans = replans
        self._outlasts = {kind: kind.outlasts(self._case, length) for kind in level_kinds(case)}
        self.follows_plan = any(mask.any() for mask in self._outlasts.values())
        self._is_outdated = False
        self._block_plans: dict[tuple[int, int], Plan | None] = {}

    @cached_property
    def plan(self) -> Plan | None:
        return make_plan(self._case, self._clock)

    def note_miss(self) -> None:
        """Have the plan made anew for the next window."""
        self._is_outdated = self._replans

    def window(self, rest: Case, length: int) -> SteeredWindow:
        """Return the first `length` periods of `rest`, the remainder of the case, with their targets."""
        if self._is_outdated:
            self._case = mean_scenario(rest)
            self._is_outdated = False
            vars(self).pop("plan", None)
        window = rest.window(1, length)
        plain = mean_scenario(window)
        levels = self.level_targets(rest.n_periods - length)
        if length == rest.n_periods or not (levels or rest.has_constraints):
            return SteeredWindow(window, plain, [], [])
        penalties = Penalties(plain)

        def paced(own: Case) -> Case:
            return budgets.with_budget_targets(
                own.window(1, length), self._budget_targets(own, plain, penalties)
            )

        paces = self._budget_targets(mean_scenario(rest), plain, penalties)
        window = in_each_scenario(rest, paced) if paces else window
        frames: Frames = {}
        for kind, level, _, value, worth in levels:
            price = penalties.of_target(IN_A_WINDOW, worth, kind.mwh_per_unit(plain), kind.mwh_at_once(plain))
            if not self.follows_plan:
                price = np.fmin(price, plain.column(kind.table, f"{kind.level}_final_price"))
            frames |= kind.ending_at(window, level, price, value)
        return SteeredWindow(changed(window, frames), plain, levels, paces)

    # Levels

    def level_targets(self, left: int) -> list[LevelTargets]:
        """Return the targets of a window after which this many periods are left."""
        t = self._case.n_periods - left - 1
        return [self._level_targets(kind, t) for kind in self._outlasts] if left else []

    def _level_targets(self, kind: LevelKind, t: int) -> LevelTargets:
        case = self._case
        is_slow = self._outlasts[kind]
        initial, final = kind.ends(case)
        value = kind.end_values(case)
        if self.follows_plan and self.plan is not None:
            planned = self.plan.levels[kind][:, t]
            worth = self.plan.values[kind][:, t]
            level = np.where(is_slow, planned, np.minimum(planned, final))
            value = np.where(kind.is_valued(case), np.minimum(value, worth), SURPLUS_VALUE * worth)
        else:
            level = np.where(is_slow, initial + (final - initial) * (t + 1) / case.n_periods, final)
            worth = np.nan_to_num(value)
        least, most = (limit[:, t] for limit in kind.limits(case))
        return LevelTargets(kind, np.clip(level, least, most), most - least, value, worth)

    def safe_levels(self, left: int) -> dict[LevelKind, np.ndarray]:
        """Return levels from which the plan, if there is one, gets through the last `left` periods."""
        if self.plan is None:
            return {}
        if self.plan.is_exact:
            return {kind: levels[:, -left - 1] for kind, levels in self.plan.levels.items()}
        return {targets.kind: targets.level for targets in self.level_targets(left)}

    # Budgets

    def _budget_targets(self, rest: Case, window: Case, penalties: Penalties) -> list[BudgetTarget]:
        targets = []
        blocks = list(budgets.blocks_cut_short(rest, window.n_periods))
        sizes = budgets.mwh_per_unit(window) if blocks else {}
        for name, span in blocks:
            count = span.last - span.first + 1
            # A block that begins in the look-ahead is spread evenly.
            plan = self._plan_of_block(rest, name, span) if span.first == 1 else None
            planned, worth = np.zeros(count), 0.0
            if plan is not None and name in plan.uses:
                planned, worth = plan.uses[name][-count:], plan.prices[name][-1]
            least, most = (
                budgets.pace(limit, planned)[window.n_periods - span.first] for limit in span.limits
            )
            penalty = penalties.of_target(IN_A_WINDOW, worth, sizes[name], sizes[name])
            penalty = np.fmin(penalty, rest.constraints["price"][name])
            targets.append(BudgetTarget(name, span, least, most, float(penalty)))
        return targets

    def _plan_of_block(self, rest: Case, name: str, span: Span) -> Plan | None:
        """Return a plan that ends with the block. Budgets that have the same blocks share one."""
        case = self._case
        left = rest.n_periods - span.last
        length = span.last + round(rest.constraints["hours_elapsed"][name] / rest.period_hours)
        first = max(1, case.n_periods - left - length + 1)
        if first == 1 and not left and self.follows_plan:
            return self.plan
        if (left, length) not in self._block_plans:
            self._block_plans = {
                key: plan for key, plan in self._block_plans.items() if key[0] < rest.n_periods
            }
            if self._replans:
                block = rest.window(1, span.last)
            else:
                block = case.window(first, case.n_periods - left)
                if first > 1:
                    block = changed(
                        block, {"constraints": block.constraints.assign(hours_elapsed=0.0, used=0.0)}
                    )
            self._block_plans[left, length] = make_plan(block, self._clock, self.follows_plan)
        return self._block_plans[left, length]

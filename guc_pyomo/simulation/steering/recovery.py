"""Keep the levels and the budgets where their later hard limits can still be met.

After a window is solved, the relaxed model of the periods that follow is tested from the state that the
window leaves. If it has no solution because of that state, its duals give a Benders feasibility cut: one
linear limit on the window's decisions, which the window then has to keep.
"""

from collections.abc import Collection
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Constraint, Expression, Var

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.levels import LevelKind
from guc_pyomo.components.registry import level_kinds, present
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.simulation.steering.budgets import blocks_cut_short
from guc_pyomo.simulation.steering.coarse import for_checking, size_per_period
from guc_pyomo.simulation.steering.outlook import Cut, Outlook
from guc_pyomo.simulation.steering.relaxed import Relaxed
from guc_pyomo.simulation.steering.targets import SteeredWindow, Steering

_QUICK_SIZE = 4_000
NEAR_SIZE = 20_000
"""Variables of a model that is tested after every window: of all that is left, and of the near future."""
_MARGIN = 1e-4
"""A window keeps a cut by this much more than it has to, if it can, so that rounding does no harm."""


class Recovery:
    """Finds the cuts for the windows of one case."""

    def __init__(self, case: Case, steering: Steering, clock: Clock, is_edited: bool) -> None:
        self._case = case
        self._steering = steering
        self._clock = clock
        self._is_edited = is_edited

    @cached_property
    def _size(self) -> int:
        return size_per_period(self._case)

    @cached_property
    def _can_stay_idle(self) -> bool:
        return all(kind.can_stay_idle(self._case) for kind in level_kinds(self._case))

    def cuts(self, rest: Case, window: SteeredWindow, result: Result, kept: int) -> list[Cut]:
        """Return the cuts that the first `kept` periods of `result` break. Safe periods break none."""
        cuts = self._for_levels(rest, window, result, kept) if window.levels else []
        return cuts or self._for_budgets(rest, window, result, kept)

    def _for_budgets(self, rest: Case, window: SteeredWindow, result: Result, kept: int) -> list[Cut]:
        """A start can bind a unit to more than a budget has left, although the window keeps within it."""
        blocks = blocks_cut_short(rest, window.case.n_periods)
        ends = [span.last for name, span in blocks if np.isnan(rest.constraints["price"][name])]
        most = NEAR_SIZE if ends and window.misses_budgets(result) else _QUICK_SIZE
        if not (ends := [end for end in ends if self._size * end <= most]):
            return []
        ahead = rest if max(ends) == rest.n_periods else _ending_at(rest, max(ends), {})
        outlook = Outlook(Relaxed(ahead), kept, result, kept, for_budgets=True)
        return outlook.cuts(self._clock, only_if_enough=self._is_edited)

    def _for_levels(self, rest: Case, window: SteeredWindow, result: Result, kept: int) -> list[Cut]:
        """A model of all the periods that are left is slow to build, so cheaper evidence is tried first."""
        near = min(kept + max(2 * window.case.n_periods, 24), rest.n_periods)
        if self._size * rest.n_periods <= _QUICK_SIZE:
            return self._cuts_from(rest, kept, result, kept)
        on_target = not window.misses_levels(result, share=0.0)
        if on_target and self._can_stay_idle and not self._steering.follows_plan:
            return []
        is_large = self._size * near > NEAR_SIZE
        families = [kind.family for kind in level_kinds(rest)]
        skip = [c.name for c in present(rest) if is_large and c.name not in families]
        is_last = near == rest.n_periods
        if is_last and not is_large:
            return self._cuts_from(rest, kept, result, kept)
        if on_target or not is_large:
            safe = {} if is_last else self._steering.safe_levels(rest.n_periods - near)
            ahead = rest if is_last else _ending_at(rest, near, safe)
            outlook = Outlook(Relaxed(ahead, skip), kept, result, kept)
            outlook.cap_last_levels(rest, safe)
            if outlook.is_feasible(self._clock):
                return []  # the levels can rejoin the plan
        if cuts := self._cuts_from(rest if is_last else _ending_at(rest, near, {}), kept, result, kept, skip):
            return cuts
        return self._cuts_from(*for_checking(rest, kept), result, kept)

    def _cuts_from(
        self, case: Case, past: int, result: Result, kept: int, skip: Collection[str] = ()
    ) -> list[Cut]:
        outlook = Outlook(Relaxed(case, skip), past, result, kept)
        return outlook.cuts(self._clock, only_if_enough=self._is_edited)


def _ending_at(rest: Case, periods: int, levels: dict[LevelKind, np.ndarray]) -> Case:
    """Return the first periods of a case, with these final levels. A kind that has none may end anywhere."""
    case = rest.window(1, periods)
    frames: Frames = {}
    for kind in level_kinds(case):
        count = len(case.names(kind.table))
        final = levels.get(kind, np.zeros(count))
        frames |= kind.ending_at(case, final, np.full(count, np.nan), kind.end_values(case))
    return changed(case, frames)


def add_cut(block: Any, model: Any, window: Case, cut: Cut) -> None:
    """State the cut on `block`. Its `mwh_missed` is about the energy by which the margin is used."""
    total = sum(
        term.coefficient * model.component(term.family)[term.device].component(term.variable)[term.period]
        for term in cut.terms
    )
    block.missed = Var(bounds=(0, _MARGIN))
    block.kept = Constraint(expr=total - block.missed <= cut.limit - _MARGIN)
    mwh = {
        (kind.family, name, kind.level): size
        for kind in level_kinds(window)
        for name, size in zip(window.names(kind.table), kind.mwh_per_unit(window), strict=True)
    }
    slopes = [abs(term.coefficient) / mwh[term[:3]] for term in cut.terms if term[:3] in mwh]
    block.mwh_missed = Expression(expr=block.missed / float(np.clip(max(slopes, default=1.0), 1e-2, 1e2)))

"""Keep the reservoirs and stores where their later limits and their final levels can still be met.

After a window is solved, the relaxed model of the periods that follow is tested from the state that the
window leaves. If it has no solution because of the levels, its duals give a Benders feasibility cut: one
linear limit on the levels, and on the water in transit, which the window then has to keep.
"""

from collections.abc import Collection
from typing import Any

import numpy as np
from pyomo.core import Constraint, Expression, Var

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.components.registry import present
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.simulation.coarse import for_checking, size_per_period
from guc_pyomo.simulation.levels import Kind, can_stay_idle, kinds_in, mwh_per_unit
from guc_pyomo.simulation.outlook import Cut, Outlook
from guc_pyomo.simulation.plan import dearest_price
from guc_pyomo.simulation.relaxed import Relaxed
from guc_pyomo.simulation.targets import Planner

_QUICK_SIZE = 4_000
_NEAR_SIZE = 20_000
"""Variables of a model that is tested after every window: of all that is left, and of the near future."""
_MARGIN = 1e-4
"""A window keeps a cut by this much more than it has to, if it can, so that rounding does no harm."""
_PRIORITY = 100.0
"""Breaking a cut costs this many times the highest price of the window, that of shed load included."""


class Recovery:
    """Finds the cuts for the windows of one case."""

    def __init__(self, case: Case, clock: Clock, is_edited: bool) -> None:
        self._clock = clock
        self._is_edited = is_edited
        self._size = size_per_period(case)
        self._can_stay_idle = can_stay_idle(case)

    def cuts(
        self, rest: Case, result: Result, kept: int, length: int, planner: Planner, on_target: bool
    ) -> list[Cut]:
        """The cuts that the first `kept` periods of `result` break. There are none if their levels are safe.

        A model of all the periods that are left is slow to build, so cheaper evidence is tried first.
        """
        near = min(kept + max(2 * length, 24), rest.n_periods)
        if self._size * rest.n_periods <= _QUICK_SIZE:
            return self._cuts_from(rest, kept, result, kept)
        if on_target and self._can_stay_idle and not planner.follows_plan:
            return []
        is_large = self._size * near > _NEAR_SIZE
        families = [kind.family for kind in kinds_in(rest)]
        skip = [c.name for c in present(rest) if is_large and c.name not in families]
        is_last = near == rest.n_periods
        if is_last and not is_large:
            return self._cuts_from(rest, kept, result, kept)
        if on_target or not is_large:
            safe = {} if is_last else planner.safe_levels(rest.n_periods - near)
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


def _ending_at(rest: Case, periods: int, levels: dict[Kind, np.ndarray]) -> Case:
    """The first periods of a case, with these final levels. A kind that has none may end at any level."""
    case = rest.window(1, periods)
    frames = {
        kind.table: getattr(case, kind.table).assign(**{f"{kind.level}_final": levels.get(kind, 0.0)})
        for kind in kinds_in(case)
    }
    return changed(case, frames)


def add_cut(block: Any, model: Any, window: Case, cut: Cut) -> Any:
    """State the cut on `block`. Returns the penalty on using its margin, for the objective."""
    total = sum(
        term.coefficient
        * model.component(term.kind.family)[term.device].component(term.variable)[term.period]
        for term in cut.terms
    )
    block.missed = Var(bounds=(0, _MARGIN))
    block.kept = Constraint(expr=total - block.missed <= cut.limit - _MARGIN)
    mwh = {
        kind: dict(zip(window.names(kind.table), mwh_per_unit(window, kind), strict=True))
        for kind in kinds_in(window)
    }
    slopes = [abs(t.coefficient) / mwh[t.kind][t.device] for t in cut.terms if t.variable == t.kind.level]
    block.mwh_missed = Expression(expr=block.missed / float(np.clip(max(slopes, default=1.0), 1e-2, 1e2)))
    return 2 * dearest_price(window) * block.mwh_missed


def soften_cut(block: Any, window: Case) -> Any:
    """Let the window break the cut that `block` states. Returns the penalty, for the objective."""
    block.missed.setub(None)
    highest = max(dearest_price(window), window.shed_price or 0, window.surplus_price or 0)
    return _PRIORITY * highest * block.mwh_missed

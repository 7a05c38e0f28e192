"""Keep each thermal unit able to meet its own outages, deratings and fixed commitment after a window.

Nothing here reads load, renewable output or prices: a unit is held back by its own limits alone.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from guc_pyomo.components.base.state import LaterLimit
from guc_pyomo.components.rules import drop_rules, otherwise
from guc_pyomo.components.thermal.dp.solver import DynamicProgram
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.components.thermal.holds import holds_of
from guc_pyomo.components.thermal.series import ON, POWER, RESERVE_UP
from guc_pyomo.components.thermal.trajectories import start_periods
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.data.case import CaseData
from guc_pyomo.data.result import ResultData
from guc_pyomo.tables.errors import CaseError, quoted
from guc_pyomo.tables.long import wide_array

_CYCLES = 3
"""A unit's limits are followed for this many of its slowest cycles, since one limit can lead to the next."""
_TOLERANCE = 1e-6  # MW


def stranded_units(case: CaseData, result: ResultData, kept: int, seen: int) -> list[LaterLimit]:
    """Return a limit for each unit that cannot go on from the first `kept` periods of the result."""
    rows, periods = unseen_changes(case, kept, seen)
    if not len(rows):
        return []
    every_unit = units_of(case.window(1, periods))
    units = [every_unit[i] for i in rows]
    names = case.thermal.index[rows]
    on, power, reserve_up = (
        wide_array(result.thermal, "unit", names, column, kept) for column in ("on", "power", "reserve_up")
    )
    is_safe = _can_continue(units, periods, on, on * power, reserve_up)
    return [
        LaterLimit(unit.name, partial(_add_continuation, unit, periods, kept))
        for unit, safe in zip(units, is_safe, strict=True)
        if not safe
    ]


def limits_may_change(case: CaseData) -> bool:
    """Return whether the case has any table by which a unit's limits could change from period to period."""
    return any(map(case.has, ("outages", "thermal.p_min", "thermal.p_max", "thermal.commitment")))


def unseen_changes(case: CaseData, kept: int, seen: int) -> tuple[np.ndarray, int]:
    """Find the units whose limits change after period `seen`, and soon enough to matter in period `kept`.

    Returns their numbers, and the last period in which such a change comes. That is `seen` if there is none.
    """
    if not limits_may_change(case):
        return np.zeros(0, int), seen
    holds = holds_of(case)
    changes = np.zeros((len(holds.off), case.n_periods - 1), dtype=bool)
    for limit in (holds.p_min, holds.p_max, holds.off, holds.on):
        changes |= limit[:, 1:] != limit[:, :-1]
    unit, period = np.nonzero(changes)
    period += 2
    is_unseen = (period > seen) & (period <= kept + reach_of(case)[unit])
    return np.unique(unit[is_unseen]), int(period[is_unseen].max(initial=seen))


def reach_of(case: CaseData) -> np.ndarray:
    """Return for each unit how many periods ahead a change in its limits can matter.

    One cycle is the most that it needs to stop, rest, start and cross its whole range both ways.
    """

    def column(name: str, default: float) -> np.ndarray:
        return otherwise(case.column("thermal", name), default)

    p_min = case.values("thermal", "p_min")
    highest = np.maximum(case.values("thermal", "p_max").max(axis=1), column("initial_power", 0))
    hours = [column("min_up", 0), column("min_down", 0)]
    hours += [highest / np.maximum(column(ramp, np.inf), 1e-9) for ramp in ("ramp_up", "ramp_down")]
    cycle = np.maximum(np.ceil(np.array(hours) / case.period_hours), 1).sum(axis=0)
    # While p_min is above a start-up or shutdown limit, the unit has to wait for that switch.
    for limit in ("startup_limit", "shutdown_limit", "shutdown_reserve_limit"):
        cycle += (p_min > case.values("thermal", limit)).sum(axis=1)
    return np.asarray(_CYCLES * cycle)


def _can_continue(
    units: Sequence[Unit], periods: int, on: np.ndarray, power: np.ndarray, reserve_up: np.ndarray
) -> np.ndarray:
    """[unit]: whether it has a schedule of `periods` that continues the given one.

    The arrays are [unit, period], and cover the first periods only. The whole commitment matters to the
    minimum times. Only the last power and up reserve matter to the ramps and the shutdown limits.
    """
    fleet = Fleet(units, periods)
    known = on.shape[1]
    lower, upper = fleet.bounds()
    lower[:, ON, :known] = np.maximum(lower[:, ON, :known], on)
    upper[:, ON, :known] = np.minimum(upper[:, ON, :known], on)
    lower[:, POWER, known - 1] = np.maximum(power[:, -1] - _TOLERANCE, 0)
    upper[:, POWER, known - 1] = np.minimum(power[:, -1] + _TOLERANCE, upper[:, POWER, known - 1])
    lower[:, RESERVE_UP, known - 1] = np.maximum(reserve_up[:, -1] - 2 * _TOLERANCE, 0)
    fleet.narrow(lower, upper)
    no_cost = np.zeros(fleet.shape)
    return np.asarray(np.isfinite(DynamicProgram(fleet, lower, upper).solve(no_cost, no_cost).values))


def _add_continuation(unit: Unit, periods: int, kept: int, block: Any, model: Any) -> None:
    """State on `block` that the unit's first `kept` periods in `model` can be continued.

    The block gets a copy of the unit that runs past the window's end. The copy has no cost and supplies no
    power. It only has to agree with the unit in the periods that the window decides.
    """
    from pyomo.core import Block, Constraint, RangeSet

    from guc_pyomo.components.thermal.block import add_units

    block.copy = copy = Block(concrete=True)
    copy.periods = RangeSet(periods)
    add_units(copy, [unit])
    drop_rules(copy)
    on = model.management[unit.name].on
    copied_on = copy.management[unit.name].on
    output = model.thermal[unit.name]
    copied = copy.thermal[unit.name]
    decided = range(1, kept + 1)
    block.same_state = Constraint(decided, rule={t: on[t] == copied_on[t] for t in decided})
    block.same_power = Constraint(expr=output.power[kept] == copied.power[kept])
    block.same_reserve = Constraint(expr=output.reserve_up[kept] <= copied.reserve_up[kept])


def refuse_unseen_trajectories(case: CaseData, step: int, lookahead: int) -> None:
    """Refuse a look-ahead that is too short to see a forced start, when that start's trajectory begins."""
    if step + lookahead >= case.n_periods or not case.has_built_in("trajectories"):
        return
    holds = holds_of(case)
    is_forced = holds.on | holds.must_run
    starts_unseen = (is_forced[:, 1:] & ~is_forced[:, :-1])[:, step + lookahead - 1 :].any(axis=1)
    lengths = start_periods(case)
    for i in np.flatnonzero(starts_unseen & (lengths > lookahead)).tolist():
        raise CaseError(
            f"lookahead: the case forces a start of unit {quoted(case.thermal.index[i])}, whose trajectory a "
            f"window has to see; give at least {lengths[i] * case.period_hours:g} hours"
        )

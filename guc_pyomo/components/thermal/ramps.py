"""How fast a unit's power may change: while it runs, when it starts and before it stops."""

from math import inf
from typing import Any

from pyomo.core import Constraint, RangeSet
from pyomo.core.base.block import BlockData

from guc_pyomo.components.thermal.dp import Unit
from guc_pyomo.components.thermal.output import usable


def add_ramps(management: BlockData, periods: RangeSet, unit: Unit, thermal: BlockData) -> None:
    """State the limits on `management`, over the power and reserves of `thermal`."""
    _add_switching_limits(management, periods, unit, thermal)
    _add_running_ramps(management, periods, unit, thermal)


def _shortfalls(limit: float, ramp: float, p_max: float, count: int) -> list[float]:
    """How far under p_max a unit still is 1, 2, ... periods from a switch at `limit`."""
    return [gap for i in range(1, count + 1) if (gap := p_max - limit - i * ramp) > 0]


def _add_switching_limits(block: BlockData, periods: RangeSet, unit: Unit, thermal: BlockData) -> None:
    """The limits also hold a unit down while it ramps from a start or to a stop, which tightens the LP.

    Within min_up - 1 periods round t a running unit has at most one start or stop, so the terms add.
    """
    power, reserve, last = thermal.power, thermal.reserve_up, len(periods)
    slow_start, slow_stop = unit.startup_limit < unit.p_max, unit.shutdown_limit < unit.p_max
    window = min(unit.min_up - 2, last)
    rising = _shortfalls(unit.startup_limit, unit.ramp_up, unit.p_max, window)
    falling = _shortfalls(unit.shutdown_limit, unit.ramp_down, unit.p_max, window - len(rising))
    reserve_ramps = unit.reserve_up_max is None

    def since_start(t: int) -> Any:
        return sum(gap * block.start[t - i] for i, gap in enumerate(rising, start=1) if t - i >= 1)

    @block.Constraint(periods if slow_start or slow_stop else [])
    def switching_limit(b: BlockData, t: int) -> Any:
        return power[t] + reserve[t] <= usable(unit.p_max, t, unit, b) - (
            since_start(t) if reserve_ramps else 0
        )

    @block.Constraint(periods if slow_start and slow_stop and unit.min_up == 1 else [])
    def one_period_limit(b: BlockData, t: int) -> Any:
        return power[t] + reserve[t] <= usable(unit.p_max, t, unit, b, start_first=False)

    @block.Constraint(periods if falling or (rising and not reserve_ramps) else [])
    def switching_path(b: BlockData, t: int) -> Any:
        until_stop = sum(gap * b.stop[t + 1 + i] for i, gap in enumerate(falling, start=1) if t + i < last)
        return power[t] <= usable(unit.p_max, t, unit, b) - since_start(t) - until_stop

    @block.Constraint([1] if unit.initially_on and not unit.can_stop_at_once else [])
    def too_high_to_stop(b: BlockData, t: int) -> Any:
        return b.on[t] == 1


def _add_running_ramps(block: BlockData, periods: RangeSet, unit: Unit, thermal: BlockData) -> None:
    """A reserve with no cap of its own has to fit into the ramp too."""
    power, p_min, p0 = thermal.power, unit.p_min, unit.initial_power

    def up(t: int) -> Any:
        return thermal.reserve_up[t] if unit.reserve_up_max is None else 0

    def down(t: int) -> Any:
        return thermal.reserve_down[t] if unit.reserve_down_max is None else 0

    def rise(b: BlockData, t: int) -> Any:
        return (power[t] - p_min * b.on[t]) - (power[t - 1] - p_min * b.on[t - 1])

    @block.Constraint(periods if unit.ramp_up < inf else [])
    def ramp_up(b: BlockData, t: int) -> Any:
        if t == 1 and p0 is not None and p0 + unit.ramp_up < unit.p_max:
            return power[t] + up(t) <= (p0 + unit.ramp_up) * b.on[t]
        if t == 1 or unit.ramp_up >= unit.span:
            return Constraint.Skip
        at_start = min(unit.startup_limit, unit.p_max) - p_min
        return rise(b, t) + up(t) <= unit.ramp_up * (b.on[t] - b.start[t]) + at_start * b.start[t]

    @block.Constraint(periods if unit.ramp_down < inf else [])
    def ramp_down(b: BlockData, t: int) -> Any:
        if t == 1 and p0 is not None and p0 - unit.ramp_down > p_min:
            return power[t] - down(t) >= (p0 - unit.ramp_down) * b.on[t]
        if t == 1 or unit.ramp_down >= unit.span:
            return Constraint.Skip
        at_stop = min(unit.shutdown_limit, unit.p_max) - p_min
        return down(t) - rise(b, t) <= unit.ramp_down * (b.on[t - 1] - b.stop[t]) + at_stop * b.stop[t]

"""How fast a unit's power may change: while it runs, when it starts and before it stops.

The rows are those of Knueven, Ostrowski and Watson, "On mixed-integer programming formulations for the unit
commitment problem" (2020), with limits that may change by period.
"""

from math import inf
from typing import Any

from pyomo.core import Binary, Constraint, RangeSet, Var
from pyomo.core.base.block import BlockData

from guc_pyomo.components.thermal.management import own_switches
from guc_pyomo.components.thermal.output import Ceilings
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.errors import ModelError


def add_ramps(management: BlockData, periods: RangeSet, unit: Unit, thermal: BlockData) -> None:
    """State a unit's ramps, and its start-up and shutdown limits.

    Args:
        management: The unit's block from `add_management`, which gets the constraints.
        periods: The periods, counted from 1.
        unit: One of `units_of`.
        thermal: The unit's block from `add_thermal`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.periods = pyo.RangeSet(24)
        >>> coal = guc.blocks.units_of(guc.example("three-bus"))[0]
        >>> model.management, model.thermal = pyo.Block(), pyo.Block()
        >>> guc.blocks.add_management(model.management, model.periods, coal)
        >>> guc.blocks.add_thermal(model.thermal, model.periods, coal, model.management)
        >>> guc.blocks.add_ramps(model.management, model.periods, coal, model.thermal)
    """
    if management.component("ramp_up") is not None:
        raise ModelError(
            f"{management.name} has its ramps already; for a second dispatch, add a second management block "
            "and set its `on` equal to the first one's"
        )
    _add_switching_limits(management, periods, unit, thermal)
    _add_running_ramps(management, periods, unit, thermal)


def _steps_below(limit: float, ramp: float, p_max: float, most: int) -> int:
    """For how many periods after a switch at `limit` a unit is still under p_max."""
    return sum(p_max > limit + i * ramp for i in range(1, most + 1))


def _add_switching_limits(block: BlockData, periods: RangeSet, unit: Unit, thermal: BlockData) -> None:
    """The limits also hold a unit down while it ramps from a start or to a stop, which tightens the LP.

    Within min_up - 1 periods round t a running unit has at most one start or stop, so the terms add.
    """
    power = thermal.power
    reserve = thermal.reserve_up
    last = len(periods)
    p_max = unit.series("p_max", last)
    alone = Ceilings(unit, block)
    with_reserve = Ceilings(unit, block, "shutdown_reserve_limit")
    slow_start, slow_stop = min(alone.first) < unit.p_max, min(with_reserve.last) < unit.p_max
    stops_lower = any(a < min(b, unit.p_max) for a, b in zip(alone.last, with_reserve.last, strict=True))
    start, stop = own_switches(block)
    window = min(unit.min_up - 2, last)
    rising = _steps_below(min(alone.first), unit.ramp_up, unit.p_max, window)
    falling = 0 if unit.drops else _steps_below(min(alone.last), unit.ramp_down, unit.p_max, window - rising)
    last_trips = unit.last_trips(last)

    def since_start(t: int) -> Any:
        gaps = {
            t - i: p_max[t - 1] - alone.first[t - i - 1] - i * unit.ramp_up
            for i in range(1, min(rising + 1, t - last_trips[t - 1]))
        }
        return sum(gap * start[k] for k, gap in gaps.items() if gap > 0)

    def until_stop(t: int) -> Any:
        steps = range(1, min(falling + 1, last - t))
        gaps = {t + i + 1: p_max[t - 1] - alone.last[t + i - 1] - i * unit.ramp_down for i in steps}
        return sum(gap * stop[k] for k, gap in gaps.items() if gap > 0)

    @block.Constraint(periods if slow_start or slow_stop else [])
    def switching_limit(b: BlockData, t: int) -> Any:
        return power[t] + reserve[t] <= with_reserve.usable(p_max[t - 1], t) - (
            since_start(t) if unit.up_in_ramp else 0
        )

    @block.Constraint(periods if slow_start and slow_stop and unit.min_up == 1 else [])
    def one_period_limit(b: BlockData, t: int) -> Any:
        return power[t] + reserve[t] <= with_reserve.usable(p_max[t - 1], t, start_first=False)

    @block.Constraint(periods if falling or stops_lower or (rising and not unit.up_in_ramp) else [])
    def switching_path(b: BlockData, t: int) -> Any:
        return power[t] <= alone.usable(p_max[t - 1], t, start_first=False) - since_start(t) - until_stop(t)

    @block.Constraint([] if unit.can_stop_at_once else [1])
    def too_high_to_stop(b: BlockData, t: int) -> Any:
        return b.on[t] + b.departure[t] == 1 if unit.plant else b.on[t] == 1


def _add_running_ramps(block: BlockData, periods: RangeSet, unit: Unit, thermal: BlockData) -> None:
    """A reserve with no cap of its own has to fit into the ramp too."""
    power = thermal.power
    p0 = unit.ramp_origin
    p_min, p_max, first, last = (
        [0.0, *unit.series(name, len(periods))]
        for name in ("p_min", "p_max", "startup_limit", "shutdown_limit")
    )

    def up(t: int) -> Any:
        return power[t] + thermal.reserve_up[t] if unit.up_in_ramp else power[t]

    def down(t: int) -> Any:
        return power[t] - thermal.reserve_down[t] if unit.down_in_ramp else power[t]

    @block.Constraint(periods if unit.ramp_up < inf else [])
    def ramp_up(b: BlockData, t: int) -> Any:
        if t == 1 and p0 is not None and p0 + unit.ramp_up < p_max[t]:
            return up(t) <= (p0 + unit.ramp_up) * b.on[t]
        if t == 1 or unit.ramp_up >= p_max[t] - p_min[t - 1]:
            return Constraint.Skip
        switches = (min(first[t], p_max[t]) - unit.ramp_up) * b.start[t] - p_min[t - 1] * b.stop[t]
        if unit.plant:
            switches += max(p_max[t] - first[t], 0) * b.arrival[t]
        return up(t) - power[t - 1] <= unit.ramp_up * b.on[t] + switches

    if unit.drops:
        # A forced derating frees a unit from its ramp, but only as far as the derating goes.
        block.drop = Var(unit.drops, within=Binary)

        @block.Constraint(unit.drops)
        def drops_to_available(b: BlockData, t: int) -> Any:
            return down(t) >= p_max[t] * b.drop[t]

    drops = set(unit.drops)

    @block.Constraint(periods if unit.ramp_down < inf else [])
    def ramp_down(b: BlockData, t: int) -> Any:
        if t == 1 and p0 is not None and p0 - unit.ramp_down > p_min[t]:
            return down(t) >= (p0 - unit.ramp_down) * b.on[t]
        if t == 1 or unit.ramp_down >= p_max[t - 1] - p_min[t]:
            return Constraint.Skip
        switches = (min(last[t - 1], p_max[t - 1]) - unit.ramp_down) * b.stop[t] - p_min[t] * b.start[t]
        if unit.plant:
            switches += max(p_max[t - 1] - last[t - 1], 0) * b.departure[t]
        if t in drops:
            switches += (p_max[t - 1] - p_max[t] - unit.ramp_down) * b.drop[t]
        return power[t - 1] - down(t) <= unit.ramp_down * b.on[t - 1] + switches

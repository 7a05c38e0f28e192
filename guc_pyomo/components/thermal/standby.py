"""The offline reserve of a combined-cycle plant.

In each period the plant stands by in at most one configuration, which it has to be able to enter then. A
plant that is off can enter those that have `from_off`. A running plant can move up to a configuration that is
no smaller than its present one, once that has run for its minimum up time. It then gives no more than the
larger configuration adds, and no more than the transition's ramp.
"""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import ON, POWER, RESERVE_UP
from guc_pyomo.components.thermal.unit import Unit


def add_standby(block: Any, model: Any, units: dict[str, Unit]) -> None:
    """Add `standby` and its constraints to a plant's block, if a configuration offers offline reserve."""
    from pyomo.core import Binary, Constraint, Var

    offering = [name for name, unit in units.items() if unit.offline_awards]
    if not offering:
        return
    periods = model.periods
    rooms = {name: units[name].series("offline_room", len(periods)) for name in offering}
    p_max = {name: unit.series("p_max", len(periods)) for name, unit in units.items()}
    last_trips = {name: unit.last_trips(len(periods)) for name, unit in units.items()}
    block.standby = Var(offering, periods, within=Binary)

    def awarded(name: str, t: int) -> Any:
        return sum(model.thermal[name].offline_award[a.product, t] for a in units[name].offline_awards)

    def smaller(name: str, t: int) -> list[str]:
        return [other for other, _ in units[name].entered_from if p_max[other][t - 1] <= rooms[name][t - 1]]

    def may_leave(name: str, t: int) -> Any:
        """Return 1 if the configuration is on, and has been for its minimum up time."""
        unit = units[name]
        state = model.management[name]
        first = max(1, t - unit.min_up + 1, last_trips[name][t - 1])
        return 0 if t <= unit.owed else state.on[t] - sum(state.start[k] for k in range(first, t + 1))

    @block.Constraint(periods)
    def one_standby(b: Any, t: int) -> Any:
        return sum(b.standby[name, t] for name in offering) <= 1

    @block.Constraint(offering, periods)
    def standby_reserve(b: Any, name: str, t: int) -> Any:
        return awarded(name, t) <= units[name].offline_max * b.standby[name, t]

    @block.Constraint(offering, periods)
    def standby_reachable(b: Any, name: str, t: int) -> Any:
        is_off = 1 - sum(model.management[other].on[t] for other in units) if units[name].from_off else 0
        return b.standby[name, t] <= is_off + sum(may_leave(other, t) for other in smaller(name, t))

    @block.Constraint(offering, periods)
    def standby_headroom(b: Any, name: str, t: int) -> Any:
        running = [model.thermal[other] for other in smaller(name, t)]
        if not running or rooms[name][t - 1] == inf:
            return Constraint.Skip
        return awarded(name, t) + sum(u.power[t] + u.reserve_up[t] for u in running) <= rooms[name][t - 1]

    ramps = {(other, name): mw for name in offering for other, mw in units[name].entered_from}

    @block.Constraint([move for move, mw in ramps.items() if mw < units[move[1]].offline_max], periods)
    def standby_ramp(b: Any, left: str, entered: str, t: int) -> Any:
        most = units[entered].offline_max
        return awarded(entered, t) <= most - (most - ramps[left, entered]) * model.management[left].on[t]


def standby_rooms(fleet: Fleet, plant: Sequence[int], series: np.ndarray) -> np.ndarray:
    """[configuration, period]: the offline reserve that each could give under this schedule of the fleet.

    It is NaN where the plant cannot stand by in that configuration.
    """
    on = series[:, ON] > 0.5
    starts, stops = fleet.switches(on)
    period = np.arange(fleet.periods)
    number = {fleet.names[i]: i for i in plant}
    rooms = np.full((len(plant), fleet.periods), np.nan)
    for row, i in zip(rooms, plant, strict=True):
        unit = fleet.units[i]
        reach = fleet.table("offline_room")[i]
        if not unit.offline_awards:
            continue
        row[~on[list(plant)].any(axis=0) & unit.from_off] = inf
        for name, ramp in unit.entered_from:
            j = number[name]
            since_start = period - np.maximum.accumulate(np.where(starts[j], period, -inf))
            may_leave = on[j] & (since_start >= fleet.units[j].min_up) & (period >= fleet.units[j].owed)
            is_reachable = may_leave & (fleet.table("p_max")[j] <= reach)
            headroom = (reach - series[j, POWER] - series[j, RESERVE_UP]).clip(0)
            row[is_reachable] = np.minimum(headroom, ramp)[is_reachable]
        since_stop = period - np.maximum.accumulate(np.where(stops[i], period, -inf))
        row[since_stop < unit.offline_wait] = np.nan
    return rooms

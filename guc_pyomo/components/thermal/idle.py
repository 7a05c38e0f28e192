"""What a unit gives while it is off: the power of its start-up and shutdown trajectories, and offline
reserve.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from guc_pyomo.components.thermal.unit import Unit


class Trajectories:
    """The trajectories of many units. Those of one unit never overlap, since they fit within its min_down."""

    def __init__(self, units: Sequence[Unit], periods: int) -> None:
        self._periods = periods
        self._before, self._after, initial = (
            _padded([getattr(unit, name)[:periods] for unit in units])
            for name in ("start_power", "stop_power", "initial_stop_power")
        )
        self.initial = np.pad(initial, ((0, 0), (0, periods - initial.shape[1])), constant_values=np.nan)
        """[unit, period]: the power that is left of a stop before the horizon. NaN is no trajectory."""

    def steps(self) -> Iterator[tuple[bool, slice, slice, np.ndarray]]:
        """Each step: whether it is of a start, the periods of the switch and of the step, and its power by
        unit.
        """
        for k, power in enumerate(self._before.T, start=1):
            yield True, slice(k, None), slice(None, self._periods - k), power[:, None]
        for k, power in enumerate(self._after.T):
            yield False, slice(None, self._periods - k), slice(k, None), power[:, None]

    def of(self, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[unit, period]: the power on trajectories, and whether the unit is on one."""
        power = self.initial.copy()
        for is_start, switched, now, step in self.steps():
            np.copyto(
                power[:, now], step, where=(starts if is_start else stops)[:, switched] & ~np.isnan(step)
            )
        return np.nan_to_num(power), ~np.isnan(power)


def _padded(rows: list[tuple[float, ...]]) -> np.ndarray:
    table = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for i, row in enumerate(rows):
        table[i, : len(row)] = row
    return table


def add_idle_output(block: Any, periods: Any, unit: Unit, management: Any) -> None:
    """Add `trajectory_power` and `offline_award` to a unit's thermal block, if it has them."""
    from pyomo.core import Var

    from guc_pyomo.components.thermal.management import own_switches

    if not (unit.has_trajectory or unit.offline_awards):
        return
    start, stop = own_switches(management)
    last = len(periods)

    def steps(t: int) -> list[tuple[float, Any]]:
        """Each power that a trajectory could have in period t, with the switch that would give it."""
        before = [(mw, start[t + k]) for k, mw in enumerate(unit.start_power[: last - t], start=1)]
        after = [(mw, stop[t - k]) for k, mw in enumerate(unit.stop_power[:t])]
        return [*before, *after, *((mw, 1) for mw in unit.initial_stop_power[t - 1 : t])]

    if unit.has_trajectory:
        block.trajectory_power = Var(
            periods, bounds=lambda _, t: (0, max((mw for mw, _ in steps(t)), default=0))
        )

        @block.Constraint(periods)
        def trajectory(b: Any, t: int) -> Any:
            return b.trajectory_power[t] == sum(mw * switch for mw, switch in steps(t))

    if unit.offline_awards:
        caps = {award.product: min(award.cap, unit.offline_max) for award in unit.offline_awards}
        held_off = unit.series("held_off", last)
        block.offline_award = Var(
            list(caps), periods, bounds=lambda _, p, t: (0, 0 if held_off[t - 1] else caps[p])
        )

        @block.Constraint(periods)
        def offline_reserve(b: Any, t: int) -> Any:
            is_idle = 1 - management.on[t] - sum(switch for _, switch in steps(t))
            return (
                sum(b.offline_award[p, t] for p in caps)
                <= min(unit.offline_max, sum(caps.values())) * is_idle
            )

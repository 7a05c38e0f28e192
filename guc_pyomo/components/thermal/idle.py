"""What a unit gives while it is off: the power of its start-up and shutdown trajectories, and offline
reserve.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from guc_pyomo.components.thermal.unit import Unit, tabulate


class Trajectories:
    """The trajectories of many units. Those of one unit never overlap, since they fit within its min_down.

    A unit gives no offline reserve on a trajectory, and none while it waits after a stop. So that wait is
    treated as further steps of the stop's trajectory, with no power.
    """

    def __init__(self, units: Sequence[Unit], periods: int) -> None:
        self._periods = periods
        self._before = _padded([unit.start_power[:periods] for unit in units])
        self._after = _padded([_with_wait(unit, periods) for unit in units])
        self._most = tabulate(units, "trajectory_max", periods)
        initial = _padded([unit.initial_stop_power[:periods] for unit in units])
        initial = np.pad(initial, ((0, 0), (0, periods - initial.shape[1])), constant_values=np.nan)
        self.initial = np.minimum(initial, np.minimum.accumulate(self._most, axis=1))
        """[unit, period]: the power that is left of a stop before the horizon. NaN is no trajectory."""

    def steps(self) -> Iterator[tuple[bool, slice, slice, np.ndarray]]:
        """Yield each step: whether it is a start's, the periods of the switch and the step, and its power.

        The power is [unit, period of the step]. The stops' steps come first.
        """
        lowest = self._most
        for k, power in enumerate(self._after.T):
            lowest = np.minimum(lowest[:, : self._periods - k], self._most[:, k:])
            yield False, slice(None, self._periods - k), slice(k, None), np.minimum(power[:, None], lowest)
        for k, power in enumerate(self._before.T, start=1):
            now = slice(None, self._periods - k)
            yield True, slice(k, None), now, np.minimum(power[:, None], self._most[:, now])

    def of(self, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[unit, period]: the power on trajectories, and whether the unit is on one."""
        power = self.initial.copy()
        for is_start, switched, now, step in self.steps():
            np.copyto(
                power[:, now], step, where=(starts if is_start else stops)[:, switched] & ~np.isnan(step)
            )
        return np.nan_to_num(power), ~np.isnan(power)


def _with_wait(unit: Unit, periods: int) -> tuple[float, ...]:
    return unit.stop_power[:periods] + (0.0,) * (min(unit.offline_wait, periods) - len(unit.stop_power))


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

    most = unit.series("trajectory_max", last)

    def steps(t: int) -> list[tuple[float, Any]]:
        """Each power that a trajectory could have in period t, with the switch that would give it."""
        before = [
            (min(mw, most[t - 1]), start[t + k]) for k, mw in enumerate(unit.start_power[: last - t], 1)
        ]
        after = [(min(mw, *most[t - k - 1 : t]), stop[t - k]) for k, mw in enumerate(unit.stop_power[:t])]
        initial = [(min(mw, *most[:t]), 1) for mw in unit.initial_stop_power[t - 1 : t]]
        return [*before, *after, *initial]

    if unit.has_trajectory:
        block.trajectory_power = Var(
            periods, bounds=lambda _, t: (0, max((mw for mw, _ in steps(t)), default=0))
        )

        @block.Constraint(periods)
        def trajectory(b: Any, t: int) -> Any:
            return b.trajectory_power[t] == sum(mw * switch for mw, switch in steps(t))

    if unit.offline_awards:
        caps = {award.product: min(award.cap, unit.offline_max) for award in unit.offline_awards}
        rooms = [min(mw, unit.offline_max, sum(caps.values())) for mw in unit.series("offline_room", last)]
        block.offline_award = Var(list(caps), periods, bounds=lambda _, p, t: (0, min(caps[p], rooms[t - 1])))

        def awarded(t: int) -> Any:
            return sum(block.offline_award[p, t] for p in caps)

        @block.Constraint(periods)
        def offline_reserve(b: Any, t: int) -> Any:
            return awarded(t) <= rooms[t - 1] * (1 - management.on[t] - sum(on for _, on in steps(t)))

        @block.Constraint(periods if unit.offline_wait else [])
        def offline_after_min_down(b: Any, t: int) -> Any:
            stopped = sum(management.stop[k] for k in range(max(1, t - unit.offline_wait + 1), t + 1))
            return awarded(t) <= rooms[t - 1] * (1 - management.on[t] - stopped)

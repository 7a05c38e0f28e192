"""Whether units that have followed a schedule so far can still keep their own limits afterwards."""

from collections.abc import Sequence

import numpy as np

from guc_pyomo.components.thermal.dp.solver import DynamicProgram
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import ON, POWER, RESERVE_UP
from guc_pyomo.components.thermal.unit import Unit

_TOLERANCE = 1e-6  # MW


def can_continue(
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


def nearest_commitment(units: Sequence[Unit], wanted: np.ndarray) -> np.ndarray:
    """[unit, period]: the commitment that each unit can keep, and that differs least from the wanted one."""
    fleet = Fleet(units, wanted.shape[1])
    lower, upper = fleet.bounds()
    fleet.narrow(lower, upper)
    cost = np.zeros(fleet.shape)
    schedules = np.zeros(fleet.shape)
    cost[:, ON] = np.where(wanted, -1.0, 1.0)
    plans = DynamicProgram(fleet, lower, upper).solve(
        cost, np.zeros(fleet.shape), None, np.arange(len(units)), schedules
    )
    return np.where(np.isfinite(plans.values)[:, None], schedules[:, ON] > 0.5, wanted)

"""An upper bound on what a unit that is off could gain by starting, which is far quicker than the DP."""

import numpy as np

from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import (
    CURVE,
    ON,
    POWER,
    RESERVE_DOWN,
    RESERVE_UP,
    SAVING,
    START,
    STOP,
)


def most_profit(
    fleet: Fleet, gains: np.ndarray, upper: np.ndarray, units: np.ndarray, periods: slice
) -> np.ndarray:
    """Return, for each of `units`, at least the profit of its best run within these periods.

    `gains` and `upper` are by column: what one unit of it earns less its cost, and its upper bound. The units
    may have no trajectory and no offline reserve.
    """
    gains = fleet.series(gains)[units, :, periods]
    upper = fleet.series(upper)[units, :, periods]
    savings = (gains[:, [CURVE, SAVING]].clip(0) * upper[:, [CURVE, SAVING]]).sum(axis=1)
    least_start_cost = (-gains[:, START] - savings).min(axis=1)
    earned = _most_earned(fleet, gains, upper, units, periods)
    return np.asarray(earned.clip(0).sum(axis=1) - least_start_cost)


def _most_earned(
    fleet: Fleet, gains: np.ndarray, upper: np.ndarray, units: np.ndarray, periods: slice
) -> np.ndarray:
    """Return [unit, period]: at least what each unit could earn by being on.

    The reserve in each direction earns at most its best price on the room that the power leaves, and at
    most what all the awards would earn at their caps. Earnings are then concave in the power, so their
    maximum is at one of the points where they bend.
    """
    p_min, p_max = (fleet.table(name)[units, periods] for name in ("p_min", "p_max"))
    prices = []
    ceilings = []
    for total in (RESERVE_UP, RESERVE_DOWN):
        awards = fleet.awards(total)
        of_awards = gains[:, awards].clip(0) * (upper[:, awards] > 0)
        of_total = gains[:, total].clip(0)
        prices.append(of_total + of_awards.max(axis=1, initial=0.0))
        ceilings.append(of_total * upper[:, total] + (of_awards * upper[:, awards]).sum(axis=1))
    paid_up, paid_down = np.array(ceilings) / np.maximum(prices, 1e-12)
    kinks, rises = fleet.kinks[units].T[..., None]
    points = np.broadcast_arrays(p_min, p_max, p_max - paid_up, p_min + paid_down, *kinks)
    power = np.clip(points, p_min, p_max)
    curve = (rises * (power[:, None] - kinks).clip(0)).sum(axis=1)
    earned = gains[:, POWER] * power + gains[:, CURVE].clip(max=0) * curve
    earned += prices[0] * np.minimum(p_max - power, paid_up)
    earned += prices[1] * np.minimum(power - p_min, paid_down)
    of_switches = (gains[:, [START, STOP]].clip(0) * upper[:, [START, STOP]]).sum(axis=1)
    return np.asarray(gains[:, ON] + of_switches + earned.max(axis=0))

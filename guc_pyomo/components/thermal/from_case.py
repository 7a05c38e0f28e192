"""From a case's thermal tables, in hours, to units in periods."""

from bisect import bisect_right
from collections import defaultdict
from itertools import pairwise
from math import ceil, inf, isnan
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from guc_pyomo.components.thermal.dp import Unit

if TYPE_CHECKING:
    from guc_pyomo.case import Case

Points = list[tuple[float, float]]


def given(value: float, default: Any) -> Any:
    """A cell's value, or the default where it is blank."""
    return default if isnan(value) else float(value)


def units_of(case: "Case") -> list[Unit]:
    curves = _by_unit(case.cost_curves, "power")
    tiers = _by_unit(case.startup_costs, "hours_off")
    return [_unit(row, curves[row.Index], tiers[row.Index], case) for row in case.thermal.itertuples()]


def _by_unit(table: pd.DataFrame, key: str) -> dict[Any, Points]:
    points: dict[Any, Points] = defaultdict(list)
    for unit, x, cost in zip(table["unit"], table[key], table["cost"], strict=True):
        points[unit].append((float(x), float(cost)))
    return points


def _whole_periods(hours: float, dt: float) -> int:
    return max(0, ceil(hours / dt - 1e-9))


def _unit(row: Any, curve: Points, tiers: Points, case: "Case") -> Unit:
    dt = case.period_hours
    p_min, p_max = float(row.p_min), float(row.p_max)
    ramp_up, ramp_down = given(row.ramp_up, inf) * dt, given(row.ramp_down, inf) * dt
    hours = given(row.initial_hours, -inf)
    on = hours > 0
    minimum = given(row.min_up if on else row.min_down, 0.0)
    curve_fixed, curve_linear, kinks = _curve(curve, p_min, p_max)
    tiers = tiers or [(0.0, float(row.startup_cost))]
    return Unit(
        name=row.Index,
        bus=row.bus if case.has_network else case.bus_names[0],
        p_min=p_min,
        p_max=p_max,
        cost_fixed=dt * row.cost_fixed,
        cost_linear=dt * row.cost_linear,
        cost_quadratic=dt * row.cost_quadratic,
        curve_fixed=dt * curve_fixed,
        curve_linear=dt * curve_linear,
        kinks=tuple((power, dt * rise) for power, rise in kinks),
        startup_cost=tiers[-1][1],
        shutdown_cost=float(row.shutdown_cost),
        savings=_savings(tiers, 0.0, dt, case.n_periods),
        first_savings=() if on else _savings(tiers, -hours, dt, case.n_periods),
        min_up=max(1, _whole_periods(given(row.min_up, 0.0), dt)),
        min_down=max(1, _whole_periods(given(row.min_down, 0.0), dt)),
        initially_on=on,
        initial_power=given(row.initial_power, None) if on else None,
        owed=_whole_periods(max(0.0, minimum - abs(hours)), dt),
        must_run=bool(row.must_run),
        ramp_up=ramp_up,
        ramp_down=ramp_down,
        startup_limit=given(row.startup_limit, p_min + ramp_up if ramp_up < inf else p_max),
        shutdown_limit=given(row.shutdown_limit, p_min + ramp_down if ramp_down < inf else p_max),
        reserve_up_max=given(row.reserve_up_max, None),
        reserve_down_max=given(row.reserve_down_max, None),
    )


def _curve(points: Points, p_min: float, p_max: float) -> tuple[float, float, Points]:
    """The part of a cost curve within p_min..p_max: its first segment's line, and its kinks."""
    if not points:
        return 0.0, 0.0, []
    powers = [p_min, *(power for power, _ in points if p_min + 1e-7 < power < p_max - 1e-7), p_max]
    costs = np.interp(powers, [power for power, _ in points], [cost for _, cost in points]).tolist()
    if p_max - p_min < 1e-7:
        return costs[0], 0.0, []
    slopes = [(b - a) / (y - x) for (x, a), (y, b) in pairwise(zip(powers, costs, strict=True))]
    rises = [(power, b - a) for power, (a, b) in zip(powers[1:-1], pairwise(slopes), strict=True)]
    # The case is convex to rounding; ignoring a rise within rounding of zero keeps the model bounded.
    noise = 1e-12 * max(map(abs, slopes))
    kinks, dip = [], 0.0
    for power, rise in rises:
        dip += rise
        if dip > noise:
            kinks.append((power, dip))
            dip = 0.0
    return costs[0] - slopes[0] * p_min, slopes[0], kinks


def _savings(tiers: Points, hours_off: float, dt: float, periods: int) -> tuple[float, ...]:
    """What a start saves on the coldest tier after hours_off and 0, 1, ... more periods."""
    hours = [hours for hours, _ in tiers]
    savings = []
    for k in range(periods):
        reached = max(0, bisect_right(hours, hours_off + k * dt + 1e-9) - 1)
        if tiers[reached][1] >= tiers[-1][1]:
            break
        savings.append(tiers[-1][1] - tiers[reached][1])
    return tuple(savings)

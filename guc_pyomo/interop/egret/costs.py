"""A thermal generator's cost curve and start-up tiers, as Egret's model takes them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from guc_pyomo.interop.egret.elements import by_period


class UnusableCost(Exception):
    """Its text is the cause."""


def curve_points(curve: Any, p_min: np.ndarray, p_max: np.ndarray) -> list[tuple[float, float]]:
    """Points that cover the limits of every period. A polynomial is two straight pieces of equal width."""
    if isinstance(curves := by_period(curve), list):
        if any(each != curves[0] for each in curves):
            raise UnusableCost("changes by period, which cannot be modelled; fuel_cost may")
        curve = curves[0] if curves else None
    try:
        ends = float(np.nanmin(p_min)), float(np.nanmax(p_max))
        if "polynomial" in (curve.get("cost_curve_type"), curve.get("fuel_curve_type")):
            return _of_polynomial(curve["values"], ends, np.ptp(p_min) + np.ptp(p_max) > 0)
        return _extended(sorted({(float(power), float(cost)) for power, cost in curve["values"]}), ends)
    except (AttributeError, KeyError, TypeError, ValueError, ZeroDivisionError, OverflowError):
        raise UnusableCost(
            'must be a curve whose "values" are pairs of power and cost, or coefficients'
        ) from None


def _of_polynomial(
    values: Mapping[Any, Any], ends: tuple[float, float], ends_move: bool
) -> list[tuple[float, float]]:
    terms = {int(degree): float(coefficient) for degree, coefficient in values.items() if coefficient}
    if not terms.keys() <= {0, 1, 2}:
        raise UnusableCost("has a degree above 2")
    if 2 in terms and ends_move:
        raise UnusableCost("is quadratic while p_min or p_max changes by period, so that its bend would move")
    powers = np.unique(np.linspace(*ends, 3 if 2 in terms else 2)).tolist()
    return [(power, sum(c * power**degree for degree, c in terms.items()) + 0.0) for power in powers]


def _extended(points: list[tuple[float, float]], ends: tuple[float, float]) -> list[tuple[float, float]]:
    """The first and last pieces go on to the unit's limits."""

    def at(power: float, a: tuple[float, float], b: tuple[float, float]) -> list[tuple[float, float]]:
        return [(power, a[1] + (b[1] - a[1]) * (power - a[0]) / (b[0] - a[0]))]

    if len(points) < 2:
        return points
    before = at(ends[0], *points[:2]) if ends[0] < points[0][0] else []
    return before + points + (at(ends[1], *points[-2:]) if ends[1] > points[-1][0] else [])


def tiers(given: Any, period_hours: float) -> dict[float, float]:
    """The cost or fuel of a start, by the hours off from which it applies. Egret rounds those to periods."""
    try:
        pairs = given if isinstance(given, list) else [(0, given)]
        return {max(round(lag / period_hours), 1) * period_hours: float(amount) for lag, amount in pairs}
    except (TypeError, ValueError, OverflowError):
        raise UnusableCost("must be a number, or a list of pairs of hours and cost") from None

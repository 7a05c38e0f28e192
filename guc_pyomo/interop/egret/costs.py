"""The thermal generators' cost curves and start-up tiers, as Egret's model takes them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.interop.curves import Points, SplitCurve, extended, split_curve
from guc_pyomo.interop.drafting import Devices, varies
from guc_pyomo.interop.egret.elements import Elements, by_period
from guc_pyomo.interop.parts import CaseParts
from guc_pyomo.tables.errors import quoted

_NOT_A_CURVE = 'must be a curve whose "values" are pairs of power and cost, or coefficients'


class UnusableCost(Exception):
    """Its text is the cause."""


class RunningCost(NamedTuple):
    """The cost or the fuel of an hour on: a curve, and a factor on the square of the power in each period."""

    curve: SplitCurve
    quadratic: np.ndarray | float = 0.0


def add_costs(parts: CaseParts, units: Elements, p_min: np.ndarray, p_max: np.ndarray) -> dict[str, Any]:
    """Add the curves, tiers and fuels. Returns the units' columns of costs."""
    price = units.series("fuel_cost", None)
    burns = units.has("p_fuel")
    pays_for_start_fuel = units.has("startup_fuel") & ~units.has("startup_cost")
    units.refuse((burns | pays_for_start_fuel) & np.isnan(price).any(axis=1), '"fuel_cost" is missing')
    units.refuse(
        pays_for_start_fuel & ~burns & varies(price), '"startup_fuel" at a changing price needs "p_fuel"'
    )
    units.refuse(
        units.has("startup_fuel") & units.has("startup_cost") & units.has("fuel_supply"),
        'with a fuel supply, give "startup_fuel" or "startup_cost", not both',
    )
    units.warn(burns & units.has("p_cost"), '"p_fuel" takes the place of "p_cost", as in Egret')
    units.warn(
        units.has("startup_fuel") & units.has("startup_cost"),
        '"startup_cost" takes the place of "startup_fuel", as in Egret',
    )
    _add_tiers(parts, units, burns, price[:, 0])
    columns = _add_curves(parts, units, p_min, p_max, np.where(burns[:, None], price, 1.0))
    if burns.any():
        columns |= _add_fuels(parts, units, burns, columns["curve_factor"])
    return columns


def _add_fuels(parts: CaseParts, units: Elements, burns: np.ndarray, paid: np.ndarray) -> dict[str, Any]:
    """Add a fuel for each label, at the price of its first unit. A unit with another price states that.

    `paid` is [unit, period]. Returns the units' columns `fuel` and `curve_factor`.
    """
    labels = np.where(burns, [label or "fuel" for label in units.labels("fuel")], "")
    names = list(dict.fromkeys(labels[burns].tolist()))
    prices = np.array([paid[np.argmax(labels == name)] for name in names])
    parts.add("fuels", Devices(units.draft, units.source, names), {"price": prices})
    factors = paid.copy()
    for name, price in zip(names, prices, strict=True):
        factors[(labels == name) & (paid == price).all(axis=1)] = np.nan
    return {"fuel": labels.tolist(), "curve_factor": factors}


def _add_curves(
    parts: CaseParts, units: Elements, p_min: np.ndarray, p_max: np.ndarray, price: np.ndarray
) -> dict[str, Any]:
    """`price` is [unit, period]: that of the fuel, or 1 for a curve in money."""
    fixed = units.series("non_fuel_no_load_cost", 0)
    linear = np.zeros(price.shape)
    quadratic = np.zeros(price.shape)
    factor = price.copy()
    is_restated = np.zeros(len(price), dtype=bool)
    points = []
    for i, (name, fuel, money) in enumerate(
        zip(units.names, units.raw("p_fuel", None), units.raw("p_cost", None), strict=True)
    ):
        given = money if fuel is None else fuel
        if given is None or np.isnan(p_min[i] + p_max[i]).any():
            continue
        try:
            curve, square = _running_cost(given, p_min[i], p_max[i])
        except UnusableCost as error:
            key = "p_cost" if fuel is None else "p_fuel"
            units.draft.found.refuse(units.source, f"{quoted(key)} {error} ({name})")
            continue
        # A case refuses a negative amount of fuel, which the extension of a curve can give.
        lift = 0.0 if fuel is None else -min([0.0, *(amount for _, amount in curve.points)])
        points += [(name, power, amount + lift) for power, amount in curve.points]
        fixed[i] += price[i] * (curve.fixed - lift * curve.factor)
        linear[i] = price[i] * curve.linear
        quadratic[i] = price[i] * square
        factor[i] *= curve.factor
        is_restated[i] = fuel is not None and bool(lift or curve.fixed.any() or curve.linear.any())
    cause = 'a "p_fuel" that changes by period, or that falls below 0 at "p_min",'
    units.refuse(is_restated & units.has("fuel_supply"), f"{cause} cannot be modelled with a fuel supply")
    units.warn(is_restated, f"{cause} has Egret's cost, but a result does not give its amount of fuel")
    units.warn(
        quadratic != 0,
        'a polynomial whose "p_min", "p_max" or square changes by period is kept as a quadratic cost, '
        "whereas Egret makes two straight pieces of it",
    )
    parts.tables.records("cost_curves", f"{units.source}, cost curves", ("unit", "power", "cost"), points)
    return {"cost_fixed": fixed, "cost_linear": linear, "cost_quadratic": quadratic, "curve_factor": factor}


def _running_cost(given: Any, p_min: np.ndarray, p_max: np.ndarray) -> RunningCost:
    count = len(p_min)
    curves = by_period(given)
    curves = curves[:count] if isinstance(curves, list) else [given] * count
    if len(curves) < count:
        raise UnusableCost(f"must be one curve, or a time series of {count} curves")
    try:
        if all(map(_is_polynomial, curves)):
            return _of_polynomials(np.array([_coefficients(c["values"]) for c in curves]).T, p_min, p_max)
        if all(curve == curves[0] for curve in curves):
            return _constant(extended(_points(curves[0]), p_min.min(), p_max.max()), count)
        return _of_changing_points(list(map(_points, curves)), p_min, p_max)
    except (AttributeError, KeyError, TypeError, ValueError, ZeroDivisionError, OverflowError):
        raise UnusableCost(_NOT_A_CURVE) from None


def _is_polynomial(curve: Any) -> bool:
    return "polynomial" in (curve.get("cost_curve_type"), curve.get("fuel_curve_type"))


def _points(curve: Any) -> Points:
    return sorted({(float(power), float(cost)) for power, cost in curve["values"]})


def _coefficients(values: Mapping[Any, Any]) -> list[float]:
    terms = {int(degree): float(coefficient) for degree, coefficient in values.items() if coefficient}
    if not terms.keys() <= {0, 1, 2}:
        raise UnusableCost("has a degree above 2")
    return [terms.get(degree, 0.0) for degree in range(3)]


def _constant(points: Points, count: int) -> RunningCost:
    return RunningCost(SplitCurve(np.zeros(count), np.zeros(count), np.ones(count), points))


def _of_polynomials(terms: np.ndarray, p_min: np.ndarray, p_max: np.ndarray) -> RunningCost:
    """Egret makes two straight pieces of equal width. `terms` is [degree, period]."""
    constant, linear, square = terms
    ends_move = bool(np.ptp(p_min) + np.ptp(p_max))
    if square.any() and ends_move:  # the bend would move too
        return RunningCost(SplitCurve(constant, linear, np.ones(len(square)), []), square)
    powers = np.unique(np.linspace(p_min.min(), p_max.max(), 3 if square.any() else 2))
    costs = np.vander(powers, 3, increasing=True) @ terms
    curves = [list(zip(powers.tolist(), own.tolist(), strict=True)) for own in costs.T]
    return (
        _of_changing_points(curves, p_min, p_max) if varies(terms).any() else _constant(curves[0], len(p_min))
    )


def _of_changing_points(curves: list[Points], p_min: np.ndarray, p_max: np.ndarray) -> RunningCost:
    """`curves` has one for each period. Each is continued over all the unit's powers."""
    lowest = float(p_min.min())
    highest = float(p_max.max())
    bends = {power for curve in curves for power, _ in curve[1:-1] if lowest < power < highest}
    powers = np.array(sorted({lowest, highest} | bends))
    whole = [np.transpose(extended(curve, lowest, highest)) for curve in curves]
    costs = np.array([np.interp(powers, *curve) for curve in whole]).T
    slopes = np.diff(costs, axis=0) / np.diff(powers)[:, None]
    split = split_curve(np.repeat(powers[:, None], len(curves), axis=1), costs[0], slopes)
    if split is None:
        raise UnusableCost(
            "has bends that move by period, or change out of proportion; that cannot be modelled"
        )
    return RunningCost(split)


def _add_tiers(parts: CaseParts, units: Elements, burns: np.ndarray, price: np.ndarray) -> None:
    """Add `startup_costs`. The start of a unit with a fuel curve burns fuel, and any other costs money."""
    adders = units.numbers("non_fuel_startup_cost", 0)
    hours_off = -units.numbers("initial_status")
    owed = np.ceil((units.numbers("min_down_time", 0) - hours_off).clip(0) / parts.dt)
    starts_cold = np.zeros(len(adders), dtype=bool)
    rows = []
    for i, (name, money, fuel) in enumerate(
        zip(units.names, units.raw("startup_cost", None), units.raw("startup_fuel", None), strict=True)
    ):
        key = "startup_fuel" if money is None else "startup_cost"
        try:
            tiers = _tiers((fuel if money is None else money) or 0, parts.dt)
        except (TypeError, ValueError, OverflowError):
            cause = "must be a number, or a list of pairs of hours and cost"
            units.draft.found.refuse(units.source, f"{quoted(key)} {cause} ({name})")
            continue
        early = 0.0
        if hours_off[i] > 0 and len(tiers) > 1:
            # Where Egret rounds up the time off before the horizon, each tier comes that much sooner.
            periods_off = round(hours_off[i] / parts.dt)
            early = max(periods_off * parts.dt - hours_off[i], 0.0)
            starts_cold[i] = periods_off == 0 or periods_off + owed[i] < min(tiers)
        for periods, amount in tiers.items():
            hours = periods * parts.dt - early
            if money is not None or not amount:
                rows.append((name, hours, adders[i] + amount, 0.0))
            elif burns[i]:
                rows.append((name, hours, adders[i], amount))
            else:
                rows.append((name, hours, adders[i] + amount * price[i], 0.0))
    units.warn(
        starts_cold,
        'after an "initial_status" this short, a first start pays by its hours off, but a cold one in Egret',
    )
    header = ("unit", "hours_off", "cost", "fuel") if burns.any() else ("unit", "hours_off", "cost")
    source = f"{units.source}, start-up costs"
    parts.tables.records("startup_costs", source, header, (row[: len(header)] for row in rows))


def _tiers(given: Any, period_hours: float) -> dict[int, float]:
    """Return the cost or fuel of a start, by the periods off from which it applies.

    Egret rounds the hours to periods. Where two tiers then coincide, it pairs the periods that are left with
    the first amounts, and the last period with the last amount.
    """
    pairs = given if isinstance(given, list) else [(0, given)]
    periods = list(dict.fromkeys(max(round(lag / period_hours), 1) for lag, _ in pairs))
    amounts = [float(amount) for _, amount in pairs]
    return dict(zip(periods, [*amounts[: len(periods) - 1], amounts[-1]], strict=True))

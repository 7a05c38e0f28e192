"""The thermal units' production cost curves, which also give their limits of power."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from guc_pyomo.interop.curves import split_curve
from guc_pyomo.interop.drafting import TableBuilder, varies
from guc_pyomo.interop.json_section import JsonSection
from guc_pyomo.tables import limits

_KEYS = ("Production cost curve (MW)", "Production cost curve ($)")
_ROUNDING = 1e-5

Scenarios = Sequence[Mapping[str, Mapping[str, Any]]]
"""For each file of a set of scenarios, its thermal units by name."""


def add_costs(
    tables: TableBuilder, units: JsonSection, dt: float, scenarios: Scenarios
) -> dict[str, np.ndarray]:
    """Add `cost_curves`. Returns the limits of power and the costs of running, as [unit, period].

    Scenarios share one curve, so it is fitted to all their periods together.
    """
    shape = len(units.names), units.n_periods
    columns = {name: np.zeros(shape) for name in ("p_min", "p_max", "cost_fixed", "cost_linear")}
    columns["curve_factor"] = np.ones(shape)
    malformed, unordered, bent, shifting = np.zeros((4, shape[0]), dtype=bool)
    points = []
    for i, (name, xs, ys) in enumerate(zip(units.names, *map(units.lists, _KEYS), strict=True)):
        if (own := _by_period(units, xs, ys)) is None:
            malformed[i] = True
            continue
        columns["p_min"][i] = own[0, 0]
        columns["p_max"][i] = own[0, -1]
        unordered[i] = (np.diff(own[0], axis=0) < 0).any()
        others = (_by_period(units, *map(each[name].get, _KEYS)) for each in scenarios if name in each)
        alike = [other for other in others if other is not None and len(other[0]) == len(xs)]
        # This file's periods come last. They repeat some of the others, which changes nothing in the fit.
        power, cost = np.concatenate([*alike, own], axis=2)
        slopes, is_raised = _convex_slopes(power, cost)
        bent[i] = is_raised[-own.shape[2] :].any()
        cost[1:] = cost[0] + np.cumsum(slopes * np.diff(power, axis=0), axis=0)
        if not (varies(power).any() or varies(cost).any()):
            curve = dict(zip(power[:, 0].tolist(), (cost[:, 0] / dt).tolist(), strict=True))
            points += [(name, *point) for point in curve.items()]
        elif (split := split_curve(power, cost[0] / dt, slopes / dt)) is not None:
            for column, values in zip(("cost_fixed", "cost_linear", "curve_factor"), split[:3], strict=True):
                columns[column][i] = values[-own.shape[2] :]
            points += [(name, *point) for point in split.points]
        else:
            shifting[i] = True
    units.refuse(
        malformed, "the production cost curve needs as many costs as powers, each a number or a series"
    )
    units.refuse(unordered, "the powers of the production cost curve must not fall")
    units.refuse(
        shifting,
        "a cost curve whose bends move, or change out of proportion, by period or by scenario cannot "
        "be modelled",
    )
    units.warn(
        bent, "a cost curve is not convex; a segment takes the slope before it, as in UnitCommitment.jl"
    )
    tables.records("cost_curves", f"{units.source}, cost curves", ("unit", "power", "cost"), points)
    return columns


def _by_period(units: JsonSection, powers: Any, costs: Any) -> np.ndarray | None:
    """Return the powers and the costs as [2, point, period], or None if they do not make a curve.

    There is only one period if none of them is a series.
    """
    if not (isinstance(powers, list) and isinstance(costs, list) and powers and len(powers) == len(costs)):
        return None
    values = powers + costs
    if not all(map(units.is_series, values)):
        return None
    count = units.n_periods if any(isinstance(value, list) for value in values) else 1
    limits.hold(units.source, "periods x points of a curve", len(values) * count, limits.CELLS)
    return np.array([np.broadcast_to(value, count) for value in values], dtype=float).reshape(2, -1, count)


def _convex_slopes(power: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the slopes [piece, period], made to rise, and the periods in which one had to be raised."""
    width = np.diff(power, axis=0)
    slopes = np.divide(np.diff(cost, axis=0), width, out=np.full(width.shape, -np.inf), where=width > 0)
    convex = np.nan_to_num(np.maximum.accumulate(slopes, axis=0), neginf=0.0)
    return convex, ((convex > slopes + _ROUNDING) & (width > 0)).any(axis=0)

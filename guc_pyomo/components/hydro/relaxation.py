"""A tighter relaxation of head-dependent power, from the water balance multiplied by the volume.

Over a box, the product of discharge and head can be overstated by pairing a high discharge with a high level
and a low one with a low level. The water balance rules that out: release x mean volume equals inflow x mean
volume less the change of volume^2 / 2, and that change nearly cancels from period to period. Stating this is
the reformulation-linearisation technique (RLT) of Sherali and Adams.
"""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np
from pyomo.core import value

from guc_pyomo.components.hydro.plant import Plant
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.nonlinear.envelope import Reformulation
from guc_pyomo.solvers.nonlinear.terms import Polynomials, Terms
from guc_pyomo.solvers.program import Program

WORTHWHILE = 1.0
"""MW by which a period's power could be overstated, for it to get these rows."""

NARROW = 0.6
"""The rows help where the range of the inflow is under this share of that of the discharge."""


def reformulate_rivers(
    system: Program, model: Any, column_of: dict[int, int], row_of: dict[int, int], plants: Sequence[Plant]
) -> Reformulation | None:
    """For plants whose production is as built. The columns that it needs come after the system's."""
    places = {int(c): (terms, k) for terms in system.terms for k, c in enumerate(terms.result)}
    growth, ranges = Growth(system), system.ranges()
    new: dict[tuple[int, ...], list[tuple[int, np.ndarray, np.ndarray]]] = {}

    def term(arguments: Any, coefficients: np.ndarray) -> int:
        new.setdefault(coefficients.shape, []).append((column := growth.column(0.0), arguments, coefficients))
        return column

    for plant in plants:
        block = model.hydro[plant.name]
        volumes, powers = (
            [column_of.get(id(v), -1) for v in part.values()] for part in (block.volume, block.power)
        )
        if plant.is_linear or min(plant.polynomial().shape[:2]) < 2 or -1 in volumes:
            continue
        base, top = ranges[0][volumes].min(), ranges[1][volumes].max()
        squares: dict[int, int] = {}
        slope = np.nan
        for t, power in enumerate(powers):
            row = row_of.get(id(block.water_balance[t + 1])) if t + 1 in block.water_balance else None
            if power not in places or row is None:
                continue
            terms, k = places[power]
            discharge, mean, spill = arguments = terms.arguments[k]
            if np.isnan(slope):
                slope = _head_slope(terms, k, ranges[1][discharge] / 4, (base + top) / 2)
            # release + (v[t] - v[t-1]) / hm3_per_flow = inflow, where the inflow is all the rest.
            rate, initial = 1 / plant.hm3_per_flow, value(block.volume_initial)
            own = {discharge: 1.0, spill: 1.0, volumes[t]: rate} | ({volumes[t - 1]: -rate} if t else {})
            entries = slice(*system.rows.matrix.indptr[row : row + 2])
            rest = dict(
                zip(system.rows.matrix.indices[entries], -system.rows.matrix.data[entries], strict=True)
            )
            if system.rows.lower[row] != system.rows.upper[row] or any(
                abs(rest.pop(c, 0) + a) > 1e-9 for c, a in own.items()
            ):
                continue
            columns, weights = np.array(list(rest), int), np.array(list(rest.values()))
            constant = system.rows.lower[row] - (0.0 if t else rate * initial)
            ends = weights * ranges[0][columns], weights * ranges[1][columns]
            least, most = constant + np.minimum(*ends).sum(), constant + np.maximum(*ends).sum()
            low, high, reach = ranges[0][mean], ranges[1][mean], ranges[1][discharge] - ranges[0][discharge]
            if not (most - least < NARROW * reach and WORTHWHILE < slope * reach * (high - low) / 4 < inf):
                continue
            # power = remainder + slope x release x (mean - base),
            # and each of `squares` is slope x rate x (v - base)^2 / 2.
            remainder = np.pad(
                plant.polynomial(), [(0, 0), (0, 0), (0, max(0, 2 - plant.polynomial().shape[2]))]
            )
            remainder[[1, 0], 1, [0, 1]] -= slope
            remainder[[1, 0], 0, [0, 1]] += slope * base
            for s in {t, max(t - 1, 0)} - squares.keys():
                squares[s] = term([volumes[s]], slope * rate / 2 * np.array([base**2, -2 * base, 1.0]))
            left = np.array([power, term(arguments, remainder), squares[t], squares[max(t - 1, 0)]])
            before = 0.0 if t else slope * rate / 2 * (initial - base) ** 2
            # McCormick's two planes over inflow x (mean - base), which are one where the inflow is known.
            for inflow, level in {most: low, least: high}.items():
                limit = before + slope * ((level - base) * constant - inflow * level)
                cut = growth.row("", -inf, limit)
                growth.enter(cut, left, np.array([1.0, -1.0, 1.0, -1.0 if t else 0.0]))
                growth.enter(cut, np.r_[mean, columns], -slope * np.r_[inflow, (level - base) * weights])
    if not new:
        return None
    grown = growth.program()
    added = tuple(Polynomials(*map(np.array, zip(*same, strict=True))) for same in new.values())
    return Reformulation(grown.rows.take(np.arange(system.rows.size, grown.rows.size)), added)


def _head_slope(terms: Terms, k: int, discharge: float, volume: float) -> float:
    """How much more power a m3/s gives for a hm3 more in store, at a middling point."""
    points = np.tile([discharge, volume, 0.0], (len(terms.result), 1))
    return float(terms.derivative(points, 0, 1)[k])

"""Each thermal unit's supply curve in the merit order, from its costs and limits."""

import numpy as np

from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import CURVE, ON, POWER, START
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import Offers

LEVELS = 13
"""How many outputs are tried in the search for a unit's least average cost. More are slower and finer."""

TYPICAL_RUN = 16
"""The periods over which a start-up cost is spread. Fewer would make the units that are off dearer."""


def unit_offers(fleet: Fleet, members: np.ndarray, program: Program) -> Offers:
    """Three blocks along each unit's convex hull of cost. The first ends where its average cost is least.

    The blocks' sizes come from the unit's mean costs over the horizon, and their prices from each period's.
    """
    cost, square = fleet.series(program.cost), fleet.series(program.square)[:, POWER]
    p_min = fleet.table("p_min").max(axis=1, initial=0.0)[:, None]
    # The levels are denser at low output, where a steep quadratic cost has its best point.
    levels = np.maximum(p_min + (fleet.p_max[:, None] - p_min) * np.linspace(0, 1, LEVELS) ** 2, 1e-6)
    fixed = cost[:, ON] + (1 - fleet.table("initially_on")) * cost[:, START] / TYPICAL_RUN

    # A period's cost at each level is factors [unit, period, term] @ terms [unit, term, level].
    factors = np.stack([fixed, cost[:, POWER], square, cost[:, CURVE]], axis=2)
    terms = np.stack([np.ones(levels.shape), levels, levels**2, fleet.curve(levels)], axis=1)
    cheapest = ((factors.mean(axis=1, keepdims=True) @ terms)[:, 0] / levels).argmin(axis=1)
    ends = np.column_stack([cheapest, (cheapest + LEVELS) // 2, np.full(len(cheapest), LEVELS - 1)])[:, None]
    steps = np.diff(np.take_along_axis(terms, ends, axis=2), axis=2, prepend=0)
    widths = steps[:, [1]]

    available = fleet.series(program.upper)[:, POWER] * fleet.series(program.upper)[:, ON]
    sizes = np.diff(np.minimum(widths.cumsum(axis=2), available[:, :, None]), axis=2, prepend=0)
    prices = factors @ steps / np.maximum(widths, 1e-12)
    return Offers(members, fleet.columns[members, POWER], sizes[members], prices[members])

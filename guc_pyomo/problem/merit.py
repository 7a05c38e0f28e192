"""A dispatch in merit order, which ignores everything between a unit's periods."""

from collections.abc import Callable

import numpy as np

from guc_pyomo.components.thermal.dp.layout import CURVE, ON, POWER, START
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Program

LEVELS = 13
BUCKET = 1.01
"""Offers to the same rows whose costs are within this ratio are merged."""

TYPICAL_RUN = 16
"""Periods over which a start is taken to be paid off."""


def offers(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """[unit, period, block]: the MW and cost per MW of three blocks along each unit's convex hull of cost.

    Their sizes come from the unit's mean costs, and their prices from each period's.
    """
    fleet, system = problem.fleet, problem.system
    cost, square = problem.series(system.cost), problem.series(system.square)[:, POWER]
    p_min = fleet.table("p_min").max(axis=1, initial=0.0)[:, None]
    # Denser at low output, where a steep quadratic cost has its best point.
    levels = np.maximum(p_min + (fleet.p_max[:, None] - p_min) * np.linspace(0, 1, LEVELS) ** 2, 1e-6)
    fixed = cost[:, ON] + (1 - fleet.table("initially_on")) * cost[:, START] / TYPICAL_RUN
    factors = np.stack([fixed, cost[:, POWER], square, cost[:, CURVE]], axis=2)
    basis = np.stack([np.ones(levels.shape), levels, levels**2, fleet.curve(levels)], axis=1)
    best = ((factors.mean(axis=1, keepdims=True) @ basis)[:, 0] / levels).argmin(axis=1)
    ends = np.column_stack([best, (best + LEVELS) // 2, np.full(len(best), LEVELS - 1)])[:, None]
    steps = np.diff(np.take_along_axis(basis, ends, axis=2), axis=2, prepend=0)
    most = problem.series(system.upper)[:, POWER] * problem.series(system.upper)[:, ON]
    sizes = np.diff(np.minimum(steps[:, [1]].cumsum(axis=2), most[:, :, None]), axis=2, prepend=0)
    return sizes, factors @ steps / np.maximum(steps[:, [1]], 1e-12)


def typical_price(problem: Problem) -> float:
    """The median cost of a MW over a period. It sets the scale of every tolerance, step and penalty."""
    sizes, prices = offers(problem)
    for costs in (prices[:, :, 0][sizes[:, :, 0] > 1e-5], problem.system.cost, problem.system.square):
        if costs.any():
            return float(np.median(np.abs(costs[costs != 0])))
    return 1.0


def merit_order(problem: Problem, program: Program) -> tuple[Program, Callable[[np.ndarray], np.ndarray]]:
    """The system's program with offers in place of units, and a way from its solutions to the units' columns.

    Shortage is allowed, at twice the dearest offer.
    """
    price, system, (sizes, prices) = program.price, problem.system, offers(problem)
    power = problem.columns[:, POWER]
    others = np.setdiff1d(problem.shared, power, assume_unique=True)
    columns = np.r_[np.repeat(power.ravel(), 3), others]
    size, cost = np.r_[sizes.ravel(), system.upper[others]], np.r_[prices.ravel(), np.zeros(len(others))]
    some = size > 1e-9
    columns, size, cost = columns[some], np.minimum(size[some], 1e9), cost[some]

    pattern = np.random.default_rng(0).random(len(problem.linking)) @ problem.link
    bucket = np.round(np.arcsinh(10 * cost / price) / np.log(BUCKET))
    _, first, group = np.unique(pattern[columns] + 1j * bucket, return_index=True, return_inverse=True)
    merged_size = np.bincount(group, size)
    merged_cost = np.bincount(group, size * cost) / merged_size
    entries = problem.link.tocsc()[:, columns[first]]
    merit = problem.without_units(program).with_entries(
        problem.linking, entries, merged_cost, 0.0, merged_size
    )

    def point(solution: np.ndarray) -> np.ndarray:
        taken = size * (solution[program.width : merit.width] / merged_size)[group]
        return np.asarray(solution[: system.width] + np.bincount(columns, taken, system.width))

    shortage = 2 * max(
        price, np.abs(cost).max(initial=0), np.abs(system.cost[len(problem.owner) :]).max(initial=0)
    )
    return merit.elastic(problem.linking, shortage / problem.row_size), point

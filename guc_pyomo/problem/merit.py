"""Starting prices, from a dispatch in merit order that ignores everything between periods."""

from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.components.thermal.dp import ON, POWER, START
from guc_pyomo.components.thermal.dp.fleet import held_states
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Program, Rows

LEVELS = 13
BUCKET = 1.01
"""Offers to the same rows whose costs are within this ratio are merged."""
TYPICAL_RUN = 16
"""Periods over which a start is taken to be paid off."""


def offers(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """[unit, block]: the MW and the cost per MW of three blocks along each unit's convex hull of cost."""
    cost, square = (problem.series(v).mean(axis=2) for v in (problem.system.cost, problem.system.square))
    p_min = np.array([unit.p_min for unit in problem.units])
    span = np.maximum(problem.p_max - p_min, 1e-6)
    # Denser at low output, where a steep quadratic cost has its best point.
    levels = np.maximum(p_min[:, None] + span[:, None] * np.linspace(0, 1, LEVELS) ** 2, 1e-6)
    costs = cost[:, [ON]] + cost[:, [POWER]] * levels + square[:, [POWER]] * levels**2
    for i, unit in enumerate(problem.units):
        costs[i] += 0.0 if unit.initially_on else cost[i, START] / TYPICAL_RUN
        for power, rise in unit.kinks:
            costs[i] += rise * np.maximum(levels[i] - power, 0)
    best = (costs / levels).argmin(axis=1)
    ends = np.column_stack([best, (best + LEVELS) // 2, np.full(len(best), LEVELS - 1)])
    sizes, totals = (np.diff(np.take_along_axis(v, ends, axis=1), prepend=0) for v in (levels, costs))
    return sizes, totals / np.maximum(sizes, 1e-12)


def typical_price(problem: Problem) -> float:
    """The median cost of a MW over a period. It sets the scale of every tolerance, step and penalty."""
    sizes, prices = offers(problem)
    for costs in (prices[:, 0][sizes[:, 0] > 1e-5], problem.system.cost, problem.system.square):
        if costs.any():
            return float(np.median(np.abs(costs[costs != 0])))
    return 1.0


def merit_order(problem: Problem, program: Program) -> Program:
    """The system's program with offers in place of units. Shortage is allowed, at twice the dearest offer."""
    price, system = program.price, problem.system
    sizes, prices = offers(problem)
    power = problem.columns[:, POWER]
    states = np.array([held_states(unit, problem.periods) for unit in problem.units]).reshape(power.shape)
    others = np.setdiff1d(problem.shared, power, assume_unique=True)
    columns = np.concatenate([np.repeat(power.ravel(), 3), others])
    size = np.concatenate([(sizes[:, None, :] * (states != 0)[:, :, None]).ravel(), system.upper[others]])
    cost = np.concatenate([np.repeat(prices, problem.periods, axis=0).ravel(), np.zeros(len(others))])
    some = size > 1e-9
    columns, size, cost = columns[some], np.minimum(size[some], 1e9), cost[some]

    pattern = problem.link.T @ np.random.default_rng(0).random(len(problem.linking))
    bucket = np.round(np.arcsinh(10 * cost / price) / np.log(BUCKET))
    _, first, group = np.unique(pattern[columns] + 1j * bucket, return_index=True, return_inverse=True)
    merged_size = np.bincount(group, size)
    merged_cost = np.bincount(group, size * cost) / merged_size
    shortage = 2 * max(price, np.abs(cost).max(initial=0)) / problem.row_size
    identity = sparse.eye_array(len(problem.linking))
    entries = sparse.hstack([problem.link.tocsc()[:, columns[first]], identity, -identity])
    upper = np.concatenate([merged_size, np.full(2 * len(shortage), inf)])
    cost = np.concatenate([merged_cost, shortage, shortage])
    return with_linking_columns(problem, problem.without_units(program), entries, 0.0, upper, cost)


def with_linking_columns(
    problem: Problem,
    program: Program,
    entries: sparse.sparray,
    lower: np.ndarray | float,
    upper: np.ndarray | float,
    cost: np.ndarray,
) -> Program:
    """The program with new columns whose `entries` lie in the linking rows."""
    wider = program.with_columns(lower, upper, cost)
    new = sparse.coo_array(entries)
    placed = (new.data, (problem.linking[new.row], program.width + new.col))
    matrix = wider.rows.matrix + sparse.csr_array(placed, shape=wider.rows.matrix.shape)
    return wider.replace(rows=Rows(matrix, wider.rows.lower, wider.rows.upper))

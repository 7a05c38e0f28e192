"""A coarse plan of every reservoir and store over the whole horizon, as one LP.

Periods are grouped into stages, and those of a stage into blocks by their net load, so that peaks keep their
value. Flows are constant within a block, and levels are balanced at the end of each stage. The rest of the
system is its merit order on one node.
"""

from math import ceil, floor
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.case import Case
from guc_pyomo.simulation.levels import Level
from guc_pyomo.simulation.merit import net_load, offers
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.program import NO_SWITCH, Program, Rows, Status

_BLOCKS, _SEGMENTS = 4, 16
_COLUMNS, _FEWEST_STAGES = 40_000, 26
_TILT = 1e-3
"""The share of the dearest price by which the merit order is steepened, so that ties spread the water."""


class Plan(NamedTuple):
    """[level, period], at each period's end."""

    levels: np.ndarray
    values: np.ndarray


def coarse_plan(case: Case, levels: list[Level], step: int, dearest: float, clock: Clock) -> Plan | None:
    """None if not even the coarse problem has a solution."""
    periods = case.n_periods
    most = max(_FEWEST_STAGES, _COLUMNS // (_BLOCKS * (_SEGMENTS + 3 * len(levels))))
    length = 1 if periods <= most else step * ceil(periods / most / step)
    stage = np.arange(periods) // length
    ends = np.minimum(length * np.arange(1, stage[-1] + 2), periods)
    member = _blocks(stage, length, net_load(case))
    program = _program(case, levels, stage, ends, member, dearest)
    solution = solve_convex(program, clock, proof=False)
    if solution.status is not Status.OPTIMAL or solution.x is None or solution.duals is None:
        return None
    count, t = len(levels) * len(ends), np.arange(1, periods + 1)
    planned, values = (array[:count].reshape(len(levels), -1) for array in (solution.x, -solution.duals))
    paths = [
        np.interp(t, np.r_[0, ends], np.r_[level.initial, path])
        for level, path in zip(levels, planned, strict=True)
    ]
    # What is left at a period's end is worth what it is in the next period.
    return Plan(np.array(paths), values[:, np.r_[stage[1:], stage[-1]]])


def _blocks(stage: np.ndarray, length: int, load: np.ndarray) -> sparse.csr_array:
    """[period, block]: 1 where the period belongs to the block."""
    rank = np.empty(len(stage), dtype=int)
    rank[np.lexsort((load, stage))] = np.arange(len(stage)) % length
    block = np.unique(stage * _BLOCKS + rank * _BLOCKS // length, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(stage)), (np.arange(len(stage)), block)))


def _delayed(periods: int, delay: float) -> sparse.csr_array:
    """[period of arrival, period of release]"""
    whole = floor(delay)
    shares = ((whole, 1 + whole - delay), (whole + 1, delay - whole))
    lags = (share * sparse.eye_array(periods, k=-lag) for lag, share in shares if lag < periods)
    return sparse.csr_array(sum(lags, sparse.csr_array((periods, periods))))


def _program(
    case: Case,
    levels: list[Level],
    stage: np.ndarray,
    ends: np.ndarray,
    member: sparse.csr_array,
    dearest: float,
) -> Program:
    """Columns: levels, flows, segments of the merit order. Rows: each level's balance, then that of power."""
    t, sizes, n = np.arange(len(stage)), member.sum(axis=0), len(levels)
    mean, identity = sparse.csr_array(member / sizes), sparse.eye_array(len(sizes))
    below = {id(above): k for k, level in enumerate(levels) for above in level.upstream}
    totals = [sparse.csr_array((level.retained ** (ends[stage] - 1 - t), (stage, t))) for level in levels]
    columns: list[tuple[dict[int, Any], np.ndarray, np.ndarray, np.ndarray]] = []
    sides = []
    for k, level in enumerate(levels):
        retained, cost = level.retained ** np.diff(ends, prepend=0), np.zeros(len(ends))
        cost[-1] = -np.nan_to_num(level.end_value)
        change = sparse.eye_array(len(ends)) - sparse.diags_array(retained) @ _delayed(len(ends), 1)
        columns.append(({k: change}, level.reachable[0][ends - 1], level.reachable[1][ends - 1], cost))
        sides.append(totals[k] @ level.inflow + np.r_[retained[0] * level.initial, np.zeros(len(ends) - 1)])
    drawn, supplied = np.zeros((2, len(sizes)))
    for k, level in enumerate(levels):
        for flow in level.flows:
            entries = {k: -flow.fills * totals[k] @ member, n: flow.mw * identity}
            if (j := below.get(id(level))) is not None:
                entries[j] = flow.fills * totals[j] @ _delayed(len(t), flow.delay) @ member
            upper = flow.upper @ mean
            columns.append((entries, flow.lower @ mean, upper, np.broadcast_to(flow.cost, len(t)) @ member))
            if flow.mw:
                drawn, supplied = drawn + max(-flow.mw, 0) * upper, supplied + max(flow.mw, 0) * upper
    width = (drawn + supplied) / _SEGMENTS
    for price in _segment_prices(case, mean, supplied, width, dearest):
        columns.append(({n: identity}, np.zeros(len(sizes)), width, case.period_hours * sizes * price))
    grid = [[entries.get(row) for entries, *_ in columns] for row in range(n + 1)]
    side = np.concatenate([*sides, supplied])
    lower, upper, cost = (np.concatenate([column[k] for column in columns]) for k in (1, 2, 3))
    matrix = sparse.csr_array(sparse.block_array(grid, format="csr"))
    matrix.eliminate_zeros()
    none = np.zeros(len(cost))
    switch = np.full(len(cost), NO_SWITCH)
    return Program(
        Rows(matrix, side, side), lower, upper, none.astype(bool), cost, none, switch, price=dearest
    )


def _segment_prices(
    case: Case, mean: sparse.csr_array, supplied: np.ndarray, width: np.ndarray, dearest: float
) -> np.ndarray:
    """[segment, block]: the merit order in equal steps, from the load less all that the levels can supply."""
    mw, price, load = offers(case, mean)
    order = np.argsort(price, axis=0)
    mw, price = (np.take_along_axis(array, order, axis=0) for array in (mw, price))
    supply, cost = (np.cumsum(np.vstack([0 * load, array]), axis=0) for array in (mw, mw * price))
    points = load - supplied + width * np.arange(_SEGMENTS + 1)[:, None]
    total = np.column_stack([np.interp(*block) for block in zip(points.T, supply.T, cost.T, strict=True)])
    shed = 100 * dearest if case.shed_price is None else case.shed_price
    surplus = dearest if case.surplus_price is None else case.surplus_price
    total += shed * np.maximum(points - supply[-1], 0) + surplus * np.maximum(-points, 0)
    tilt = _TILT * dearest * points[1:] / max(np.abs(points).max(), 1e-9)
    return np.diff(total, axis=0) / np.maximum(width, 1e-9) + tilt

"""Put the system and the units back together: the whole MIP, a part of it, or a dispatch."""

from dataclasses import replace
from functools import lru_cache
from math import inf
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint
from scipy import sparse

from guc_pyomo.blocks.model import build_units
from guc_pyomo.components.thermal.dp.layout import (
    AWARDS,
    CURVE,
    FREE,
    ON,
    POWER,
    RESERVE_DOWN,
    RESERVE_UP,
    SAVING,
    START,
    STOP,
)
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.problem.binding import series_variables
from guc_pyomo.problem.edits import inner_variables
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.program import Program, Rows

PowerRange = tuple[np.ndarray, np.ndarray]
"""[unit, period]: the least and the most power to consider."""

_PRICES = ("cost_fixed", "cost_linear", "cost_quadratic", "curve_factor", "startup_cost", "shutdown_cost")


class Inner(NamedTuple):
    """Columns past the system's. Each adds `weight` times itself to the CURVE or SAVING column `target`."""

    lower: np.ndarray
    upper: np.ndarray
    target: np.ndarray
    weight: np.ndarray


def assemble(
    problem: Problem, clock: Clock, states: np.ndarray | None = None, power: PowerRange | None = None
) -> Program:
    """The model with units held in `states`. Its rows begin with the system's, and then the MIP blocks'.

    A unit held in every period has to be held in a schedule that it can keep. It then needs none of its
    blocks but the limits on its dispatch, which `power` may narrow.
    """
    system, fleet, on = problem.system, problem.fleet, problem.columns[:, ON]
    states = np.full(on.shape, FREE) if states is None else states
    program = system.replace(lower=system.lower.copy(), upper=system.upper.copy())
    held = (states != FREE) & system.integer[on]  # a modeler may have relaxed it to a share
    _narrow(program, on[held], states[held], states[held])
    settled = problem.on_dp & held.all(axis=1)
    rows = [unit.rows for unit in problem.mip_units.values()]
    rows += _dispatch_rows(problem, program, settled, states == 1, power)
    curves, inner = _curve_rows(problem, program, settled)
    rows, parts, width = [*rows, curves], [inner], system.width + len(inner.lower)
    for i in np.flatnonzero(problem.on_dp & ~settled).tolist():
        clock.check()
        unit = fleet.units[i]
        with PauseGC():
            own_rows, own = _unit_rows(_without_prices(unit), fleet.periods)
        places = [*range(AWARDS), *(AWARDS + fleet.products.index(p) for p in Fleet([unit], 1).products)]
        series = problem.columns[i, places].ravel()
        columns, width = np.r_[series, width : width + len(own.lower)], width + len(own.lower)
        rows.append(own_rows.moved(columns, width))
        parts.append(own._replace(target=series[own.target]))
    problem.series(program.upper)[problem.on_dp, CURVE] = problem.series(program.upper)[
        problem.on_dp & ~settled, SAVING
    ] = 0.0

    inner = Inner(*map(np.concatenate, zip(*parts, strict=True)))
    entries = (
        system.rows.matrix[:, inner.target] * inner.weight
        if problem.binding.edited
        else sparse.coo_array((0, 0))
    )
    cost = system.cost[inner.target] * inner.weight
    return program.with_entries(
        np.arange(system.rows.size), entries, cost, inner.lower, inner.upper
    ).with_rows(*rows)


def _narrow(program: Program, columns: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    program.lower[columns] = np.maximum(program.lower[columns], lower)
    program.upper[columns] = np.minimum(program.upper[columns], upper)


def _without_prices(unit: Unit) -> Unit:
    """Units that differ only in these have the same rows."""
    by_period = tuple(item for item in unit.by_period if item[0] not in _PRICES)
    nothing: dict[str, Any] = dict.fromkeys((*_PRICES, "curve_fixed", "curve_linear"), 0.0)
    return replace(unit, by_period=by_period, **nothing)


@lru_cache(maxsize=1024)
def _unit_rows(unit: Unit, periods: int) -> tuple[Rows, Inner]:
    """A unit's Pyomo blocks, compiled. Its series are the first columns."""
    model, fleet = build_units([unit], periods), Fleet([unit], periods)
    thermal, management = model.thermal[unit.name], model.management[unit.name]
    if len(management.switching_limit):
        thermal.below_maximum.deactivate()  # implied, which presolve does not see
    compiler, inner = Compiler(int(np.prod(fleet.shape))), inner_variables(thermal, management, fleet, 0)
    for k, members in series_variables(thermal, management, fleet, 0):
        compiler.place(members, k * periods)
    for variable, _, _ in inner:
        compiler.column(variable)
    for constraint in model.component_data_objects(Constraint, active=True):
        compiler.add_constraint(constraint)
    program, own = compiler.program(), slice(compiler.reserved, None)
    target, weight = np.reshape([entry[1:] for entry in inner], (-1, 2)).T
    return program.rows, Inner(program.lower[own], program.upper[own], target.astype(int), weight)


def _dispatch_rows(
    problem: Problem, program: Program, which: np.ndarray, on: np.ndarray, power: PowerRange | None
) -> list[Rows]:
    """Rows for the units whose commitment is known. Their bounds are narrowed in place."""
    fleet, columns, lower, upper = problem.fleet, problem.columns[which], program.lower, program.upper
    start, stop = (switch[which] for switch in fleet.switches(on))
    saving, on = fleet.saving(on)[which], on[which]
    for series, values in ((START, start), (STOP, stop), (SAVING, saving)):
        _narrow(program, columns[:, series], values, values)

    def table(name: str) -> np.ndarray:
        return np.asarray(fleet.table(name)[which])

    last = np.hstack([stop[:, 1:], np.zeros_like(stop[:, :1])])
    top = on * np.minimum(np.where(start, table("startup_limit"), inf), table("p_max"))
    top, bottom = np.minimum(np.where(last, table("shutdown_reserve_limit"), inf), top), on * table("p_min")
    ramp_up, ramp_down, up_in_ramp, down_in_ramp = map(
        table, ("ramp_up", "ramp_down", "up_in_ramp", "down_in_ramp")
    )
    p0 = np.where(on & (np.arange(fleet.periods) == 0), table("initial_power"), np.nan)
    low, high = np.fmax(bottom, p0 - ramp_down), np.fmin(top, p0 + ramp_up)
    bottom, top = np.where(down_in_ramp, low, bottom), np.where(up_in_ramp, high, top)

    output, up, down = (columns[:, k] for k in (POWER, RESERVE_UP, RESERVE_DOWN))
    low = np.maximum(low, lower[output])
    high = np.minimum(np.minimum(np.where(last, table("shutdown_limit"), inf), high), upper[output])
    if power is not None:
        low, high = np.maximum(np.minimum(power[0][which], high), low), np.clip(power[1][which], low, high)
    lower[output], upper[output] = low, np.where(np.abs(high - low) < 1e-7, low, high)

    running, before, now = (on & ~start)[:, 1:], np.s_[:, :-1], np.s_[:, 1:]
    room_up, room_down = top - low, high - bottom
    room_up[now] = np.minimum(
        room_up[now], np.where(running & (up_in_ramp[now] > 0), high[before] + ramp_up[now] - low[now], inf)
    )
    room_down[now] = np.minimum(
        room_down[now],
        np.where(running & (down_in_ramp[now] > 0), high[now] + ramp_down[now] - low[before], inf),
    )
    upper[up], upper[down] = np.clip(room_up, 0, upper[up]), np.clip(room_down, 0, upper[down])

    def rows(
        where: np.ndarray, limit: np.ndarray | float, *entries: tuple[np.ndarray, np.ndarray | float]
    ) -> Rows:
        picked = [(column[where], np.broadcast_to(value, where.shape)[where]) for column, value in entries]
        return Rows.of(picked, -inf, np.broadcast_to(limit, where.shape)[where])

    rise = np.minimum(high + up_in_ramp * upper[up], top)[now] - low[before]
    fall = high[before] - np.maximum(low - down_in_ramp * upper[down], bottom)[now]
    parts = [
        rows((upper[up] > 0) & (high + upper[up] > top + 1e-9), top, (output, 1.0), (up, 1.0)),
        rows((upper[down] > 0) & (low - upper[down] < bottom - 1e-9), -bottom, (output, -1.0), (down, 1.0)),
        rows(
            running & (rise > ramp_up[now] + 1e-9),
            ramp_up[now],
            (output[now], 1.0),
            (output[before], -1.0),
            (up[now], up_in_ramp[now]),
        ),
        rows(
            running & (fall > ramp_down[now] + 1e-9),
            ramp_down[now],
            (output[now], -1.0),
            (output[before], 1.0),
            (down[now], down_in_ramp[now]),
        ),
    ]
    for total, reserve in ((RESERVE_UP, up), (RESERVE_DOWN, down)):
        awards = columns[:, fleet.awards(total)]
        upper[awards] = np.minimum(upper[awards], upper[reserve][:, None])
        parts.append(
            rows(
                upper[awards].any(axis=1),
                0.0,
                (reserve, -1.0),
                *((award, 1.0) for award in awards.transpose(1, 0, 2)),
            )
        )
    if power is not None and not problem.binding.edited:
        # More reserve never hurts, so one that none of its unit's rows holds back may as well be full.
        idle = np.setdiff1d([up, down], np.concatenate([part.matrix.indices for part in parts]))
        lower[idle] = upper[idle]
    return parts


def _curve_rows(problem: Problem, program: Program, which: np.ndarray) -> tuple[Rows, Inner]:
    """Each segment past the first is a column that costs its rise over the first: one row for them all."""
    fleet, columns = problem.fleet, problem.columns[which]
    levels = np.column_stack([fleet.kinks[which, :, 0], fleet.p_max[which]])
    owner, t = np.nonzero(program.upper[columns[:, POWER]] > levels[:, :1])
    levels, rises, power = (
        levels[owner],
        fleet.kinks[which, :, 1].cumsum(axis=1)[owner],
        columns[owner, POWER, t],
    )
    low, high = (
        np.clip(end[power, None] - levels[:, :-1], 0, np.diff(levels))
        for end in (program.lower, program.upper)
    )
    used = high > 0
    segments = np.where(used, program.width + np.cumsum(used).reshape(used.shape) - 1, 0)
    entries = [(power, 1.0), *zip(segments.T, -1.0 * used.T, strict=True)]
    rows = Rows.of(entries, -inf, levels[:, 0]).take(program.lower[power] < program.upper[power])
    targets = np.broadcast_to(columns[owner, CURVE, t][:, None], used.shape)
    return rows, Inner(low[used], high[used], targets[used], rises[used])

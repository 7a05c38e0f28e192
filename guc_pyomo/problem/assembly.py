"""Put the system and the units back together: the whole MIP, a part of it, or a dispatch."""

from collections.abc import Callable
from math import inf

import numpy as np
from pyomo.core import Constraint

from guc_pyomo.blocks.model import build_units
from guc_pyomo.components.thermal.dp import (
    FREE,
    ON,
    POWER,
    RESERVE_DOWN,
    RESERVE_UP,
    SERIES,
    START,
    STOP,
    Unit,
)
from guc_pyomo.components.thermal.management import realised_warm_starts
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.split import place_series
from guc_pyomo.solvers.program import Program, Rows

Window = tuple[np.ndarray, np.ndarray]
"""[unit, period]: the least and the most power to consider."""


def unit_program(unit: Unit, periods: int) -> Program:
    """A unit's Pyomo blocks, compiled. Its series come first."""
    model = build_units([unit], periods)
    thermal, management = model.thermal[unit.name], model.management[unit.name]
    if len(management.switching_limit):
        thermal.below_maximum.deactivate()  # implied, which presolve does not see
    compiler = place_series(model, [unit], SERIES)
    for constraint in model.component_data_objects(Constraint, active=True):
        compiler.add_constraint(constraint)
    compiler.add_cost(thermal.cost + management.cost, "cost")
    return compiler.program()


class Assembler:
    def __init__(self, problem: Problem, check: Callable[[], None]) -> None:
        self._problem, self._check = problem, check
        self._programs: dict[Unit, Program] = {}

    def assemble(self, states: np.ndarray | None = None, window: Window | None = None) -> Program:
        """The model with units held in `states`. Its rows and columns begin with the system's.

        A unit held in every period has to be held in a schedule that it can keep. It then needs none of
        its block but the limits on its dispatch, which `window` may narrow.
        """
        problem = self._problem
        states = np.full(problem.columns[:, ON].shape, FREE) if states is None else states
        program = problem.system.fixed(problem.columns[:, ON][states != FREE], states[states != FREE])
        settled = problem.on_dp & (states != FREE).all(axis=1)
        program, rows = _with_dispatch(problem, program, np.flatnonzero(settled), states, window)
        rows += [edited.rows for edited in problem.edited_units.values()]
        own, width = len(SERIES) * problem.periods, program.width
        inner = [np.zeros((3, 0))]
        for i in np.flatnonzero(problem.on_dp & ~settled).tolist():
            unit = problem.units[i]
            if unit not in self._programs:
                self._check()
                self._programs[unit] = unit_program(unit, problem.periods)
            block = self._programs[unit]
            columns = np.concatenate([problem.columns[i].ravel(), width + np.arange(block.width - own)])
            width += block.width - own
            rows.append(block.rows.moved(columns, width))
            inner.append(np.array([block.lower, block.upper, block.cost])[:, own:])
        return program.with_columns(*np.hstack(inner)).with_rows(*rows)


def _with_dispatch(
    problem: Problem, program: Program, which: np.ndarray, states: np.ndarray, window: Window | None
) -> tuple[Program, list[Rows]]:
    """Bounds and rows for units whose commitment is known. Changes the program's own bounds in place."""
    units = [problem.units[i] for i in which]

    def each(value: Callable[[Unit], object]) -> np.ndarray:
        return np.array([value(unit) for unit in units], dtype=float).reshape(-1, 1)

    on, columns = states[which] == 1, problem.columns[which]
    was_on = np.hstack([each(lambda u: u.initially_on) > 0, on[:, :-1]])
    start, stop = on & ~was_on, was_on & ~on
    last = np.hstack([stop[:, 1:], np.zeros_like(stop[:, :1])])
    top = np.minimum(np.where(start, each(lambda u: u.startup_limit), inf), each(lambda u: u.p_max))
    top = on * np.minimum(np.where(last, each(lambda u: u.shutdown_limit), inf), top)
    bottom = on * each(lambda u: u.p_min)
    ramp_up, ramp_down = each(lambda u: u.ramp_up), each(lambda u: u.ramp_down)
    up_ramps, down_ramps = (
        each(lambda u: u.reserve_up_max is None),
        each(lambda u: u.reserve_down_max is None),
    )
    p0 = np.where(on[:, :1], each(lambda u: u.initial_power), np.nan)
    low, high = bottom.copy(), top.copy()
    low[:, :1], high[:, :1] = np.fmax(low[:, :1], p0 - ramp_down), np.fmin(high[:, :1], p0 + ramp_up)
    bottom, top = np.where(down_ramps, low, bottom), np.where(up_ramps, high, top)
    if window is not None:
        low, high = np.clip(window[0][which], low, high), np.clip(window[1][which], low, high)
    high = np.where(np.abs(high - low) < 1e-7, low, high)

    power, up, down = (columns[:, k] for k in (POWER, RESERVE_UP, RESERVE_DOWN))
    lower, upper = program.lower, program.upper
    lower[power], upper[power] = low, high
    upper[up], upper[down] = np.clip(top - low, 0, upper[up]), np.clip(high - bottom, 0, upper[down])
    lower[columns[:, START]] = upper[columns[:, START]] = start
    lower[columns[:, STOP]] = upper[columns[:, STOP]] = stop

    def rows(where: np.ndarray, limit: np.ndarray, *entries: tuple[np.ndarray, np.ndarray | float]) -> Rows:
        picked = [(column[where], np.broadcast_to(value, where.shape)[where]) for column, value in entries]
        return Rows.of(picked, -inf, np.broadcast_to(limit, where.shape)[where])

    running = (on & was_on)[:, 1:]
    before, now = np.s_[:, :-1], np.s_[:, 1:]
    room_up = np.where(running & (up_ramps > 0), high[before] + ramp_up - low[now], inf)
    room_down = np.where(running & (down_ramps > 0), high[now] + ramp_down - low[before], inf)
    upper[up[now]], upper[down[now]] = (
        np.clip(room_up, 0, upper[up[now]]),
        np.clip(room_down, 0, upper[down[now]]),
    )
    steep_up = running & (high[now] + up_ramps * upper[up][now] - low[before] > ramp_up + 1e-9)
    steep_down = running & (high[before] + down_ramps * upper[down][now] - low[now] > ramp_down + 1e-9)
    span = each(lambda u: u.span)
    parts = [
        rows((upper[up] > 0) & (high + upper[up] > top + 1e-9), top, (power, 1.0), (up, 1.0)),
        rows((upper[down] > 0) & (low - upper[down] < bottom - 1e-9), -bottom, (power, -1.0), (down, 1.0)),
        rows(
            steep_up & (ramp_up < span),
            ramp_up,
            (power[now], 1.0),
            (power[before], -1.0),
            (up[now], up_ramps),
        ),
        rows(
            steep_down & (ramp_down < span),
            ramp_down,
            (power[now], -1.0),
            (power[before], 1.0),
            (down[now], down_ramps),
        ),
    ]
    if window is not None and not problem.edited:
        # More reserve never hurts, so one that none of its unit's rows holds back may as well be full.
        idle = np.setdiff1d([up, down], np.concatenate([part.matrix.indices for part in parts]))
        lower[idle] = upper[idle]
    saved = sum(
        saving
        for unit, row in zip(units, on, strict=True)
        for saving in realised_warm_starts(unit, row).values()
    )
    program, curves = _with_curves(program, units, power)
    return program.replace(offset=program.offset - saved), [*parts, curves]


def _with_curves(program: Program, units: list[Unit], power: np.ndarray) -> tuple[Program, Rows]:
    """Each segment past the first is a column that costs its rise over the first: one row for them all."""
    most = max((len(unit.kinks) for unit in units), default=0)
    kinks = np.zeros((2, len(units), most + 1))
    kinks[0] = np.array([unit.p_max for unit in units]).reshape(-1, 1)
    for i, unit in enumerate(units):
        kinks[:, i, : len(unit.kinks)] = np.reshape(unit.kinks, (-1, 2)).T
    owner, t = np.nonzero(program.upper[power] > kinks[0, :, :1])
    levels, rises, power = kinks[0, owner], kinks[1, owner].cumsum(axis=1)[:, :-1], power[owner, t]
    low, high = (
        np.clip(end[power, None] - levels[:, :-1], 0, np.diff(levels))
        for end in (program.lower, program.upper)
    )
    used = high > 0
    segments = np.where(used, program.width + np.cumsum(used).reshape(used.shape) - 1, 0)
    entries = [(power, 1.0), *zip(segments.T, -1.0 * used.T, strict=True)]
    rows = Rows.of(entries, -inf, levels[:, 0]).take(program.lower[power] < program.upper[power])
    return program.with_columns(low[used], high[used], rises[used]), rows

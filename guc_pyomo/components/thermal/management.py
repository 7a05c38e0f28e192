"""The management domain: when a unit is on, and what being on, starting and stopping cost."""

from collections import defaultdict
from typing import Any

import numpy as np
from pyomo.core import Binary, Param, RangeSet, Var
from pyomo.core.base.block import BlockData

from guc_pyomo.components.thermal.dp import Unit

BEFORE = 0
"""Stands for the period of a stop that came before the horizon."""


def add_management(block: BlockData, periods: RangeSet, unit: Unit) -> None:
    block.on = Var(periods, within=Binary)
    block.start = Var(periods, within=Binary)
    block.stop = Var(periods, within=Binary)

    @block.Constraint(periods)
    def switching(b: BlockData, t: int) -> Any:
        was_on = b.on[t - 1] if t > 1 else int(unit.initially_on)
        return b.on[t] - was_on == b.start[t] - b.stop[t]

    _add_minimum_times(block, periods, unit)
    _add_costs(block, periods, unit)


def _add_minimum_times(block: BlockData, periods: RangeSet, unit: Unit) -> None:
    """A unit started within the last min_up periods is still on, and likewise off."""

    @block.Constraint(periods)
    def stays_on(b: BlockData, t: int) -> Any:
        return sum(b.start[k] for k in range(max(1, t - unit.min_up + 1), t + 1)) <= b.on[t]

    @block.Constraint(periods)
    def stays_off(b: BlockData, t: int) -> Any:
        return sum(b.stop[k] for k in range(max(1, t - unit.min_down + 1), t + 1)) <= 1 - b.on[t]

    @block.Constraint([t for t in periods if t <= unit.owed])
    def stays_as_it_was(b: BlockData, t: int) -> Any:
        return b.on[t] == int(unit.initially_on)

    @block.Constraint([t for t in periods if unit.must_run and t > unit.owed])
    def must_run(b: BlockData, t: int) -> Any:
        return b.on[t] == 1


def warm_starts(unit: Unit, periods: int) -> dict[tuple[int, int], float]:
    """What is saved by each (stop, start) pair of periods that is closer than the coldest tier."""
    pairs = {(BEFORE, t): saving for t, saving in enumerate(unit.first_savings, start=1)}
    for lag in range(unit.min_down, len(unit.savings)):
        pairs |= {(k, k + lag): unit.savings[lag] for k in range(1, periods - lag + 1)}
    return pairs


def _add_costs(block: BlockData, periods: RangeSet, unit: Unit) -> None:
    """Every start pays the coldest tier, and earns a saving if it is matched with a recent stop."""
    block.cost_fixed = Param(initialize=unit.cost_fixed, mutable=True)
    block.startup_cost = Param(initialize=unit.startup_cost, mutable=True)
    block.shutdown_cost = Param(initialize=unit.shutdown_cost, mutable=True)
    savings = warm_starts(unit, len(periods))
    block.warm_start = Var(list(savings), bounds=(0, 1))
    after, before = defaultdict(list), defaultdict(list)
    for (stop, start), pair in block.warm_start.items():
        after[stop].append(pair)
        before[start].append(pair)

    @block.Constraint(sorted(before))
    def one_stop_per_start(b: BlockData, t: int) -> Any:
        return sum(before[t]) <= b.start[t]

    @block.Constraint(sorted(after))
    def one_start_per_stop(b: BlockData, t: int) -> Any:
        return sum(after[t]) <= (1 if t == BEFORE else b.stop[t])

    @block.Expression()
    def cost(b: BlockData) -> Any:
        return (
            (b.cost_fixed + unit.curve_fixed) * sum(b.on.values())
            + b.startup_cost * sum(b.start.values())
            + b.shutdown_cost * sum(b.stop.values())
            - sum(saving * b.warm_start[pair] for pair, saving in savings.items())
        )


def realised_warm_starts(unit: Unit, on: np.ndarray) -> dict[tuple[int, int], float]:
    """The pairs of `warm_starts` that a commitment uses."""
    pairs: dict[tuple[int, int], float] = {}
    if unit.savings or unit.first_savings:
        stop = BEFORE
        for t in (np.flatnonzero(np.diff(on, prepend=unit.initially_on)) + 1).tolist():
            if not on[t - 1]:
                stop = t
                continue
            savings, lag = (unit.first_savings, t - 1) if stop == BEFORE else (unit.savings, t - stop)
            if lag < len(savings):
                pairs[stop, t] = savings[lag]
    return pairs

"""Many units packed into arrays, and solved against prices in one call."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.components.thermal.dp import compiler
from guc_pyomo.components.thermal.dp.recursion import FREE, NEEDS_ROOM, solve_units
from guc_pyomo.components.thermal.unit import Unit

SMALL = 300
"""Up to this many unit-periods, the recursion starts out uncompiled."""
PATIENCE = 1.0
"""Seconds spent uncompiled before a small case calls for the compiler after all."""
THREADED = 2000
"""Unit-periods that make one more thread worth starting."""


class Plans(NamedTuple):
    series: np.ndarray
    """[unit, series, period]"""
    values: np.ndarray
    """Each unit's cost at the given prices; infinite if it has no schedule."""


def held_states(unit: Unit, periods: int) -> np.ndarray:
    """1 where the unit has to be on, 0 where it has to be off, FREE elsewhere."""
    states = np.full(periods, 1 if unit.must_run else FREE, dtype=np.int8)
    states[: unit.owed] = unit.initially_on
    if unit.initially_on and not unit.can_stop_at_once:
        states[0] = 1
    return states


def _limits(unit: Unit) -> list[float]:
    reach = unit.p_max + abs(unit.initial_power or 0.0) + 1.0  # a ramp that can never bind
    return [
        unit.p_min,
        unit.p_max,
        min(unit.ramp_up, reach),
        min(unit.ramp_down, reach),
        unit.startup_limit,
        unit.shutdown_limit,
        *unit.reserve_caps,
        unit.reserve_up_max is None and unit.ramp_up < reach,
        unit.reserve_down_max is None and unit.ramp_down < reach,
        unit.min_up,
        unit.min_down,
        unit.initially_on,
        inf if unit.initial_power is None else unit.initial_power,
        len(unit.kinks),
        len(unit.savings),
    ]


class Fleet:
    """Units over a horizon. `check` is called often while uncompiled, and may raise to stop."""

    def __init__(self, units: Sequence[Unit], periods: int, check: Callable[[], None] = lambda: None) -> None:
        n = len(units)
        self.limits = np.array([_limits(unit) for unit in units], dtype=float).reshape(n, 16)
        self.kinks = np.zeros((n, max((len(unit.kinks) for unit in units), default=0), 2))
        self.savings = np.zeros((n, 2, periods + 1))
        self.states = np.empty((n, periods), dtype=np.int8)
        for i, unit in enumerate(units):
            self.kinks[i, : len(unit.kinks)] = np.reshape(unit.kinks, (-1, 2))
            for row, savings in enumerate((unit.savings[:periods], unit.first_savings[:periods])):
                self.savings[i, row, : len(savings)] = savings
            self.states[i] = held_states(unit, periods)
        self._check = check
        self._pieces = 2 * self.kinks.shape[1] + 48
        self._small = self.states.size <= SMALL
        self._uncompiled_seconds = 0.0
        if not self._small:
            compiler.compiled()

    def solve(
        self,
        cost: np.ndarray,
        square: np.ndarray,
        states: np.ndarray | None = None,
        which: np.ndarray | None = None,
    ) -> Plans:
        """Minimise cost x + square x^2, plus the cost curves' kinks and less the warm starts' savings.

        `cost` is [unit, 6, period] and `square` [unit, 3, period], in the order of SERIES. `states`
        holds units on (1) or off (0), and `which` picks the units to solve. The result is exact
        unless a reserve that is held by a ramp has a square; even then its schedule is feasible.
        """
        plans = Plans(np.zeros(cost.shape), np.zeros(len(cost)))
        which = np.arange(len(cost)) if which is None else np.asarray(which, dtype=np.int64)
        if states is None:
            states = self.states
        else:
            clash = ((states != FREE) & (self.states != FREE) & (states != self.states)).any(axis=1)
            plans.values[which[clash[which]]] = inf
            which = which[~clash[which]]
            states = np.where(states == FREE, self.states, states).astype(np.int8)
        arrays = (self.limits, self.kinks, self.savings, states, np.ascontiguousarray(cost, dtype=float))
        while len(which):
            self._run(which, (*arrays, np.ascontiguousarray(square, dtype=float), *plans))
            which = which[plans.values[which] == NEEDS_ROOM]
            self._pieces *= 4 if len(which) else 1
        return plans

    def _run(self, which: np.ndarray, arrays: tuple[np.ndarray, ...]) -> None:
        periods = self.states.shape[1]

        def work(kernel: compiler.Kernel, part: np.ndarray) -> None:
            functions = np.empty((periods + 2, self._pieces, 3))
            marks, numbers = np.zeros((4, periods + 1), dtype=np.int64), np.zeros((5, periods + 1))
            kernel(np.ascontiguousarray(part), *arrays, functions, marks, numbers)

        while (kernel := self._kernel()) is None:
            self._check()
            began = time.perf_counter()
            work(solve_units, which[:1])
            self._uncompiled_seconds += time.perf_counter() - began
            which = which[1:]
            if not len(which):
                return
        threads = min(os.cpu_count() or 1, len(which) * periods // THREADED)
        if threads <= 1:
            work(kernel, which)
            return
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, [kernel] * threads, [which[k::threads] for k in range(threads)]))

    def _kernel(self) -> compiler.Kernel | None:
        """Nothing waits for a compilation. Large cases leave most of the time to a load from the cache."""
        if self._small and self._uncompiled_seconds < PATIENCE:
            return compiler.loaded()
        return compiler.compiled(wait=0.0 if self._small or compiler.compiling() else 0.05)

"""A whole fleet against prices, in one call."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.components.thermal.dp import compiler, layout
from guc_pyomo.components.thermal.dp.idle import IdleEarnings
from guc_pyomo.components.thermal.dp.machine_code import Kernel
from guc_pyomo.components.thermal.dp.recursion import NEEDS_ROOM, solve_units
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.series import CURVE, ON, SAVING
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.subproblems.group import FREE

SMALL = 300
"""Up to this many unit-periods, a case does not call for the compiler at once."""
PATIENCE = 0.1
"""Seconds spent uncompiled before a small case calls for the compiler after all."""
THREADED = 2000
"""Unit-periods that make one more thread worth starting."""


class Plans(NamedTuple):
    series: np.ndarray
    """[unit, series, period]"""
    values: np.ndarray
    """Each unit's cost at the given prices; infinite if it has no schedule."""


def _constants(unit: Unit) -> list[float]:
    reach = unit.p_max + abs(unit.initial_power or 0.0) + 1.0  # a ramp that can never bind
    return [
        min(unit.ramp_up, reach),
        min(unit.ramp_down, reach),
        unit.up_in_ramp and unit.ramp_up < reach,
        unit.down_in_ramp and unit.ramp_down < reach,
        unit.min_up,
        unit.min_down,
        unit.initially_on,
        inf if unit.initial_power is None else unit.initial_power,
        len(unit.kinks),
        len(unit.savings),
    ]


class DynamicProgram:
    """A fleet within these bounds on its series, which `Fleet.narrow` has been over.

    `check` is called often while uncompiled, and may raise to stop.
    """

    def __init__(
        self,
        fleet: Fleet,
        lower: np.ndarray,
        upper: np.ndarray,
        check: Callable[[], None] = lambda: None,
        threads: int = 1,
    ) -> None:
        self._fleet, awards = fleet, (fleet.upward, fleet.offline.start)
        constants = np.array([[*_constants(unit), *awards] for unit in fleet.units], dtype=float)
        limits = np.stack([fleet.table(name) for name in layout.LIMITS], axis=1)
        bounds = np.stack([lower, upper], axis=1)
        self._arrays = (
            constants.reshape(-1, layout.AWARDS_END + 1),
            limits,
            bounds,
            fleet.kinks,
            fleet.savings,
        )
        self._upper, self._empty = upper, np.asarray((lower > upper).any(axis=(1, 2)))
        self.states = np.where(lower[:, ON] == upper[:, ON], lower[:, ON], FREE).astype(np.int8)
        self._check, self._threads = check, threads
        self._pieces = 2 * (fleet.kinks.shape[1] + len(fleet.products)) + 48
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
        out: np.ndarray | None = None,
    ) -> Plans:
        """Minimise cost x + square x^2, where both are [unit, series, period].

        `states` holds units on (1) or off (0), and `which` picks the units to solve into `out`, which is
        zero. Only power and the reserves may have squares. The result is exact unless one is on an award, or
        on a reserve that a ramp holds; even then its schedule is feasible. Where a ramp holds a reserve whose
        award has a cap, the value is only a lower bound on the optimum.
        """
        self._check()
        plans = Plans(np.zeros(cost.shape) if out is None else out, np.zeros(len(cost)))
        picked = which = np.arange(len(cost)) if which is None else np.asarray(which, dtype=np.int64)
        clash = self._empty
        if states is None:
            states = self.states
        else:
            clash = clash | ((states != FREE) & (self.states != FREE) & (states != self.states)).any(axis=1)
            states = np.where(states == FREE, self.states, states).astype(np.int8)
        plans.values[which[clash[which]]] = inf
        which = which[~clash[which]]
        fleet, solved = self._fleet, which
        idle = (
            IdleEarnings(fleet, self._upper, cost, square) if fleet.shape[1] > fleet.offline.start else None
        )
        prices = (np.ascontiguousarray(array, dtype=float) for array in (idle.cost if idle else cost, square))
        arrays = (*self._arrays, states, *prices, *plans)
        while len(which):
            self._run(which, arrays)
            which = which[plans.values[which] == NEEDS_ROOM]
            self._pieces *= 4 if len(which) else 1
        if idle is not None:
            idle.fill(plans.series, solved)
            plans.values[solved] += idle.constant[solved]
        if cost[:, CURVE].min(initial=0.0) < 0 or cost[:, SAVING].max(initial=0.0) > 0:
            self._overstate(plans, cost, picked)
        return plans

    def _overstate(self, plans: Plans, cost: np.ndarray, which: np.ndarray) -> None:
        """The curve and the saving are epigraph variables, so one that is paid for can be overstated."""
        paid = cost[which, CURVE] < 0
        plans.series[which, CURVE] = np.where(paid, self._upper[which, CURVE], plans.series[which, CURVE])
        plans.values[which] += (paid * cost[which, CURVE] * self._upper[which, CURVE]).sum(axis=1)
        plans.series[which, SAVING] *= cost[which, SAVING] <= 0

    def _run(self, which: np.ndarray, arrays: tuple[np.ndarray, ...]) -> None:
        periods = self.states.shape[1]

        def work(kernel: Kernel, part: np.ndarray) -> None:
            stages = np.empty((periods, layout.STEPS + layout.STEP_SIZE * self._upper.shape[1]))
            functions = np.empty((periods + 2, self._pieces, 3))
            marks, numbers = np.zeros((4, periods + 1), dtype=np.int64), np.zeros((5, periods + 1))
            kernel(np.ascontiguousarray(part), *arrays, stages, functions, marks, numbers)

        while (kernel := self._kernel()) is None:
            self._check()
            began = time.perf_counter()
            work(solve_units, which[:1])
            self._uncompiled_seconds += time.perf_counter() - began
            which = which[1:]
            if not len(which):
                return
        threads = min(self._threads, len(which) * periods // THREADED)
        if threads <= 1:
            work(kernel, which)
            return
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, [kernel] * threads, [which[k::threads] for k in range(threads)]))

    def _kernel(self) -> Kernel | None:
        """Nothing waits for a compilation."""
        if self._small and self._uncompiled_seconds < PATIENCE:
            return compiler.loaded()
        return compiler.compiled()

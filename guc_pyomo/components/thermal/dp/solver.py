"""A whole fleet against prices, in one call."""

import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from math import inf
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from guc_pyomo.components.thermal.dp import compiler, layout
from guc_pyomo.components.thermal.dp.budgets import SEARCH_ROWS, SHARES, TABLE_ROWS
from guc_pyomo.components.thermal.dp.entry import solve_units
from guc_pyomo.components.thermal.dp.idle import IdleEarnings
from guc_pyomo.components.thermal.dp.machine_code import Kernel
from guc_pyomo.components.thermal.dp.plants import MARK_ROWS, NUMBER_ROWS
from guc_pyomo.components.thermal.dp.recursion import NEEDS_ROOM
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
WORK_OF_CURVES = 5
WORK_OF_BUDGETS = 40
"""A unit with added curves, or with budgets, counts as this many."""


class Plans(NamedTuple):
    series: np.ndarray
    """[unit, series, period]"""
    values: np.ndarray
    """Each unit's cost at the given prices; infinite if it has no schedule."""


class Extras(NamedTuple):
    """What edits and constraints have added to some units, by the unit's number."""

    curves: Mapping[int, np.ndarray] = MappingProxyType({})
    """[period, kind, piece, 3]: the convex functions of `layout.CURVE_KINDS`."""
    budgets: Mapping[int, np.ndarray] = MappingProxyType({})
    """[budget, row, period], with the rows of `layout.BUDGET_ROWS`."""


def _reach(unit: Unit) -> float:
    """Return a ramp that can never bind."""
    return unit.p_max + abs(unit.initial_power or 0.0) + 1.0


def _most_falls(fleet: Fleet) -> np.ndarray:
    """[unit, period]: the ramp down into each period.

    The DP lets a unit fall any distance at a forced derating, which is a relaxation. Such a unit is also a
    MIP block, whose rows then judge the DP's schedule.
    """
    reach = np.array([_reach(unit) for unit in fleet.units])[:, None]
    is_lifted = np.isfinite(fleet.table("drop_to")) & (np.arange(fleet.periods) > 0)
    return np.where(is_lifted, reach, np.minimum(fleet.table("ramp_down"), reach))


def ramp_ranges(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """Return [unit, period]: the least and the most change of power into each period of a run."""
    rises = np.array([min(unit.ramp_up, _reach(unit)) for unit in fleet.units])
    return -_most_falls(fleet), np.repeat(rises[:, None], fleet.periods, axis=1)


def _packed(extras: Extras, constants: np.ndarray, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the curves and the budgets as one array each, and note their places in the units' constants."""
    rows = max((own.shape[2] for own in extras.curves.values()), default=1)
    curves = np.zeros((1 + len(extras.curves), periods, layout.CURVE_KINDS, rows, 3))
    for place, (i, own) in enumerate(extras.curves.items(), start=1):
        curves[place, :, :, : own.shape[2]] = own
        constants[i, layout.CURVES] = place
    ends = np.cumsum([0, *map(len, extras.budgets.values())])
    constants[list(extras.budgets), layout.FIRST_BUDGET] = ends[:-1]
    constants[list(extras.budgets), layout.BUDGETS_END] = ends[1:]
    budgets = np.concatenate(list(extras.budgets.values())) if extras.budgets else np.zeros((0, 0, 0))
    return curves, budgets


def _constants(unit: Unit) -> list[float]:
    reach = _reach(unit)
    return [
        min(unit.ramp_up, reach),
        unit.up_in_ramp and unit.ramp_up < reach,
        unit.down_in_ramp and unit.ramp_down < reach,
        unit.min_up,
        unit.min_down,
        unit.initially_on,
        inf if unit.ramp_origin is None else unit.ramp_origin,
        len(unit.kinks),
        len(unit.savings),
    ]


class DynamicProgram:
    """A fleet within these bounds on its series, which `Fleet.narrow` has been over.

    `check` is called often while uncompiled, and may raise to stop. With `plants`, the fleet is made of
    plants with these numbers of configurations, one after another, and is solved by `solve_plants`.
    """

    def __init__(
        self,
        fleet: Fleet,
        lower: np.ndarray,
        upper: np.ndarray,
        check: Callable[[], None] = lambda: None,
        threads: int = 1,
        plants: Sequence[int] = (),
        extras: Extras = Extras(),  # noqa: B008
    ) -> None:
        self._fleet = fleet
        awards = (fleet.upward, fleet.offline.start, 0, 0, 0, 0)
        constants = np.array([[*_constants(unit), *awards] for unit in fleet.units], dtype=float)
        constants = constants.reshape(-1, layout.CONSTANTS)
        constants[np.cumsum([0, *plants])[:-1], layout.CONFIGURATIONS] = plants
        self._most_configurations = max(plants, default=0)
        limits = np.stack([*map(fleet.table, layout.LIMITS), _most_falls(fleet)], axis=1)
        bounds = np.stack([lower, upper], axis=1)
        self._arrays = (
            constants,
            limits,
            bounds,
            fleet.kinks,
            fleet.savings,
            *_packed(extras, constants, fleet.periods),
        )
        self._most_budgets = max(map(len, extras.budgets.values()), default=0)
        self._work = np.ones(len(fleet.units), int)
        """[unit]: about how many plain units take as long."""
        self._work[list(extras.curves)] = WORK_OF_CURVES
        self._work[list(extras.budgets)] = WORK_OF_BUDGETS
        self._upper = upper
        self._empty = np.asarray((lower > upper).any(axis=(1, 2)))
        self.states = np.where(lower[:, ON] == upper[:, ON], lower[:, ON], FREE).astype(np.int8)
        self._check = check
        self._threads = threads
        self._pieces = 2 * (fleet.kinks.shape[1] + len(fleet.products)) + 48
        self._pieces *= 4 if extras.curves else 1
        self._small = self._work.sum() * fleet.periods <= SMALL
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
        states, clash = self._merged(states)
        plans.values[which[clash[which]]] = inf
        solved = which[~clash[which]]
        idle = self._idle_earnings(cost, square)
        self._recurse(solved, states, (idle.cost if idle else cost, square, np.zeros((0, 0, 0))), plans)
        if idle is not None:
            idle.fill(plans.series, solved)
            plans.values[solved] += idle.constant[solved]
        if cost[:, CURVE].min(initial=0.0) < 0 or cost[:, SAVING].max(initial=0.0) > 0:
            self._overstate(plans, cost, picked)
        return plans

    def solve_plants(
        self,
        cost: np.ndarray,
        square: np.ndarray,
        moves: np.ndarray,
        states: np.ndarray | None,
        which: np.ndarray,
    ) -> Plans:
        """As `solve`, for the plants whose first units are in `which`. Each unit has its part of a value.

        The costs of START and STOP are those of the plants' own. `moves[unit, k, period]` is the cost of the
        transition to the plant's k-th configuration. Trajectories are left for the caller to fill, and the
        offline awards are those of an idle unit in every period.
        """
        self._check()
        plans = Plans(np.zeros(cost.shape), np.zeros(len(cost)))
        states, clash = self._merged(states)
        idle = self._idle_earnings(cost, square)
        self._recurse(which, states, (idle.cost if idle else cost, square, moves), plans)
        if idle is not None:
            plans.series[:, self._fleet.offline] = idle.awards
        return plans._replace(values=np.where(clash, inf, plans.values + (idle.constant if idle else 0.0)))

    def _merged(self, states: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The states with those that the bounds hold, and for each unit whether the two contradict each
        other.
        """
        if states is None:
            return self.states, self._empty
        clash = ((states != FREE) & (self.states != FREE) & (states != self.states)).any(axis=1)
        return np.where(states == FREE, self.states, states).astype(np.int8), self._empty | clash

    def _idle_earnings(self, cost: np.ndarray, square: np.ndarray) -> IdleEarnings | None:
        fleet = self._fleet
        return (
            IdleEarnings(fleet, self._upper, cost, square) if fleet.shape[1] > fleet.offline.start else None
        )

    def _recurse(
        self, which: np.ndarray, states: np.ndarray, prices: tuple[np.ndarray, ...], plans: Plans
    ) -> None:
        arrays = (
            *self._arrays,
            states,
            *(np.ascontiguousarray(array, dtype=float) for array in prices),
            *plans,
        )
        while len(which):
            self._run(which, arrays)
            which = which[plans.values[which] == NEEDS_ROOM]
            self._pieces *= 4 if len(which) else 1
            plans.series[which] = 0.0

    def _overstate(self, plans: Plans, cost: np.ndarray, which: np.ndarray) -> None:
        """The curve and the saving are epigraph variables, so one that is paid for can be overstated."""
        paid = cost[which, CURVE] < 0
        plans.series[which, CURVE] = np.where(paid, self._upper[which, CURVE], plans.series[which, CURVE])
        plans.values[which] += (paid * cost[which, CURVE] * self._upper[which, CURVE]).sum(axis=1)
        plans.series[which, SAVING] *= cost[which, SAVING] <= 0

    def _run(self, which: np.ndarray, arrays: tuple[np.ndarray, ...]) -> None:
        periods = self.states.shape[1]

        def work(kernel: Kernel, part: np.ndarray) -> None:
            count = max(self._most_configurations, 1)
            slots = (periods + 1) * (2 if self._most_configurations else 1)
            stages = np.empty((count, periods, layout.STEPS + layout.STEP_SIZE * self._upper.shape[1]))
            functions = np.empty((count, slots + 2, self._pieces, 3))
            layers = max(count, SHARES) if self._most_budgets else count
            marks = np.zeros((layers, MARK_ROWS, slots), np.int64)
            numbers = np.zeros((layers, NUMBER_ROWS, slots))
            size = periods + 1 if self._most_budgets else 0
            for_budgets = (
                np.empty((size, size, SHARES)),
                np.empty((TABLE_ROWS + 3 * self._upper.shape[1], size)),
            )
            searches = np.empty((SEARCH_ROWS, self._most_budgets))
            workspace = (stages, functions, marks, numbers, *for_budgets, searches)
            kernel(np.ascontiguousarray(part), *arrays, *workspace)

        while (kernel := self._kernel()) is None:
            self._check()
            began = time.perf_counter()
            work(solve_units, which[:1])
            self._uncompiled_seconds += time.perf_counter() - began
            which = which[1:]
            if not len(which):
                return
        threads = min(self._threads, len(which), int(self._work[which].sum()) * periods // THREADED)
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

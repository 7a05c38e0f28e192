"""The state of one solve: the best schedule, the best bound, and the history of both."""

import logging
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.problem.assembly import Assembler
from guc_pyomo.problem.judge import true_cost
from guc_pyomo.problem.parts import Subproblems
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import NoSchedule, UnitSide
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.nonlinear.envelope import Envelope

log = logging.getLogger("guc_pyomo")

SMALLEST_GAP = 1e-7
"""Below this, a gap is within the solvers' own tolerances."""


@dataclass(frozen=True)
class Iteration:
    """What a callback sees. NaN stands for a figure that this phase does not have, or not yet."""

    iteration: int
    phase: str
    seconds: float
    value: float
    """This iteration's dual value."""
    lower_bound: float
    cost: float
    gap: float
    infeasibility: float
    """The largest disagreement between the system and the units."""
    penalty: float
    _subproblems: Subproblems = field(repr=False, compare=False)

    @property
    def system(self) -> Any:
        """The system's subproblem as a Pyomo model, with this iteration's Params and solution."""
        return self._subproblems.system()

    def unit(self, name: str) -> Any:
        """A unit's subproblem as a Pyomo model, likewise."""
        return self._subproblems.unit(name)


Callback = Callable[[Iteration], object]


class Schedule(NamedTuple):
    x: np.ndarray
    cost: float
    duals: np.ndarray | None
    """Of the system's rows, if the schedule is an exact dispatch of its commitment."""


class Run:
    def __init__(
        self,
        problem: Problem,
        clock: Clock,
        gap: float,
        nonlinear: str = "linearise",
        callback: Callback | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.problem, self.clock, self.nonlinear = problem, clock, nonlinear
        self._first_clock = clock
        self.gap = max(gap, SMALLEST_GAP)
        self.best: Schedule | None = None
        self.bound = -inf
        self.prices: np.ndarray | None = None
        """Of the linking rows: the best that phase 1 has found, or where it is to start."""
        self.hull_duals: np.ndarray | None = None
        """Of all the system's rows, at the best of those prices."""
        self._dual_value = -inf
        self.history: list[Iteration] = []
        self.subproblems = Subproblems(problem)
        self.assembler = Assembler(problem, lambda: self.clock.check())
        self.rejection = ""
        """Why the last schedule that failed the check did."""
        self.tried: set[bytes] = set()
        """The commitments that have been dispatched."""
        self._callback, self._executor = callback, executor

    @cached_property
    def units(self) -> UnitSide:
        problem = self.problem
        for i, edited in problem.edited_units.items():
            log.info(
                "Unit %s is solved as a MIP block, not by the DP: %s", problem.units[i].name, edited.reason
            )
        log.info("%d of %d units are solved by the DP", problem.on_dp.sum(), len(problem.units))
        return UnitSide(problem, lambda: self.clock, min(self.gap, 1e-3) / 20, self._executor)

    @cached_property
    def _dearest(self) -> float:
        """Well above the cost of any schedule."""
        problem, system = self.problem, self.problem.system
        priced = (system.cost != 0) | (system.square != 0)
        size = np.maximum(np.abs(system.lower), np.abs(system.upper))[priced]
        if not np.isfinite(size).all():
            return inf
        curves = problem.periods * sum(rise * unit.p_max for unit in problem.units for _, rise in unit.kinks)
        most = abs(system.offset) + np.abs(system.cost[priced]) @ size + system.square[priced] @ size**2
        return 2 * (most + curves) + system.price

    def extend(self, clock: Clock) -> None:
        """Go on by another clock, to finish the result after the search has been stopped."""
        self.clock, self._callback = clock, None

    @cached_property
    def envelope(self) -> Envelope:
        return Envelope(self.problem.system)

    @property
    def cost(self) -> float:
        return inf if self.best is None else self.best.cost

    def allowed(self, cost: float) -> float:
        """How far under this cost a bound may be and still prove the gap."""
        return self.gap * abs(cost) + SMALLEST_GAP * self.problem.system.price

    @property
    def target(self) -> float:
        """The bound that would end the solve."""
        return inf if self.best is None else self.cost - self.allowed(self.cost)

    @property
    def reached(self) -> bool:
        return self.best is not None and self.bound >= self.target

    def raise_bound(self, bound: float) -> None:
        if self.best is None and bound > self._dearest:
            raise NoSchedule
        if self.bound < bound < inf:
            self.bound = float(bound)

    def keep_prices(self, prices: np.ndarray, duals: np.ndarray | None, value: float) -> None:
        """Take a value of the dual function, and its prices if they are the best so far."""
        self.raise_bound(value)
        if value >= self._dual_value:
            self.prices, self.hull_duals, self._dual_value = prices, duals, value

    def inspect(self, x: np.ndarray) -> None:
        """Is shown solutions that are not yet schedules, so that a relaxation can see what it left out."""

    def offer(self, x: np.ndarray, duals: np.ndarray | None = None) -> bool:
        """Keep a schedule if it is valid and the best so far. True if it is valid."""
        system = self.problem.system
        x = np.clip(x[: system.width], system.lower, system.upper)
        x = np.where(system.integer, np.round(x), x)
        if isinstance(cost := true_cost(self.problem, x), str):
            log.debug("A schedule was rejected: %s", cost)
            self.rejection = cost
            return False
        priced = duals is not None and self.best is not None and self.best.duals is None
        if cost < self.cost + priced * 1e-2 * SMALLEST_GAP * abs(cost) or (priced and cost == self.cost):
            self.best = Schedule(x, cost, None if duals is None else duals[: system.rows.size])
        return True

    def record(
        self, phase: str, value: float = nan, infeasibility: float = nan, penalty: float = nan
    ) -> None:
        """Add a row to the history and show it to the callback. Raises Stopped if the solve is to end."""
        bound, cost = (
            min(self.bound, self.cost) if self.bound > -inf else nan,
            self.cost if self.best else nan,
        )
        gap = 0.0 if cost == bound else (cost - bound) / abs(cost) if cost else nan
        figures = value, bound, cost, gap, infeasibility, penalty
        step = Iteration(len(self.history) + 1, phase, self._first_clock.total, *figures, self.subproblems)
        self.history.append(step)
        if self._callback is not None:
            if self._callback(step):
                self.clock.stop("stopped by the callback")
            self.subproblems.refuse_edits()
        self.clock.check()

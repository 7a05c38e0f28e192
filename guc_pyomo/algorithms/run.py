"""What the algorithms of one solve share."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import cached_property
from math import inf, nan
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.algorithms.history import Callback, History
from guc_pyomo.algorithms.ledger import Duals, Ledger
from guc_pyomo.algorithms.settings import Settings
from guc_pyomo.problem.mip_blocks import MipUnits
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import DpUnits, Units
from guc_pyomo.problem.view import View
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.convex import Interior, simplex
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.program import Program, Rows

log = logging.getLogger("guc_pyomo")


class DualPoint(NamedTuple):
    prices: np.ndarray
    """Of the first linking rows."""
    value: float = -inf
    duals: np.ndarray | None = None
    """Of the system's first rows, at those prices."""


class Run:
    def __init__(
        self,
        problem: Problem,
        clock: Clock,
        gap: float,
        settings: Settings = Settings(),  # noqa: B008
        nonlinear: str = "linearise",
        callback: Callback | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.problem = problem
        """It is replaced whenever lazy rows come in."""
        self.clock, self.settings, self.nonlinear, self._executor = clock, settings, nonlinear, executor
        self.ledger, self.history = Ledger(problem, gap), History(View(problem), clock, callback)
        self.gap = self.ledger.gap
        self.dual: DualPoint | None = None
        """The best that has been found, or where to start."""
        self.guess: np.ndarray | None = None
        """The system's columns in some relaxation's solution: a start for a nonlinear dispatch."""
        self.cuts = Rows.stack([], 0)
        """Rows that every schedule meets, for the MIPs."""
        self.dispatched: dict[bytes, bool] = {}
        """Whether each commitment that has been tried gave a schedule."""

    @cached_property
    def units(self) -> Units:
        problem = self.problem
        for i, unit in problem.mip_units.items():
            log.info(
                "Unit %s is solved as a MIP block, not by the DP: %s", problem.fleet.names[i], unit.reason
            )
        log.info("%d of %d units are solved by the DP", problem.on_dp.sum(), len(problem.on_dp))
        return Units(problem, [DpUnits(problem, lambda: self.clock), self._blocks])

    @cached_property
    def _blocks(self) -> MipUnits:
        return MipUnits(self.problem, lambda: self.clock, min(self.gap, 1e-3) / 20, self._executor)

    @contextmanager
    def blocks_relaxed(self) -> Iterator[None]:
        """A warm LP takes a hundredth of the time of a block's MIP, and its bound is nearly as good."""
        self._blocks.relaxed = True
        try:
            yield
        finally:
            self._blocks.relaxed = False

    @cached_property
    def envelope(self) -> Envelope:
        incumbent = self.ledger.incumbent
        return Envelope(self.problem.system, self.problem.reformulation, incumbent and incumbent.x)

    @property
    def has_large_system(self) -> bool:
        return self.problem.system.rows.size - len(self.problem.dormant) > self.settings.interior_rows

    def convex_solver(self, program: Program, **options: Any) -> Highs | Interior:
        """For a program that is mostly the system's."""
        return Interior(program) if self.has_large_system else simplex(program, **options)

    def keep_dual(self, point: DualPoint) -> None:
        self.ledger.raise_bound(point.value)
        if self.dual is None or point.value >= self.dual.value:
            self.dual = point

    def tighten(self, x: np.ndarray, duals: np.ndarray | None = None, is_schedule: bool = False) -> bool:
        """Bring in the lazy rows that x violates. True if there were any."""
        before, self.problem = self.problem, self.problem.tightened(x, duals, is_schedule)
        return self.problem is not before

    def offer(self, x: np.ndarray, duals: Duals | None = None) -> bool:
        """Take the system's columns of a solution. True if they are a valid schedule."""
        if self.tighten(x, duals and duals.system, is_schedule=True):
            grid = self.problem.grid
            if grid is not None and grid.is_soft:  # valid, if dear
                self.ledger.offer(self.problem, self.problem.completed(x), None)
            return False
        return self.ledger.offer(self.problem, self.problem.completed(x), duals)

    def record(
        self, phase: str, value: float = nan, infeasibility: float = nan, penalty: float = nan
    ) -> None:
        """Add a row to the history and show it to the callback. Raises Stopped if the solve is to end."""
        if self.history.add(self.ledger, phase, value, infeasibility, penalty):
            self.clock.stop("stopped by the callback")
        self.clock.check()

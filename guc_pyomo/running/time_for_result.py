"""End the search of a solve with scenarios early enough for its result to be made within the time limit."""

import time
from contextlib import suppress
from math import inf

import numpy as np

from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.best_known import DispatchDuals, Schedule
from guc_pyomo.processes.clock import Clock
from guc_pyomo.running.schedule_result import schedule_result

MARGIN = 1.3
"""Sending and joining the scenarios' tables adds about this factor to the time that making them takes."""
IDLE_FACTOR = 1.25
"""A real schedule's tables take about this much longer than those of one in which nothing runs."""
LAST_DISPATCH = 1.5
"""The last dispatch of the extensive form gets this multiple of the time of the tables."""


class TimeForResult:
    """Sets aside the time that the tables will take, which it measures on a sample of the scenarios."""

    def __init__(self, run: TwoStageRun) -> None:
        self._run = run
        self._measured_joined: bool | None = None
        self.seconds = 0.0
        """The time that the tables are expected to take."""
        if run.clock.remaining < inf:
            self.seconds = MARGIN * IDLE_FACTOR * _seconds_for_one(run) * len(run.whole.names) / run.cores
        run.clock.set_aside = self.seconds

    def measure(self) -> None:
        """Time the tables once there is a schedule, and again when the scenarios have been joined."""
        run = self._run
        if run.clock.remaining == inf or run.best.incumbent is None or self._measured_joined == run.is_joined:
            return
        self._measured_joined = run.is_joined
        began = time.perf_counter()
        sample = run.with_incumbent(schedule_result, only_sample=True)
        self.seconds = MARGIN * (time.perf_counter() - began) * len(run.whole.names) / len(sample)
        needs_dispatch = run.is_joined or run.whole.shares_edits
        run.clock.set_aside = self.seconds * (1 + LAST_DISPATCH) if needs_dispatch else self.seconds


def _seconds_for_one(run: TwoStageRun) -> float:
    """Return the time that one scenario's tables take, measured on a schedule in which nothing runs."""
    whole = run.whole
    (source,) = whole.sources([whole.usual])
    times = []
    for _ in range(2):  # the first time is slower, as modules are imported and caches are filled
        problem = source.compile(Clock())
        duals = DispatchDuals(np.zeros(problem.system.rows.size), {})
        idle = Schedule(problem.completed(np.zeros(problem.system.width)), 0.0, duals)
        began = time.perf_counter()
        if run.saves_memory:
            source.compile(Clock())
        # An edit, such as a logarithm, may be undefined there.
        with suppress(ValueError, ArithmeticError, TypeError):
            schedule_result(problem, idle)
        times.append(time.perf_counter() - began)
    return min(times)

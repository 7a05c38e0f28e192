"""Many solves at once, on an executor. One that fails does not lose the others."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any

from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.executors import can_start_processes, local_processes
from guc_pyomo.results import Result
from guc_pyomo.running.solve import solve

Task = Mapping[str, Any]
"""The arguments of `solve`, or of the work that takes its place."""
Work = Callable[..., Result]
Outcome = Result | Exception


def _attempt(work: Work, task: Task) -> Outcome:
    try:
        return work(**task)
    except (ValueError, OSError) as error:
        return error


def solve_all(
    tasks: Sequence[Task], executor: Executor | None = None, jobs: int | None = None, work: Work = solve
) -> Iterator[tuple[int, Outcome]]:
    """Each task's position and outcome, as it ends. After Ctrl-C, those that have not begun are left out."""
    clock = Clock()
    with clock.interruptible():
        if executor is None and (
            jobs == 1 or len(tasks) == 1 or (jobs is None and not can_start_processes())
        ):
            yield from ((k, _attempt(work, task)) for k, task in enumerate(tasks) if not clock.interrupted)
            return
        lost = []
        for k, outcome in _farm_out(work, dict(enumerate(tasks)), executor, jobs, clock):
            if isinstance(outcome, BrokenExecutor) and executor is None:
                lost.append(k)
            else:
                yield k, outcome
        # A dead worker takes its neighbours' tasks with it. Alone, only the guilty one fails again.
        for k in lost:
            yield from _farm_out(work, {k: tasks[k]}, None, jobs, clock)


def _farm_out(
    work: Work, tasks: dict[int, Task], executor: Executor | None, jobs: int | None, clock: Clock
) -> Iterator[tuple[int, Outcome]]:
    # A local pool is given no more than it can start at once, since what it has queued cannot be called back.
    room = len(tasks) if executor is not None else jobs or os.cpu_count() or 1
    pending: dict[Future[Outcome], int] = {}
    while pending or (tasks and not clock.reason):
        while tasks and len(pending) < room and not clock.reason:
            k = next(iter(tasks))
            pending[(executor or local_processes(jobs)).submit(_attempt, work, tasks.pop(k))] = k
        for future in wait(pending, timeout=0.2, return_when=FIRST_COMPLETED).done:
            error = future.exception()
            yield pending.pop(future), error if isinstance(error, Exception) else future.result()
        if clock.reason:
            pending = {future: k for future, k in pending.items() if executor is None or not future.cancel()}

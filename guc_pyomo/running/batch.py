"""Many solves at once, on an executor. One that fails does not lose the others."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.executors import Workers, can_start_processes
from guc_pyomo.processes.pool import WorkerPool
from guc_pyomo.results import Result
from guc_pyomo.running.solve import solve

Task = Mapping[str, Any]
"""The arguments of `solve`, or of the work that takes its place."""
Outcome = Result | Exception
Done = TypeVar("Done")


def _attempt(work: Callable[..., Done], task: Task) -> Done | Exception:
    try:
        return work(**task)
    except (ValueError, OSError) as error:
        return error


def solve_all(
    tasks: Sequence[Task],
    executor: Workers | None = None,
    jobs: int | None = None,
    work: Callable[..., Any] = solve,
    grows: bool = False,
) -> Iterator[tuple[int, Any]]:
    """Yield each task's position, and its result or error, as it ends. After Ctrl-C, no other is begun.

    `grows` says that the caller appends to `tasks` as others end.
    """
    clock = Clock()
    is_serial = jobs == 1 or (len(tasks) == 1 and not grows) or (jobs is None and not can_start_processes())
    with clock.interruptible():
        if executor is None and is_serial:
            yield from ((k, _attempt(work, task)) for k, task in enumerate(tasks) if not clock.interrupted)
            return
        with WorkerPool(executor, jobs or os.cpu_count() or 1) as pool:
            yield from pool.run_each(partial(_attempt, work), tasks, clock)

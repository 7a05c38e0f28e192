"""Where independent solves run: local processes, or a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from math import inf
from typing import Any

CONNECT_SECONDS = 15

_pool: list[Any] = []


def can_start_processes() -> bool:
    """Not on one core, and not from a process that is itself a worker."""
    return (os.cpu_count() or 1) > 1 and multiprocessing.parent_process() is None


def usable_cores() -> int:
    """The cores that a solve takes by default. In a worker it is 1, since the other workers have the rest."""
    if multiprocessing.parent_process() is not None:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _become_worker(parent: int) -> None:
    """Leave Ctrl-C to a running solve or to the parent, and do not outlive a parent that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


def local_processes(jobs: int | None = None) -> Executor:
    """A pool that is kept for the next call, and replaced if a worker has died."""
    import loky

    _pool[:] = [
        loky.get_reusable_executor(jobs, timeout=60, initializer=_become_worker, initargs=(os.getpid(),))
    ]
    return _pool[0]


def _become_keeper(parent: int) -> None:
    """loky takes a worker that grows for a leak, and replaces it. This one is meant to grow."""
    from loky import process_executor

    _become_worker(parent)
    process_executor._MEMORY_LEAK_CHECK_DELAY = inf
    gc.set_threshold(100_000, 2**30, 2**30)  # a full collection would walk all that it holds


def own_process() -> Executor:
    """One worker, which keeps what it holds between calls. The caller has to shut it down."""
    import loky

    pool: Executor = loky.ProcessPoolExecutor(
        1, env={"OPENBLAS_NUM_THREADS": "1"}, initializer=_become_keeper, initargs=(os.getpid(),)
    )
    return pool


class Placement:
    """Sends the calls that have the same number to the same worker, if the executor is Dask's."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._client: Any = getattr(executor, "_client", None)
        self._workers = [] if self._client is None else sorted(self._client.nthreads())

    def submit(self, number: int, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        executor = self._executor
        if self._workers:  # any other worker takes the calls of one that has been lost
            worker = self._workers[number % len(self._workers)]
            if worker not in (alive := sorted(self._client.nthreads())) and alive:
                worker = self._workers[number % len(self._workers)] = alive[number % len(alive)]
            executor = self._client.get_executor(pure=False, workers=[worker], allow_other_workers=True)
        return executor.submit(function, *arguments)


def end_local_processes() -> None:
    """Kill the pool's workers, whatever they are doing."""
    while _pool:
        _pool.pop().shutdown(kill_workers=True)


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("a scheduler needs Dask: install guc-pyomo with its 'dask' extra") from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {address}") from error
    with client:
        yield client.get_executor(pure=False)

"""Where independent solves run: local processes, or a Dask cluster."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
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

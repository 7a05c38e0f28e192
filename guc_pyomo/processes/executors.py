"""The processes on which a `WorkerPool` runs its work: local ones, or the workers of a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from math import inf
from typing import Any, Protocol

CONNECT_SECONDS = 15
IDLE_SECONDS = 60.0
"""A local process that nothing has used for this long is ended. Starting a new one takes a second or two."""


class DaskClient(Protocol):
    """The part of `distributed.Client` that is used here. Dask itself is an optional dependency."""

    def get_executor(self, **options: Any) -> Any: ...

    def nthreads(self) -> Any: ...


Workers = Executor | DaskClient
"""What a user may give as an `executor`."""


def can_start_processes() -> bool:
    """Return whether local processes may help. They do not on one core, or in a process that is a worker."""
    return (os.cpu_count() or 1) > 1 and multiprocessing.parent_process() is None


def usable_cores() -> int:
    """Return the cores that a solve takes by default. A worker takes 1, since other workers have the rest."""
    if multiprocessing.parent_process() is not None:
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _become_worker(parent: int) -> None:
    """Prepare a new local process. It leaves Ctrl-C to its work or its parent, and ends with its parent."""
    from loky import process_executor

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if "fork" in multiprocessing.get_all_start_methods():
        # Pyomo makes a lock when it is imported. Under any other start method that lock has a name, which
        # outlives a killed process, and Python then warns of a leaked semaphore.
        multiprocessing.set_start_method("fork", force=True)
    # loky takes a process that grows for a leak, and replaces it. This one is meant to hold state.
    process_executor._MEMORY_LEAK_CHECK_DELAY = inf
    gc.set_threshold(100_000, 2**30, 2**30)  # a full collection would walk all that it holds

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


class LocalProcess:
    """One worker process, which runs its calls in order. If it dies, the next call starts another."""

    def __init__(self) -> None:
        self._executor: Any = None
        self._queue = ThreadPoolExecutor(1, "worker-queue")
        self._timer: threading.Timer | None = None

    @staticmethod
    def borrow() -> "LocalProcess":
        """Return a process that earlier work has given back, or else a new one."""
        with _lock:
            process = _idle.pop() if _idle else LocalProcess()
            if process._timer is not None:
                process._timer.cancel()
        return process

    def give_back(self) -> None:
        """Keep the process for IDLE_SECONDS, in case more work comes."""
        with _lock:
            _idle.append(self)
            self._timer = threading.Timer(IDLE_SECONDS, self._end_if_idle)
            self._timer.daemon = True
            self._timer.start()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Queue a call. It can be cancelled until the process has finished the one before."""
        _running.add(self)
        return self._queue.submit(self._call, function, *arguments)

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        import loky

        with _lock:
            if self not in _running:
                raise BrokenExecutor("the process has been ended")
            if self._executor is None:
                self._executor = loky.ProcessPoolExecutor(
                    1, env={"OPENBLAS_NUM_THREADS": "1"}, initializer=_become_worker, initargs=(os.getpid(),)
                )
            executor = self._executor
        try:
            return executor.submit(function, *arguments).result()
        except BrokenExecutor:
            self._executor = None
            raise

    def end(self) -> None:
        """Kill the process, whatever it is doing."""
        with _lock:
            executor = self._executor
            self._executor = None
            _running.discard(self)
        if executor is not None:
            executor.shutdown(kill_workers=True)

    def _end_if_idle(self) -> None:
        with _lock:
            if self in _idle:
                _idle.remove(self)
                self.end()


_lock = threading.RLock()
_idle: list[LocalProcess] = []
_running: set[LocalProcess] = set()


def end_local_processes() -> None:
    """Kill every local worker process, whatever it is doing."""
    for process in list(_running):
        process.end()


class Placement:
    """A user's executor or Dask client. On Dask, calls with the same number go to the same worker."""

    def __init__(self, workers: Workers) -> None:
        self._executor: Any = workers
        self._client: Any = getattr(workers, "_client", None)
        if hasattr(workers, "get_executor"):
            self._client = workers
            self._executor = workers.get_executor(pure=False)
        elif not hasattr(workers, "submit"):
            kind = type(workers).__name__
            raise TypeError(f"executor must be a concurrent.futures executor or a Dask Client, not {kind}")
        self._addresses: list[str] = []

    @property
    def size(self) -> int:
        """How many workers there are. Threads do not count, since they would share one interpreter."""
        if self._client is not None:
            return max(len(self._client.nthreads()), 1)
        return int(getattr(self._executor, "_max_workers", None) or os.cpu_count() or 1)

    def submit(self, number: int | None, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start a call. If `number` is None, any worker may take it."""
        executor = self._executor
        if number is not None and (address := self._address(number)) is not None:
            executor = self._client.get_executor(pure=False, workers=[address], allow_other_workers=True)
        return executor.submit(function, *arguments)

    def _address(self, number: int) -> str | None:
        """Return the Dask worker for a number. A worker that is alive takes the place of one that is lost."""
        alive = [] if self._client is None else sorted(self._client.nthreads())
        if not alive:
            return None
        self._addresses = self._addresses or alive
        place = number % len(self._addresses)
        if self._addresses[place] not in alive:
            self._addresses[place] = alive[number % len(alive)]
        return self._addresses[place]


@contextmanager
def dask_client(address: str) -> Iterator[DaskClient]:
    """Connect to the Dask scheduler at an address."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("a scheduler needs Dask: install guc-pyomo with its 'dask' extra") from error
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {address}") from error
    with client:
        yield client

"""The one pool of workers, local or on Dask. It serves scenarios, samples, MIP blocks and batches of solves.

A pool holds *states* by key, such as a batch of compiled scenarios. Each state stays on one worker, so a call
has to send only its arguments. If that worker is lost, another one makes the state again, and repeats the
calls that had changed it. The answers are therefore the same wherever the states are.
"""

import logging
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, count, islice
from typing import Any, TypeVar

from guc_pyomo.errors import SolverError
from guc_pyomo.processes import worker
from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.executors import LocalProcess, Placement, Workers
from guc_pyomo.processes.worker import Call, Recipe, Reply, Request

log = logging.getLogger("guc_pyomo")

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)

MOST_LOSSES = 3
"""A state whose local process dies this many times in one call is taken for the cause."""


@dataclass
class _StateRecord:
    """What the pool knows of one state."""

    number: int
    make: Callable[[Clock], Any]
    calls: list[Call] = field(default_factory=list)
    is_sent: bool = False


@dataclass
class _SharedWork:
    """The tasks of one `share_out`, by their position."""

    make: Callable[[Clock], Any]
    function: Callable[..., Any]
    waiting: Iterator[tuple[int, Any]]
    begun: dict[int, Any] = field(default_factory=dict)
    pending: dict[Future[Reply], tuple[int, int]] = field(default_factory=dict)
    """The worker's key and the task's position, for each reply that is due."""
    losses: dict[int, int] = field(default_factory=lambda: defaultdict(int))
    values: dict[int, Any] = field(default_factory=dict)

    def take_back(self) -> int | None:
        """Cancel a task that a worker holds in reserve, and return its position, if there is one."""
        future = next((future for future in reversed(self.pending) if future.cancel()), None)
        return None if future is None else self.pending.pop(future)[1]

    def finish(self, position: int, reply: Reply) -> None:
        self.values[position] = _value(reply)
        del self.begun[position]


class _ExecutorFailed(Exception):
    """A user's executor could not run a call. The cause is the error that it gave."""


class WorkerPool:
    """Runs work on a user's executor or Dask client, or else on `cores` local processes."""

    def __init__(self, workers: Workers | None = None, cores: int = 1) -> None:
        self.cores = cores
        """It may be raised between calls. For states, this process counts as one of the cores."""
        self._placement = None if workers is None else Placement(workers)
        self._name = uuid.uuid4().hex
        self._states: dict[Hashable, _StateRecord] = {}
        self._held_here: worker.States = {}
        self._serials = count(1)
        self._processes: dict[int, LocalProcess] = {}
        self._unfinished: list[Future[Any]] = []

    # States

    def hold(self, key: Hashable, make: Callable[[Clock], Any]) -> None:
        """Declare a state, unless its key is known. `make` is run where the state is first needed."""
        if key not in self._states:
            self._states[key] = _StateRecord(len(self._states), make)

    def call_all(
        self, function: Callable[..., T], clock: Clock, *arguments: Any, is_repeated: bool = True
    ) -> list[T]:
        """As `call`, on every state with the same arguments. The values are in the order of the states."""
        return list(self.call(function, clock, dict.fromkeys(self._states, arguments), is_repeated).values())

    def call(
        self,
        function: Callable[..., T],
        clock: Clock,
        arguments: Mapping[K, tuple[Any, ...]],
        is_repeated: bool = True,
    ) -> dict[K, T]:
        """Return function(state, clock, *arguments[key]) for each key.

        `is_repeated` says that later calls depend on this one, so that it has to be repeated on a state that
        is made again. A call that raises an error is never repeated.
        """
        serial = next(self._serials)
        calls = {key: Call(serial, function, own) for key, own in arguments.items()}
        values: dict[K, T] = {}
        try:
            self._gather(calls, values, clock)
        except _ExecutorFailed as failure:
            self._go_on_here(failure)
            self._gather({key: call for key, call in calls.items() if key not in values}, values, clock)
        if is_repeated:
            for key, call in calls.items():
                self._states[key].calls.append(call)
        return {key: values[key] for key in calls}

    def _go_on_here(self, failure: _ExecutorFailed) -> None:
        log.warning("The executor failed (%r); this process does its work from here on", failure.__cause__)
        self._placement = None
        self.cores = 1

    def _gather(self, calls: Mapping[K, Call], values: dict[K, Any], clock: Clock) -> None:
        """Make the calls, and put what they return into `values`."""
        here = [key for key in calls if self._is_here(key)]
        pending: dict[Future[Reply], K] = {}
        losses = dict.fromkeys(calls, 0)
        try:
            for key, call in calls.items():
                if not self._is_here(key):
                    pending[self._submit(key, call, clock)] = key
            while here or pending:
                if here:
                    key = here.pop(0)
                    request = self._request(key, calls[key], True, clock)
                    values[key] = _value(worker.serve_from(self._held_here, request, clock))
                for future in wait(pending, 0 if here else 0.1, FIRST_COMPLETED).done:
                    key = pending.pop(future)
                    reply = self._reply(future, key, losses)
                    if reply.needs_recipe:
                        self._states[key].is_sent = False
                        pending[self._submit(key, calls[key], clock)] = key
                    else:
                        values[key] = _value(reply)
                if pending:
                    clock.check()
        finally:
            self._unfinished += [future for future in pending if not future.cancel()]

    def _is_here(self, key: Hashable) -> bool:
        return self._placement is None and self._states[key].number % self.cores == 0

    def _request(self, key: Hashable, call: Call, with_recipe: bool, clock: Clock) -> Request:
        state = self._states[key]
        needed = state.calls[-1].serial if state.calls else 0
        recipe = Recipe(state.make, tuple(state.calls)) if with_recipe else None
        return Request(self._name, key, call, needed, recipe, clock.remaining)

    def _submit(self, key: Hashable, call: Call, clock: Clock) -> Future[Reply]:
        state = self._states[key]
        request = self._request(key, call, not state.is_sent, clock)
        state.is_sent = True
        if self._placement is None:
            request = request._replace(made_at=time.time())
            return self._process(state.number % self.cores).submit(worker.serve, request)
        try:
            return self._placement.submit(state.number, worker.serve, request)
        except Exception as error:  # executors fail in their own ways
            raise _ExecutorFailed from error

    def _reply(self, future: Future[Reply], key: K, losses: dict[K, int]) -> Reply:
        try:
            return future.result()
        except Exception as error:
            if self._placement is not None or not isinstance(error, BrokenExecutor):
                raise _ExecutorFailed from error
        losses[key] += 1
        if losses[key] >= MOST_LOSSES:
            raise SolverError("a worker process died again and again on the same work")
        return Reply(needs_recipe=True)

    def _process(self, number: int) -> LocalProcess:
        if number not in self._processes:
            self._processes[number] = LocalProcess.borrow()
        return self._processes[number]

    # Tasks that any copy of one state can do

    def share_out(
        self, make: Callable[[Clock], Any], function: Callable[..., T], tasks: Iterable[Any], clock: Clock
    ) -> Generator[T, None, None]:
        """Yield function(state, clock, task) for each task, in order. Each worker makes its own state.

        A worker gets the next task as soon as it is free, so no answer may depend on a state's earlier tasks.
        """
        work = _SharedWork(make, function, enumerate(tasks))
        try:
            for position in count():
                while position not in work.values:
                    clock.check()
                    try:
                        has_begun_any = self._hand_out(work, clock)
                        if not (has_begun_any or work.pending):
                            return
                        self._collect(work, clock, 0.0 if has_begun_any else 0.1)
                    except _ExecutorFailed as failure:
                        self._go_on_here(failure)
                        work.pending.clear()
                        work.waiting = chain(list(work.begun.items()), work.waiting)
                yield work.values.pop(position)
        finally:
            self._unfinished += [future for future in work.pending if not future.cancel()]

    def _hand_out(self, work: _SharedWork, clock: Clock) -> bool:
        """Give a task to each free worker, and then do one here. Returns whether any task was left."""
        busy = [key for key, _ in work.pending.values()]
        if self._placement is not None:
            workers = range(self._placement.size)
            free = [key for key in workers if key not in busy]
        else:  # each process gets a task in reserve, since this one hands out nothing while it works
            workers = range(self.cores)
            free = [*(key for depth in (1, 2) for key in workers[1:] if busy.count(key) < depth), 0]
        for key in workers:
            self.hold(key, work.make)
        tasks = dict(islice(work.waiting, len(free)))
        work.begun |= tasks
        if self._placement is None and not tasks and (position := work.take_back()) is not None:
            self._begin(work, 0, position, clock)
            return True
        for key, position in zip(free, tasks, strict=False):
            self._begin(work, key, position, clock)
        return bool(tasks)

    def _begin(self, work: _SharedWork, key: int, position: int, clock: Clock) -> None:
        call = Call(next(self._serials), work.function, (work.begun[position],))
        if self._is_here(key):
            request = self._request(key, call, True, clock)
            work.finish(position, worker.serve_from(self._held_here, request, clock))
        else:
            work.pending[self._submit(key, call, clock)] = key, position

    def _collect(self, work: _SharedWork, clock: Clock, seconds: float) -> None:
        """Take the replies that come within these seconds."""
        for future in wait(work.pending, seconds, FIRST_COMPLETED).done:
            key, position = work.pending.pop(future)
            reply = self._reply(future, position, work.losses)
            if reply.needs_recipe:
                self._states[key].is_sent = False
                self._begin(work, key, position, clock)
            else:
                work.finish(position, reply)

    # Tasks without a state

    def run_each(
        self, function: Callable[[Any], T], tasks: Sequence[Any], clock: Clock
    ) -> Iterator[tuple[int, T | Exception]]:
        """Yield each task's position and function(task), as it ends. A task that fails yields its error.

        Once the clock has been stopped, the tasks that have not begun are left out. The caller may append
        to `tasks` whenever one has ended.
        """
        begun = 0
        free = list(range(self.cores))
        pending: dict[Future[T], tuple[int, int | None]] = {}
        try:
            while pending or (begun < len(tasks) and not clock.reason):
                while begun < len(tasks) and not clock.reason and (free or self._placement is not None):
                    position = begun
                    task = tasks[position]
                    begun += 1
                    if self._placement is not None:
                        pending[self._placement.submit(None, function, task)] = position, None
                    else:
                        number = free.pop(0)
                        pending[self._process(number).submit(function, task)] = position, number
                for future in wait(pending, 0.2, FIRST_COMPLETED).done:
                    position, core = pending.pop(future)
                    if core is not None:
                        self._process(core).submit(worker.clean_up, self._name)
                        free.append(core)
                    error = future.exception()
                    yield position, error if isinstance(error, Exception) else future.result()
                if clock.reason and self._placement is not None:
                    pending = {future: place for future, place in pending.items() if not future.cancel()}
        finally:
            self._unfinished += [future for future in pending if not future.cancel()]

    # Closing

    def close(self) -> None:
        """Drop the states. Local processes are kept for later work, unless one of them is still busy."""
        self._held_here.clear()
        is_busy = not all(future.done() for future in self._unfinished)
        while self._processes:
            _, process = self._processes.popitem()
            if is_busy:
                process.end()
                continue
            with suppress(RuntimeError):  # the interpreter is shutting down
                process.submit(worker.clean_up, self._name)
                process.give_back()
        if self._placement is not None:
            with suppress(Exception):  # the executor has been shut down, or has failed
                for state in self._states.values():
                    self._placement.submit(state.number, worker.forget, self._name)
        self._states.clear()

    def __enter__(self) -> "WorkerPool":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def _value(reply: Reply) -> Any:
    if reply.error is not None:
        raise reply.error
    return reply.value

"""Where the scenarios are held: in this process, in local ones, or on an executor's workers.

The scenarios are divided into batches, and each batch stays with one worker. The batches depend on nothing
but the number of scenarios, so the answer is the same wherever they are. A worker that lacks a batch, because
another worker has been lost, is sent it with all the calls so far, and repeats them.
"""

import gc
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from math import ceil, sqrt
from typing import Any, NamedTuple, TypeVar

import numpy as np

from guc_pyomo.errors import SolverError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.executors import Placement, own_process
from guc_pyomo.stochastic.scenario import Scenario

T = TypeVar("T")
Batch = list[Scenario]
Maker = Callable[[Clock], Batch]
Call = tuple[Callable[..., Any], tuple[Any, ...]]

MOST_LOSSES = 3
"""A batch whose worker dies this many times in one call is taken for the cause."""
ABANDONED = 3600.0
"""Seconds after which a worker drops a batch that no call has asked for."""


def batches_of(count: int) -> list[list[int]]:
    """The scenarios' numbers, by batch. Within a batch, each LP starts from the basis of the one before."""
    return [part.tolist() for part in np.array_split(np.arange(count), min(count, 2 * ceil(sqrt(count) / 2)))]


@dataclass
class _Held:
    batch: Batch
    calls: int
    """How many of the solve's calls it has been through."""
    used: float


_held: dict[tuple[str, int], _Held] = {}
"""The batches in this process, by their solve and their number."""


class _Order(NamedTuple):
    key: tuple[str, int]
    skipped: int
    """How many of the solve's calls come before `calls`."""
    calls: list[Call]
    make: Maker | None
    seconds: float


def _serve(request: _Order, clock: Clock | None = None) -> tuple[Any] | None:
    """The last call's value, or None if this worker needs the batch or the calls that were skipped."""
    clock = clock or Clock(request.seconds)
    now = time.monotonic()
    held = _held.get(request.key)
    for key in [key for key, other in list(_held.items()) if now > other.used + ABANDONED]:
        _held.pop(key, None)
    last = request.skipped + len(request.calls) - 1
    if held is None or not request.skipped <= held.calls <= last:
        if request.make is None:
            return None
        held = _Held(request.make(clock), 0, now)
    _held[request.key] = held
    held.used = now
    for function, arguments in request.calls[held.calls - request.skipped :]:
        value = function(held.batch, clock, *arguments)
        held.calls += 1
        gc.collect(1)  # the models that the call has dropped, without a walk over those that are kept
    return (value,)


def _forget(solve: str) -> None:
    for key in [key for key in list(_held) if key[0] == solve]:
        _held.pop(key, None)


class Team:
    """With no executor, the batches are shared between this process and `cores` - 1 others."""

    def __init__(self, makers: Sequence[Maker], executor: Executor | None = None, cores: int = 1) -> None:
        self._makers = makers
        self._name = uuid.uuid4().hex
        self._calls = list[Call]()
        self._placement = None if executor is None else Placement(executor)
        self._cores = 1 if executor is not None else min(cores, len(makers))
        self._processes: dict[int, Executor] = {}

    def call(self, function: Callable[..., T], clock: Clock, *arguments: Any) -> list[T]:
        """Each batch's value of function(batch, clock, *arguments).

        A call that fails is not recorded, so the batches that had finished it do the next one in its place.
        """
        self._calls.append((function, arguments))
        try:
            return self._gather(clock)
        except BaseException:
            self._calls[-1] = _nothing, ()
            raise

    def _gather(self, clock: Clock) -> list[Any]:
        numbers = range(len(self._makers))
        values = {}
        here = [k for k in numbers if self._placement is None and k % self._cores == 0]
        pending = {self._submit(k, False, clock): k for k in numbers if k not in here}
        losses = dict.fromkeys(numbers, 0)
        try:
            for k in here:
                values[k] = _serve(self._request(k, True, clock), clock)
            while pending:
                for future in wait(pending, timeout=0.1, return_when=FIRST_COMPLETED).done:
                    k = pending.pop(future)
                    values[k] = self._answer(future, k, losses)
                    if values[k] is None:
                        pending[self._submit(k, True, clock)] = k
                if pending:
                    clock.check()
        finally:
            for future in pending:
                future.cancel()
        return [value for k in numbers for value in values[k] or ()]

    def _answer(self, future: Future[Any], k: int, losses: dict[int, int]) -> Any:
        try:
            return future.result()
        except BrokenExecutor:
            losses[k] += 1
            if losses[k] >= MOST_LOSSES or self._placement is not None:
                raise SolverError("the process that held some of the scenarios died") from None
            return None

    def _request(self, k: int, is_whole: bool, clock: Clock) -> _Order:
        # The last call but one is always sent, since it stands in for one that this batch may not have
        # finished.
        skipped = 0 if is_whole else max(0, len(self._calls) - 1 - (self._calls[-2:][0][0] is _nothing))
        make = self._makers[k] if skipped == 0 else None
        return _Order((self._name, k), skipped, self._calls[skipped:], make, clock.remaining)

    def _submit(self, k: int, is_whole: bool, clock: Clock) -> Future[Any]:
        request = self._request(k, is_whole, clock)
        if self._placement is not None:
            return self._placement.submit(k, _serve, request)
        with suppress(KeyError, BrokenExecutor):
            return self._processes[k % self._cores].submit(_serve, request)
        self._processes[k % self._cores] = own_process()
        return self._processes[k % self._cores].submit(_serve, request)

    def __enter__(self) -> "Team":
        return self

    def __exit__(self, *error: object) -> None:
        _forget(self._name)
        is_busy = bool(self._calls) and self._calls[-1][0] is _nothing
        for process in self._processes.values():
            process.shutdown(wait=is_busy, kill_workers=is_busy)  # type: ignore[call-arg]
        if self._placement is not None:
            with suppress(RuntimeError, OSError):  # the executor has been shut down
                for k in range(len(self._makers)):
                    self._placement.submit(k, _forget, self._name)


def _nothing(batch: Batch, clock: Clock) -> None:
    """Takes the place of a call that failed."""


def itself(batch: Batch, clock: Clock) -> Batch:
    """For a team that has all its batches in this process."""
    return batch

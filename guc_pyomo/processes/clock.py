"""One deadline for a whole solve, which Ctrl-C brings forward."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from math import inf
from types import FrameType
from typing import TypeVar

T = TypeVar("T")


class Stopped(Exception):
    """Unwinds a solve that has run out of time, been interrupted, or has nothing left to do."""


class Clock:
    """A time limit in seconds. A clock with a parent also stops when its parent does."""

    def __init__(self, limit: float | None = None, parent: "Clock | None" = None) -> None:
        self._began = time.perf_counter()
        self._limit = inf if limit is None else limit
        self._parent = parent
        self._outer: object = None
        self.set_aside = 0.0
        """The seconds by which it stops before its parent does."""
        self.interrupted = False
        self.reason = ""
        """Why the solve was told to stop before its deadline, if it was."""

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def total(self) -> float:
        """Seconds since the whole solve began."""
        return self.elapsed if self._parent is None else self._parent.total

    @property
    def remaining(self) -> float:
        own = 0.0 if self.reason else max(0.0, self._limit - self.elapsed)
        if self._parent is None:
            return own
        return min(own, max(0.0, self._parent.remaining - self.set_aside))

    def check(self) -> None:
        if self.remaining <= 0:
            raise Stopped

    def stop(self, reason: str) -> None:
        self.reason = self.reason or reason

    def within(self, seconds: float = inf, share: float = 1.0) -> "Clock":
        """A clock for one step: at most these seconds, and this share of what is left."""
        return Clock(min(seconds, share * self.remaining), self)

    def wait_for(self, work: Callable[[], T]) -> T:
        """Run work that cannot be interrupted in a thread, which is abandoned if this clock stops."""
        self.check()
        future: Future[T] = Future()

        def call() -> None:
            try:
                future.set_result(work())
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=call, name="guc-solver").start()
        while not wait([future], timeout=0.05).done:
            self.check()
        return future.result()

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        self.interrupted = True
        self.stop("interrupted")
        if isinstance(self._outer, Clock):  # a batch or a simulation stops along with its solve
            self._outer._interrupt(number, frame)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Let a first Ctrl-C stop the clock. A second one raises KeyboardInterrupt as usual."""
        previous = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or previous is None:
            yield
            return

        self._outer = getattr(previous, "__self__", None)
        signal.signal(signal.SIGINT, self._interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)

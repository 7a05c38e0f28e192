"""Run HiGHS in a thread, so that the caller's can take signals and judge a MIP's solutions as they come."""

import queue
import threading
from collections.abc import Callable
from math import inf
from typing import Any

import highspy
import numpy as np

from guc_pyomo.processes.clock import Clock

POLL = 0.02
GRACE = 1.0
"""Seconds that HiGHS gets to notice a stop. Parts of its search do not look, and are left behind."""

BRIEF = 2e8
PIVOTS = 5000
"""Simplex iterations x nonzeros, and iterations, that take no noticeable time."""

Listener = Callable[[np.ndarray | None, float], bool]
"""Told of a MIP's new solution, if any, and its bound. A true return stops the solve."""


_tally = threading.local()


def work_done() -> float:
    """The work of all the solves that this thread has asked for. Unlike seconds, it is the same in every run.

    A solve counts as its simplex iterations, plus a few for setting up, times the size of its LP.
    """
    return float(getattr(_tally, "work", 0.0))


def _count_work(highs: Any) -> None:
    size = highs.getNumNz() / 4 + highs.getNumRow() + highs.getNumCol() + 500
    _tally.work = work_done() + (max(highs.getInfo().simplex_iteration_count, 0) + 30) * size


def run_briefly(highs: Any) -> bool:
    """Try a warm LP on this thread: most need so few pivots that starting another would double their time."""
    name = "simplex_iteration_limit"
    limit = int(BRIEF / (highs.getNumNz() + 1))
    usual = highs.getOptionValue(name)[1]
    highs.setOptionValue(name, min(limit, usual, PIVOTS))
    highs.setOptionValue("time_limit", inf)
    highs.run()
    _reset_scheduler()
    _count_work(highs)
    highs.setOptionValue(name, usual)
    return bool(highs.getModelStatus() != highspy.HighsModelStatus.kIterationLimit)


def _reset_scheduler() -> None:
    """As in highspy's own threaded solve: ending a thread with a live scheduler hangs on Windows."""
    getattr(highspy.Highs, "resetThreadScheduler", highspy.Highs.resetGlobalScheduler)(False)


def run_highs(highs: Any, mixed: bool, clock: Clock, listener: Listener | None) -> bool:
    """False if HiGHS was left behind. It waits for each of the listener's answers, so that runs repeat."""
    stop = threading.Event()
    answered = threading.Semaphore(0)
    events: queue.SimpleQueue[tuple[np.ndarray | None, float] | None] = queue.SimpleQueue()

    def tell(x: np.ndarray | None, event: Any) -> None:
        if listener is not None and mixed and not stop.is_set():
            events.put((x, event.data_out.mip_dual_bound))
            answered.acquire()

    def interrupt(event: Any) -> None:
        tell(None, event)
        event.interrupt(stop.is_set())

    def work() -> None:
        try:
            highs.run()
            _reset_scheduler()
        finally:
            events.put(None)

    for callback in [highs.cbMipInterrupt] if mixed else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]:
        callback.subscribe(interrupt)
    if mixed:
        highs.cbMipImprovingSolution.subscribe(
            lambda event: tell(np.array(event.data_out.mip_solution), event)
        )
    # An LP's limit counts the earlier solves too.
    highs.setOptionValue("time_limit", (0 if mixed else highs.getRunTime()) + clock.remaining + GRACE)
    thread = threading.Thread(target=work, name="guc-highs")
    thread.start()
    try:
        while clock.remaining > 0:
            try:
                news = events.get(timeout=POLL)
            except queue.Empty:
                continue
            if news is None:
                break
            if listener is not None and listener(*news):
                stop.set()
            answered.release()
    finally:
        stop.set()
        answered.release()
        thread.join(GRACE)
    if thread.is_alive():
        return False
    _count_work(highs)
    highs.clearCallbacks()
    return True

"""Search a neighbourhood on a second core while the tree goes on, with results that repeat.

The search works on a snapshot of the run, so nothing that the tree does meanwhile can reach it. Its best
schedule is collected once the tree has done a set amount of work, however long either side took. With one
thread the search runs at that moment instead, and so gives the same answer.
"""

from collections.abc import Callable
from concurrent.futures import Future
from copy import copy
from math import nan
from threading import Thread

import numpy as np

from guc_pyomo.algorithms.best_known import DispatchDuals, Schedule
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch_once
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.solvers.highs_thread import work_done

OVERLAP = 0.7
"""The tree does this share of a search's expected work before it collects the result. With less it waits
more, and with more a schedule that would end the solve lies unused for longer."""


class _Snapshot(Run):
    """A run whose schedules are only candidates. It neither judges them nor brings in lazy rows."""

    def __init__(self, run: Run) -> None:
        vars(self).update(vars(run))
        self.best = copy(run.best)
        self.clock = run.clock.within()
        self.dispatched = dict(run.dispatched)
        self.phase = ""

    def add_lazy_rows(
        self, x: np.ndarray, duals: np.ndarray | None = None, is_schedule: bool = False
    ) -> bool:
        return False

    def offer(self, x: np.ndarray, duals: DispatchDuals | None = None) -> bool:
        x = self.problem.completed(x)
        if (cost := self.problem.system.value(x)) < self.best.cost:
            self.best.incumbent = Schedule(x, cost, None)
        return True

    def record(
        self, phase: str, value: float = nan, infeasibility: float = nan, penalty: float = nan
    ) -> None:
        self.phase = phase
        self.clock.check()


class Background:
    def __init__(
        self, run: Run, part: Restriction, solve: Callable[[Run, Restriction], bool], expected_work: float
    ) -> None:
        part.program(run)  # Pyomo is not safe to use from two threads, so any blocks are compiled here
        self._run = run
        self._snapshot = _Snapshot(run)
        self._part = part
        self._solve = solve
        self._started_from = run.best.incumbent
        self._due = work_done() + OVERLAP * expected_work
        self._outcome: Future[tuple[bool, float]] = Future()
        self._thread = Thread(target=self._search, name="guc-search")
        if run.threads > 1:
            self._thread.start()

    def _search(self) -> None:
        """It always has a thread of its own, so that its work is not counted as the tree's."""
        try:
            self._outcome.set_result((self._solve(self._snapshot, self._part), work_done()))
        except BaseException as error:
            self._outcome.set_exception(error)

    @property
    def is_due(self) -> bool:
        return work_done() >= self._due

    def collect(self) -> tuple[bool, float]:
        """Offer the search's best schedule to the run. Returns whether its budget sufficed, and its work."""
        run = self._run
        snapshot = self._snapshot
        if self._thread.ident is None:
            self._thread.start()
        while self._thread.is_alive():
            self._thread.join(0.05)  # a wait with no end could not be interrupted
        found = snapshot.best.incumbent
        is_better = found is not None and found is not self._started_from and found.cost < run.best.cost
        # Under lazy rows that the search did not know, the commitment may need another dispatch.
        if (
            found is not None
            and is_better
            and (not run.offer(found.x) or snapshot.problem is not run.problem)
        ):
            dispatch_once(run, found.x)
        outcome = self._outcome.result()
        run.record(snapshot.phase)
        return outcome

    def abandon(self) -> None:
        self._snapshot.clock.stop("no longer needed")
        if self._thread.ident is not None:
            self._thread.join()

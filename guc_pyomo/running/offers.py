"""Try the commitments of other results on a case, with no search of its own."""

from collections.abc import Sequence
from typing import Any

from guc_pyomo.algorithms.run import RunSettings
from guc_pyomo.methods import Auto
from guc_pyomo.problem.source import Directions
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.results import Result
from guc_pyomo.running.case_driver import CaseDriver
from guc_pyomo.running.tuning import tuned_for_solving
from guc_pyomo.running.warm_start import offer_commitment


class _OfferDriver(CaseDriver):
    def __init__(self, problem: Any, clock: Clock, own: Result, offers: Sequence[Result]) -> None:
        super().__init__(problem, Directions(), Auto(), clock, [], [], None)
        self._own = own
        self._offers = offers

    def _start(self) -> None:
        assert self._own.cost is not None
        self._run.best.cutoff = self._own.cost - 1e-9 * abs(self._own.cost)
        for offer in self._offers:
            offer_commitment(self._run, offer, like=self._own)
        raise Stopped


def cheapest_offer(
    problem: Any, own: Result, offers: Sequence[Result], settings: RunSettings, time_limit: float | None
) -> Result | None:
    """Return the cheapest schedule with one of these commitments, if it is cheaper than the problem's own.

    `problem` is a checked case, or a model. The result has no bound.
    """
    clock = Clock(time_limit)
    with clock.interruptible(), tuned_for_solving():
        driver = _OfferDriver(problem, clock, own, offers)
        result = driver.result(settings, exact_prices=False)
    result.lower_bound = None
    result.seconds = clock.elapsed
    return None if result.cost is None else result

"""Try the commitments of other results on a case, with no search of its own."""

from collections.abc import Sequence
from typing import Any

from guc_pyomo.algorithms.run import RunSettings
from guc_pyomo.methods import Auto
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.results import Result
from guc_pyomo.running.case_driver import CaseDriver
from guc_pyomo.running.solve import read_problem
from guc_pyomo.running.tuning import tuned_for_solving
from guc_pyomo.running.warm_start import offer_commitment


class _OfferDriver(CaseDriver):
    def __init__(
        self, problem: Any, clock: Clock, own: Result, offers: Sequence[Result], to_beat: float
    ) -> None:
        super().__init__(*read_problem(problem, None, None), Auto(), clock, [], None, None)
        self._own = own
        self._offers = offers
        self._to_beat = to_beat

    def _start(self) -> None:
        run = self._run
        for offer in self._offers:
            offer_commitment(run, offer, like=self._own)
        if run.best.cost >= self._to_beat:
            run.best.incumbent = None  # which saves making its tables
        raise Stopped


def cheapest_offer(
    problem: Any, own: Result, offers: Sequence[Result], settings: RunSettings, time_limit: float | None
) -> Result | None:
    """Return the cheapest schedule with one of these commitments, if it is cheaper than the problem's own.

    The result has no bound.
    """
    assert own.cost is not None
    clock = Clock(time_limit)
    with clock.interruptible(), tuned_for_solving():
        driver = _OfferDriver(problem, clock, own, offers, own.cost - 1e-9 * abs(own.cost))
        result = driver.result(settings, exact_prices=False)
    result.lower_bound = None
    result.seconds = clock.elapsed
    return None if result.cost is None else result

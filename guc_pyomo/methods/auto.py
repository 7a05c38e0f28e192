"""The fastest mix: radar steps and the master for the bound, then ever wider searches for the schedule."""

import logging
from collections import deque
from dataclasses import dataclass
from math import inf

from guc_pyomo.algorithms.bounds.ascent import ascend, stalled
from guc_pyomo.algorithms.bounds.initial_prices import starting_prices
from guc_pyomo.algorithms.bounds.lagrangian import RowPrices
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.branching.spatial import branch_on_terms
from guc_pyomo.algorithms.lazy_lines import suits_lazy_lines, with_lazy_lines
from guc_pyomo.algorithms.primal.neighbourhoods import SMALL, Recovery, is_light
from guc_pyomo.algorithms.run import Run
from guc_pyomo.errors import SolverError
from guc_pyomo.methods.mip import Mip
from guc_pyomo.problem.subproblems import Answers

log = logging.getLogger("guc_pyomo")

SMALL_SECONDS = 2.0
"""What a small model's master may spend on MIP blocks."""
RADAR_STEPS, SEEDS = 100, 15
SEEDED_BOX = 0.003


@dataclass(frozen=True)
class Auto:
    """Decomposition as far as it goes, then the warm-started MIP where the duality gap is real."""

    def run(self, run: Run) -> None:
        if suits_lazy_lines(run.problem):
            with_lazy_lines(run, self._run)
        else:
            self._run(run)

    def _run(self, run: Run) -> None:
        problem = run.problem
        small = len(problem.units) * problem.periods <= SMALL
        try:
            master = (
                _seeded_master(run) if is_light(problem) and not small else Master(run, starting_prices(run))
            )
            clock = run.clock.within(SMALL_SECONDS if small and problem.edited_units else inf, share=0.6)
            master.converge(min(run.gap / 20, 2e-4), clock=clock)
            run.inspect(master.point())
            if not run.reached:
                Recovery(run, master).search()
        except SolverError as error:
            log.warning("The decomposition failed (%s); going on with the whole MIP", error)
            Mip().run(run)
        else:
            branch_on_terms(run)


def _seeded_master(run: Run) -> Master:
    """Radar steps cost one DP pass each, and their last schedules are nearly all that the master needs."""
    prices = starting_prices(run)
    if not len(prices):
        return Master(run, prices)
    oracle, seeds = RowPrices(run, prices), deque[Answers](maxlen=SEEDS)

    def enough() -> bool:
        assert oracle.answers is not None
        seeds.append(oracle.answers)
        return stalled(run, SEEDS, 0.1)

    ascend(run, oracle, "radar", RADAR_STEPS, enough=enough)
    master = Master(run, prices if run.prices is None else run.prices, SEEDED_BOX)
    while seeds:
        master.seed(seeds.pop())
    return master

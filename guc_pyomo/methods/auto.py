"""The fastest mix: the master for the bound, small MIPs for the schedule, the whole MIP for the rest."""

import logging
from dataclasses import dataclass
from math import inf

from guc_pyomo.decomposition.master import Master
from guc_pyomo.decomposition.recovery import TINY, Recovery
from guc_pyomo.decomposition.run import Run
from guc_pyomo.decomposition.spatial import branch_on_terms
from guc_pyomo.decomposition.start import starting_prices
from guc_pyomo.errors import SolverError
from guc_pyomo.methods.mip import Mip

log = logging.getLogger("guc_pyomo")

SMALL_SECONDS = 2.0


@dataclass(frozen=True)
class Auto:
    """Decomposition as far as it goes, then the warm-started MIP where the duality gap is real."""

    def run(self, run: Run) -> None:
        try:
            master = Master(run, starting_prices(run))
            # Where MIP blocks make each iteration slow, a small model is better off in the whole MIP.
            small = run.problem.edited_units and run.problem.columns[:, 0].size <= 5 * TINY
            master.converge(
                min(run.gap / 20, 2e-4), clock=run.clock.within(SMALL_SECONDS if small else inf, share=0.6)
            )
            if not run.reached:
                Recovery(run, master).search()
        except SolverError as error:
            log.warning("The decomposition failed (%s); going on with the whole MIP", error)
            Mip().run(run)
        else:
            branch_on_terms(run)

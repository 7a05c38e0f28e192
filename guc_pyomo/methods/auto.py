"""The fastest mix: the master for the bound, small MIPs for the schedule, the whole MIP for the rest."""

import logging
from dataclasses import dataclass

from guc_pyomo.decomposition.master import Master
from guc_pyomo.decomposition.recovery import Recovery
from guc_pyomo.decomposition.run import Run
from guc_pyomo.decomposition.spatial import branch_on_terms
from guc_pyomo.decomposition.start import starting_prices
from guc_pyomo.errors import SolverError
from guc_pyomo.methods.mip import Mip

log = logging.getLogger("guc_pyomo")


@dataclass(frozen=True)
class Auto:
    """Decomposition as far as it goes, then the warm-started MIP where the duality gap is real."""

    def run(self, run: Run) -> None:
        try:
            master = Master(run, starting_prices(run))
            master.converge(min(run.gap / 20, 2e-4))
            if not run.reached:
                Recovery(run, master).search()
        except SolverError as error:
            log.warning("The decomposition failed (%s); going on with the whole MIP", error)
            Mip().run(run)
        else:
            branch_on_terms(run)

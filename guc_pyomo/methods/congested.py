"""The steps on a congested network, once that is stated by loops and the merit order has given a schedule.

1. Solve the LP relaxation, whose prices give the bound. Cuts on what large units can export raise it.
2. Dive in that LP to a schedule.
"""

import numpy as np

from guc_pyomo.algorithms.bounds.relaxation import WholeLp
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch_once
from guc_pyomo.algorithms.search.diving import dive_in
from guc_pyomo.algorithms.search.price_repair import repair_by_prices

DIVES = 3
"""A dive that brings in lazy rows, or that ends on no schedule, is followed by another, up to this many."""
DIVE_ACCURACY = 0.02
"""The share of the asked gap to which each LP of a dive is solved."""


def relax_and_dive(run: Run, prices: np.ndarray) -> WholeLp | None:
    """Take the steps while the gap is open. Returns the relaxation, if it was solved and a gap is left."""
    if run.is_done:
        return None
    relaxation = WholeLp(run, prices)
    for count in range(DIVES):
        relaxation.converge()
        if not run.is_done and relaxation.add_cuts():
            relaxation.converge()
        problem = run.problem
        if not run.is_done:
            _dive(run, relaxation, is_wide=count > 0 and run.best.incumbent is None)
        if run.is_done or (problem is run.problem and run.best.incumbent is not None):
            break
    return None if run.is_done else relaxation


def _dive(run: Run, relaxation: WholeLp, is_wide: bool) -> None:
    """Dive with only a few decisions free, or if it `is_wide`, with all that the relaxation has had free."""
    solver = relaxation.holding(relaxation.states if is_wide else relaxation.near_solution())
    solver.accuracy = DIVE_ACCURACY * run.gap
    if (found := dive_in(run, solver)) is not None:
        x = relaxation.restore(found)
        run.dispatcher.working_set = solver.working_set().at_point(x)
        if not dispatch_once(run, x) and run.best.incumbent is None and run.dual is not None:
            repair_by_prices(run, run.problem.commitment(x), run.dual.prices)
    run.record("diving")

"""The steps that the methods share on a case or a model with scenarios."""

import logging
from math import inf

import numpy as np

from guc_pyomo.algorithms.benders.decomposition import Benders
from guc_pyomo.algorithms.benders.first_schedule import schedule_early
from guc_pyomo.algorithms.benders.infeasibility import cause_in_suspects
from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.search.mip import Effort, MipSearch
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.errors import Infeasible, SolverError
from guc_pyomo.subproblems.group import FREE

log = logging.getLogger("guc_pyomo")

SLOW_FROM = 15_000
"""Unit-periods over all scenarios. In a smaller solve, Benders decomposition itself soon has a schedule."""
MOST_IN_EXTENSIVE_FORM = 400_000
"""Unit-periods over all scenarios. Benders decomposition is not followed by a larger extensive form, which
would fill memory."""


def decompose_by_scenario(run: TwoStageRun) -> bool:
    """Find a first schedule, and run Benders decomposition. Returns whether the extensive form is next."""
    whole = run.whole
    try:
        is_urgent = whole.size >= SLOW_FROM or run.clock.remaining < inf
        if is_urgent and run.start is None and not whole.is_linked:
            schedule_early(run)
        if not whole.shared_count:  # then each scenario is solved by itself
            run.best.raise_bound(run.try_first_stage(np.zeros(0)).bound)
            run.record("dispatch")
        elif not run.is_done:
            Benders(run).solve()
    except SolverError as error:
        log.warning("The decomposition failed (%s); going on with the extensive form", error)
    if run.best.incumbent is None and (cause := cause_in_suspects(run)):
        raise Infeasible(cause)
    return not run.is_done and (whole.is_linked or whole.size <= MOST_IN_EXTENSIVE_FORM)


def join_scenarios(run: TwoStageRun) -> None:
    """Go on with the extensive form, and schedule the commitment to start from if nothing better is known."""
    run.join()
    if run.start is None or run.best.incumbent is not None:
        return
    whole = run.whole
    wanted = np.full(whole.shared_count, FREE)
    wanted[whole.layout.numbers[:, 0]] = run.start[whole.layout.units]
    stage = run.problem.first_stage
    by_column = np.full(run.problem.system.width, FREE, np.int8)
    by_column[stage.columns] = wanted[stage.numbers]
    search = MipSearch(run, "start", Restriction(run.problem.shares(by_column)), Effort(rounds=2))
    if not search.solve().has_found:
        log.warning("The commitment to start from is not feasible here, and is not used")

"""What a run says when it cannot go on."""

from guc_pyomo.case import Case
from guc_pyomo.results import Result
from guc_pyomo.running.solve import solve
from guc_pyomo.simulation.steering.softening import softenings

SECONDS = 20.0
"""For each solve that looks for a cause or a remedy."""


def any_schedule(case: Case) -> Result:
    """Return the first schedule that is found, or the cause for there being none."""
    return solve(case, "mip", gap=1.0, time_limit=SECONDS)


def remedy(case: Case) -> str:
    """Return a sentence that names the prices with which an infeasible case has a schedule, if any do."""
    options = list(softenings(case))
    enough = [option.where for option in options if any_schedule(option.apply(case)).cost is not None]
    if enough:
        return f"A price would let the run go on: {'; or '.join(enough)}."
    for option in options:
        case = option.apply(case)
    if len(options) > 1 and any_schedule(case).cost is not None:
        return f"No one price would let the run go on, but all would: {'; '.join(o.where for o in options)}."
    return ""

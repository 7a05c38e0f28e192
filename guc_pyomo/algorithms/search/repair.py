"""From a commitment to a schedule: dispatch it, or free as little of it as makes that possible."""

from math import inf

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch, dispatch_once
from guc_pyomo.algorithms.search.mip import Effort, MipSearch, find_any_schedule
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.algorithms.search.sub_mip import FOR_A_SCHEDULE, search_neighbourhoods, switches, widened

FEW_NODES = {"mip_max_nodes": 200}
"""A repair that takes more nodes is better served by a wider neighbourhood."""
WORK = 100
"""The checkpoints for each search round an incumbent. More gain little, since the search is repeated."""


def try_commitment(run: Run, x: np.ndarray, phase: str, tolerance: float | None = None) -> bool:
    """Whether the subproblems' answers in x give a schedule, which is then offered."""
    commitment = run.problem.commitment(x)
    if unmet_rows(run, commitment).any():
        return False
    if not len(run.problem.system_integers):
        return dispatch_once(run, x, tolerance=tolerance)
    if (key := commitment.tobytes()) not in run.dispatched:  # the system's integers are still to be chosen
        search = MipSearch(run, phase, Restriction(commitment), Effort(0.25, 2, options=FEW_NODES))
        run.dispatched[key] = search.solve().has_found
    return run.dispatched[key]


def unmet_rows(run: Run, commitment: np.ndarray) -> np.ndarray:
    """[row]: whether the bounds that the commitment implies are enough to rule the row out."""
    system = run.problem.system
    least, most = system.rows.reach(*run.problem.subproblems.bounds_in(system, commitment))
    return np.asarray((least > system.rows.upper + 1e-6) | (most < system.rows.lower - 1e-6))


def repair_by_mip(run: Run, commitment: np.ndarray, is_doubtful: np.ndarray) -> None:
    """Search for any schedule: among the doubtful decisions, then near them, and at last everywhere."""
    near = widened(is_doubtful | switches(commitment), 2)
    neighbourhoods = (is_doubtful, near, near | is_doubtful.any(axis=0))
    effort = Effort(0.5, 2, options=FEW_NODES)
    search_neighbourhoods(run, "repair", commitment, neighbourhoods, effort, lambda: run.best.incumbent)
    if run.best.incumbent is None:
        find_any_schedule(run, "repair")


def improve_by_mip(run: Run, others: list[np.ndarray]) -> None:
    """Search round the incumbent, and again for as long as that gains much.

    It frees the periods near the incumbent's switches, and near where it differs from one of the other
    commitments, or from the subproblems' answer to its own prices. A model that is no power system has no
    periods, and so no decision is near another. Its last search frees them all, within the same budget.
    """
    best = run.best
    cost_before = inf
    effort = Effort(0.25, 3, lambda _, work: work > WORK, FOR_A_SCHEDULE)
    while (
        best.incumbent is not None
        and not run.is_done
        and best.cost < cost_before - 10 * best.allowance(best.cost)
    ):
        commitment = run.problem.commitment(best.incumbent.x)
        cost_before = best.cost
        if best.incumbent.duals is None:
            dispatch(run, best.incumbent.x)
        alternatives = list(others)
        if (duals := best.incumbent.duals) is not None:
            multiplier = duals.system @ run.problem.subproblem_entries[: len(duals.system)]
            alternatives.append(run.problem.commitment(run.pricer.solve(-multiplier).x))
        is_free = widened((np.array(alternatives) != commitment).any(axis=0) | switches(commitment), 1)
        search_neighbourhoods(run, "repair", commitment, [is_free], effort, lambda: run.is_done)
    if not run.problem.is_power_system and not run.is_done:
        MipSearch(
            run, "repair", effort=Effort(should_stop=lambda _, work: work > WORK), least_outside=inf
        ).solve()

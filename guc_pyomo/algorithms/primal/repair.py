"""From a commitment to a schedule: dispatch it, or free as little of it as makes that possible."""

from math import inf

import numpy as np

from guc_pyomo.algorithms.branching.mip_search import HEURISTIC, MipSearch
from guc_pyomo.algorithms.primal.dispatch import dispatch, dispatch_once
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp.layout import CURVE, FREE, ON, POWER, START, STOP
from guc_pyomo.errors import Infeasible

NODES = 200
WORK = 100
"""Checkpoints for the search round an incumbent."""


def try_commitment(run: Run, x: np.ndarray, phase: str, tolerance: float | None = None) -> bool:
    """Whether the units' commitment in x gives a schedule, which is then offered."""
    problem = run.problem
    on = problem.commitment(x)
    if unmet_rows(run, on).any():
        return False
    if not problem.system.integer[problem.columns.size :].any():
        return dispatch_once(run, x, tolerance=tolerance)
    if (key := on.tobytes()) not in run.dispatched:  # the other integers are still to be chosen
        search = MipSearch(run, phase, on, gap=run.gap / 4).solve(rounds=2, mip_max_nodes=NODES)
        run.dispatched[key] = search.found
    return run.dispatched[key]


def unmet_rows(run: Run, on: np.ndarray) -> np.ndarray:
    """[row]: whether the limits of this commitment alone rule it out."""
    problem, system, known = run.problem, run.problem.system, run.problem.on_dp
    lower, upper = system.lower.copy(), system.upper.copy()
    running = np.ones(problem.fleet.shape[1], bool)
    running[START : CURVE + 2] = False
    problem.series(upper)[known] *= np.where(running[:, None], on[known, None], 1)
    problem.series(lower)[known, POWER] = (problem.fleet.table("p_min") * on)[known]
    for series, values in zip((ON, START, STOP), (on, *problem.fleet.switches(on)), strict=True):
        problem.series(lower)[known, series] = problem.series(upper)[known, series] = values[known]
    least, most = system.rows.reach(lower, upper)
    return np.asarray((least > system.rows.upper + 1e-6) | (most < system.rows.lower - 1e-6))


def widened(mask: np.ndarray, periods: int) -> np.ndarray:
    """[unit, period]: the mask, and this many periods on each side of it."""
    padded = np.pad(mask, ((0, 0), (periods, periods)))
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, 2 * periods + 1, axis=1).any(axis=2))


def repair_by_mip(run: Run, on: np.ndarray, doubtful: np.ndarray) -> None:
    """Search among the doubtful unit-periods, then round them, and at last everywhere for any schedule."""
    near = widened(doubtful | (np.diff(on, axis=1, prepend=on[:, :1]) != 0), 2)
    for free in (doubtful, near, near | doubtful.any(axis=0)):
        MipSearch(run, "repair", np.where(free, FREE, on), gap=run.gap / 2).solve(
            rounds=2, mip_max_nodes=NODES
        )
        if run.ledger.incumbent is not None:
            return
    # Only an empty model may speak for the bound here: the bound is phase 1's to give.
    search = MipSearch(
        run, "repair", should_stop=lambda *_: run.ledger.incumbent is not None, proof=True
    ).solve()
    if search.bound == inf:
        raise Infeasible


def improve_by_mip(run: Run, seen: list[np.ndarray]) -> None:
    """Search round the unit-periods in which the incumbent switches, or differs from one of the `seen`
    commitments or from the units' answer to its own prices; and again while that gains much.
    """
    ledger, before = run.ledger, inf
    while (
        (best := ledger.incumbent) is not None
        and not ledger.reached
        and best.cost < before - 10 * ledger.allowed(best.cost)
    ):
        if best.duals is None:
            dispatch(run, best.x)
        problem, before, duals = run.problem, best.cost, ledger.incumbent and ledger.incumbent.duals
        answers = (
            []
            if not duals
            else [run.units.solve(-duals.system @ problem.unit_entries[: len(duals.system)]).x]
        )
        on, others = problem.commitment(best.x), np.array([*seen, *map(problem.commitment, answers)])
        free = widened((others != on).any(axis=0) | (np.diff(on, axis=1, prepend=on[:, :1]) != 0), 1)
        search = MipSearch(
            run, "repair", np.where(free, FREE, on), gap=run.gap / 4, should_stop=lambda _, work: work > WORK
        )
        search.solve(3, HEURISTIC)

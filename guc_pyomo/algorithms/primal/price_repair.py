"""Mend a commitment that has no dispatch, by prices and without a MIP.

The duals of its least shortage say where, and in what, it is short. Prices are moved that way until enough
units offer to help, and the cheapest of the offers are taken.
"""

import numpy as np

from guc_pyomo.algorithms.primal.repair import try_commitment, unmet_rows
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp.layout import FREE, ON, POWER
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.problem import SYSTEM
from guc_pyomo.solvers.convex import Interior, simplex

ROUNDS = 15
STEPS = 2.0 ** np.arange(-4, 16)
"""How far prices are moved, in typical prices."""
CHOICE = 2
"""Offers are gathered for this many times the shortage, since the first tend to be too large."""
OWN_ROW = 10
"""How much worse it is to miss a row of one unit's own, which no other can make up for."""
NOTHING = 1e-4
"""MW."""


def repair_by_prices(run: Run, on: np.ndarray, prices: np.ndarray) -> None:
    """Offer a schedule near this commitment, if one turns up. `prices` value what a unit gives."""
    multiplier, seen = run.problem.multiplier(prices), set()
    for _ in range(ROUNDS):
        problem = run.problem
        if (key := (on.tobytes(), len(problem.linking))) in seen or (shortage := _shortage(run, on)) is None:
            return
        seen.add(key)
        if shortage[0] >= NOTHING:
            on = _helped(run, on, multiplier, *shortage)
            continue
        answers = run.units.solve(-multiplier, states=on)
        found = np.isfinite(answers.bounds).all() and try_commitment(run, answers.x, "repair")
        run.record("repair")
        if found or run.problem is problem:
            return


def _shortage(run: Run, on: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The least MW by which the linking rows are missed, and what one more of each column takes off that."""
    problem = run.problem
    program = problem.awake(run.envelope.relax(assemble(problem, run.clock, on))).without_cost()
    program = program.elastic(
        problem.linking, np.where(problem.row_owner[problem.linking] < 0, 1, OWN_ROW) / problem.row_size
    )
    solver = Interior(program) if program.rows.size > run.settings.interior_rows else simplex(program)
    if (solution := solver.solve(run.clock, proof=False)).duals is None:
        return None
    pull = problem.multiplier(solution.duals[problem.linking])
    return solution.value, np.where(np.abs(pull) > 1e-6, pull, 0.0)


def _helped(run: Run, on: np.ndarray, multiplier: np.ndarray, short: float, pull: np.ndarray) -> np.ndarray:
    """The commitment with the cheapest changes that add up to the shortage, or with all that there are."""
    problem = run.problem
    unwanted = (problem.series(pull)[:, [POWER, ON]] < 0).any(axis=1)
    states = np.where((on == 1) & ~unwanted, 1, FREE)
    is_met = ~unmet_rows(run, on)
    for step in problem.system.price * STEPS:
        now, offered = (run.units.solve(-multiplier - step * pull, states=held) for held in (on, states))
        gains = problem.by_unit(pull * (offered.x - now.x))
        offers = problem.commitment(offered.x)
        gains[np.setdiff1d(problem.row_owner[unmet_rows(run, offers) & is_met], SYSTEM)] = 0.0
        willing = np.flatnonzero((gains > 1e-2 * NOTHING) & np.isfinite(offered.costs + now.costs))
        if np.minimum(gains[willing], short).sum() >= CHOICE * short:
            break
    after, before = (run.units.solve(-multiplier, states=held, which=willing).bounds for held in (offers, on))
    losses = after[willing] - before[willing]
    order = willing[np.argsort(losses / np.minimum(gains[willing], short))]
    taken = order[: np.searchsorted(np.cumsum(gains[order]), short) + 1]
    helped = on.copy()
    helped[taken] = offers[taken]
    return helped

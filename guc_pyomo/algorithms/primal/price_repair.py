"""Mend a commitment that has no dispatch, by prices and without a MIP.

The duals of its least shortage say where, and in what, it is short. Prices are moved that way until enough
units offer to help, and the cheapest of the offers are taken.
"""

from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.primal.repair import try_commitment
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp import FREE, ON, POWER
from guc_pyomo.problem.merit import with_linking_columns
from guc_pyomo.solvers.interior import convex_solver

ROUNDS = 15
STEPS = 2.0 ** np.arange(-4, 16)
"""How far prices are moved, in typical prices."""
CHOICE = 2
"""Offers are gathered for this many times the shortage, since the first tend to be too large."""
NOTHING = 1e-4
"""MW."""


def patch(run: Run, x: np.ndarray, prices: np.ndarray) -> None:
    """Offer a schedule near the commitment in x, if one turns up. `prices` value what a unit gives."""
    problem, x = run.problem, x.copy()
    multiplier, seen = problem.link.T @ prices, set()
    for _ in range(ROUNDS):
        on = problem.commitment(x)
        if on.tobytes() in seen or (shortage := _shortage(run, on)) is None:
            return
        seen.add(on.tobytes())
        if shortage[0] < NOTHING:
            try_commitment(run, x, "repair")
            run.record("repair")
            return
        problem.series(x)[:, ON] = _helped(run, on, multiplier, *shortage)


def _shortage(run: Run, on: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The least MW by which the linking rows are missed, and what one more of each column takes off that."""
    problem = run.problem
    program = run.envelope.relax(run.assembler.assemble(on))
    nothing, identity = np.zeros(program.width), sparse.eye_array(len(problem.linking))
    program = program.replace(cost=nothing, square=nothing, offset=0.0, price=1.0)
    entries, cost = sparse.hstack([identity, -identity]), np.tile(1 / problem.row_size, 2)
    solution = convex_solver(with_linking_columns(problem, program, entries, 0.0, inf, cost)).solve(run.clock)
    if solution.duals is None:
        return None
    pull = problem.link.T @ solution.duals[problem.linking]
    return solution.value, np.where(np.abs(pull) > 1e-6, pull, 0.0)


def _helped(run: Run, on: np.ndarray, multiplier: np.ndarray, short: float, pull: np.ndarray) -> np.ndarray:
    """The commitment with the cheapest changes that add up to the shortage, or with all that there are."""
    problem = run.problem
    unwanted = (problem.series(pull)[:, [POWER, ON]] < 0).any(axis=1)
    states = np.where((on == 1) & ~unwanted, 1, FREE)
    for step in problem.system.price * STEPS:
        now, offered = (run.units.solve(-multiplier - step * pull, states=held) for held in (on, states))
        gains = problem.by_unit(pull * (offered.x - now.x))
        willing = np.flatnonzero((gains > 1e-2 * NOTHING) & np.isfinite(offered.costs + now.costs))
        if np.minimum(gains[willing], short).sum() >= CHOICE * short:
            break
    offers = problem.commitment(offered.x)
    after, before = (run.units.solve(-multiplier, states=held, which=willing).bounds for held in (offers, on))
    losses = after[willing] - before[willing]
    order = willing[np.argsort(losses / np.minimum(gains[willing], short))]
    taken = order[: np.searchsorted(np.cumsum(gains[order]), short) + 1]
    helped = on.copy()
    helped[taken] = offers[taken]
    return helped

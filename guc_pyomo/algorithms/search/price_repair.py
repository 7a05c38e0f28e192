"""Mend a commitment that has no feasible dispatch, by prices and without a MIP.

An LP finds the least shortage, and its duals say where, and in what, the commitment is short. Prices are
moved that way until enough subproblems would change their commitment, and the cheapest of those changes are
made. This is the usual feasibility phase of Lagrangian unit commitment (Zhuang and Galiana, 1988), for any
kind of linking row.
"""

from typing import NamedTuple

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.repair import try_commitment, unmet_rows
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.solvers.condensed import can_condense
from guc_pyomo.solvers.convex import Interior, SiftingWithFallback, simplex
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.subproblems.group import FREE, Role

ROUNDS = 15
"""The most LPs. Each round may uncover a further shortage."""
STEPS = 2.0 ** np.arange(-4, 16)
"""How far prices are moved, in typical prices. Each is tried in turn."""
CANDIDATE_SURPLUS = 2
"""Changes are gathered for this many times the shortage, since the first to come tend to be too large."""
OWN_ROW = 10
"""How much worse it is to miss a row of one subproblem's own, which no other can make up for."""
NEGLIGIBLE_MW = 1e-4
"""A shortage of fewer MW is a solver's noise."""


class _Shortage(NamedTuple):
    amount: float
    """The least MW by which the linking rows are missed."""
    relief: np.ndarray
    """[column]: how much one more unit of it takes off that amount."""


def repair_by_prices(run: Run, commitment: np.ndarray, prices: np.ndarray) -> None:
    """Offer a schedule near this commitment, if one turns up. `prices` are of the linking rows."""
    multiplier = run.problem.multiplier(prices)
    seen = set()
    for _ in range(ROUNDS):
        problem = run.problem
        key = (commitment.tobytes(), len(problem.linking))
        if key in seen or (shortage := _least_shortage(run, commitment)) is None:
            return
        seen.add(key)
        if shortage.amount >= NEGLIGIBLE_MW:
            commitment = _with_cheapest_changes(run, commitment, multiplier, shortage)
            continue
        answers = run.pricer.solve(-multiplier, states=commitment)
        is_found = np.isfinite(answers.bounds).all() and try_commitment(run, answers.x, "repair")
        run.record("repair")
        if is_found or run.problem is problem:
            return


def _least_shortage(run: Run, commitment: np.ndarray) -> _Shortage | None:
    problem = run.problem
    program = problem.without_dormant_rows(
        run.envelope.relax(assemble(problem, run.clock, commitment))
    ).without_cost()
    weights = np.where(problem.row_owner[problem.linking] == SYSTEM, 1, OWN_ROW)
    program = program.elastic(problem.linking, weights / problem.row_size)
    solver: Highs | Interior | SiftingWithFallback
    if can_condense(program):
        solver = SiftingWithFallback(program)
    else:
        solver = Interior(program) if program.rows.size > run.thresholds.interior_rows else simplex(program)
    if (solution := solver.solve(run.clock, proof=False)).duals is None:
        return None
    relief = problem.multiplier(solution.duals[problem.linking])
    return _Shortage(solution.value, np.where(np.abs(relief) > 1e-6, relief, 0.0))


def _with_cheapest_changes(
    run: Run, commitment: np.ndarray, multiplier: np.ndarray, shortage: _Shortage
) -> np.ndarray:
    """The commitment with the cheapest changes that add up to the shortage, or with all that there are."""
    changed, reliefs, willing = _candidate_changes(run, commitment, multiplier, shortage)
    after, before = (
        run.pricer.solve(-multiplier, states=held, which=willing).bounds for held in (changed, commitment)
    )
    cost_per_mw = (after[willing] - before[willing]) / np.minimum(reliefs[willing], shortage.amount)
    order = willing[np.argsort(cost_per_mw)]
    taken = order[: np.searchsorted(np.cumsum(reliefs[order]), shortage.amount) + 1]
    return np.where(np.isin(run.problem.subproblems.decisions.owner, taken)[:, None], changed, commitment)


def _candidate_changes(
    run: Run, commitment: np.ndarray, multiplier: np.ndarray, shortage: _Shortage
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The commitment that subproblems would change to, the relief from each in MW, and who gives any."""
    problem = run.problem
    subproblems = run.problem.subproblems
    relief = shortage.relief
    # A decision that is 1 stays so, unless it adds to the shortage, as a unit's minimum output may.
    does_harm = subproblems.at_decisions(
        np.flatnonzero((relief < 0) & subproblems.has_role(Role.OUTPUT, Role.DECISION))
    )
    states = np.where((commitment == 1) & ~does_harm, 1, FREE)
    was_met = ~unmet_rows(run, commitment)
    for step in problem.system.price * STEPS:
        now, answers = (
            run.pricer.solve(-multiplier - step * relief, states=held) for held in (commitment, states)
        )
        reliefs = subproblems.totals(relief * (answers.x - now.x))
        changed = problem.commitment(answers.x)
        # A change that breaks a row of its own subproblem is no help.
        reliefs[np.setdiff1d(problem.row_owner[unmet_rows(run, changed) & was_met], SYSTEM)] = 0.0
        willing = np.flatnonzero((reliefs > 1e-2 * NEGLIGIBLE_MW) & np.isfinite(answers.costs + now.costs))
        if np.minimum(reliefs[willing], shortage.amount).sum() >= CANDIDATE_SURPLUS * shortage.amount:
            break
    return changed, reliefs, willing

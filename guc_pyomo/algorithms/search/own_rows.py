"""Round the subproblems that have rows of their own in the system, such as a limit on a unit's energy.

The master meets such a row on average: it may run a unit all day at a share of 0.4, when the unit has fuel
for ten hours. Neither rounding to the nearest nor a dive then finds which ten. So these subproblems are
rounded one after another, by sum-up rounding (Sager, Bock and Diehl, 2012). Each runs for as many periods as
its shares add up to, in the periods where those before it have left most of their shares unmet.
"""

import numpy as np

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.run import Run
from guc_pyomo.problem.subproblems import SYSTEM

MOST_FRACTIONAL = 200
"""With more fractional decisions than this in such subproblems, they are rounded here. A dive finds better
schedules, but its LP is then so degenerate that it takes minutes."""
WEIGHT = 3.0
"""The reward for each MW that is on in a chosen period, and the charge in any other, in typical prices. Less
lets a subproblem's start-up costs count for more."""
TRIES = 6
"""Each try runs a subproblem for a tenth fewer periods, until it keeps its own rows."""


def limited_subproblems(run: Run, mix: Mix, prices: np.ndarray) -> np.ndarray:
    """The fractional subproblems that have a binding row of their own; or none, if a dive can deal with them.

    `prices` are of the linking rows.
    """
    problem = run.problem
    subproblems = run.problem.subproblems
    is_binding = np.abs(problem.padded_prices(prices)) * problem.row_size > 1e-6 * problem.system.price
    owners = np.setdiff1d(problem.row_owner[problem.linking[is_binding]], SYSTEM)
    owners = owners[(subproblems.any_of_each(mix.fractional) & subproblems.is_quick)[owners]]
    return (
        owners
        if mix.fractional[np.isin(subproblems.decisions.owner, owners)].sum() > MOST_FRACTIONAL
        else owners[:0]
    )


def round_in_turn(run: Run, mix: Mix, multiplier: np.ndarray, limited: np.ndarray) -> np.ndarray:
    """States that hold these subproblems, largest first. One that cannot meet its rows is left free."""
    subproblems = run.problem.subproblems
    decisions = run.problem.subproblems.decisions
    states = subproblems.free_states()
    unmet = np.zeros(subproblems.periods)
    for i in limited[np.argsort(-subproblems.capacities[limited], kind="stable")].tolist():
        own = decisions.owner == i
        wanted = mix.shares[own] + unmet / max(subproblems.capacities[i], 1e-6)
        if (commitment := _follow(run, i, wanted, mix.shares[own].sum(), multiplier)) is not None:
            states[own] = commitment
            unmet += (decisions.sizes[own] * (mix.shares[own] - commitment)).sum(axis=0)
    return states


def _follow(
    run: Run, i: int, wanted: np.ndarray, periods_on: float, multiplier: np.ndarray
) -> np.ndarray | None:
    """Subproblem i's commitment when it is paid for being on in the periods in which it is most wanted."""
    problem = run.problem
    decisions = run.problem.subproblems.decisions
    own = decisions.owner == i
    rows = problem.system.rows.take(np.flatnonzero(problem.row_owner == i))
    reward = WEIGHT * problem.system.price * decisions.sizes[own]
    # Ties go to the earlier period, which keeps the chosen periods together.
    rank = np.argsort(-wanted.round(1), axis=None, kind="stable").argsort().reshape(wanted.shape)
    for attempt in range(TRIES):
        paid = multiplier.copy()
        paid[decisions.columns[own]] += np.where(
            rank < round(periods_on * (1 - attempt / 10)), reward, -reward
        )
        commitment = problem.commitment(run.pricer.solve(-paid, which=np.array([i])).x)
        least, most = rows.reach(*problem.subproblems.bounds_in(problem.system, commitment))
        if (least <= rows.upper + 1e-6).all() and (most >= rows.lower - 1e-6).all():
            return np.asarray(commitment[own])
    return None

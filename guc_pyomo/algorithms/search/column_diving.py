"""Diving in column generation (Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa, 2019).

Each step holds a subproblem at the solution that has most weight in the master's mix, and lets the others
adapt by new columns. The master's bound is far tighter than the LP relaxation's, so it steers better than a
dive in that LP. The last few subproblems are solved together, as one small MIP.
"""

from collections import defaultdict
from math import ceil

import numpy as np

from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.branching.choices import with_implied_states
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.mip import Effort, MipSearch
from guc_pyomo.algorithms.search.restriction import Restriction
from guc_pyomo.algorithms.search.sub_mip import FOR_A_SCHEDULE
from guc_pyomo.subproblems.group import FREE

LAST_SUBPROBLEMS = 4
"""This many, or half of all, are left for the MIP."""
STEPS = 20
"""A step holds one of this many of the free subproblems, so that a dive takes a few dozen steps at most."""
ITERATIONS = 30
"""The most iterations of the master after a step."""
NOISE = 0.5
"""A varied dive multiplies each weight by up to 1 plus this."""


def dive_by_columns(
    run: Run, master: Master, states: np.ndarray, work: int, random: np.random.Generator | None
) -> None:
    """Offer the solution that a dive from these states ends on, if it is better than the incumbent.

    `work` is the last MIP's budget. With `random`, the dive is varied. The master is left as it is.
    """
    problem = run.problem
    last = min(LAST_SUBPROBLEMS, problem.subproblems.count // 2)
    master = master.for_a_dive()
    before = states
    while master.hold(states):
        master.converge(min(run.gap / 5, 2e-4), iterations=ITERATIONS)
        if master.value >= run.best.target:
            break
        if master.is_short:  # the last step may have left no solution, so the MIP begins before it
            search_by_mip(run, before, work)
            break
        free = np.flatnonzero(problem.subproblems.any_of_each(states == FREE))
        if not (mix := master.mix()).fractional.any():
            search_by_mip(run, mix.rounded, work)
            break
        if len(free) <= last:
            search_by_mip(run, states, work)
            break
        before = states
        states = with_implied_states(problem, _with_heaviest_held(run, master, states, free, random))
    run.record("diving")


def search_by_mip(run: Run, states: np.ndarray, work: int) -> None:
    """Search the solutions that have these states, within a budget of work."""
    effort = Effort(0.25, 2, lambda bound, done: bound >= run.best.target or done > work, FOR_A_SCHEDULE)
    MipSearch(run, "diving", Restriction(states), effort).solve()


def _with_heaviest_held(
    run: Run, master: Master, states: np.ndarray, free: np.ndarray, random: np.random.Generator | None
) -> np.ndarray:
    """Return the states with some more subproblems held, each at the commitment that has most weight."""
    candidates = []
    for i in free.tolist():
        weights, commitments = master.commitments(i)
        alike = defaultdict[bytes, list[int]](list)
        for k, commitment in enumerate(commitments):
            alike[commitment.tobytes()].append(k)
        for same in alike.values():
            noise = 0.0 if random is None else NOISE * random.random()
            candidates.append((weights[same].sum() * (1 + noise), i, commitments[same[0]]))
    candidates.sort(key=lambda candidate: -candidate[0])
    states = states.copy()
    held = set[int]()
    for weight, i, commitment in candidates[: ceil(len(free) / STEPS)]:
        if i not in held and (not held or weight > 0.5):  # two lighter ones may well exclude each other
            held.add(i)
            states[run.problem.subproblems.decisions.owner == i] = commitment
    return states

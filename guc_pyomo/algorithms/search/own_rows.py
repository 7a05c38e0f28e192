"""Choose the runs of the subproblems that have rows of their own in the system, such as a limit on energy.

The master may give each of twenty such units half of an early run and half of a late one. Rounding period by
period would then break their limits, and so would a dive in the LP relaxation, which knows nothing of runs.
So whole runs are held, the heaviest first, and the master adapts after each step. This is diving in column
generation (Sadykov, Vanderbeck, Pessoa, Tahiri and Uchoa, 2019).
"""

from collections import defaultdict
from math import ceil
from typing import NamedTuple

import numpy as np

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.run import Run
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.subproblems.group import FREE, Role

BATCH = 0.3
"""A step holds a run of this share of the subproblems that are still fractional."""
LEAST_WEIGHT = 0.25
"""A run with less weight in the mix is not held, and is rounded down at the end."""
FEW_FRACTIONAL = 40
"""With no more fractional decisions than this in such subproblems, no further run is held."""
MANY_FRACTIONAL = 200
"""With more, the LP relaxation over them is so degenerate that a dive in it takes tens of seconds."""
NOISE = 0.5
"""A later dive multiplies each weight by up to 1 plus this."""
ITERATIONS = 6
"""The most iterations of the master after a step."""


class _Candidate(NamedTuple):
    weight: float
    decision: int
    first: int
    end: int


def limited_subproblems(problem: Problem) -> np.ndarray:
    """Return the quick subproblems that have a row of their own on the power or the `on` of many periods."""
    subproblems = problem.subproblems
    own = np.flatnonzero(problem.row_owner != SYSTEM)
    entries = problem.system.rows.matrix[own].tocoo()
    is_use = subproblems.has_role(Role.OUTPUT, Role.DECISION)[entries.col]
    rows, _ = np.unique([entries.row[is_use], subproblems.period[entries.col[is_use]]], axis=1)
    owners = np.unique(problem.row_owner[own[np.bincount(rows, minlength=len(own)) > 2]])
    return np.asarray(owners[subproblems.is_quick[owners]])


def fractional_in(problem: Problem, mix: Mix, limited: np.ndarray) -> np.ndarray:
    """Return [decision, period]: whether it belongs to one of these subproblems, and is fractional."""
    return np.asarray(mix.fractional & np.isin(problem.subproblems.decisions.owner, limited)[:, None])


def with_runs_held(run: Run, master: Master) -> Master:
    """Return a master that has adapted to the held runs. It is the same one if there was nothing to hold."""
    limited = limited_subproblems(run.problem)
    if not (len(limited) and master.uses_simplex):
        return master
    if fractional_in(run.problem, master.mix(), limited).sum() <= FEW_FRACTIONAL:
        return master
    held = master.for_a_dive()
    return held if _dive(run, held, limited, run.problem.subproblems.free_states(), None) else master


def with_some_runs_as_incumbent(run: Run, master: Master, random: np.random.Generator) -> Master | None:
    """As `with_runs_held`, but half of the limited subproblems keep the incumbent's commitment.

    The others' runs are chosen with some randomness. Returns None if that cannot beat the incumbent.
    """
    problem = run.problem
    assert run.best.incumbent is not None
    limited = limited_subproblems(problem)
    commitment = problem.commitment(run.best.incumbent.x)
    differs = problem.subproblems.any_of_each(np.abs(master.mix().shares - commitment) > 1e-4)[limited]
    kept = random.permutation(limited[differs])[: differs.sum() // 2]
    states = np.where(np.isin(problem.subproblems.decisions.owner, kept)[:, None], commitment, FREE)
    held = master.for_a_dive()
    is_promising = _adapt(run, held, states) and _dive(run, held, limited, states, random)
    return held if is_promising else None


def _adapt(run: Run, master: Master, states: np.ndarray) -> bool:
    """Hold the states, and take a few iterations. Returns whether a better schedule may have them."""
    if not master.hold(states):
        return False
    master.converge(run.gap / 10, cutoff=run.best.cost, iterations=ITERATIONS)
    run.record("diving")
    return master.value < run.best.cost


def _dive(
    run: Run, master: Master, limited: np.ndarray, states: np.ndarray, random: np.random.Generator | None
) -> bool:
    """Hold runs in the master until few decisions are fractional. Returns False if that leads nowhere."""
    problem = run.problem
    while (is_fractional := fractional_in(problem, master.mix(), limited)).sum() > FEW_FRACTIONAL:
        fractional = np.flatnonzero(problem.subproblems.any_of_each(is_fractional)).tolist()
        candidates = [found for i in fractional if (found := _heaviest_run(run, master, i, states, random))]
        if not candidates:
            break
        chosen = sorted(candidates, reverse=True)[: max(ceil(BATCH * len(candidates)), 2)]
        for candidate in chosen:
            states = _with_run(states, candidate)
        owners = problem.subproblems.decisions.owner[[candidate.decision for candidate in chosen]]
        master.retire_overruns(np.flatnonzero(np.isin(problem.row_owner, owners)))
        if not _adapt(run, master, states):
            return False
    is_light = is_fractional & (master.mix().shares < 0.5)
    return not is_light.any() or _adapt(run, master, np.where(is_light, 0, states))


def _heaviest_run(
    run: Run, master: Master, i: int, states: np.ndarray, random: np.random.Generator | None
) -> _Candidate | None:
    """Return the fractional run of subproblem i that has most weight, of those that its own rows allow."""
    problem = run.problem
    decisions = np.flatnonzero(problem.subproblems.decisions.owner == i)
    weights = defaultdict[tuple[int, int, int], float](float)
    for weight, commitment in zip(*master.commitments(i), strict=True):
        for decision, series in zip(decisions.tolist(), commitment, strict=True):
            switches = np.flatnonzero(np.diff(series, prepend=False, append=False))
            for first, end in switches.reshape(-1, 2).tolist():
                weights[decision, first, end] += weight
    rows = problem.system.rows.take(np.flatnonzero(problem.row_owner == i))
    candidates = [
        _Candidate(weight * (1 if random is None else 1 + NOISE * random.random()), *key)
        for key, weight in weights.items()
        if LEAST_WEIGHT <= weight < 1 - 1e-4
    ]
    for candidate in sorted(candidates, reverse=True):
        trial = _with_run(states, candidate)
        least, most = rows.reach(*problem.subproblems.bounds_in(problem.system, trial))
        is_new = not np.array_equal(trial, states)
        if is_new and (least <= rows.upper + 1e-6).all() and (most >= rows.lower - 1e-6).all():
            return candidate
    return None


def _with_run(states: np.ndarray, candidate: _Candidate) -> np.ndarray:
    """Return the states with a decision held at 1 over a run. The run may still grow."""
    _, decision, first, end = candidate
    states = states.copy()
    states[decision, first:end] = 1
    return states

"""Begin a run from an earlier result: its multipliers, the limits that bound, and its commitment."""

import logging
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.repair import try_commitment
from guc_pyomo.case import Case
from guc_pyomo.components.candidates import has_candidates
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.problem import Problem
from guc_pyomo.results import Result
from guc_pyomo.running.prices import stored_prices
from guc_pyomo.subproblems.group import FREE
from guc_pyomo.validator.candidates import stated_sizes

log = logging.getLogger("guc_pyomo")


def start_from(run: Run, earlier: Result, *others: Result, quietly: bool = False) -> None:
    """Begin from an earlier result. Its cost and bound belong to another run, and are not used.

    Without scenarios, the commitments of the `others` are tried too.
    """
    if isinstance(run, TwoStageRun):
        run.start = _commitment_of(earlier, run.whole.case)
        return
    run.problem = run.problem.anticipating(earlier)
    run.choose_network_form()
    problem = run.problem
    try:
        run.dual = stored_prices(run, earlier.multipliers)
    except ModelError:
        if not quietly:
            raise
    commitments = [
        on for each in (earlier, *others) if (on := _commitment_of(each, problem.case)) is not None
    ]
    if not commitments:
        return
    are_feasible = [_try_states(run, on) for on in commitments]
    if not any(are_feasible) and not quietly:
        log.warning("The commitment to start from is not feasible here, and is not used")
    run.record("start")


def offer_commitment(run: Run, offer: Result, like: Result) -> None:
    """Schedule another result's commitment, and offer that. The limits that bound in `like` come in first."""
    if not isinstance(run, TwoStageRun):
        run.problem = run.problem.anticipating(like)
        run.choose_network_form()
        if (on := _commitment_of(offer, run.problem.case)) is not None:
            _try_states(run, on)
        return
    whole = run.whole
    if whole.shares_edits or not whole.layout.size or (on := _commitment_of(offer, whole.case)) is None:
        return
    sizes = stated_sizes(whole.case.candidates, offer.sizes) if has_candidates(whole.case) else np.zeros(0)
    shared = np.r_[np.zeros(whole.layout.size), sizes]
    shared[whole.layout.numbers[:, 0]] = on[whole.layout.units]
    if not np.isnan(sizes).any():
        run.try_first_stage(shared)


def _try_states(run: Run, on: np.ndarray) -> bool:
    """Return whether the thermal units' states [unit, period] give a schedule, which is then offered."""
    problem = run.problem
    known = np.full(len(problem.owner), FREE, np.int8)
    known[problem.binding.fleet.columns_of("on")] = on
    answers = run.pricer.solve(np.zeros(len(problem.owner)), states=problem.shares(known))
    return bool(np.isfinite(answers.bounds).all()) and try_commitment(run, answers.x, "start")


def _commitment_of(earlier: Result, case: Case) -> np.ndarray | None:
    """Return [unit, period]: whether a result has the unit on in any scenario. None if it has no units."""
    if earlier.thermal.empty:
        return None
    states = earlier.thermal.groupby(["unit", "period"])["on"].max()
    on = states.unstack().reindex(index=case.names("thermal"), columns=range(1, case.n_periods + 1))
    if on.isna().to_numpy().any() or on.size != len(states):
        raise ModelError("the result to start from has other units or periods than this case")
    return np.asarray(on.to_numpy(dtype=float) > 0.5)


class LastSolve(NamedTuple):
    """Kept on a model's origin."""

    fingerprint: bytes
    start: Result | None
    """What that solve started from. A model that has not changed starts from it again, and so repeats."""
    end: Result


def _fingerprint(problem: Problem) -> bytes:
    system = problem.system
    digest = blake2b()
    for rows in (system.rows, *(group.stated_rows for group in problem.subproblems.groups)):
        for array in (rows.matrix.data, rows.matrix.indices, rows.lower, rows.upper):
            digest.update(np.ascontiguousarray(array).data)
    for array in (system.lower, system.upper, system.cost, system.square):
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def _start_for(problem: Problem, fingerprint: bytes) -> Result | None:
    last: LastSolve | None = problem.binding.model.origin.last_solve
    return None if last is None else last.start if last.fingerprint == fingerprint else last.end


def start_from_last_solve(run: Run) -> None:
    if isinstance(run, TwoStageRun):
        return
    if run.problem.binding.source is not None and (
        start := _start_for(run.problem, _fingerprint(run.problem))
    ):
        start_from(run, start, quietly=True)


def remember(problem: Problem, result: Result) -> None:
    """`problem` is as it was split."""
    if problem.binding.source is not None and result.cost is not None:
        tables = {
            "thermal": result.thermal[["period", "unit", "on"]],
            "multipliers": result.multipliers.copy(),
        }
        end = Result(status=result.status, tables=tables, congestion=result.congestion.copy())
        fingerprint = _fingerprint(problem)
        problem.binding.model.origin.last_solve = LastSolve(
            fingerprint, _start_for(problem, fingerprint), end
        )

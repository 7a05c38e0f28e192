"""A schedule before any bound, where the bound will be slow to come or is not needed."""

from math import inf

import numpy as np

from guc_pyomo.algorithms.bounds.initial_prices import merit_prices
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch, dispatch_past_soft_limits
from guc_pyomo.algorithms.search.price_repair import repair_by_prices
from guc_pyomo.algorithms.search.repair import try_commitment
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.subproblems.group import FREE, Role

MARKUPS = (1.0, 1.1, 1.3, 2.0)
"""Factors on the prices. Each commits more units than the last, which is likelier to be feasible and
dearer."""

FEW_DECISIONS = 1000
"""The most free unit-periods for which the LP relaxation is quicker than a decomposition."""

SLOW_ENTRIES = 1_500_000
"""With more entries in the rows of a lazy network, the master takes tens of seconds."""
LONG_HORIZON = 1000
"""The master needs about as many schedules as there are periods. With this many, it takes minutes."""
TIME_FOR_A_DIVE = 4
"""The first dive takes at least about this many times as long to come as the merit order's prices."""

ROUGHLY = 1e-3
"""How near its local optimum the first dispatch on nonlinear curves has to be, as a share of the cost."""


def prices_with_first_schedule(run: Run) -> np.ndarray:
    """Return the merit order's prices. A rough schedule is made too, if the usual one would be late."""
    if run.best.incumbent is None and run.problem.system.terms and _are_lazy_limits_soft(run):
        # With rivers, each round that finds congested lines takes many seconds. This schedule needs none.
        _commit_past_soft_limits(run, merit_prices(run, rounds=1))
        _record_as_rough(run)
    prices = merit_prices(run)
    if run.best.is_rough and (run.problem.is_by_loops or _would_come_late(run)):
        _commit_roughly(run, prices)
        _record_as_rough(run)
    return run.problem.padded_prices(prices)


def schedule_if_overdue(run: Run, prices: np.ndarray) -> None:
    """Commit the subproblems at these prices, once, if half of the time limit has passed with no schedule."""
    if run.best.incumbent is None and not run.has_hurried and run.clock.remaining < run.clock.total:
        run.has_hurried = True
        _commit_roughly(run, prices)
        _record_as_rough(run)


def _record_as_rough(run: Run) -> None:
    run.best.rough_cost = run.best.cost
    run.record("first")


def _would_come_late(run: Run) -> bool:
    """Return whether the master will be slow, or the time limit may fall before its first dive has ended."""
    problem = run.problem
    if problem.system.terms or problem.periods >= LONG_HORIZON:
        return True
    if problem.has_lazy_rows and problem.system.rows.matrix.nnz > SLOW_ENTRIES:
        return True
    is_compiling = not all(group.is_ready for group in problem.subproblems.groups)
    is_short = problem.size > FEW_DECISIONS and run.clock.remaining < TIME_FOR_A_DIVE * run.clock.total
    return is_short or (is_compiling and run.clock.remaining < inf)


def _are_lazy_limits_soft(run: Run) -> bool:
    """Return whether there are lazy limits, and each of them may be passed at a price."""
    return run.problem.has_lazy_rows and all(lazy.is_soft for lazy in run.problem.lazy if lazy.adds_rows)


def _commit_roughly(run: Run, prices: np.ndarray) -> None:
    """Try the ways to a schedule that need no bound, the quickest first, until one of them gives one."""
    problem = run.problem
    if problem.is_by_loops:
        _commit_as_merit_order(run, prices)
        return
    if not problem.system.terms:
        if problem.periods >= LONG_HORIZON:
            _commit_as_merit_order(run, prices)
        if run.best.incumbent is None and _are_lazy_limits_soft(run):
            _commit_past_soft_limits(run, prices)
        if run.best.incumbent is not None:
            return
    if commit_at_prices(run, prices, ROUGHLY):
        run.dispatched.clear()  # the commitment is worth an exact dispatch, should it come up again
    else:
        multiplier = run.problem.multiplier(prices)
        repair_by_prices(run, run.problem.commitment(run.pricer.solve(-multiplier).x), prices)


def _commit_past_soft_limits(run: Run, prices: np.ndarray) -> None:
    answers = run.pricer.solve(-MARKUPS[1] * run.problem.multiplier(prices))
    dispatch_past_soft_limits(run, answers.x, ROUGHLY)


def _commit_as_merit_order(run: Run, prices: np.ndarray) -> None:
    """Dispatch the subproblems' answers to the prices, with each one on wherever the merit order uses it."""
    problem = run.problem
    subproblems = problem.subproblems
    if run.guess is None:
        return
    is_used = subproblems.at_decisions(subproblems.outputs[run.guess[subproblems.outputs] > 1e-3])
    cost = -problem.multiplier(prices)
    answers = run.pricer.solve(cost, states=np.where(is_used, 1, FREE))
    if (cannot := np.isinf(answers.bounds)).any():
        answers = run.pricer.solve(
            cost, states=np.where(is_used & ~cannot[subproblems.decisions.owner, None], 1, FREE)
        )
    try_commitment(run, answers.x, "first")


def commit_at_prices(run: Run, prices: np.ndarray, tolerance: float | None = None) -> bool:
    """Whether the subproblems' answers to these prices, or to somewhat higher ones, give a schedule."""
    multiplier = run.problem.multiplier(prices)
    return any(
        try_commitment(run, run.pricer.solve(-markup * multiplier).x, "first", tolerance)
        for markup in MARKUPS
    )


def dispatch_fixed_commitment(run: Run) -> bool:
    """If every integer is fixed and the model is convex, one dispatch is the whole solve. True if it was."""
    if not _is_all_fixed(run) or run.problem.system.terms:
        return False
    answers = run.pricer.solve(
        np.zeros(len(run.problem.owner))
    )  # each subproblem has to be able to keep its states
    # The dispatch may bring in lazy integers, such as a store's modes. Its bound holds only if it did not.
    if (solution := dispatch(run, answers.x, may_change_form=True)) is not None and _is_all_fixed(run):
        run.best.raise_bound(solution.bound)
        run.record("dispatch")
    return run.is_done


def dispatch_whole_relaxation(run: Run) -> bool:
    """Solve the LP relaxation of a model with few free decisions, and dispatch it if those come out whole.

    Returns whether that has closed the gap. Where the commitment of the slow units is given, it usually has.
    """
    problem = run.problem
    states = problem.subproblems.fixed_states(problem.system)
    if problem.system.terms or not 0 < (states == FREE).sum() <= FEW_DECISIONS:
        return False
    solution = run.dispatcher.solve(assemble(problem, run.clock, states), run.clock)
    if solution.x is None:
        return False
    run.best.raise_bound(solution.bound)
    x = solution.x[: problem.system.width]
    if np.abs(x - x.round())[problem.system.integer].max(initial=0.0) < 1e-6:
        dispatch(run, x)
    return run.is_done


def _is_all_fixed(run: Run) -> bool:
    subproblems = run.problem.subproblems
    system = run.problem.system
    is_other_integer = system.integer[: subproblems.width] & ~subproblems.has_role(
        Role.DECISION, Role.TRANSITION
    )
    return bool((subproblems.fixed_states(system) != FREE).all() and not is_other_integer.any())

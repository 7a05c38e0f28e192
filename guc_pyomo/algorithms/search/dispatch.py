"""Dispatch a commitment, bring in the lazy rows that the dispatch violates, and offer the schedule."""

import logging
from contextlib import suppress
from dataclasses import replace
from hashlib import blake2b
from math import inf

import numpy as np

from guc_pyomo.algorithms.best_known import DispatchDuals
from guc_pyomo.algorithms.run import Run
from guc_pyomo.dispatch.losses import FOR_PRICES
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.assembly import stated_constraints
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.dense_rows import has_many_dense_rows, without_small_entries
from guc_pyomo.solvers.nonlinear.linearisation import Steps, linearised_step
from guc_pyomo.solvers.program import Program, Solution

log = logging.getLogger("guc_pyomo")


def dispatch(
    run: Run,
    x: np.ndarray,
    start: np.ndarray | None = None,
    tolerance: float | None = None,
    may_change_form: bool = False,
    for_prices: bool = False,
) -> Solution | None:
    """Fix every integer as in x, solve for the rest, and offer that. Returns the solution if it is valid.

    A nonlinear solve begins at `start`, and ends when a step gains less than the share `tolerance` of the
    cost. Giving a tolerance asks for a rough dispatch, which has no prices and may pay for overloads.
    A caller that holds no prices can let the network's form change on the way.
    With losses, only a dispatch `for_prices` goes on until the marginal losses have settled.
    """
    accuracy = tolerance or float(np.clip(run.gap / 100, 1e-9, 1e-4))
    cost_before = run.best.cost
    try:
        if run.problem.system.terms and run.problem.has_lazy_rows:
            start = _find_lazy_rows(run, x, start, accuracy)
        steps = _first_steps(run)
        has_retried = False
        while (program := run.dispatcher.program(run.problem, x, run.clock)) is not None:
            problem = run.problem
            is_rough = steps is Steps.ROUGH
            if program.terms:
                start = _start(run, program, start)
                solution = run.dispatcher.solve_on_curves(problem, program, start, run.clock, accuracy, steps)
            else:
                solution = run.dispatcher.solve(program, run.clock)
            if problem.lossy_grids and solution.x is not None and not is_rough:
                run.add_lazy_rows(solution.x[: problem.system.width], solution.duals, is_schedule=True)
                if run.problem.has_limits_beyond(problem):
                    if may_change_form:
                        run.choose_network_form()
                    continue
                if not for_prices and not program.terms and solution.value >= run.best.cost:
                    return solution  # the exact losses would only cost more
                # A schedule that is likely to end the solve gets its prices at once.
                for_prices |= solution.value - run.best.allowance(solution.value) < run.best.bound
                solution = _with_exact_losses(
                    run, problem, program, solution, x, None if for_prices else accuracy
                )
            if is_rough:  # the rough rows may have no solution where the exact ones do
                steps = Steps.EXACT if solution.x is None else Steps.FINISHING
            if solution.x is None:
                if is_rough:
                    continue
                break
            x = start = solution.x[: problem.system.width]
            has_prices = not (is_rough or (tolerance and program.terms))
            has_prices &= for_prices or not problem.lossy_grids
            duals = dispatch_duals(problem, solution.duals) if has_prices else None
            is_valid = run.offer(x, duals)
            if (is_valid and not is_rough) or (tolerance and (is_valid or run.best.cost < cost_before)):
                return solution
            if (
                not run.problem.has_limits_beyond(problem) and not is_rough
            ):  # no lazy row has come in, so the answer would repeat
                if not program.terms or has_retried:
                    break
                # On curves, the last QP may have been solved a little too roughly for the judge.
                has_retried = True
                steps = Steps.FINISHING
            if may_change_form:
                run.choose_network_form()
    except SolverError as error:
        log.warning("A dispatch failed: %s", error)
    return None


def _with_exact_losses(
    run: Run, problem: Problem, program: Program, relaxed: Solution, x: np.ndarray, accuracy: float | None
) -> Solution:
    """Go on from a dispatch with relaxed losses, or from x if that has exact ones.

    With no `accuracy`, the dispatch is for its prices. Any other keeps the stores' modes, which saves rounds.
    """
    assert relaxed.x is not None
    width = problem.system.width
    start = relaxed.x
    if problem.has_exact_losses(x := problem.padded(x)):
        start = np.r_[x, start[width:]]
    relaxed = replace(relaxed, x=start)
    if accuracy is None:
        return run.dispatcher.solve_with_losses(problem, program, relaxed, run.clock, FOR_PRICES)
    held = program
    for family in problem.lazy:
        held = family.held_as_in(held, problem.completed(start[:width]))
    solution = run.dispatcher.solve_with_losses(problem, held, relaxed, run.clock, accuracy)
    if solution.x is None and held is not program:
        return run.dispatcher.solve_with_losses(problem, program, relaxed, run.clock, accuracy)
    return solution


def dispatch_once(
    run: Run, x: np.ndarray, start: np.ndarray | None = None, tolerance: float | None = None
) -> bool:
    """Whether the integers in x give a schedule. Each set of them is dispatched only once."""
    problem = run.problem
    key = blake2b(problem.completed(x)[problem.system.integer].astype(np.int64).data).digest()
    if key not in run.dispatched:
        run.dispatched[key] = dispatch(run, x, start, tolerance) is not None
    return run.dispatched[key]


def dispatch_past_soft_limits(run: Run, x: np.ndarray, accuracy: float) -> None:
    """Dispatch the integers in x as if no lazy limit with a price were there, and offer that.

    It is quick, and the schedule is valid once the judge has charged it for its violations.
    """
    problem = run.problem
    if (program := run.dispatcher.program(problem, x, run.clock)) is None:
        return
    limits = np.concatenate([lazy.limit_rows() for lazy in problem.lazy if lazy.is_soft])
    program = program.replace(rows=program.rows.emptied(limits))
    with suppress(SolverError):
        if program.terms:
            start = _start(run, program, None)
            solution = run.dispatcher.solve_on_curves(
                problem, program, start, run.clock, accuracy, Steps.EXACT
            )
        else:
            solution = run.dispatcher.solve(program, run.clock)
        if solution.x is not None:
            run.best.offer(problem, problem.completed(solution.x[: problem.system.width]), None)


def _first_steps(run: Run) -> Steps:
    system = run.problem.system
    is_slow = system.terms and run.dispatcher.nonlinear == "linearise" and has_many_dense_rows(system.rows)
    return Steps.ROUGH if is_slow else Steps.EXACT


def dispatch_duals(problem: Problem, duals: np.ndarray | None) -> DispatchDuals | None:
    """The duals of an assembled program, divided into the system's and the subproblems' stated rows."""
    if duals is None:
        return None
    of_system, of_blocks = np.split(duals, [problem.system.rows.size])
    return DispatchDuals(
        of_system, dict(zip(map(id, stated_constraints(problem)), of_blocks.tolist(), strict=False))
    )


def _find_lazy_rows(run: Run, x: np.ndarray, start: np.ndarray | None, accuracy: float) -> np.ndarray | None:
    """Add the rows that will bind. Each round takes one linearised step, not a whole local solve."""
    value = inf
    while (program := run.dispatcher.program(run.problem, x, run.clock)) is not None:
        near = _start(run, program, start)
        step = linearised_step(without_small_entries(program, near), near, run.clock, 100 * program.price)
        if step.x is None:
            break
        start = step.x[: run.problem.system.width]
        before = value
        value = program.value(step.x[: program.width])
        if not run.add_lazy_rows(start, step.duals) or abs(value - before) < accuracy * abs(value):
            break
    return start


def _start(run: Run, program: Program, start: np.ndarray | None) -> np.ndarray:
    """Where a nonlinear solve begins: as given, or at the incumbent, or at a relaxed solution."""
    if start is None:
        start = run.guess if run.best.incumbent is None else run.best.incumbent.x
    if start is None:
        start = solve_convex(run.envelope.relax(program), run.clock, proof=False).x
    width = run.problem.system.width
    start = np.zeros(width) if start is None else run.problem.padded(start[:width])
    return np.clip(np.r_[start, program.lower[width:]], program.lower, program.upper)

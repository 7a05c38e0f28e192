"""The exact dispatch of a commitment: an LP, a QP, or a local solve on the nonlinear curves."""

import logging
from math import inf

import numpy as np

from guc_pyomo.algorithms.ledger import Duals
from guc_pyomo.algorithms.run import Run
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.nonlinear.linearisation import linearised_step
from guc_pyomo.solvers.nonlinear.local import solve_locally
from guc_pyomo.solvers.program import Program, Solution

log = logging.getLogger("guc_pyomo")


def dispatch(
    run: Run, x: np.ndarray, start: np.ndarray | None = None, tolerance: float | None = None
) -> Solution | None:
    """Fix every integer as in x, solve the rest, and offer it. Returns the solution if it is valid.

    A nonlinear solve begins at `start`, and ends when a step gains less than `tolerance` of the cost.
    One that is given a tolerance is rough: it gives no prices, and may overload lines at their price.
    """
    accuracy, best = tolerance or float(np.clip(run.gap / 100, 1e-9, 1e-4)), run.ledger.cost
    try:
        if run.problem.system.terms and run.problem.grid is not None:
            start = _find_lines(run, x, start, accuracy)
        while (program := _with_integers_fixed(run, x)) is not None:
            problem, system = run.problem, run.problem.system
            if program.terms:
                start = _start(run, program, start)
                solution = solve_locally(program, start, run.clock, accuracy, run.nonlinear)
            else:
                solution = solve_convex(program, run.clock, proof=False)
            if solution.x is None:
                break
            x = start = solution.x[: system.width]
            duals = None
            if solution.duals is not None and not (tolerance and program.terms):
                rows = [id(row) for unit in problem.mip_units.values() for row in unit.constraints]
                blocks = dict(zip(rows, solution.duals[system.rows.size :].tolist(), strict=False))
                duals = Duals(solution.duals[: system.rows.size], blocks)
            if run.offer(x, duals) or (tolerance and run.ledger.cost < best):
                return solution
            if run.problem is problem:
                break
    except SolverError as error:
        log.warning("A dispatch failed: %s", error)
    return None


def _with_integers_fixed(run: Run, x: np.ndarray) -> Program | None:
    problem = run.problem
    x, whole = problem.completed(x), problem.system.integer.copy()
    problem.series(whole)[problem.on_dp] = False  # the commitment settles these
    program = assemble(problem, run.clock, problem.commitment(x)).fixed(np.flatnonzero(whole), x[whole])
    return None if (program.lower > program.upper).any() else program


def _find_lines(run: Run, x: np.ndarray, start: np.ndarray | None, accuracy: float) -> np.ndarray | None:
    """Bring in the limits that bind, by one linearised step for each round and not a whole local solve."""
    value = inf
    while (program := _with_integers_fixed(run, x)) is not None:
        step = linearised_step(program, _start(run, program, start), run.clock, 100 * program.price)
        if step.x is None:
            break
        start = step.x[: run.problem.system.width]
        before, value = value, program.value(step.x[: program.width])
        if not run.tighten(start, step.duals) or abs(value - before) < accuracy * abs(value):
            break
    return start


def _start(run: Run, program: Program, start: np.ndarray | None) -> np.ndarray:
    """Where a nonlinear solve begins."""
    if start is None:
        start = run.guess if run.ledger.incumbent is None else run.ledger.incumbent.x
    if start is None:
        start = solve_convex(run.envelope.relax(program), run.clock, proof=False).x
    width = run.problem.system.width
    start = np.zeros(width) if start is None else run.problem.padded(start[:width])
    return np.clip(np.r_[start, program.lower[width:]], program.lower, program.upper)


def dispatch_once(
    run: Run, x: np.ndarray, start: np.ndarray | None = None, tolerance: float | None = None
) -> bool:
    """Whether the integers in x give a schedule. Each set of them is dispatched only once."""
    first, system = run.problem.columns.size, run.problem.system
    others = np.round(run.problem.padded(x)[first:][system.integer[first:]]).astype(np.int64)
    if (key := run.problem.commitment(x).tobytes() + others.tobytes()) not in run.dispatched:
        run.dispatched[key] = dispatch(run, x, start, tolerance) is not None
    return run.dispatched[key]

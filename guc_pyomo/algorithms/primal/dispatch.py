"""The exact dispatch of a commitment: an LP, a QP, or a local solve on the nonlinear curves."""

import logging

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.errors import SolverError
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.interior import convex_solver
from guc_pyomo.solvers.nonlinear.ipopt import solve_by_ipopt
from guc_pyomo.solvers.nonlinear.linearisation import solve_by_linearisation
from guc_pyomo.solvers.program import Program, Solution, Status

log = logging.getLogger("guc_pyomo")

NONLINEAR = {"linearise": solve_by_linearisation, "ipopt": solve_by_ipopt}


def dispatch(run: Run, x: np.ndarray, clock: Clock | None = None, near: bool = True) -> bool:
    """Fix every integer as in x, solve the rest, and offer it. True if that gave a valid schedule.

    `near` says that the rest of x meets the linear rows, and so is a place to start a nonlinear solve.
    """
    problem, clock = run.problem, clock or run.clock
    integers = np.flatnonzero(problem.system.integer)
    program = run.assembler.assemble(problem.commitment(x)).fixed(integers, np.round(x[integers]))
    if (program.lower > program.upper).any():
        return False
    try:
        solution = (
            _solve_nonlinear(run, program, x if near else None, clock)
            if program.terms
            else solve_convex(program, clock)
        )
    except SolverError as error:
        log.warning("A dispatch failed: %s", error)
        return False
    return solution.x is not None and run.offer(solution.x, solution.duals)


def _solve_nonlinear(run: Run, program: Program, x: np.ndarray | None, clock: Clock) -> Solution:
    if x is None:
        relaxed = convex_solver(run.envelope.relax(program)).solve(clock)
        if relaxed.x is None:
            return relaxed
        x = relaxed.x
    width = run.problem.system.width
    start = np.concatenate([x[:width], program.lower[width:]])
    tolerance = float(np.clip(run.gap / 300, 1e-9, 1e-5))
    solution = Solution(Status.UNFINISHED)
    for name in sorted(NONLINEAR, key=lambda name: name != run.nonlinear):
        solution = NONLINEAR[name](program, start, clock, tolerance)
        if solution.x is not None:
            break
        log.info("The nonlinear dispatch by '%s' found no schedule for a commitment", name)
    return solution

"""A local optimum of a program with nonlinear terms, by successive linearisation or by Ipopt."""

import logging

import numpy as np

from guc_pyomo.errors import SolverError
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.nonlinear.ipopt import has_ipopt, solve_by_ipopt
from guc_pyomo.solvers.nonlinear.linearisation import solve_by_linearisation
from guc_pyomo.solvers.program import Program, Solution, Status

log = logging.getLogger("guc_pyomo")

NONLINEAR = {"linearise": solve_by_linearisation, "ipopt": solve_by_ipopt}


def solve_locally(
    program: Program, start: np.ndarray, clock: Clock, tolerance: float, first: str
) -> Solution:
    """Try the solver named `first`, and then the other if it gave no point or no duals."""
    best = Solution(Status.UNFINISHED)
    for name in sorted(NONLINEAR, key=lambda name: name != first):
        if name == "ipopt" and not has_ipopt():
            continue
        try:
            solution = NONLINEAR[name](program, start if best.x is None else best.x, clock, tolerance)
        except SolverError as error:
            log.info("The nonlinear solve by '%s' failed: %s", name, error)
            continue
        if solution.duals is not None or solution.status is Status.INFEASIBLE:
            return solution if solution.x is not None else best
        best = solution if best.x is None else best
    return best

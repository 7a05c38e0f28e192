"""A local optimum of a program with nonlinear terms, by successive linearisation or by Ipopt."""

import logging
from collections.abc import Callable

import numpy as np

from guc_pyomo.errors import SolverError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.nonlinear.ipopt import has_ipopt, solve_by_ipopt
from guc_pyomo.solvers.nonlinear.linearisation import Steps, solve_by_linearisation
from guc_pyomo.solvers.program import Program, Solution, Status

log = logging.getLogger("guc_pyomo")

NONLINEAR: dict[str, Callable[..., Solution]] = {"linearise": solve_by_linearisation, "ipopt": solve_by_ipopt}


def solve_locally(
    program: Program,
    start: np.ndarray,
    clock: Clock,
    tolerance: float,
    first: str,
    steps: Steps = Steps.EXACT,
) -> Solution:
    """Try the solver named `first`, and then the other if it gave no point or no duals."""
    best = Solution(Status.UNFINISHED)
    for name in sorted(NONLINEAR, key=lambda name: name != first):
        if name == "ipopt" and not has_ipopt():
            continue
        options = {"steps": steps} if name == "linearise" else {}
        try:
            solution = NONLINEAR[name](
                program, start if best.x is None else best.x, clock, tolerance, **options
            )
        except SolverError as error:
            log.info("The nonlinear solve by '%s' failed: %s", name, error)
            continue
        if solution.duals is not None or solution.status is Status.INFEASIBLE:
            return solution if solution.x is not None else best
        best = solution if best.x is None else best
    return best

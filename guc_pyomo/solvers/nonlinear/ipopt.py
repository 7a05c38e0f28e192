"""Local solves by Ipopt, a nonlinear interior-point solver (Wächter and Biegler, 2006), through cyipopt."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.nonlinear.bridge import Bridge
from guc_pyomo.solvers.nonlinear.linearisation import violation
from guc_pyomo.solvers.program import Program, Solution, Status

CONVERGED = 0
"""Ipopt's status Solve_Succeeded. At its "acceptable" level, the duals can be too inaccurate for prices."""
ACCEPTABLE = 1

STEEPEST = 100.0
"""The largest entry that a scaled constraint has in its gradient at the start. It is Ipopt's default."""

OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",
    "constr_viol_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-6,
    "bound_relax_factor": 1e-11,
    "mu_strategy": "adaptive",
    "max_iter": 500,
}


def require_ipopt(alternative: str = "The default, 'linearise', does not need it") -> None:
    try:
        import cyipopt  # noqa: F401
    except (ImportError, OSError) as error:
        raise ValueError(
            f"Ipopt cannot be loaded ({error}). It comes with guc-pyomo on Python 3.11 to 3.13 for Linux,"
            " Apple silicon and 64-bit Intel Windows. Elsewhere run `conda install -c conda-forge cyipopt`,"
            " or install Ipopt (`brew install ipopt`, `apt install coinor-libipopt-dev`) and run"
            f" `pip install cyipopt`. {alternative}"
        ) from error


def has_ipopt() -> bool:
    try:
        require_ipopt()
    except ValueError:
        return False
    return True


class IpoptAnswer(NamedTuple):
    """Where Ipopt stopped. The point may be a little outside its bounds."""

    x: np.ndarray
    row_duals: np.ndarray
    term_duals: list[np.ndarray]
    """For each batch: the cost of adding 1 to the function in each term's own constraint."""
    status: int
    message: str


def run_ipopt(
    bridge: Bridge, start: np.ndarray, options: Mapping[str, Any], sizes: np.ndarray | None = None
) -> IpoptAnswer:
    """Run Ipopt once. It works on the columns divided by their `sizes`, if those are given."""
    import cyipopt

    program = bridge.program
    kept = bridge.reduction.kept
    rows = bridge.rows
    problem = cyipopt.Problem(
        len(kept), rows.size, bridge, program.lower[kept], program.upper[kept], rows.lower, rows.upper
    )
    for name, value in {**OPTIONS, **options}.items():
        problem.add_option(name, value)
    if sizes is not None:
        problem.add_option("nlp_scaling_method", "user-scaling")
        problem.set_problem_scaling(*_scaling(bridge, start[kept], sizes[kept]))
    found, info = problem.solve(start[kept])
    duals = np.zeros(program.rows.size + sum(len(terms.result) for terms in program.terms))
    duals[bridge.used] = -program.price * info["mult_g"]
    of_rows, of_terms = np.split(duals, [program.rows.size])
    message = info["status_msg"].decode()
    return IpoptAnswer(bridge.restore(found), of_rows, bridge.by_batch(-of_terms), info["status"], message)


def _scaling(bridge: Bridge, x: np.ndarray, sizes: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the factors on the objective, the variables and the constraints.

    A constraint is divided by the size of its columns. As in Ipopt's own scaling, it is divided by more if
    its gradient would otherwise be steep.
    """
    rows, columns = bridge.jacobianstructure()
    steepest = np.full(bridge.rows.size, 1e-8)
    np.maximum.at(steepest, rows, np.abs(bridge.jacobian(x)) * sizes[columns])
    divisors = np.minimum(steepest.clip(1.0), np.maximum(sizes.max(), steepest / STEEPEST))
    dearest = (np.abs(bridge.gradient(x)) * sizes).max()
    return 1 / max(sizes.max(), 3 * dearest / STEEPEST), 1 / sizes, 1 / divisors


def solve_by_ipopt(program: Program, start: np.ndarray, clock: Clock, tolerance: float = 1e-6) -> Solution:
    """A local optimum of the exact program, or a feasible point with no duals if Ipopt stopped early."""
    if not has_ipopt():  # a solve that names Ipopt has already passed `require_ipopt`
        return Solution(Status.UNFINISHED)
    clock.check()
    bridge = Bridge(program, clock)
    kept = bridge.reduction.kept
    if not bridge.consistent or not len(kept):
        return Solution(Status.UNFINISHED)
    answer = run_ipopt(bridge, start, {"tol": max(tolerance, 1e-8)})
    x = np.clip(answer.x, program.lower, program.upper)
    if violation(program, x) > 1 or program.rows.excess(x).max(initial=0) > 1e-5:
        return Solution(Status.UNFINISHED)
    if answer.status != CONVERGED:
        return Solution(Status.UNFINISHED, x, None, program.value(x))
    return Solution(Status.OPTIMAL, x, answer.row_duals, program.value(x))

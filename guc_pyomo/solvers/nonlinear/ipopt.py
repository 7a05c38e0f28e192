"""Local solves by Ipopt, a nonlinear interior-point solver (Wächter and Biegler, 2006), through cyipopt.

Ipopt gets exact sparse first and second derivatives, computed for whole batches of terms at once.
"""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.nonlinear.linearisation import violation
from guc_pyomo.solvers.program import Program, Solution, Status

CONVERGED = 0
"""Ipopt's status Solve_Succeeded. At its "acceptable" level, the duals can be too inaccurate for prices."""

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


def require_ipopt() -> None:
    try:
        import cyipopt  # noqa: F401
    except (ImportError, OSError) as error:
        raise ValueError(
            f"Ipopt cannot be loaded ({error}). It comes with guc-pyomo on Python 3.11 to 3.13 for Linux,"
            " Apple silicon and 64-bit Intel Windows. Elsewhere run `conda install -c conda-forge cyipopt`,"
            " or install Ipopt (`brew install ipopt`, `apt install coinor-libipopt-dev`) and run"
            " `pip install cyipopt`. The default, 'linearise', does not need it"
        ) from error


def has_ipopt() -> bool:
    try:
        require_ipopt()
    except ValueError:
        return False
    return True


class Bridge:
    """The callbacks that cyipopt asks for.

    The variables are the program's free columns. The constraints are its linear rows, and then its terms.
    """

    def __init__(self, program: Program, clock: Clock) -> None:
        self.program = program
        self.clock = clock
        self.reduction = program.reduced()
        rows = self.reduction.rows(program.rows)
        self.used = np.flatnonzero(np.diff(rows.matrix.indptr) > 0)
        self.rows = rows.take(self.used)
        self.consistent = not np.delete((rows.lower > 1e-6) | (rows.upper < -1e-6), self.used).any()
        kept = self.reduction.kept
        self.cost, self.square = program.cost[kept] / program.price, program.square[kept] / program.price
        self.size = self.rows.size + sum(len(terms.result) for terms in program.terms)
        """The number of constraints."""
        linear = self.rows.matrix.tocoo()
        self._linear = linear.data
        self._jacobian_places = np.hstack([(linear.row, linear.col), *self._places_of_gradients()])
        self._hessian_places = self._places_of_hessian()
        # A fixed column has the position -1, and Ipopt is not given its derivatives.
        self._in_jacobian = self._jacobian_places[1] >= 0
        self._in_hessian = self._hessian_places[1] >= 0

    def _places_of_gradients(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The rows and columns of the terms' entries in the Jacobian, in the order of `jacobian`."""
        places = []
        position = self.reduction.position
        count = self.rows.size
        for terms in self.program.terms:
            rows = count + np.arange(len(terms.result))
            places += [(rows, position[column]) for column in (terms.result, *terms.arguments.T)]
            count += len(rows)
        return places

    def _places_of_hessian(self) -> np.ndarray:
        """[row or column, entry]: the Hessian's lower triangle, in the order of `hessian`."""
        position = self.reduction.position
        diagonal = np.arange(len(self.reduction.kept))
        places = [(diagonal, diagonal)]
        for terms in self.program.terms:
            places += [
                (position[terms.arguments[:, i]], position[terms.arguments[:, j]]) for i, j in _pairs(terms)
            ]
        return np.sort(np.hstack(places), axis=0)[::-1]

    def objective(self, x: np.ndarray) -> float:
        return float(self.cost @ x + self.square @ (x * x))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.cost + 2 * self.square * x

    def constraints(self, x: np.ndarray) -> np.ndarray:
        full = self.reduction.restore(x)
        return np.concatenate([self.rows.matrix @ x, *(terms.excess(full) for terms in self.program.terms)])

    def jacobianstructure(self) -> tuple[np.ndarray, ...]:
        return tuple(self._jacobian_places[:, self._in_jacobian])

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        full = self.reduction.restore(x)
        values = [self._linear]
        for terms in self.program.terms:
            values += [np.ones(len(terms.result)), *-terms.gradient(full[terms.arguments]).T]
        return np.concatenate(values)[self._in_jacobian]

    def hessianstructure(self) -> tuple[np.ndarray, ...]:
        return tuple(self._hessian_places[:, self._in_hessian])

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, weight: float) -> np.ndarray:
        full = self.reduction.restore(x)
        values = [2 * weight * self.square]
        count = self.rows.size
        for terms in self.program.terms:
            own = multipliers[count : (count := count + len(terms.result))]
            values += [-own * terms.derivative(full[terms.arguments], i, j) for i, j in _pairs(terms)]
        return np.concatenate(values)[self._in_hessian]

    def intermediate(self, *progress: Any) -> bool:
        return self.clock.remaining > 0


def _pairs(terms: Any) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(terms.arguments.shape[1]), 2))


def solve_by_ipopt(program: Program, start: np.ndarray, clock: Clock, tolerance: float = 1e-6) -> Solution:
    """A local optimum of the exact program, or a feasible point with no duals if Ipopt stopped early."""
    try:
        import cyipopt
    except (ImportError, OSError):  # a solve that names Ipopt has already passed `require_ipopt`
        return Solution(Status.UNFINISHED)

    clock.check()
    bridge = Bridge(program, clock)
    kept = bridge.reduction.kept
    rows = bridge.rows
    if not bridge.consistent or not len(kept):
        return Solution(Status.UNFINISHED)
    exact = np.zeros(bridge.size - rows.size)
    lower, upper = np.concatenate([rows.lower, exact]), np.concatenate([rows.upper, exact])
    problem = cyipopt.Problem(
        len(kept), bridge.size, bridge, program.lower[kept], program.upper[kept], lower, upper
    )
    for name, value in (OPTIONS | {"tol": max(tolerance, 1e-8)}).items():
        problem.add_option(name, value)
    found, info = problem.solve(start[kept])
    x = np.clip(bridge.reduction.restore(found), program.lower, program.upper)
    activity = rows.matrix @ x[kept]
    if (
        violation(program, x) > 1
        or np.maximum(rows.lower - activity, activity - rows.upper).max(initial=0) > 1e-5
    ):
        return Solution(Status.UNFINISHED)
    if info["status"] != CONVERGED:
        return Solution(Status.UNFINISHED, x, None, program.value(x))
    duals = np.zeros(program.rows.size)
    duals[bridge.used] = -program.price * info["mult_g"][: rows.size]
    return Solution(Status.OPTIMAL, x, duals, program.value(x))

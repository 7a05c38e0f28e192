"""Where a dual method starts: prices from the merit order, or from the LP relaxation."""

import numpy as np

from guc_pyomo.algorithms.engine import optimum
from guc_pyomo.algorithms.run import Run
from guc_pyomo.diagnosis.overloads import overloaded_lines
from guc_pyomo.errors import Infeasible
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.merit import merit_order
from guc_pyomo.solvers.convex import solve_to_tolerance
from guc_pyomo.solvers.nonlinear.linearisation import linearised
from guc_pyomo.solvers.program import Status

ROUNDS = 30


def merit_prices(run: Run) -> np.ndarray:
    """Prices of the linking rows, with the lazy rows brought in that the merit order violates.

    Nonlinear terms stand as their tangents: rivers have fixed heads. A run that was given prices keeps them.
    """
    if run.dual is not None and (run.guess is not None or not run.problem.system.terms):
        return np.pad(run.dual.prices, (0, len(run.problem.linking) - len(run.dual.prices)))
    value = -np.inf
    for _ in range(ROUNDS):
        problem, system = run.problem, run.problem.system
        program = linearised(system, _middle(run), 100 * system.price) if system.terms else system
        merit, point = merit_order(problem, program)
        solution = solve_to_tolerance(run.convex_solver(merit), run.clock, 1e-3)
        if solution.status is Status.UNBOUNDED:  # an edit gains more from a shortage than the shortage costs
            prices = np.zeros(0)
            break
        solution = optimum(run, solution)
        assert solution.x is not None and solution.duals is not None
        run.guess, prices = point(solution.x), solution.duals[problem.linking]
        is_short = solution.x[merit.width - 2 * len(prices) :].max(initial=0.0) > 1e-3
        if (
            is_short
            and problem.grid is not None
            and not problem.grid.is_soft
            and (cause := overloaded_lines(run.tighten, lambda: run.problem, run.clock))
        ):
            raise Infeasible(cause)
        if not run.tighten(run.guess, solution.duals[: system.rows.size]) and run.problem is problem:
            break
        before, value = value, solution.value
        if run.has_large_system and abs(value - before) < run.ledger.allowed(value) / 2:
            break
    prices = prices if run.dual is None else run.dual.prices
    return np.pad(prices, (0, len(run.problem.linking) - len(prices)))


def _middle(run: Run) -> np.ndarray:
    """Mid-range, but for the arguments after a term's second: a spill is mostly nil."""
    lower, upper = run.problem.system.ranges()
    with np.errstate(invalid="ignore"):
        x = np.where(np.isfinite(upper - lower), (lower + upper) / 2, np.clip(1.0, lower, upper))
    for terms in run.problem.system.terms:
        x[terms.arguments[:, 2:]] = np.clip(0.0, lower, upper)[terms.arguments[:, 2:]]
    return x


def refine_envelope(run: Run) -> None:
    """Cut the relaxation of the nonlinear terms at merit-order solutions, while that raises its value."""
    if not run.envelope.terms:
        return
    solver, value = (
        run.convex_solver(merit_order(run.problem, run.envelope.relax(run.problem.system))[0]),
        -np.inf,
    )
    for _ in range(ROUNDS):
        if (solution := solver.solve(run.clock)).status is Status.UNBOUNDED:
            return
        solution = optimum(run, solution)
        gain, value = solution.value - value, solution.value
        assert solution.x is not None
        solver.add_rows(run.envelope.separate(solution.x))
        solver.refine(run.ledger.allowed(value) / 2)
        if gain < max(run.gap, 1e-5) * abs(value) / 20:
            return


def relaxation_prices(run: Run) -> np.ndarray:
    """Prices of the linking rows in the whole model's LP relaxation."""
    solution = optimum(
        run, run.convex_solver(run.envelope.relax(assemble(run.problem, run.clock))).solve(run.clock)
    )
    assert solution.duals is not None
    return solution.duals[run.problem.linking]

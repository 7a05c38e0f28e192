"""Where a dual method starts: prices from the merit order, or from the LP relaxation of the whole model."""

from math import inf

import numpy as np

from guc_pyomo.algorithms.bounds.lagrangian import price_at
from guc_pyomo.algorithms.run import Run
from guc_pyomo.diagnosis.lazy_limits import unkeepable_limits
from guc_pyomo.errors import Infeasible
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.merit import MeritOrder
from guc_pyomo.solvers.convex import Interior, SiftingWithFallback, solve_to_tolerance
from guc_pyomo.solvers.dense_rows import has_many_dense_rows
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.nonlinear.linearisation import linearised
from guc_pyomo.solvers.program import Program, Solution, Status

ROUNDS = 30
"""The most solves of the merit order. A row that they do not find is found later, in a dearer LP."""


def merit_prices(run: Run, rounds: int = ROUNDS) -> np.ndarray:
    """Prices of the linking rows. The lazy rows that the merit order violates are brought in on the way.

    A run that was given prices keeps them. It still solves the merit order if a nonlinear dispatch, or the
    LP of a congested network, needs a start. A model that is no power system has no merit order, and gets the
    prices of its LP relaxation.
    """
    run.choose_network_form()
    if run.dual is None or (run.guess is None and (run.problem.system.terms or run.problem.is_by_loops)):
        prices = _solve_merit_order(run, rounds) if run.problem.is_power_system else relaxation_prices(run)
    return run.problem.padded_prices(prices if run.dual is None else run.dual.prices)


def _solve_merit_order(run: Run, rounds: int) -> np.ndarray:
    value = -inf
    duals = None
    for _ in range(rounds):
        problem = run.problem
        merit = MeritOrder(problem, _with_fixed_heads(problem.system))
        solver, solution = _solve_once(run, merit, duals)
        if solution.status is Status.UNBOUNDED:  # an edit gains more from a shortage than the shortage costs
            return np.zeros(0)
        run.optimum(solution)
        assert solution.x is not None and solution.duals is not None
        run.guess = merit.point(solution.x)
        duals = solution.duals[: problem.system.rows.size]
        prices = duals[problem.linking]
        if isinstance(solver, SiftingWithFallback):
            run.dispatcher.working_set = solver.working_set().at_point(run.guess)
            point, _ = price_at(run, problem.system, solution.duals)
            run.keep_dual(point)
            run.record("merit", point.value)
        if merit.is_short(solution.x) and (
            cause := unkeepable_limits(run.add_lazy_rows, lambda: run.problem, run.clock)
        ):
            raise Infeasible(cause)
        run.add_lazy_rows(run.guess, duals)
        if run.choose_network_form():
            prices = np.zeros(0)
            continue
        has_settled = abs(solution.value - value) < run.best.allowance(solution.value) / 2
        if run.problem is problem or (run.has_large_system and has_settled):
            break
        value = solution.value
    return prices


def _solve_once(
    run: Run, merit: MeritOrder, duals: np.ndarray | None
) -> tuple[Highs | Interior | SiftingWithFallback, Solution]:
    """With rivers, dense rows make a solve slow. So they lose their small entries, near the last solution."""
    programs = [merit.program]
    if run.problem.system.terms and run.guess is not None and has_many_dense_rows(merit.program.rows):
        programs.insert(0, merit.roughly(run.guess, duals))
    for program in programs:
        solver = run.fixed_size_solver(program, presolve="off")
        solution = solve_to_tolerance(solver, run.clock, 1e-3)
        if solution.x is not None:  # the rough rows may have no solution where the exact ones do
            break
    return solver, solution


def _with_fixed_heads(system: Program) -> Program:
    """The nonlinear terms as their tangents at mid-range. Arguments past the second, such as spill, are 0."""
    if not system.terms:
        return system
    lower, upper = system.ranges()
    with np.errstate(invalid="ignore"):
        x = np.where(np.isfinite(upper - lower), (lower + upper) / 2, np.clip(1.0, lower, upper))
    for terms in system.terms:
        x[terms.arguments[:, 2:]] = np.clip(0.0, lower, upper)[terms.arguments[:, 2:]]
    return linearised(system, x, 100 * system.price)


def refine_envelope(run: Run) -> None:
    """Cut the nonlinear terms' relaxation at the merit order's solutions, while its value rises."""
    if not run.envelope.terms:
        return
    solver = run.convex_solver(MeritOrder(run.problem, run.envelope.relax(run.problem.system)).program)
    value = -inf
    for _ in range(ROUNDS):
        if (solution := solver.solve(run.clock)).status is Status.UNBOUNDED:
            return
        gain = run.optimum(solution).value - value
        value = solution.value
        assert solution.x is not None
        solver.add_rows(run.envelope.separate(solution.x))
        solver.refine(run.best.allowance(value) / 2)
        if gain < max(run.gap, 1e-5) * abs(value) / 20:
            return


def relaxation_prices(run: Run) -> np.ndarray:
    """Prices of the linking rows in the LP relaxation of the whole model."""
    relaxation = run.envelope.relax(assemble(run.problem, run.clock))
    solution = run.optimum(run.fixed_size_solver(relaxation).solve(run.clock))
    assert solution.duals is not None
    if not run.problem.is_power_system:
        run.best.raise_bound(solution.bound)
        run.record("relaxation", solution.bound)
    return solution.duals[run.problem.linking]

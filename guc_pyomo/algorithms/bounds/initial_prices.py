"""What every decomposition does first: merit-order prices, and a relaxation of the curves refined at them."""

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.merit import merit_order
from guc_pyomo.problem.subproblems import NoSchedule
from guc_pyomo.solvers.interior import convex_solver
from guc_pyomo.solvers.program import Status

ROUNDS = 30
PROBING_SECONDS = 5.0


def starting_prices(run: Run) -> np.ndarray:
    """Prices of the linking rows. A run that was given some keeps them."""
    problem, envelope = run.problem, run.envelope
    if run.prices is not None and not envelope.terms:
        return run.prices
    highs = convex_solver(merit_order(problem, envelope.relax(problem.system)))
    value, probed = -np.inf, False
    for _ in range(ROUNDS):
        solution = highs.solve(run.clock)
        if solution.status is Status.INFEASIBLE:
            raise NoSchedule
        if solution.x is None or solution.duals is None:
            run.clock.check()
            raise SolverError(
                "the relaxation is unbounded; bound the variables of added costs and nonlinear terms"
            )
        gain, value = solution.value - value, solution.value
        slack = max(run.gap, 1e-5) * abs(value) / 20
        if envelope.terms and gain < 4 * slack:
            # Cuts have done what they can in these boxes. Narrow the boxes, for as long as that pays.
            excess = (
                sum(np.abs(terms.excess(solution.x)).sum() for terms in envelope.terms) * problem.system.price
            )
            if (probed and gain < slack) or excess < 4 * slack:
                break
            probed = True
            envelope.narrow(solution.x, run.clock.within(PROBING_SECONDS, share=0.05))
        else:
            probed = False
        cuts = envelope.separate(solution.x)
        highs.add_rows(cuts)
        if not highs.refine(10 * slack) and not envelope.terms:
            break
    assert solution.duals is not None
    return solution.duals[problem.linking] if run.prices is None else run.prices


def relaxation_prices(run: Run) -> np.ndarray:
    """Prices of the linking rows in the whole model's LP relaxation."""
    solution = convex_solver(run.envelope.relax(run.assembler.assemble())).solve(run.clock)
    if solution.status is Status.INFEASIBLE:
        raise NoSchedule
    if solution.duals is None:
        run.clock.check()
        raise SolverError("the LP relaxation has no optimum")
    return solution.duals[run.problem.linking]

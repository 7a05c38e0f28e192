"""A schedule before any bound, where the bound will be slow to come."""

from math import inf

import numpy as np

from guc_pyomo.algorithms.primal.dispatch import dispatch
from guc_pyomo.algorithms.primal.price_repair import repair_by_prices
from guc_pyomo.algorithms.primal.repair import try_commitment
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp import compiler
from guc_pyomo.components.thermal.dp.layout import ON
from guc_pyomo.components.thermal.dp.solver import SMALL

MARKUPS = (1.0, 1.1, 1.3, 2.0)

ROUGHLY = 1e-3
"""Of the cost: how near its local optimum the first dispatch on nonlinear curves has to be."""


def first_schedule(run: Run, prices: np.ndarray) -> None:
    """For nonlinear terms, and for a DP that is still being compiled while the clock runs."""
    problem = run.problem
    is_uncompiled = run.clock.remaining < inf and problem.unit_periods > SMALL and compiler.loaded() is None
    if run.ledger.incumbent is not None or not (problem.system.terms or is_uncompiled):
        return
    for markup in MARKUPS:
        answers = run.units.solve(-markup * problem.multiplier(prices))
        if try_commitment(run, answers.x, "first", ROUGHLY):
            run.dispatched.clear()  # it is worth dispatching well, should it come up again
            break
    else:
        repair_by_prices(run, problem.commitment(run.units.solve(-problem.multiplier(prices)).x), prices)
    run.record("first")


def dispatch_fixed_commitment(run: Run) -> bool:
    """Where every unit is held on or off, a convex dispatch is the whole solve. True if it was."""
    problem, system = run.problem, run.problem.system
    is_fixed = (problem.series(system.lower)[:, ON] == problem.series(system.upper)[:, ON]).all()
    if not is_fixed or problem.mip_units or system.terms or system.integer[problem.columns.size :].any():
        return False
    answers = run.units.solve(np.zeros(len(problem.owner)))  # proves that each unit can keep its states
    if (solution := dispatch(run, answers.x)) is not None and not run.problem.system.integer[
        problem.columns.size :
    ].any():
        run.ledger.raise_bound(solution.bound)
        run.record("dispatch")
    return run.ledger.reached

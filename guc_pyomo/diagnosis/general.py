"""Why a model that is no power system has no optimum."""

from contextlib import suppress

import numpy as np

from guc_pyomo.errors import SolverError
from guc_pyomo.problem.assembly import assemble, stated_constraints
from guc_pyomo.problem.problem import Problem
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Rows, Status
from guc_pyomo.solvers.scaling import TYPICAL
from guc_pyomo.tables.wording import some

PATIENCE = 10.0
"""Seconds for the search for a cause."""


def is_unbounded(problem: Problem, clock: Clock) -> bool | None:
    """Return whether the objective can be improved without limit. Returns None if the model is infeasible.

    A MIP with rational data is unbounded if it is feasible and its LP relaxation has an improving ray (Meyer,
    1974). The answer is False, whether or not the model is feasible, if there is no such ray.
    """
    system = problem.system
    cheaper_end = np.where(system.cost > 0, *system.ranges())
    if np.isfinite(cheaper_end[system.cost != 0]).all():
        return False
    whole = assemble(problem, clock)
    ray = Highs(_directions(whole)).solve(clock, proof=False)
    if ray.x is None or ray.value > -1e-6 * whole.price:
        return False
    solution = Highs(whole.without_cost(), mixed=True).solve(clock)
    if solution.x is None and solution.status is not Status.INFEASIBLE:
        raise Stopped
    return True if solution.x is not None else None


def _directions(program: Program) -> Program:
    """Return the LP over the directions in which the program can be left for ever, cut off at TYPICAL."""
    rows = program.rows
    ends = (np.where(np.isinf(limit), limit, 0.0) for limit in (rows.lower, rows.upper))
    bounds = (
        np.where(np.isinf(bound), np.sign(bound) * TYPICAL, 0.0) for bound in (program.lower, program.upper)
    )
    return Program.linear(Rows(rows.matrix, *ends), *bounds).replace(cost=program.cost, price=program.price)


def why_infeasible(problem: Problem, clock: Clock) -> str:
    """Return the constraints that have to be missed, in words. Linking ones are blamed where that will do."""
    system = problem.system
    if len(clashes := np.flatnonzero(system.lower > system.upper)):
        return f"The model is infeasible: no value is left for {problem.binding.variables[clashes[0]].name}"
    clock = clock.within(PATIENCE)
    with suppress(Stopped, SolverError):
        whole = assemble(problem, clock).without_cost().replace(implied=None)
        labels = [*problem.labels, *stated_constraints(problem)]
        for count in dict.fromkeys((system.rows.size, whole.rows.size)):
            elastic = whole.elastic(np.arange(count), np.ones(count))
            if (x := Highs(elastic, mixed=True, mip_rel_gap=0.1).solve(clock, proof=False).x) is None:
                continue
            misses = x[whole.width :].reshape(2, count).sum(axis=0)
            scales = problem.binding.row_scale
            causes = [
                f"{labels[row].name} by {misses[row] / scales.get(id(labels[row]), 1.0):.6g}"
                for row in np.flatnonzero(misses > 1e-6)
            ]
            if causes:
                return f"The model is infeasible. It would have a solution if it could miss {some(causes)}"
    return "The model is infeasible, and the cause was not found"

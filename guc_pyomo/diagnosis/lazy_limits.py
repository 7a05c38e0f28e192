"""Whether hard lazy limits, such as a large network's, can be kept at all.

The test keeps only the rows that the lazy families have added, and the bounds of the columns. That ignores
everything that the devices do between periods, so it is quick, and a limit that it cannot keep is a proof.
"""

from collections.abc import Callable

import numpy as np

from guc_pyomo.problem.lazy import LazyRows
from guc_pyomo.problem.problem import Problem
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.program import Program

ROUNDS = 30
"""The most LPs. Each may bring in further limits."""
TOLERANCE = 1e-2
"""The MW by which the limits have to be missed in all, for that to count as a proof."""

AddRows = Callable[[np.ndarray, np.ndarray], bool]
"""Brings in the lazy rows that a solution with these duals violates. True if there were any."""


def unkeepable_limits(add_rows: AddRows, current: Callable[[], Problem], clock: Clock) -> str:
    """The least violations in words, if they prove infeasibility. `current` gives the Problem as it grows."""
    causes = (_unkeepable(lazy, add_rows, current, clock) for lazy in current().lazy if not lazy.is_soft)
    return next(filter(None, causes), "")


def _unkeepable(lazy: LazyRows, add_rows: AddRows, current: Callable[[], Problem], clock: Clock) -> str:
    for _ in range(ROUNDS):
        problem = current()
        limits = lazy.limit_rows()
        if not len(limits):
            break
        system = problem.system
        first = problem.compiled_rows
        subproblems = problem.subproblems
        rows = system.rows.take(np.arange(first, system.rows.size))
        unused = np.flatnonzero(np.bincount(rows.matrix.indices, minlength=system.width) == 0)
        upper = subproblems.bounds_in(system, subproblems.fixed_states(system))[1]
        program = Program.linear(rows, system.lower, upper).fixed(unused, 0.0)
        solution = solve_convex(program.elastic(limits - first, np.ones(len(limits))), clock, proof=False)
        if solution.x is None or solution.duals is None:
            break
        if not add_rows(solution.x[: system.width], np.r_[np.zeros(first), solution.duals] * system.price):
            excess = solution.x[system.width + len(limits) :]
            return (
                lazy.describe(excess * (excess > TOLERANCE / len(limits)))
                if solution.bound > TOLERANCE
                else ""
            )
    return ""

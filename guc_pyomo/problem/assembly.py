"""Put the system and the subproblems back together: as the whole MIP, a part of it, or a dispatch."""

from functools import singledispatch
from typing import Any

import numpy as np

from guc_pyomo.problem.problem import Problem
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import FREE, OutputRange


@singledispatch
def assemble(
    problem: Problem, clock: Clock, states: np.ndarray | None = None, outputs: OutputRange | None = None
) -> Program:
    """Return the model with its decisions held in `states`. It begins with the system's rows and columns.

    A subproblem with no free decision has to be held in a commitment that it can keep. `outputs` may then
    narrow its range of power.
    """
    clock.check()
    subproblems = problem.subproblems
    program = problem.system.copy()
    states = subproblems.free_states() if states is None else states
    columns = subproblems.decisions.columns
    is_held = (states != FREE) & program.integer[columns]  # a modeler may have relaxed a decision to a share
    program.lower[columns[is_held]] = np.maximum(program.lower[columns], states)[is_held]
    program.upper[columns[is_held]] = np.minimum(program.upper[columns], states)[is_held]
    if stated := [group.stated_rows for group in subproblems.groups if group.stated_rows.size]:
        program = program.with_rows(*stated)
    for group, own_states in subproblems.by_group(states):
        program = group.with_own_rows(program, own_states, outputs)
    return program


def stated_constraints(problem: Problem) -> list[Any]:
    """The Pyomo constraints of the rows that come right after the system's in an assembled program."""
    return [constraint for group in problem.subproblems.groups for constraint in group.constraints]

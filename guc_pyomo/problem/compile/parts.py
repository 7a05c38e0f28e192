"""Take parts of the system out of it, as subproblems that are solved from their compiled rows."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import SYSTEM, Subproblems
from guc_pyomo.solvers.knapsack import Knapsack
from guc_pyomo.solvers.program import Program
from guc_pyomo.solvers.ranges import with_implied_ranges
from guc_pyomo.subproblems.group import Decisions, OwnedColumns
from guc_pyomo.subproblems.mip_blocks import MipBlock, MipBlocks, by_kind_of_solver
from guc_pyomo.subproblems.own_solvers import KnapsackSolver, OwnSolver


class Part(NamedTuple):
    """Some columns that are to be one subproblem: a component's block, an edit's, or a part of any model."""

    key: Hashable
    """What a modeler calls it, to give it a solver."""
    name: str
    """What a message calls it."""
    columns: np.ndarray
    role: np.ndarray
    period: np.ndarray
    """These two are by entry of `columns`."""
    decisions: np.ndarray
    """[decision, period]: columns."""
    kinds: Sequence[str]
    capacity: float
    takes: Callable[[Any], bool]
    """Whether a row over its columns alone, which has this label, is its own. If not, that row is linking."""
    reason: str = ""
    """Why it needs a MIP, if there is more to say than that it has no faster solver."""
    solver: Callable[[Program, list[Any]], OwnSolver] | None = None
    """Makes its own solver, from its program and the constraints behind that program's rows."""


def with_parts(problem: Problem, parts: Sequence[Part]) -> Problem:
    """Return the Problem with these further subproblems. Any other row on their columns is linking."""
    if not parts:
        return problem
    system = problem.system
    numbered = dict(enumerate(parts, start=problem.subproblems.count))
    owner = np.full(len(problem.owner), SYSTEM)
    for i, part in numbered.items():
        owner[part.columns] = i
    row_owner = system.rows.owners(owner)
    for row in np.flatnonzero(row_owner != SYSTEM).tolist():
        if not numbered[row_owner[row]].takes(problem.labels[row]):
            row_owner[row] = SYSTEM
    blocks = {i: _block(problem, part, np.flatnonzero(row_owner == i)) for i, part in numbered.items()}
    groups = [_group(alike, numbered, problem.periods) for alike in by_kind_of_solver(blocks)]
    kept = np.flatnonzero(row_owner == SYSTEM)
    return replace(
        problem,
        system=_with_finite_bounds(system, row_owner, owner).replace(rows=system.rows.take(kept)),
        labels=tuple(problem.labels[row] for row in kept),
        subproblems=Subproblems([*problem.subproblems.groups, *groups], len(owner), problem.periods),
    )


def _with_finite_bounds(system: Program, row_owner: np.ndarray, owner: np.ndarray) -> Program:
    """Return the system with implied bounds in place of the infinite ones of the parts' columns.

    The system's copies of those columns need them. A bound that a part's own rows imply is preferred, since
    it leaves the part as it was.
    """
    lacks_bound = np.isinf([system.lower, system.upper]) & (owner != SYSTEM)
    if not lacks_bound.any():
        return system
    own_rows = system.rows.take(np.flatnonzero(row_owner != SYSTEM))
    ends = np.array(with_implied_ranges(system.replace(rows=own_rows, terms=(), implied=None)).ranges())
    ends = np.where(np.isfinite(ends), ends, system.ranges())
    ends = np.where(system.integer, [np.ceil(ends[0]), np.floor(ends[1])], ends)
    lower, upper = np.where(lacks_bound, ends, [system.lower, system.upper])
    return system.replace(lower=lower, upper=upper)


def _block(problem: Problem, part: Part, own: np.ndarray) -> MipBlock:
    rows = problem.system.rows.take(own)
    constraints = [problem.labels[row] for row in own]
    block = MipBlock(rows, constraints, part.reason)
    if part.solver is None and len(own) != 1:
        return block
    program = problem.system.part(rows, np.sort(part.columns))
    if part.solver is not None:
        return block._replace(own_solver=part.solver(program, constraints))
    knapsack = Knapsack.of(program, problem.binding.row_scale.get(id(constraints[0]), 1.0))
    return block if knapsack is None else block._replace(own_solver=KnapsackSolver(knapsack, program))


def _group(blocks: dict[int, MipBlock], numbered: dict[int, Part], periods: int) -> MipBlocks:
    parts = [numbered[i] for i in blocks]
    columns = OwnedColumns(
        np.concatenate([part.columns for part in parts]),
        np.repeat(list(blocks), [len(part.columns) for part in parts]),
        np.concatenate([part.role for part in parts]),
        np.concatenate([part.period for part in parts]),
    )
    capacities = np.array([part.capacity for part in parts])
    counts = [len(part.decisions) for part in parts]
    decisions = Decisions(
        np.concatenate([part.decisions for part in parts]),
        np.outer(np.repeat(capacities, counts), np.ones(periods)),
        np.repeat(list(blocks), counts),
        np.array([kind for part in parts for kind in part.kinds], str),
    )
    return MipBlocks(blocks, [part.name for part in parts], capacities, columns, decisions)

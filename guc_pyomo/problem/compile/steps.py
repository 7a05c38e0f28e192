"""The last steps of compiling, which a case and a model share. Each step returns a new Problem.

The order matters in one way above all: no column is fixed or relaxed before every row that could use it is
known. The rows still to come at that point are the lazy network's and the forbidden zones'. Beside
columns of their own, they use only the injections.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from guc_pyomo.components.hydro.plant import Plant
from guc_pyomo.components.hydro.relaxation import reformulate_rivers
from guc_pyomo.components.hydro.turbines import allowed_ranges
from guc_pyomo.components.registry import present
from guc_pyomo.problem.binding import SlackRows
from guc_pyomo.problem.compile.parts import Part, with_parts
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.lazy import Modes
from guc_pyomo.problem.merit import typical_price
from guc_pyomo.problem.network.form import GridData
from guc_pyomo.problem.network.grid import Grid
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import SYSTEM
from guc_pyomo.problem.zones import ZonedPlant, Zones
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Rows
from guc_pyomo.solvers.ranges import with_implied_ranges


def finished(
    problem: Problem, parts: Sequence[Part], plants: Sequence[Plant], network: GridData | None
) -> Problem:
    """Return the Problem after all the steps. `parts` are its subproblems beside the units.

    `plants` are those whose production is as built. `network` is given if its limits are to be lazy.
    """
    problem = with_parts(problem, parts)
    problem = with_lazy_zones(_with_subproblem_bounds(problem))
    problem = without_slack_rows(problem)  # the compiled rows have their final numbers from here on
    is_used_elsewhere = _used_outside_the_rows(problem, network)
    problem = _without_unused_columns(problem, is_used_elsewhere)
    problem = _with_modes_relaxed(problem, is_used_elsewhere, network)
    problem = replace(problem, system=problem.system.replace(price=typical_price(problem)))
    if problem.system.terms:
        # The relaxation of the rivers is built on the ranges, and adds columns before the network's.
        return _with_lazy_network(_with_river_relaxation(_with_ranges(problem), plants), network)
    return _with_ranges(_with_lazy_network(problem, network))


def with_dormant_rows(
    problem: Problem, thresholds: LazyThresholds, is_built: Callable[[Any], bool] = lambda row: True
) -> Problem:
    """Let a user's many inequalities, stated as edits or as data, go unpriced until they are violated.

    A row can wait only if its violation is bounded, since the model without it might otherwise be unbounded.
    """
    system = problem.system
    rows = problem.system.rows
    labels = problem.labels
    least, most = rows.reach(system.lower, system.upper)
    is_bounded = (np.isfinite(least) | np.isinf(rows.lower)) & (np.isfinite(most) | np.isinf(rows.upper))
    may_wait = is_bounded & (rows.lower < rows.upper)
    candidates = problem.linking[(problem.linking < problem.compiled_rows) & may_wait[problem.linking]]

    def is_users(label: Any) -> bool:
        return (
            label is None
            or not is_built(label)
            or label.parent_block().parent_component().local_name == "constraint"
        )

    dormant = [row for row in candidates if is_users(labels[row])]
    return problem if len(dormant) <= thresholds.lazy_rows else replace(problem, dormant=np.array(dormant))


def _with_subproblem_bounds(problem: Problem) -> Problem:
    system = problem.system
    for group in problem.subproblems.groups:
        system = group.prepared(system)
    return replace(problem, system=system)


def without_slack_rows(problem: Problem) -> Problem:
    """Drop the inequalities that every point within the bounds meets, such as a reserve of 0 MW."""
    system = problem.system
    rows = problem.system.rows
    least, most = rows.reach(system.lower, system.upper)
    may_bind = (least < rows.lower) | (most > rows.upper) | (rows.lower == rows.upper)
    kept = np.flatnonzero(may_bind)
    dropped = np.flatnonzero(~may_bind)
    slack = SlackRows(rows.take(dropped), tuple(problem.labels[row] for row in dropped))
    labels = tuple(problem.labels[row] for row in kept)
    row_of = {id(label): row for row, label in enumerate(labels) if label is not None}
    return replace(
        problem,
        system=system.replace(rows=rows.take(kept)),
        labels=labels,
        compiled_rows=len(kept),
        binding=replace(problem.binding, row_of=row_of, slack=slack),
    )


def _used_outside_the_rows(problem: Problem, network: GridData | None) -> np.ndarray:
    """[column]: whether a nonlinear term depends on it, or a row that the lazy network may add."""
    is_used = np.zeros(problem.system.width, bool)
    for terms in problem.system.terms:
        is_used[terms.result] = is_used[terms.arguments] = True
    if network is not None:
        is_used[network.injection.indices] = True
    return is_used


def _without_unused_columns(problem: Problem, is_used_elsewhere: np.ndarray) -> Problem:
    system = problem.system
    is_in_rows = np.bincount(system.rows.matrix.indices, minlength=system.width) > 0
    is_used = is_in_rows | is_used_elsewhere | (system.cost < 0) | (system.lower > 0)
    for group in problem.subproblems.groups:
        system = group.without_unused(system, is_used)
    return replace(problem, system=system)


def _with_modes_relaxed(problem: Problem, is_used_elsewhere: np.ndarray, network: GridData | None) -> Problem:
    """Make lazy the one-mode binaries that are as built: free, costless and in their two rows only."""
    system = problem.system.copy()
    binding = problem.binding
    triples = [
        [binding.column_of.get(id(variable), -1) for variable in members]
        for component in present(problem.case)
        for variables in component.modes(binding.model)
        for members in zip(*(variable.values() for variable in variables), strict=True)
    ]
    if not triples:
        return problem
    is_other_row = [
        label is None or label.parent_component().local_name != "one_mode" for label in problem.labels
    ]
    is_used = is_used_elsewhere | (np.array(is_other_row) @ abs(system.rows.matrix) > 0)
    is_used |= (system.cost != 0) | (system.square != 0) | (problem.owner != SYSTEM)
    is_as_built = ~is_used & system.integer & (system.lower < system.upper)
    columns = np.array(triples)
    columns = columns[(columns >= 0).all(axis=1) & is_as_built[columns[:, 0]]]
    system.integer[columns[:, 0]] = False
    binary, when_1, when_0 = columns.T
    cancels = _cancel_exactly(problem, np.flatnonzero(is_other_row), network, when_1, when_0)
    return replace(problem, system=system, lazy=(*problem.lazy, Modes(binary, when_1, when_0, cancels)))


def _cancel_exactly(
    problem: Problem, rows: np.ndarray, network: GridData | None, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """Return for each pair of columns whether lowering both by the same amount changes no row and no cost."""
    system = problem.system
    parts = [system.rows.matrix[rows], sparse.csr_array(system.cost[None])]
    if network is not None:
        parts.append(network.injection)
    matrix = Rows.stack([Rows(part, *np.zeros((2, part.shape[0]))) for part in parts], system.width).matrix
    is_plain = (system.lower == 0) & (system.square == 0) & ~system.integer & (problem.owner == SYSTEM)
    is_plain &= ~_used_outside_the_rows(problem, None)
    remainders = abs(matrix[:, first] + matrix[:, second]).sum(axis=0)
    return np.asarray((remainders == 0) & is_plain[first] & is_plain[second])


def _with_ranges(problem: Problem) -> Problem:
    return replace(problem, system=with_implied_ranges(problem.system))


def _with_river_relaxation(problem: Problem, plants: Sequence[Plant]) -> Problem:
    system = problem.system
    binding = problem.binding
    reformulation = reformulate_rivers(system, binding.model, binding.column_of, binding.row_of, plants)
    if reformulation is None:
        return problem
    count = sum(len(terms.result) for terms in reformulation.terms)
    return replace(
        problem, system=system.with_columns(0.0, 0.0, np.zeros(count)), reformulation=reformulation
    )


def _with_lazy_network(problem: Problem, network: GridData | None) -> Problem:
    if network is None:
        return problem
    growth = Growth(problem.system)
    grid = Grid(network, growth)
    return problem.grown(growth, lazy=(*problem.lazy, grid))


def with_lazy_zones(problem: Problem) -> Problem:
    """Take out of the system the rows of each plant's zones, unless an edit has changed or used them."""
    if not problem.case.has_built_in("turbines"):
        return problem
    system = problem.system.copy()
    binding = problem.binding
    plants = []
    model = binding.model
    uses = abs(system.rows.matrix).tocsc()
    is_lazy = np.zeros(system.rows.size, bool)
    for name, ranges in allowed_ranges(problem.case).items():
        block = model.turbines[name]
        power = model.hydro[name].power
        if len(ranges) == 1 or (problem.edits.is_edited and (model.origin.edits(block) or not block.active)):
            continue
        above, columns = (
            np.array([binding.column_of[id(v)] for v in var.values()]) for var in (block.above_zone, power)
        )
        rows = np.unique(uses[:, above].indices)
        is_own = [
            (label := problem.labels[row]) is not None and label.parent_block() is block for row in rows
        ]
        if all(is_own) and not (system.cost[above].any() or system.square[above].any()):
            plants.append(ZonedPlant(columns, above.reshape(-1, problem.periods), *np.transpose(ranges)))
            is_lazy[rows] = True
            system.integer[above] = False
    lazy = np.flatnonzero(is_lazy)
    kept = np.flatnonzero(~is_lazy)
    zones = Zones(plants, system.rows.take(lazy), [problem.labels[row].name for row in lazy])
    return replace(
        problem,
        system=system.replace(rows=system.rows.take(kept)),
        labels=tuple(problem.labels[row] for row in kept),
        lazy=(*problem.lazy, zones),
    )

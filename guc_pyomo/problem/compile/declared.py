"""Take the blocks that are declared as subproblems out of the system, as one group per component."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Var

from guc_pyomo.case import Case
from guc_pyomo.components.component import Component
from guc_pyomo.components.registry import present
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import Subproblems
from guc_pyomo.solvers.compiler import Compiler, domain_of
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.declared import Subproblem
from guc_pyomo.subproblems.group import FREE, NO_PERIOD, Decisions, OwnedColumns, Role
from guc_pyomo.subproblems.mip_blocks import MipBlock, MipBlocks, OwnSolver


class Declared(NamedTuple):
    component: Component
    subproblem: Subproblem
    columns: dict[Any, np.ndarray]
    """For each Var of its block, by its name within the block: the columns of its members."""


def declared_subproblems(model: Any, case: Case, compiler: Compiler) -> list[Declared]:
    """What the components declare. Every variable of those blocks is given a column."""
    found = []
    for component in present(case):
        for subproblem in component.subproblems(model, case):
            block = subproblem.block
            columns = {
                var.getname(True, relative_to=block): np.array(
                    [compiler.column(v) for v in var.values()], int
                )
                for var in block.component_objects(Var)
            }
            _check_decisions(subproblem, case.n_periods)
            found.append(Declared(component, subproblem, columns))
    return found


def _is_by_period(var: Any, periods: int) -> bool:
    return var is not None and var.ctype is Var and list(var) == list(range(1, periods + 1))


def _check_decisions(subproblem: Subproblem, periods: int) -> None:
    for name in subproblem.decisions:
        if not _is_by_period(var := subproblem.block.find_component(name), periods):
            raise ModelError(
                f"{subproblem.block.name}.{name} is named as a decision, but is not a Var by period"
            )
        for member in var.values():
            lower, upper, _ = domain_of(member)
            if lower < 0 or upper > 1:
                raise ModelError(
                    f"{member.name} is named as a decision, but its bounds are not within 0 and 1"
                )


def with_declared_subproblems(problem: Problem, declared: list[Declared]) -> Problem:
    """A block takes its own linear rows along. Every other row that uses its columns is a linking row."""
    if not declared:
        return problem
    system = problem.system
    numbered = dict(enumerate(declared, start=problem.subproblems.count))
    owner = problem.owner.copy()
    for i, device in numbered.items():
        owner[np.concatenate(list(device.columns.values()))] = i
    row_owner = system.rows.owners(owner)
    for row, i in enumerate(row_owner.tolist()):
        if i not in numbered or not _is_inside(problem.labels[row], numbered[i].subproblem.block):
            row_owner[row] = -1

    groups = list(problem.subproblems.groups)
    for component in dict.fromkeys(device.component for device in declared):
        devices = {i: device for i, device in numbered.items() if device.component is component}
        groups.append(_group(problem, devices, row_owner))
    kept = np.flatnonzero(row_owner < 0)
    return replace(
        problem,
        system=system.replace(rows=system.rows.take(kept)),
        labels=tuple(problem.labels[row] for row in kept),
        subproblems=Subproblems(groups, len(owner), problem.periods),
    )


def _is_inside(component: Any, block: Any) -> bool:
    parent = None if component is None else component.parent_block()
    return parent is not None and (parent is block or _is_inside(parent, block))


def _is_edited(problem: Problem, block: Any) -> bool:
    """Whether an edit may have changed the block's constraints, or a Param that they read."""
    if not problem.edits.is_edited:
        return False
    origin = problem.binding.model.origin
    stated = [row.expr for row in block.component_data_objects(Constraint)]
    stated += [end for var in block.component_data_objects(Var) for end in (var.lower, var.upper)]
    read = {
        id(part.parent_component()): part.parent_component() for top in stated for part in _components(top)
    }
    outside = [component for component in read.values() if not _is_inside(component, block)]
    return (
        not block.active
        or any(map(origin.edits, block.block_data_objects()))
        or any(component.local_name in origin.edits(component.parent_block()) for component in outside)
    )


def _components(expression: Any) -> Iterator[Any]:
    """The variables, Params and named expressions in an expression."""
    pending = [expression]
    while pending:
        node = pending.pop()
        if hasattr(node, "parent_component"):
            yield node
        if hasattr(node, "is_expression_type") and node.is_expression_type():
            pending += node.args


def _group(problem: Problem, devices: dict[int, Declared], row_owner: np.ndarray) -> MipBlocks:
    blocks = {}
    for i, device in devices.items():
        own = np.flatnonzero(row_owner == i)
        block = MipBlock(problem.system.rows.take(own), [problem.labels[row] for row in own])
        if device.subproblem.has_own_solver and _is_edited(problem, device.subproblem.block):
            block = block._replace(reason="its block was edited")
        elif device.subproblem.has_own_solver:
            block = block._replace(own_solver=_own_solver(device, problem.system, block))
        blocks[i] = block
    columns = [part for i, device in devices.items() for part in _owned_columns(i, device, problem.periods)]
    decided = [(i, device, name) for i, device in devices.items() for name in device.subproblem.decisions]
    decisions = Decisions(
        np.array([device.columns[name] for _, device, name in decided], int).reshape(-1, problem.periods),
        np.outer([device.subproblem.capacity for _, device, _ in decided], np.ones(problem.periods)),
        np.array([i for i, _, _ in decided], int),
        np.array([f"{device.component.name}.{name}" for _, device, name in decided], str),
    )
    return MipBlocks(
        blocks,
        [device.subproblem.block.name for device in devices.values()],
        np.array([device.subproblem.capacity for device in devices.values()]),
        OwnedColumns(*map(np.concatenate, zip(*columns, strict=True))),
        decisions,
    )


def _owned_columns(i: int, device: Declared, periods: int) -> Iterator[tuple[np.ndarray, ...]]:
    roles = dict.fromkeys(device.component.injection, Role.OUTPUT) | dict.fromkeys(
        device.subproblem.decisions, Role.DECISION
    )
    for name, columns in device.columns.items():
        is_by_period = _is_by_period(device.subproblem.block.find_component(name), periods)
        period = np.arange(periods) if is_by_period else NO_PERIOD
        yield tuple(np.broadcast_arrays(columns, i, roles.get(name, Role.OTHER), period))


def _own_solver(device: Declared, system: Program, block: MipBlock) -> OwnSolver:
    """The subproblem's `solve` as a function of the block's sorted columns. Its answers are checked."""
    subproblem = device.subproblem
    ordered = np.sort(np.concatenate(list(device.columns.values())))
    places = {name: np.searchsorted(ordered, columns) for name, columns in device.columns.items()}
    own_part = system.part(block.rows, ordered)

    def solve(cost: np.ndarray, states: np.ndarray) -> np.ndarray | None:
        held = dict(zip(subproblem.decisions, states, strict=True))
        if (values := subproblem.solve({name: cost[own] for name, own in places.items()}, held)) is None:
            return None
        x = np.zeros(len(cost))
        for name, own in places.items():
            if np.shape(values.get(name, ())) != own.shape:
                raise ModelError(
                    f"the solver of {subproblem.block.name} has to give {len(own)} values for {name}"
                )
            x[own] = values[name]
        is_within_bounds = (own_part.lower - 1e-5 <= x) & (x <= own_part.upper + 1e-5)
        is_held = all(((held[name] == FREE) | (x[places[name]] == held[name])).all() for name in held)
        if not (is_within_bounds.all() and is_held and (own_part.rows.excess(x) <= 1e-5).all()):
            raise ModelError(
                f"the solver of {subproblem.block.name} gave values that break the block's constraints, "
                "its bounds or the held decisions"
            )
        return x

    return solve

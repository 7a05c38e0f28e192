"""Take the blocks that are declared as subproblems out of the system."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Var

from guc_pyomo.case import Case
from guc_pyomo.components.component import Component
from guc_pyomo.components.registry import present
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.compile.parts import Part
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.block import BlockAnswer
from guc_pyomo.solvers.compiler import Compiler, domain_of
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.declared import Subproblem
from guc_pyomo.subproblems.group import FREE, NO_PERIOD, Role, SolverChoice
from guc_pyomo.subproblems.own_solvers import UsersSolver, answer_of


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


def declared_part(problem: Problem, device: Declared) -> Part:
    subproblem = device.subproblem
    periods = problem.periods
    roles = dict.fromkeys(device.component.injection, Role.OUTPUT)
    roles |= dict.fromkeys(subproblem.decisions, Role.DECISION)
    described = []
    for name, columns in device.columns.items():
        period = (
            np.arange(periods) if _is_by_period(subproblem.block.find_component(name), periods) else NO_PERIOD
        )
        described.append(np.broadcast_arrays(columns, roles.get(name, Role.OTHER), period))
    columns, role, period = map(np.concatenate, zip(*described, strict=True))
    part = Part(
        key=subproblem.block.name,
        name=subproblem.block.name,
        columns=columns,
        role=role,
        period=period,
        decisions=np.array([device.columns[name] for name in subproblem.decisions], int).reshape(-1, periods),
        kinds=[f"{device.component.name}.{name}" for name in subproblem.decisions],
        capacity=subproblem.capacity,
        takes=lambda label: _is_inside(label, subproblem.block),
    )
    if not subproblem.has_own_solver:
        return part
    if _is_edited(problem, subproblem.block):
        return part._replace(reason="its block was edited")
    return part._replace(solver=partial(_DeclaredSolver, device))


class _DeclaredSolver(UsersSolver):
    """The `solve` of a component's Subproblem."""

    choice = SolverChoice("its component's solver", "the component overrides Subproblem.solve")

    def __init__(self, device: Declared, block: Program, constraints: list[Any]) -> None:
        super().__init__(f"the solver of {device.subproblem.block.name}", block, constraints)
        self._subproblem = device.subproblem
        ordered = np.sort(np.concatenate(list(device.columns.values())))
        self._places = {name: np.searchsorted(ordered, columns) for name, columns in device.columns.items()}

    def solve(self, cost: np.ndarray, held: np.ndarray) -> BlockAnswer:
        costs = {name: cost[own] for name, own in self._places.items()}
        states = {name: held[self._places[name]] for name in self._subproblem.decisions}
        if (values := self._subproblem.solve(costs, states)) is None:
            return answer_of(cost, None)
        x = np.zeros(len(cost))
        for name, own in self._places.items():
            if np.shape(values.get(name, ())) != own.shape:
                raise ModelError(f"{self.name} has to give {len(own)} values for {name}")
            x[own] = values[name]
        if self.is_out_of_domain(x).any() or ((held != FREE) & (x != held)).any():
            raise ModelError(f"{self.name} gave values that break the block's bounds or the held decisions")
        return self.checked(cost, held, x)

"""Give the subproblems the functions that a modeler has written for them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Var
from pyomo.core.expr import identify_variables

from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.binding import Binding
from guc_pyomo.problem.compile.parts import Part
from guc_pyomo.problem.compile.unit_blocks import Split
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.source import EVERY_SUBPROBLEM, Source
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.functions import FunctionSolver, SubproblemFunction
from guc_pyomo.tables.wording import some


def solvers_by_part(
    solvers: Mapping[Any, SubproblemFunction],
    keys: Sequence[Hashable],
    model: Any,
    part_of: Callable[[Any], int],
) -> dict[int, SubproblemFunction]:
    """Return the function of each part that has one. `part_of` gives the part of a variable, or -1.

    A key of `solvers` is a part's own key, or else a component or its name. A component stands for every part
    that has one of its variables.
    """
    chosen = dict.fromkeys(range(len(keys)), solvers[EVERY_SUBPROBLEM]) if EVERY_SUBPROBLEM in solvers else {}
    places = {key: k for k, key in enumerate(keys)}
    for key, function in solvers.items():
        if key is EVERY_SUBPROBLEM:
            continue
        component = model.find_component(key) if isinstance(key, str) and key not in places else key
        parts = {places[key]} if key in places else set(map(part_of, _variables_of(component))) - {-1}
        if not parts:
            known = f"the subproblems are {some([repr(key) for key in keys])}" if keys else "there is none"
            raise ModelError(
                f"a solver was given for {getattr(key, 'name', repr(key))}, which is no subproblem; {known}"
            )
        chosen |= dict.fromkeys(parts, function)
    return chosen


def _variables_of(component: Any) -> list[Any]:
    """Return the variables of a Var, a constraint or a block. Anything else has none."""
    kind = getattr(component, "ctype", None)
    if kind not in (Var, Constraint, Block):
        return []
    members = list(component.values()) if component.is_indexed() else [component]
    if kind is Constraint:
        return [variable for member in members for variable in identify_variables(member.body)]
    return members if kind is Var else [v for member in members for v in member.component_data_objects(Var)]


def with_functions(
    parts: Sequence[Part], problem: Problem, solvers: Mapping[Any, SubproblemFunction]
) -> list[Part]:
    """Return the parts, each with the function that `solvers` has for it."""
    binding = problem.binding
    owner = np.full(len(problem.owner) + 1, -1)
    for k, part in enumerate(parts):
        owner[part.columns] = k

    def part_of(variable: Any) -> int:
        return int(owner[binding.column_of.get(id(variable), -1)])

    if EVERY_SUBPROBLEM in solvers and not parts:
        raise ModelError(
            "a single function in solvers is for the subproblems that edits have added, and there is none; "
            "for a thermal unit, pass solvers={name: function}"
        )
    parts = list(parts)
    for k, function in solvers_by_part(solvers, [p.key for p in parts], binding.model, part_of).items():
        make = partial(_function_solver, function, parts[k].name, binding, np.sort(parts[k].columns))
        parts[k] = parts[k]._replace(solver=make, reason="")
    return parts


def _function_solver(
    function: SubproblemFunction,
    name: str,
    binding: Binding,
    columns: np.ndarray,
    block: Program,
    constraints: list[Any],
) -> FunctionSolver:
    variables = [binding.variables[column] for column in columns]
    is_binary = block.integer & (block.lower >= 0) & (block.upper <= 1)
    if block.square[~is_binary].any() or any(variables[place] is None for place in block.rows.matrix.indices):
        raise ModelError(f"{name} has a quadratic cost, but a solver of your own is given only linear costs")
    return FunctionSolver(function, name, block, constraints, variables, binding.column_scale[columns])


def solvers_of_units(
    source: Source, fleet: Fleet, unit_of: Callable[[Any], int]
) -> tuple[dict[int, SubproblemFunction], dict[Any, SubproblemFunction]]:
    """Return the functions for thermal units by the units' numbers, and the other functions by their keys.

    A unit is named by its name or by one of its blocks. `unit_of` gives the unit that a block lies in, or -1.
    """
    of_units = {}
    others = {}
    for key, function in source.directions.solvers.items():
        component = (
            source.model.find_component(key) if isinstance(key, str) and key not in fleet.names else key
        )
        is_block = getattr(component, "ctype", None) is Block and not component.is_indexed()
        i = fleet.names.index(key) if isinstance(key, str) and key in fleet.names else -1
        i = unit_of(component) if is_block else i
        if i >= 0 and fleet.units[i].plant:
            raise ModelError(
                f"unit {fleet.names[i]} is a configuration of a plant, so it cannot be given a solver"
            )
        if i >= 0:
            of_units[i] = function
        else:
            others[key] = function
    return of_units, others


def with_unit_functions(split: Split, binding: Binding, functions: Mapping[int, SubproblemFunction]) -> Split:
    """Return the split with these units' blocks solved by their functions."""
    blocks = dict(split.blocks)
    for i, function in functions.items():
        columns = np.flatnonzero(split.owner == i)
        program = split.system.part(blocks[i].rows, columns)
        name = f"unit {binding.fleet.names[i]}"
        solver = _function_solver(function, name, binding, columns, program, blocks[i].constraints)
        blocks[i] = blocks[i]._replace(own_solver=solver, reason="")
    return split._replace(blocks=blocks)

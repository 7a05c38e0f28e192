"""Compile a case. No Pyomo block is built where arrays can stand in: for the units, and a large network."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import Constraint

from guc_pyomo.blocks.model import build_components
from guc_pyomo.case import Case
from guc_pyomo.components.hydro.plant import plants_of
from guc_pyomo.components.network.block import add_security
from guc_pyomo.components.reserves.products import has_awards, products_of, requirement_row
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.components.thermal.subproblem import unit_groups
from guc_pyomo.problem.binding import Binding, award_columns
from guc_pyomo.problem.compile.constraints import add_constraints
from guc_pyomo.problem.compile.declared import declared_subproblems
from guc_pyomo.problem.compile.steps import finished, with_dormant_rows
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.network.data import grid_of_case, limit_count, unit_buses
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import Subproblems
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Program


def compile_case(case: Case, clock: Clock, thresholds: LazyThresholds) -> Problem:
    fleet, plants = Fleet(units_of(case), case.n_periods), plants_of(case)
    is_lazy = limit_count(case) > thresholds.lazy_lines
    model, connections = build_components(case, skip=("thermal", "network") if is_lazy else ("thermal",))
    if not is_lazy:
        add_security(model.network, case)

    compiler = Compiler(fleet.width)
    for (i, series), stand_in in connections.units.stand_ins.items() if connections.units else ():
        compiler.place(list(stand_in.values()), fleet.columns[i, series, 0])
    add_constraints(compiler, model, model.component_data_objects(Constraint, active=True), plants, clock)
    compiler.add_cost(model.cost.expr, model.cost.name)
    declared = declared_subproblems(model, case, compiler)
    network = grid_of_case(case, fleet, connections.injections, compiler) if is_lazy else None
    if network is not None:
        network.sums = [
            (lines, [compiler.column(v) for v in sum_.values()]) for lines, sum_ in connections.flow_sums
        ]
    program = _with_units(compiler, case, fleet, model)

    subproblems = Subproblems(
        list(unit_groups(fleet, fleet.owner, {}, case.has_constraints)), program.width, fleet.periods
    )
    binding = Binding(model, fleet, compiler.variables, compiler.columns, np.ones(program.width))
    problem = finished(
        Problem(case, program, compiler.sources, subproblems, binding), declared, plants, network
    )
    return with_dormant_rows(problem, thresholds) if case.has_constraints else problem


def _with_units(compiler: Compiler, case: Case, fleet: Fleet, model: Any) -> Program:
    """The compiled program, with the costs, bounds and entries that the units' blocks would have given it."""
    growth = Growth(compiler.program())
    row_of = {id(constraint): row for row, constraint in enumerate(compiler.sources)}
    for rows, columns in _unit_entries(case, fleet, model, row_of):
        growth.enter(rows, columns, 1.0)
    program = growth.program()
    arrays = (program.cost, program.square, program.lower, program.upper)
    for array, series in zip(arrays, (*fleet.costs(), *fleet.bounds()), strict=True):
        array[: fleet.width] = series.ravel()
    return program


def _unit_entries(
    case: Case, fleet: Fleet, model: Any, row_of: dict[int, int]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows and columns at which the units give their power to the balances, and their reserve."""
    if model.component("network") is not None:
        balances = np.reshape(
            [row_of[id(row)] for row in model.network.balance.values()], (-1, fleet.periods)
        )
        yield balances[unit_buses(case, fleet)], fleet.columns_of("power")
    for product in products_of(case):
        rows = np.array([row_of[id(requirement_row(model, product, t))] for t in model.periods])
        for part in product.met_by:
            if (columns := award_columns(case, fleet, part)) is not None:
                gives = [
                    not has_awards(case) or any(a.product == part for a in unit.awards)
                    for unit in fleet.units
                ]
                yield rows, columns[np.array(gives, bool)]

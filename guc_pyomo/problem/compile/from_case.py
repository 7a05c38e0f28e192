"""Compile a case. Arrays stand in for the Pyomo blocks of the units on the DP, and of a large network."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint

from guc_pyomo.blocks.model import build_components
from guc_pyomo.case import Case
from guc_pyomo.components.candidates import has_candidates, size_variables
from guc_pyomo.components.hydro.plant import Plant, plants_of
from guc_pyomo.components.network.block import add_security
from guc_pyomo.components.registry import outside_components, present
from guc_pyomo.components.reserves.products import products_of, requirement_row
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.subproblem import unit_groups
from guc_pyomo.components.thermal.terms import unit_terms
from guc_pyomo.components.thermal.variables import place_series, take_domains
from guc_pyomo.problem.binding import Binding, award_columns
from guc_pyomo.problem.compile.constraints import add_constraints
from guc_pyomo.problem.compile.declared import Declared, declared_part, declared_subproblems
from guc_pyomo.problem.compile.steps import finished, with_dormant_rows
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.compile.unit_blocks import layout_of_plants, split_off_blocks, with_plants_joined
from guc_pyomo.problem.network.data import grid_of_case, limit_count, unit_buses
from guc_pyomo.problem.network.form import GridData
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.subproblems import SYSTEM, Subproblems
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Program


class UnfinishedProblem(NamedTuple):
    """A compiled case before the last steps, which drop rows and fix columns according to its numbers."""

    problem: Problem
    declared: list[Declared]
    plants: Sequence[Plant]
    network: GridData | None

    def finished(self, thresholds: LazyThresholds) -> Problem:
        parts = [declared_part(self.problem, device) for device in self.declared]
        problem = finished(self.problem, parts, self.plants, self.network)
        return with_dormant_rows(problem, thresholds) if problem.case.has_constraints else problem


def compile_case(case: Case, clock: Clock, thresholds: LazyThresholds) -> Problem:
    """Return the Problem of an ordinary case."""
    return draft_of(case, clock, thresholds).finished(thresholds)


def draft_of(case: Case, clock: Clock, thresholds: LazyThresholds) -> UnfinishedProblem:
    plants = plants_of(case)
    is_lazy = limit_count(case) > thresholds.lazy_lines
    model, connections = build_components(case, ("network",) if is_lazy else (), has_unit_arrays=True)
    terms = unit_terms(connections, model, case)
    fleet = Fleet(terms.units, case.n_periods)
    reasons = {i: unit.block_reason for i, unit in enumerate(fleet.units) if unit.block_reason}
    blocks = {i: (model.thermal[fleet.names[i]], model.management[fleet.names[i]]) for i in reasons}
    if not is_lazy:
        add_security(model.network, case)

    compiler = Compiler(fleet.width)
    place_series(compiler, fleet, blocks.items())
    for (i, series), stand_in in terms.stand_ins.items():
        compiler.place(list(stand_in.values()), fleet.columns[i, series, 0])
    add_constraints(compiler, model, model.component_data_objects(Constraint, active=True), plants, clock)
    compiler.add_cost(model.cost.expr, model.cost.name)
    for size in size_variables(model) if has_candidates(case) else ():
        compiler.column(size)  # scenarios share it, even if one of them has no use for it
    declared = declared_subproblems(model, case, compiler)
    network = grid_of_case(case, fleet, connections.injections, compiler) if is_lazy else None
    if network is not None:
        network.sums = [
            (lines, [compiler.column(v) for v in sum_.values()]) for lines, sum_ in connections.flow_sums
        ]
    program = _with_units(compiler, case, fleet, model, ~np.isin(np.arange(len(fleet.units)), list(blocks)))

    owners = _owners(compiler, fleet, blocks)
    owners = with_plants_joined(fleet, model, program, compiler.sources, compiler.columns, owners)
    split = split_off_blocks(program, compiler.sources, *owners, reasons)
    layout = layout_of_plants(fleet, model, compiler.columns, split, lambda i: True)
    groups = unit_groups(
        fleet, split.owner, split.blocks, case.has_constraints or has_candidates(case), layout
    )
    subproblems = Subproblems(list(groups), program.width, fleet.periods)
    binding = Binding(model, fleet, compiler.variables, compiler.columns, np.ones(program.width))
    built_in = [component for component in present(case) if component not in outside_components()]
    parameters = tuple(p for component in built_in for p in component.parameters(model, case))
    problem = Problem(case, split.system, tuple(split.labels), subproblems, binding, parameters=parameters)
    return UnfinishedProblem(problem, declared, plants, network)


def _owners(
    compiler: Compiler, fleet: Fleet, blocks: dict[int, tuple[Any, Any]]
) -> tuple[np.ndarray, np.ndarray]:
    """The unit that owns each column, and each row; or SYSTEM."""
    unit_of = {id(block): i for i, pair in blocks.items() for block in pair}

    def owners(members: list[Any]) -> np.ndarray:
        if not blocks:
            return np.full(len(members), SYSTEM)
        return np.array(
            [SYSTEM if m is None else unit_of.get(id(m.parent_block()), SYSTEM) for m in members], int
        )

    return np.r_[fleet.owner, owners(compiler.variables[fleet.width :])], owners(compiler.sources)


def _with_units(compiler: Compiler, case: Case, fleet: Fleet, model: Any, on_dp: np.ndarray) -> Program:
    """The compiled program, with the costs, bounds and entries that the units' blocks would have given it."""
    growth = Growth(compiler.program())
    row_of = {id(constraint): row for row, constraint in enumerate(compiler.sources)}
    for units, rows, columns in _unit_entries(case, fleet, model, row_of):
        growth.enter(np.broadcast_to(rows, columns.shape)[on_dp[units]], columns[on_dp[units]], 1.0)
    program = growth.program()
    _write_units(program, fleet, on_dp)
    take_domains(program, compiler.variables, fleet.columns[~on_dp])
    return program


def _write_units(program: Program, fleet: Fleet, which: np.ndarray | slice) -> None:
    """Give the program these units' costs and bounds, in place."""
    arrays = (program.cost, program.square, program.lower, program.upper)
    for array, series in zip(arrays, (*fleet.costs(), *fleet.bounds()), strict=True):
        fleet.series(array)[which] = series[which]


def with_fleet(draft: Problem, fleet: Fleet) -> Problem:
    """Return an unfinished Problem with its units in another state. They all have to be on the DP."""
    system = draft.system.copy()
    system = system.replace(cost=system.cost.copy(), square=system.square.copy())
    _write_units(system, fleet, slice(None))
    groups = unit_groups(fleet, draft.owner, {}, draft.case.has_constraints, None)
    subproblems = Subproblems(list(groups), system.width, fleet.periods)
    return replace(draft, system=system, subproblems=subproblems, binding=replace(draft.binding, fleet=fleet))


def _unit_entries(
    case: Case, fleet: Fleet, model: Any, row_of: dict[int, int]
) -> Iterator[tuple[np.ndarray, ...]]:
    """The units, rows and columns by which the units give their power to the balances, and their reserve."""
    if model.component("network") is not None:
        balances = np.reshape(
            [row_of[id(row)] for row in model.network.balance.values()], (-1, fleet.periods)
        )
        units, columns = fleet.output_columns()
        yield units, balances[unit_buses(case, fleet)[units]], columns
    for product in products_of(case):
        rows = np.array([row_of[id(requirement_row(model, product, t))] for t in model.periods])
        for part in product.met_by:
            yield from ((units, rows, columns) for units, columns in award_columns(case, fleet, part))

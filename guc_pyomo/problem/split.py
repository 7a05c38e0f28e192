"""From a case to a Problem, and the steps that a modeler's model shares with that."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Constraint
from scipy import sparse

from guc_pyomo.blocks.model import build_components
from guc_pyomo.case import Case
from guc_pyomo.components.hydro.plant import Plant, plants_of
from guc_pyomo.components.network.block import add_security
from guc_pyomo.components.registry import present
from guc_pyomo.components.thermal.dp.layout import AWARDS, ON, POWER, RESERVE_DOWN, RESERVE_UP, STOP
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.problem import stand_ins
from guc_pyomo.problem.binding import Binding
from guc_pyomo.problem.grid import Grid, GridData
from guc_pyomo.problem.lazy import Growth, LazyRows, Modes
from guc_pyomo.problem.merit import typical_price
from guc_pyomo.problem.problem import SYSTEM, Problem
from guc_pyomo.problem.rivers import reformulate_rivers
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.ranges import with_implied_ranges


@dataclass(frozen=True, kw_only=True)
class Splitting:
    """What is left out of the system until a solution violates it."""

    lazy_lines: int = 1500
    """With more limits on flows than this (lines x periods x cases), they come in lazily."""
    lazy_rows: int = 50
    """With more inequalities of a modeler's over the units, each gets a price only once violated."""


def split_case(case: Case, clock: Clock, settings: Splitting) -> Problem:
    """Build only the blocks that no arrays stand in for. Every unit is as built, and so is on the DP."""
    fleet, plants = Fleet(units_of(case), case.n_periods), plants_of(case)
    lazy = stand_ins.limit_count(case) > settings.lazy_lines
    model, connections = build_components(case, skip=("thermal", "network") if lazy else ("thermal",))
    if not lazy:
        add_security(model.network, case)
    compiler = Compiler(first := int(np.prod(fleet.shape)))
    add_constraints(compiler, model, model.component_data_objects(Constraint, active=True), plants, clock)
    compiler.add_cost(model.cost.expr, model.cost.name)
    grid = stand_ins.grid_of_case(case, fleet, connections.injections, compiler) if lazy else None
    program = compiler.program()
    row_of = {id(constraint): row for row, constraint in enumerate(compiler.sources)}
    parts = [np.zeros((3, 0), int), *stand_ins.unit_entries(case, fleet, model, row_of, not lazy)]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    matrix = program.rows.matrix + sparse.csr_array((values, (rows, columns)), program.rows.matrix.shape)
    program = program.replace(rows=program.rows._replace(matrix=matrix))
    arrays = (program.cost, program.square, program.lower, program.upper)
    for array, series in zip(arrays, (*fleet.costs(), *fleet.bounds()), strict=True):
        array[:first] = series.ravel()
    owner = np.r_[
        np.repeat(np.arange(len(fleet.units)), first // max(len(fleet.units), 1)),
        np.full(program.width - first, SYSTEM),
    ]
    binding = Binding(model, compiler.variables, compiler.columns, np.ones(program.width))
    return finish(
        Problem(case, fleet, binding, program, compiler.sources, owner, np.zeros(0, int)), plants, grid
    )


def add_constraints(
    compiler: Compiler, model: Any, constraints: Iterable[Any], plants: Sequence[Plant], clock: Clock
) -> None:
    """The production of each of `plants` is known to be its own polynomial."""
    curves = {
        id(model.hydro[plant.name].production): plant.polynomial() for plant in plants if not plant.is_linear
    }
    for count, constraint in enumerate(constraints):
        if count % 16 == 0:
            clock.check()
        if (polynomial := curves.get(id(constraint.parent_component()))) is None:
            compiler.add_constraint(constraint)
        else:
            block, t = constraint.parent_block(), constraint.index()
            arguments = (block.discharge[t], block.mean_volume[t], block.spill[t])
            compiler.add_polynomial(block.power[t], arguments, polynomial)


def finish(problem: Problem, plants: Sequence[Plant], data: GridData | None) -> Problem:
    """Drop what can never matter, and add the lazy rows, the implied ranges and the rivers' reformulation."""
    program, binding, on_dp = problem.system, problem.binding, problem.on_dp
    lower, upper = (problem.series(ends).copy() for ends in (program.lower, program.upper))
    problem.fleet.narrow(lower, upper)
    problem.series(program.lower)[on_dp], problem.series(program.upper)[on_dp] = lower[on_dp], upper[on_dp]
    problem.series(program.integer)[on_dp, ON : STOP + 1] = True
    problem.series(program.switch)[on_dp, POWER] = problem.columns[on_dp, ON]
    for i in problem.mip_units:
        _find_switches(problem, i)

    least, most = program.rows.reach(program.lower, program.upper)
    idle = (
        (least >= program.rows.lower)
        & (most <= program.rows.upper)
        & (program.rows.lower != program.rows.upper)
    )
    kept = np.flatnonzero(~idle)
    labels = [problem.labels[row] for row in kept]
    problem = replace(problem, system=program.replace(rows=program.rows.take(kept)), labels=labels)
    binding.rows, binding.row_of = (
        len(kept),
        {id(label): row for row, label in enumerate(labels) if label is not None},
    )
    used_later = _used_by_lazy_rows_and_terms(problem.system, data)
    _drop_unwanted_reserves(problem, used_later)
    lazy: list[LazyRows] = _modes(problem, used_later)
    system = problem.system.replace(price=typical_price(problem))
    if system.terms:
        system = with_implied_ranges(system)
    if (reformulation := reformulate_rivers(system, binding, plants) if system.terms else None) is not None:
        system = system.with_columns(
            0.0, 0.0, np.zeros(sum(len(terms.result) for terms in reformulation.terms))
        )
    growth = Growth(system)
    if data is not None:
        lazy.append(Grid(data, growth))
    problem = problem.grown(growth, lazy=tuple(lazy), reformulation=reformulation)
    return problem if system.terms else replace(problem, system=with_implied_ranges(problem.system))


def _find_switches(problem: Problem, i: int) -> None:
    """In an edited unit, the periods in which some row still leaves no power while it is off."""
    system, (power, on) = problem.system, problem.columns[i, [POWER, ON]]
    rows, off = Rows.stack([problem.mip_units[i].rows], system.width), system.fixed(on, 0.0)
    least, most = rows.reach(off.lower, off.upper)
    side = (least >= rows.upper) * 1.0 - (most <= rows.lower)
    ons, powers = rows.matrix[:, on].toarray() != 0, rows.matrix[:, power].toarray()
    closes = (ons & (side[:, None] * powers > 0))[ons.sum(axis=1) == 1].any(axis=0)
    closes &= (
        system.integer[on] & (system.lower[power] == 0) & (system.lower[on] >= 0) & (system.upper[on] <= 1)
    )
    system.switch[power[closes]] = on[closes]


def _used_by_lazy_rows_and_terms(program: Program, data: GridData | None) -> np.ndarray:
    """[column]: whether something other than the program's present rows depends on it."""
    used = np.zeros(program.width, bool)
    for terms in program.terms:
        used[terms.result] = used[terms.arguments] = True
    if data is not None:
        used[data.injection.indices] = True
    return used


def _drop_unwanted_reserves(problem: Problem, used_later: np.ndarray) -> None:
    system, fleet = problem.system, problem.fleet
    in_rows = np.bincount(system.rows.matrix.indices, minlength=system.width) > 0
    wanted = problem.series(in_rows | used_later | (system.cost < 0) | (system.lower > 0))
    wanted[:, [POWER, *range(ON, AWARDS)]] = wanted[~problem.on_dp] = True
    for total in (RESERVE_UP, RESERVE_DOWN):
        wanted[:, total] |= wanted[:, fleet.awards(total)].any(axis=1)
    problem.series(system.upper)[~wanted] = 0.0


def _modes(problem: Problem, used_later: np.ndarray) -> list[LazyRows]:
    """Relax the one-mode binaries that are as built: free, costless, and in their two rows only."""
    system, binding = problem.system, problem.binding
    triples = [
        [binding.column_of.get(id(variable), -1) for variable in members]
        for component in present(problem.case)
        for variables in component.modes(binding.model)
        for members in zip(*(variable.values() for variable in variables), strict=True)
    ]
    columns = np.reshape(triples, (-1, 3)).astype(int)
    if not len(columns):
        return []
    foreign = np.array(
        [label is None or label.parent_component().local_name != "one_mode" for label in problem.labels]
    )
    elsewhere = (foreign @ abs(system.rows.matrix) > 0) | used_later
    plain = (
        ~elsewhere
        & (system.cost == 0)
        & (system.square == 0)
        & (system.lower < system.upper)
        & system.integer
    )
    columns = columns[(columns >= 0).all(axis=1) & plain[columns[:, 0]]]
    system.integer[columns[:, 0]] = False
    return [Modes(*columns.T)]

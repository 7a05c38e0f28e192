"""Take the split from the Pyomo model, so that whatever a modeler did to it is honoured."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint

from guc_pyomo.blocks.model import build_system
from guc_pyomo.case import Case
from guc_pyomo.components.hydro.block import Plant, plants_of
from guc_pyomo.components.thermal.dp import ON, POWER, RESERVE_DOWN, RESERVE_UP, SERIES, Unit
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.problem import edits
from guc_pyomo.problem.merit import typical_price
from guc_pyomo.problem.problem import SYSTEM, EditedUnit, Problem
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.compiler import Compiler
from guc_pyomo.solvers.program import Program


def split_case(case: Case, clock: Clock, every_unit: bool = False) -> Problem:
    """Build the system's blocks only: every unit is as built, so the DP stands in for all.

    The system treats all units at a bus alike, so unless `every_unit` is asked for, Pyomo is shown one
    of them and the others copy its entries. The columns and rows are the same either way.
    """
    units, plants, periods = units_of(case), plants_of(case), case.n_periods
    firsts: dict[str, int] = {}
    like = np.array(
        [i if every_unit else firsts.setdefault(u.bus, i) for i, u in enumerate(units)], dtype=int
    )
    shown = np.unique(like).tolist()
    model = build_system(case, [units[i] for i in shown], plants)
    compiler = place_series(model, units, SERIES[:ON], shown)
    add_constraints(compiler, model, model.component_data_objects(Constraint), plants, clock)
    compiler.add_cost(model.cost.expr, model.cost.name)
    each = len(SERIES) * periods
    first = len(units) * each
    program = compiler.program(read_from=first)
    source = np.r_[(like[:, None] * each + np.arange(each)).ravel(), first : program.width]
    program = program.replace(
        rows=program.rows._replace(matrix=program.rows.matrix.tocsc()[:, source].tocsr())
    )
    owner = np.r_[np.repeat(np.arange(len(units)), each), np.full(program.width - first, SYSTEM)]
    problem = Problem(case, units, model, False, program, compiler.variables, compiler.sources, owner)
    for i, unit in enumerate(units):
        costs = (unit.cost_linear + unit.curve_linear, 0, 0, unit.cost_fixed + unit.curve_fixed)
        problem.series(program.cost)[i].T[:] = (*costs, unit.startup_cost, unit.shutdown_cost)
        problem.series(program.square)[i, POWER] = unit.cost_quadratic
        problem.series(program.upper)[i].T[:] = (unit.p_max, *unit.reserve_caps, 1, 1, 1)
    program.lower[:first] = 0.0
    problem.series(program.integer)[:, ON:] = True
    return _finish(problem, np.ones(program.rows.size, bool))


def split_model(model: Any, clock: Clock) -> Problem:
    objective = edits.the_objective(model)
    edits.refuse_unknown_components(model)
    edits.refuse_broken_structure(model)
    origin = model.origin
    units = origin.units
    reasons = edits.edited_blocks(model)
    compiler = place_series(model, units, SERIES)
    blocks = edits.UnitBlocks(model)
    outside = [b for b in model.block_data_objects(active=True) if blocks.owner(b) == SYSTEM]
    intact = [plant for plant in origin.plants if edits.has_own_curve(model, plant)]
    add_constraints(compiler, model, _constraints(outside), intact, clock)
    compiler.add_cost(objective.expr, objective.name)
    reasons = edits.edited_from_outside(model, compiler, blocks) | reasons
    inside = [b for b in model.block_data_objects(active=True) if blocks.owner(b) in reasons]
    add_constraints(compiler, model, _constraints(inside), [], clock)
    program, owner = compiler.program(), blocks.owners(compiler.variables)
    # A constraint in an edited unit's block may reach into another unit's inner variables.
    while reached := edits.reached_inside(model, compiler, program, owner, reasons):
        reasons |= reached
        inside = [b for b in model.block_data_objects(active=True) if blocks.owner(b) in reached]
        add_constraints(compiler, model, _constraints(inside), [], clock)
        program, owner = compiler.program(), blocks.owners(compiler.variables)

    row_owner = edits.row_owners(model, program, compiler.sources, owner)
    problem = Problem(origin.case, units, model, True, program, compiler.variables, compiler.sources, owner)
    for i, reason in sorted(reasons.items()):
        own = np.flatnonzero(row_owner == i)
        problem.edited_units[i] = EditedUnit(
            reason, program.rows.take(own), [compiler.sources[k] for k in own]
        )
    problem.edited = edits.any_edit(model)
    inner = np.flatnonzero(owner != SYSTEM)[problem.columns.size :]
    replaced = inner[problem.on_dp[owner[inner]]]  # the DP prices these itself
    program.lower[replaced] = program.upper[replaced] = program.cost[replaced] = 0.0
    in_own_row = program.rows.take(row_owner != SYSTEM).matrix.indices
    owner[np.setdiff1d(inner, in_own_row)] = SYSTEM
    return _finish(problem, row_owner == SYSTEM)


def place_series(
    model: Any, units: Sequence[Unit], names: Sequence[str], which: Iterable[int] | None = None
) -> Compiler:
    """A compiler whose first columns are the units' series."""
    periods = len(model.periods)
    compiler = Compiler(len(units) * len(SERIES) * periods)
    for i in range(len(units)) if which is None else which:
        for k, name in enumerate(names):
            variable = (model.thermal if k < ON else model.management)[units[i].name].component(name)
            compiler.place(variable.values(), (i * len(SERIES) + k) * periods)
    return compiler


def _constraints(blocks: Iterable[Block]) -> Iterable[Any]:
    for block in blocks:
        yield from block.component_data_objects(Constraint, active=True, descend_into=False)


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


def _finish(problem: Problem, in_system: np.ndarray) -> Problem:
    """Drop the rows that can never bind, and the reserves that nothing then asks for."""
    program: Program = problem.system
    least, most = program.rows.reach(program.lower, program.upper)
    idle = (least >= program.rows.lower) & (most <= program.rows.upper)
    kept = np.flatnonzero(in_system & ~(idle & (program.rows.lower != program.rows.upper)))
    rows = program.rows.take(kept)
    wanted = (np.bincount(rows.matrix.indices, minlength=program.width) > 0) | (program.cost < 0)
    as_built = problem.columns[problem.on_dp]
    reserves = as_built[:, [RESERVE_UP, RESERVE_DOWN]].ravel()
    program.upper[reserves[~wanted[reserves]]] = 0.0
    program.switch[as_built[:, POWER]] = as_built[:, ON]
    problem.constraints = [problem.constraints[row] for row in kept]
    problem.system = program.replace(rows=rows, price=typical_price(problem))
    return problem

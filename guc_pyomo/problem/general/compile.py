"""Compile any linear Pyomo MIP into a Problem."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Constraint, Var, minimize

from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.binding import Binding
from guc_pyomo.problem.compile.connected import NO_PART, keys_of_parts, members_of_parts
from guc_pyomo.problem.compile.functions import solvers_by_part, with_functions
from guc_pyomo.problem.compile.objective import only_objective, the_objective, weighted_terms
from guc_pyomo.problem.compile.parts import Part, with_parts
from guc_pyomo.problem.compile.refusals import refuse_unknown_components
from guc_pyomo.problem.compile.steps import without_slack_rows
from guc_pyomo.problem.edit_record import EditRecord
from guc_pyomo.problem.general.problem import GeneralProblem, GeneralSource
from guc_pyomo.problem.general.structure import (
    Structure,
    by_blocks,
    by_linking_rows,
    only_parts,
    top_level_blocks,
    without_unbounded_links,
)
from guc_pyomo.problem.subproblems import Subproblems
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.compiler import Compiler, domain_of, refuse_tiny_entries
from guc_pyomo.solvers.program import Program
from guc_pyomo.solvers.ranges import with_implied_ranges
from guc_pyomo.solvers.scaling import TYPICAL, equilibrated
from guc_pyomo.subproblems.group import Role
from guc_pyomo.tables.wording import counted, some

NO_CASE: Any = None


class LinearModel(NamedTuple):
    """A model as it was read, in its own units. Its program is minimised."""

    program: Program
    variables: list[Any]
    column_of: dict[int, int]
    constraints: list[Any]
    costs: list[tuple[float, Any]]
    """The program's cost, as pairs of a weight and a Pyomo expression."""
    system_cost: np.ndarray
    """[column]: the part of the cost that the first model states."""
    sense: int


class Decomposition(NamedTuple):
    structure: Structure
    keys: list[Hashable]
    notes: list[str]


def read_linear_model(source: GeneralSource, clock: Clock) -> LinearModel:
    """Return the source's models as one program. Raises ModelError for anything that is not linear."""
    compiler = Compiler()
    for copy, original in source.copies:
        compiler.columns[id(copy)] = compiler.column(original)
    for root in source.roots:
        refuse_unknown_components(root)
        for variable in root.component_data_objects(Var, active=True):
            if variable.fixed:
                domain_of(variable)  # refuses a value that is missing, or is outside the domain
        for count, constraint in enumerate(root.component_data_objects(Constraint, active=True)):
            if count % 64 == 0:
                clock.check()
            width = len(compiler.variables)
            compiler.add_constraint(constraint)
            _refuse_nonlinear(compiler, width, "constraint", constraint)
    costs = [_own_cost(root, source) for root in source.roots]
    system_cost = np.zeros(0)
    for root, (weight, expression) in zip(source.roots, costs, strict=True):
        width = len(compiler.variables)
        objective = only_objective(root)
        form = compiler.affine(weight * expression, f"objective {objective.name}")
        _refuse_nonlinear(compiler, width, "objective", objective)
        compiler.add_linear_cost(form)
        if root is source.model:
            system_cost = np.bincount(np.array(list(form.slopes), int), list(form.slopes.values())).astype(
                float
            )
    program = _within_copies_bounds(compiler.program(), source, compiler.columns)
    sense = -1 if source.is_negated else int(costs[0][0])
    system_cost = np.pad(system_cost, (0, program.width - len(system_cost)))
    return LinearModel(
        program, compiler.variables, compiler.columns, compiler.sources, costs, system_cost, sense
    )


def _refuse_nonlinear(compiler: Compiler, first_column: int, kind: str, component: Any) -> None:
    """Raise ModelError if a column from this one on stands for a part of a nonlinear expression."""
    if any(variable is None for variable in compiler.variables[first_column:]):
        raise ModelError(
            f"{kind} {component.name} is nonlinear; "
            "a model that did not come from build_model has to be linear"
        )


def _own_cost(root: Any, source: GeneralSource) -> tuple[float, Any]:
    """Return a model's objective as a weight and an expression. In a part, that leaves out the coupling."""
    if not source.is_split:
        objective = only_objective(root)
        return 1.0 if objective.sense == minimize else -1.0, objective.expr
    objective = the_objective(root)
    coupling = root.duplication.coupling
    terms = list(weighted_terms(objective.expr, {id(coupling)}))
    if [weight for weight, term in terms if term is coupling] != [1.0]:
        raise ModelError(
            f"objective {objective.name} of {root.name} has to keep its term duplication.coupling"
        )
    return 1.0, sum(weight * term for weight, term in terms if term is not coupling)


def _within_copies_bounds(program: Program, source: GeneralSource, column_of: dict[int, int]) -> Program:
    """Return the program with the bounds and the types that a modeler has given to the system's copies."""
    for copy, _ in source.copies:
        column = column_of[id(copy)]
        lower, upper, is_integer = domain_of(copy)
        program.lower[column] = max(program.lower[column], lower)
        program.upper[column] = min(program.upper[column], upper)
        program.integer[column] |= is_integer
    program.lower[program.integer] = np.ceil(program.lower[program.integer] - 1e-9)
    program.upper[program.integer] = np.floor(program.upper[program.integer] + 1e-9)
    return program


def decomposition_of(source: GeneralSource, model: LinearModel) -> Decomposition:
    """Return all the parts that the model falls into, whether or not they have integers."""
    program = with_implied_ranges(model.program)
    linking = source.directions.linking
    members = [*model.constraints, *model.variables]
    height = program.rows.size
    if source.is_split:
        numbers = {id(root): k for k, root in enumerate(source.unit_models)}
        homes = np.array([numbers.get(id(member.model()), NO_PART) for member in members], int)
        structure = by_blocks(program, homes[:height], homes[height:], homes[:height] == NO_PART)
        keys = list(source.keys)
    elif linking is None:
        blocks, homes = top_level_blocks(source.model, members)
        structure = by_blocks(program, homes[:height], homes[height:], np.zeros(height, bool))
        keys = [block.name for block in blocks]
    else:
        named = set(map(id, linking))
        structure = by_linking_rows(program, np.array([id(row) in named for row in model.constraints], bool))
        columns = members_of_parts(structure.of_columns, structure.part_count)
        keys = keys_of_parts([[model.variables[column] for column in own] for own in columns])

    bounded, moved = without_unbounded_links(program, structure)
    notes = []
    if len(moved):
        names = some([model.variables[column].name for column in moved], 3)
        notes.append(
            f"The system keeps {names}, and the constraints on them, since nothing bounds them. "
            "With bounds they would be in their subproblems, and the decomposition's bound might be stronger"
        )
    # A decomposed model keeps a part whose constraints are all gone, since it has a Pyomo model of its own.
    kept = set((bounded.of_columns if source.is_split else bounded.of_rows).tolist()) - {NO_PART}
    _refuse_functions_of_changed_parts(source, model, structure, keys, moved)
    return Decomposition(only_parts(bounded, kept), [keys[k] for k in sorted(kept)], notes)


def _functions(
    source: GeneralSource, model: LinearModel, structure: Structure, keys: list[Hashable]
) -> dict[int, Any]:
    of_columns = np.append(structure.of_columns, NO_PART)
    return solvers_by_part(
        source.directions.solvers,
        keys,
        source.model,
        lambda v: int(of_columns[model.column_of.get(id(v), -1)]),
    )


def _refuse_functions_of_changed_parts(
    source: GeneralSource, model: LinearModel, structure: Structure, keys: list[Hashable], moved: np.ndarray
) -> None:
    functions = _functions(source, model, structure, keys)
    for column in moved[np.isin(structure.of_columns[moved], list(functions))]:
        raise ModelError(
            f"{model.variables[column].name} is in a linking constraint and has no finite range, so its "
            "subproblem may be unbounded; give it bounds, or give that subproblem no solver"
        )


def compile_general(source: GeneralSource, clock: Clock) -> GeneralProblem:
    """Return the Problem of any linear MIP, or of its parts."""
    model = read_linear_model(source, clock)
    structure, keys, notes = decomposition_of(source, model)
    part_count = structure.part_count
    functions = _functions(source, model, structure, keys)
    if not source.is_split:
        kept = sorted({*structure.of_columns[model.program.integer].tolist(), *functions} - {NO_PART})
        if left := part_count - len(kept):
            notes.append(
                f"The system's LP keeps {counted(left, 'part')} with no integers, and so solves them exactly"
            )
        structure = only_parts(structure, set(kept))
        functions = {k: functions[old] for k, old in enumerate(kept) if old in functions}
        keys = [keys[old] for old in kept]

    program = model.program
    scaling = equilibrated(program, ~program.integer, np.ones(program.rows.size, bool))
    program = with_implied_ranges(scaling.apply(program))
    program = program.replace(price=_typical_price(program))
    refuse_tiny_entries(program, model.constraints)
    factors = zip(model.constraints, scaling.rows.tolist(), strict=True)
    row_scale = {id(constraint): factor for constraint, factor in factors if factor != 1}
    problem = GeneralProblem(
        NO_CASE,
        program,
        tuple(model.constraints),
        Subproblems([], program.width, 1),
        Binding(
            source.model,
            Fleet([], 1),
            model.variables,
            model.column_of,
            scaling.columns,
            row_scale=row_scale,
            source=source,
        ),
        EditRecord(
            is_edited=True,
            units=range(structure.part_count),
            checked=model.constraints,
            rebounded=[copy for copy, _ in source.copies],
            system_costs=np.array([model.system_cost * scaling.columns, np.zeros(program.width)]),
            other_costs=model.costs,
            notes=notes,
        ),
        sense=model.sense,
        keys=keys,
        functions={keys[k]: function for k, function in functions.items()},
        part_count=part_count,
    )
    parts = _parts(problem, structure, keys)
    parts = with_functions(parts, problem, problem.functions)
    finished = without_slack_rows(with_parts(problem, parts))
    assert isinstance(finished, GeneralProblem)
    return replace(finished, cost_step=_cost_step(finished.system))


def _parts(problem: GeneralProblem, structure: Structure, keys: list[Hashable]) -> list[Part]:
    system = problem.system
    is_binary = system.integer & (system.lower >= 0) & (system.upper <= 1)
    own_rows = {id(problem.labels[row]) for row in np.flatnonzero(structure.of_rows != NO_PART)}
    parts = []
    for key, columns in zip(keys, members_of_parts(structure.of_columns, structure.part_count), strict=True):
        decisions = columns[is_binary[columns]]
        part = Part(
            key=key,
            name=f"subproblem {key}",
            columns=columns,
            role=np.where(is_binary[columns], Role.DECISION, Role.OTHER),
            period=np.zeros(len(columns), int),
            decisions=decisions[:, None],
            kinds=[""] * len(decisions),
            capacity=TYPICAL,
            takes=lambda label: id(label) in own_rows,
        )
        parts.append(part)
    return parts


def _typical_price(program: Program) -> float:
    """Return the median cost of a column, as a power of two. An integer counts as TYPICAL MW."""
    costs = np.abs(program.cost) / np.where(program.integer, TYPICAL, 1.0)
    return float(2.0 ** np.round(np.log2(np.median(costs[costs > 0])))) if costs.any() else 1.0


def _cost_step(program: Program) -> float:
    """Return the number by whose multiples the costs of all solutions differ, or 0 if none is known."""
    costs = program.cost[program.cost != 0]
    is_whole = program.integer[program.cost != 0].all() and (costs == costs.round()).all()
    return float(np.gcd.reduce(costs.astype(np.int64))) if is_whole and (np.abs(costs) < 1e12).all() else 0.0

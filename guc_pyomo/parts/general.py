"""Restate any linear Pyomo MIP as one Pyomo model for the system, and one for each subproblem.

The variables and the constraints keep their names and indices. Params are replaced by their present values.
"""

from collections import ChainMap, defaultdict
from collections.abc import Iterable
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Any as AnyIndex
from pyomo.core import Binary, Block, ConcreteModel, Constraint, Integers, Reals, Set, Suffix, Var
from pyomo.core.expr import identify_mutable_parameters, identify_variables, replace_expressions

from guc_pyomo.errors import ModelError
from guc_pyomo.parts.base import Parts
from guc_pyomo.parts.coupling import Coupled, add_objective
from guc_pyomo.problem.additions import clear_duals, import_duals
from guc_pyomo.problem.compile.connected import NO_PART, members_of_parts
from guc_pyomo.problem.general.compile import (
    LinearModel,
    compile_general,
    decomposition_of,
    read_linear_model,
)
from guc_pyomo.problem.general.problem import GeneralSource
from guc_pyomo.problem.solution import ModelSolution
from guc_pyomo.problem.source import Directions
from guc_pyomo.processes.clock import Clock

NO_RECORD: Any = None


def general_source(model: Any, directions: Directions) -> GeneralSource:
    return GeneralSource(model, NO_RECORD, directions=directions)


class GeneralParts(Parts):
    """The parts of a model that did not come from `build_model`. That model gets the solution too."""

    def __init__(self, model: Any, directions: Directions) -> None:
        self.model = model
        self.solvers = {}
        self._params = []
        source = general_source(model, directions)
        linear = read_linear_model(source, Clock())
        structure, keys, _ = decomposition_of(source, linear)
        self._fingerprint = _fingerprint(linear)
        self._is_negated = linear.sense < 0
        self._units = {}
        columns = members_of_parts(structure.of_columns, structure.part_count)
        rows = members_of_parts(structure.of_rows, structure.part_count)
        self._constraints: list[tuple[Any, Any]] = []
        """Each constraint of the model, with the one that stands for it in a part."""
        twins: dict[int, Any] = {}
        for key, own_columns, own_rows in zip(keys, columns, rows, strict=True):
            self._units[key], own, stated = _restated(
                str(key), model, linear, own_columns, own_rows, own_columns
            )
            self._constraints += stated
            twins |= own

        linking = np.flatnonzero(structure.of_rows == NO_PART)
        own_columns = np.flatnonzero(structure.of_columns == NO_PART)
        used = np.union1d(own_columns, linear.program.rows.matrix[linking].indices).astype(int)
        self.system, own, stated = _restated(model.name, model, linear, used, linking, own_columns)
        self._constraints += stated
        if linear.program.offset:
            self.system.duplication.objective.expr += linear.program.offset
        self._copies = [(own[column], twins[column]) for column in used.tolist() if column in twins]
        for copy, _ in self._copies:
            copy.bounds = copy.bounds
            copy.domain = Reals
        self._twins = [(linear.variables[column], twin) for column, twin in (own | twins).items()]
        """Each variable of the model, with the one that stands for it in a part."""
        for subproblem in (self.system, *self._units.values()):
            subproblem.duplication.copy = Var([])
        if self._units:
            Coupled(compile_general(self._source(), Clock()))  # fills the blocks `duplication`

    def _source(self) -> GeneralSource:
        now = read_linear_model(general_source(self.model, Directions()), Clock())
        if _fingerprint(now) != self._fingerprint:
            raise ModelError("the model has changed since it was decomposed; decompose it again")
        return GeneralSource(
            self.system,
            NO_RECORD,
            list(self._units.values()),
            self._copies,
            directions=self._directions(),
            keys=list(self._units),
            is_negated=self._is_negated,
            is_split=True,
        )

    def pass_on_values(self) -> None:
        """Give the model that was decomposed the values of the parts' variables."""
        for variable, twin in self._twins:
            variable.set_value(twin.value, skip_validation=True)

    def pass_on_duals(self, solution: ModelSolution) -> None:
        """Give the model that was decomposed the duals of the parts' constraints, if it asks for them."""
        if (suffix := clear_duals(self.model)) is None:
            return
        found = ConcreteModel()
        found.dual = Suffix(direction=Suffix.IMPORT)
        import_duals(found, [solution], [-1.0 if self._is_negated else 1.0])
        suffix.update((own, found.dual[twin]) for own, twin in self._constraints if twin in found.dual)

    def __repr__(self) -> str:
        return f"<Parts: the system and {len(self._units)} subproblems, with {len(self._copies):,} copies>"


def general_source_of(parts: GeneralParts) -> GeneralSource:
    return parts._source()


def _fingerprint(model: LinearModel) -> bytes:
    program = model.program
    matrix = program.rows.matrix
    digest = blake2b(f"{model.sense} {program.offset!r}".encode())
    for array in (
        matrix.data,
        matrix.indices,
        matrix.indptr,
        *program.rows[1:],
        program.lower,
        program.upper,
    ):
        digest.update(np.ascontiguousarray(array).data)
    digest.update(np.r_[program.cost, program.integer].data)
    return digest.digest()


class _Restated(NamedTuple):
    model: Any
    variables: dict[int, Any]
    """By column."""
    constraints: list[tuple[Any, Any]]
    """Pairs of an original and its twin."""


def _restated(
    name: str, model: Any, linear: LinearModel, columns: np.ndarray, rows: np.ndarray, paid: np.ndarray
) -> _Restated:
    """Return a model of these columns and rows. Only the `paid` columns have a cost."""
    program = linear.program
    constraints = [linear.constraints[row] for row in rows]
    variables = {id(linear.variables[column]): linear.variables[column] for column in columns}
    # A fixed variable has no column, but a modeler's function may look for it.
    variables |= {
        id(v): v for row in constraints for v in identify_variables(row.body, include_fixed=True) if v.fixed
    }
    part = ConcreteModel(name)
    twins = _add_members(part, model, variables.values())
    for key, twin in twins.items():
        variable = variables[key]
        twin.domain = Binary if variable.is_binary() else Integers if variable.is_integer() else Reals
        twin.bounds = variable.bounds
        twin.set_value(variable.value, skip_validation=True)
        twin.fixed = variable.fixed
    by_column = {column: twins[id(linear.variables[column])] for column in columns.tolist()}
    stated = _add_constraints(part, model, constraints, twins)
    add_objective(part, sum(float(program.cost[c]) * by_column[c] for c in paid.tolist() if program.cost[c]))
    return _Restated(part, by_column, stated)


def _add_members(part: Any, model: Any, variables: Iterable[Any]) -> dict[int, Any]:
    """Give the part a variable for each of these, under the same name. Returns them by the originals' ids."""
    twins: dict[int, Any] = {}
    for members in _by_component(variables):
        component = _add_component(part, model, members, Var)
        twins |= {id(member): component[member.index()] for member in members}
    return twins


def _add_constraints(
    part: Any, model: Any, constraints: list[Any], twins: dict[int, Any]
) -> list[tuple[Any, Any]]:
    """Give the part these constraints, with numbers in place of Params. Returns each with its twin."""
    stated = []
    for members in _by_component(constraints):
        component = _add_component(part, model, members, Constraint)
        for constraint in members:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            numbers = {id(param): param.value for param in identify_mutable_parameters(body)}
            # A variable that the part lacks has only coefficients of zero.
            absent = {id(variable): 0.0 for variable in identify_variables(body) if id(variable) not in twins}
            body = replace_expressions(body, ChainMap(twins, numbers, absent), remove_named_expressions=True)
            if lower is not None or upper is not None:
                component[constraint.index()] = (body, upper) if lower == upper else (lower, body, upper)
                stated.append((constraint, component[constraint.index()]))
    return stated


def _by_component(members: Iterable[Any]) -> Iterable[list[Any]]:
    found = defaultdict[int, list[Any]](list)
    for member in members:
        found[id(member.parent_component())].append(member)
    return found.values()


def _add_component(part: Any, model: Any, members: list[Any], kind: type) -> Any:
    """Add a Var or a Constraint to the part, at the place of these members in the model, and return it."""
    original = members[0].parent_component()
    block = _twin_block(part, model, original.parent_block())
    if block.component(original.local_name) is not None:
        raise ModelError(f"{original.name} lies outside the model, which has a component of the same name")
    indices = [member.index() for member in members]
    component = kind(Set(initialize=indices, dimen=None)) if original.is_indexed() else kind()
    block.add_component(original.local_name, component)
    return component


def _twin_block(part: Any, model: Any, block: Any) -> Any:
    """Return the part's block that stands for one of the model's. It is made if it is not there yet."""
    if block is model or block.parent_block() is None:
        return part
    parent = _twin_block(part, model, block.parent_block())
    family = block.parent_component()
    if parent.component(family.local_name) is None:
        parent.add_component(
            family.local_name, Block(AnyIndex, dense=False) if family.is_indexed() else Block()
        )
    return parent.component(family.local_name)[block.index()]

"""Compile a Pyomo model, so that whatever a modeler did to it is honoured.

The parts that are still as built are not compiled from Pyomo, which is slow. Arrays stand in for them.
"""

from collections.abc import Iterable
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.components.candidates import has_candidates, size_variables
from guc_pyomo.components.registry import present
from guc_pyomo.components.rules import widen_one_mode
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.ramp_costs import RampCosts
from guc_pyomo.components.thermal.subproblem import unit_groups
from guc_pyomo.components.thermal.variables import place_series
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.binding import Binding
from guc_pyomo.problem.compile import refusals
from guc_pyomo.problem.compile.added_parts import AddedParts
from guc_pyomo.problem.compile.constraints import add_constraints, intact_plants
from guc_pyomo.problem.compile.convex import ConeReader
from guc_pyomo.problem.compile.costs import ModelCosts
from guc_pyomo.problem.compile.declared import Declared, declared_part, declared_subproblems
from guc_pyomo.problem.compile.edits import ModelEdits
from guc_pyomo.problem.compile.functions import solvers_of_units, with_functions, with_unit_functions
from guc_pyomo.problem.compile.steps import finished, with_dormant_rows
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.compile.unit_blocks import (
    Split,
    layout_of_plants,
    split_off_blocks,
    with_plants_joined,
)
from guc_pyomo.problem.cones import cone_scaling, with_cones
from guc_pyomo.problem.edit_record import EditRecord
from guc_pyomo.problem.network.data import (
    NETWORK_ROWS,
    grid_of_model,
    limit_count,
    used_network_variables,
    uses_losses,
)
from guc_pyomo.problem.network.form import GridData
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.source import Source
from guc_pyomo.problem.subproblems import SYSTEM, Subproblems
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.compiler import Compiler, domain_of, refuse_tiny_entries
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.scaling import TYPICAL, Scaling, equilibrated

MOST_FLOWS = 3000
"""Each flow that a modeler uses costs a lazy network two dense rows. With more, its own rows are cheaper."""


class _Whole(NamedTuple):
    """Everything that has been compiled, before the units' own rows are taken out of it."""

    program: Program
    labels: list[Any]
    """[row]: its constraint, or None."""
    owner: np.ndarray
    """[column]: the unit in whose blocks its variable lies, or SYSTEM."""
    network: GridData | None
    """Given if the network's limits are to be lazy. Its injections are then in no row yet."""


def compile_model(
    source: Source, clock: Clock, thresholds: LazyThresholds, finds_structure: bool = True
) -> Problem:
    """Return the Problem of a model from `build_model`, or of its parts.

    Without `finds_structure`, the edits are not searched for subproblems, ramp costs or convex constraints.
    Nor are they in a decomposed model, whose subproblems are the modeler's to choose.
    """
    model = source.model
    case = source.model.origin.case
    for component in present(case):
        for _, when_1, when_0 in component.modes(model):
            if when_1 is not None and when_0 is not None:  # a removed variable is refused below
                widen_one_mode(when_1, when_0)
    reader = _ModelReader(source, clock, finds_structure and not source.unit_models)
    edits = reader.edits
    compiler = reader.compiler

    reader.add(edits.system_constraints())
    for size in size_variables(model) if has_candidates(case) else ():
        compiler.column(size)  # scenarios share it, even if it has been fixed in this one
    network_weight = reader.costs.add_objectives(edits)
    network = reader.add_network(network_weight, thresholds)
    # `decompose` clones only the thermal units, so its system keeps every other device.
    declared = (
        [] if model.component("duplication") is not None else declared_subproblems(model, case, compiler)
    )
    added = reader.added_parts(network, declared)
    whole = reader.add_edited_units(network, added)
    whole = _with_unit_bounds(whole, reader)
    refusals.refuse_loose_variables(model, compiler.variables, _used_columns(whole))
    whole, scaling = _rescaled(whole, reader)
    refuse_tiny_entries(whole.program, whole.labels)

    binding = reader.binding(whole, scaling)
    record = reader.edit_record(whole, scaling)
    split, ramp_costs = _without_unit_rows(whole, reader, added, scaling)
    joined = set(added.joined(edits.units.reasons).values())

    def is_as_built(i: int) -> bool:
        return edits.is_unit_as_built(i) and i not in joined and i not in reader.unit_solvers

    split = with_unit_functions(split, binding, reader.unit_solvers)
    layout = layout_of_plants(reader.fleet, model, compiler.columns, split, is_as_built)
    has_user_rows = record.is_edited or case.has_constraints or has_candidates(case)
    groups = unit_groups(reader.fleet, split.owner, split.blocks, has_user_rows, layout, ramp_costs)
    subproblems = Subproblems(list(groups), split.system.width, case.n_periods)
    problem = Problem(case, split.system, tuple(split.labels), subproblems, binding, record)
    found, notes = added.subproblems(problem)
    parts = [*(declared_part(problem, device) for device in declared), *found]
    problem = replace(problem, edits=replace(record, notes=notes))
    parts = with_functions(parts, problem, reader.other_solvers)
    problem = finished(problem, parts, reader.plants, whole.network)
    problem = with_cones(problem, reader.cones.cones, list(reader.cones.names))
    return problem if source.unit_models else with_dormant_rows(problem, thresholds, edits.is_built)


class _ModelReader:
    """Feeds the model's constraints and costs to a compiler, and remembers what the judge has to check."""

    def __init__(self, source: Source, clock: Clock, finds_structure: bool) -> None:
        self._finds_structure = finds_structure
        self.source = source
        self._clock = clock
        origin = source.model.origin
        self.fleet = Fleet(origin.units, origin.case.n_periods)
        self.edits = ModelEdits(source, self.fleet)
        self.plants = intact_plants(source.model)
        self.compiler = Compiler(self.fleet.width)
        self.costs = ModelCosts(source, self.compiler, finds_structure)
        self.cones = ConeReader(self.compiler)
        if finds_structure:
            self.compiler.add_if_convex = self.cones.add_if_convex
        self.unit_solvers, self.other_solvers = solvers_of_units(source, self.fleet, self.edits.units.owner)
        for i in self.unit_solvers:
            self.edits.units.reasons.setdefault(i, "it was given a solver")
        self._checked: list[Any] = []
        place_series(self.compiler, self.fleet, enumerate(source.unit_blocks))
        for copy, original in source.copies:
            self.compiler.columns[id(copy)] = self.compiler.column(original)

    def add(self, constraints: Iterable[Any]) -> None:
        self._checked += (listed := list(constraints))
        add_constraints(self.compiler, self.source.model, listed, self.plants, self._clock)

    def add_network(self, weight: float, thresholds: LazyThresholds) -> GridData | None:
        """Compile the network's rows and its cost times `weight`, or return the data to make them lazy."""
        model = self.source.model
        rows = self.edits.built_constraints(model.network, NETWORK_ROWS)
        if (used := self._variables_of_lazy_network(thresholds)) is None:
            self.add(rows)
            if weight:
                self.costs.add(weight, model.network.cost)
            return None
        self._checked += rows
        self.costs.others += [(weight, model.network.cost)] if weight else []
        return grid_of_model(model, self.fleet, self.edits.of(model.network), used, weight, self.compiler)

    def _variables_of_lazy_network(self, thresholds: LazyThresholds) -> dict[str, list[Any]] | None:
        """The network's variables that edits use. None if the network has to be stated in full."""
        model = self.source.model
        origin = self.source.model.origin
        changes = self.edits.of(model.network)
        altered = [name for name in NETWORK_ROWS if name in changes or not model.network.active]
        if origin.lazy_security:
            for name in (*altered, *(name for name in changes if "capacity" in name)):
                raise ModelError(
                    f"network.{name} was edited, which lazy_security cannot follow; change the case instead"
                )
        elif altered or self.source.unit_models or limit_count(origin.case) <= thresholds.lazy_lines:
            return None
        for expression in model.network.injection.values() if "injection" in changes else ():
            self.compiler.affine(expression.expr, expression.name)  # which gives its variables columns
        if uses_losses(model, changes, self.compiler):
            if origin.lazy_security:
                raise ModelError(
                    "an edit uses network.loss, which lazy_security cannot follow; build the model without it"
                )
            return None
        used = used_network_variables(model, changes, self.compiler)
        return used if origin.lazy_security or len(used["flow"]) <= MOST_FLOWS else None

    def added_parts(self, network: GridData | None, declared: list[Declared]) -> AddedParts:
        """Return the parts that the modeler's variables form. An unedited model has none."""
        added = AddedParts(self.edits, self.compiler)
        if self._finds_structure and self.edits:
            taken = [self.cones.cones.ravel(), *(c for device in declared for c in device.columns.values())]
            added.find(
                np.concatenate(taken), np.zeros(0, int) if network is None else network.injection.indices
            )
        return added

    def add_edited_units(self, network: GridData | None, added: AddedParts) -> _Whole:
        """Compile the units that the DP cannot solve.

        Their rows may show more such units, so this repeats.
        """
        compiler = self.compiler
        units = self.edits.units
        done = set[int]()
        while True:
            for i in sorted(units.reasons.keys() - done):
                done.add(i)
                for block in self.source.unit_blocks[i]:
                    self.add(self.edits.built_constraints(block))
                self.costs.add_unit(i)
            program = compiler.program()
            further = compiler.variables[self.fleet.width :]
            owners = [
                SYSTEM if variable is None else units.owner(variable.parent_block()) for variable in further
            ]
            owner = np.r_[self.fleet.owner, owners].astype(int)
            owner[added.paid_columns()] = SYSTEM  # they do not make their units MIP blocks
            if network is not None:
                units.note_injections(network.injection, compiler.variables, owner)
            units.note_new_parts(program, compiler.variables, compiler.sources, owner)
            program = units.with_epigraphs_as_series(
                program, compiler.variables, owner, self.costs.unit_weights
            )
            if units.reasons.keys() == done:
                return _Whole(program, list(compiler.sources), owner, network)

    def binding(self, whole: _Whole, scaling: Scaling) -> Binding:
        source = self.source
        compiler = self.compiler
        factors = zip(whole.labels, scaling.rows.tolist(), strict=True)
        row_scale = {id(label): factor for label, factor in factors if factor != 1}
        for key, column in self.cones.divisors.items():
            row_scale[key] = row_scale.get(key, 1.0) / (TYPICAL * scaling.columns[column])
        return Binding(
            source.model,
            self.fleet,
            compiler.variables,
            compiler.columns,
            scaling.columns,
            row_scale=row_scale,
            dual_divisors=self.cones.divisors,
            source=source,
        )

    def edit_record(self, whole: _Whole, scaling: Scaling) -> EditRecord:
        source = self.source
        edits = self.edits
        return EditRecord(
            is_edited=bool(edits) or bool(source.unit_models),
            units=sorted(edits.units.reasons),
            use_awards=edits.use_awards(whole.program, whole.labels, self.compiler.columns, whole.network),
            checked=self._checked,
            rebounded=edits.units.rebounded + [copy for copy, _ in source.copies],
            system_costs=self.costs.of_system(scaling.columns),
            unit_weights=self.costs.unit_weights,
            other_costs=self.costs.others,
        )


def _with_unit_bounds(whole: _Whole, reader: _ModelReader) -> _Whole:
    """Give the units' series their bounds and costs. A bound that the DP cannot keep becomes a row."""
    compiler = reader.compiler
    program, rows = reader.edits.units.with_series_data(
        whole.program, compiler.variables, reader.costs.unit_weights
    )
    parts = [rows]
    for copy, original in reader.source.copies:  # a bound on the system's copy is the system's own row
        lower, upper, _ = domain_of(copy)
        least, most, _ = domain_of(original)
        if lower > least or upper < most:
            column = np.array([compiler.columns[id(copy)]])
            parts.append(
                Rows.of([(column, 1.0)], lower if lower > least else -inf, upper if upper < most else inf)
            )
    labels = whole.labels + [None] * sum(part.size for part in parts)
    return whole._replace(program=program.with_rows(*parts), labels=labels)


def _used_columns(whole: _Whole) -> np.ndarray:
    in_network = [] if whole.network is None else whole.network.injection.indices
    return np.r_[whole.program.rows.matrix.indices, in_network].astype(int)


def _rescaled(whole: _Whole, reader: _ModelReader) -> tuple[_Whole, Scaling]:
    """Put a modeler's own columns and rows in units like the built ones', which are MW."""
    of_cones = cone_scaling(whole.program, reader.cones.cones)
    program = of_cones.apply(whole.program) if len(reader.cones.cones) else whole.program
    is_built = reader.edits.is_built
    first = reader.fleet.width
    is_new_column = np.zeros(program.width, bool)
    is_new_column[first:] = [v is None or not is_built(v) for v in reader.compiler.variables[first:]]
    for terms in program.terms:
        is_new_column[terms.result] = is_new_column[terms.arguments] = False
    is_new_column &= ~program.integer
    has_new_column = (abs(program.rows.matrix) @ is_new_column > 0).tolist()
    is_new_row = np.array(
        [
            has_new if label is None else not is_built(label)
            for label, has_new in zip(whole.labels, has_new_column, strict=True)
        ],
        bool,
    )
    is_new_column[reader.cones.cones] = False

    # The balances that a lazy network will state are in MW, and so have a say in the columns' scales.
    injection = (
        sparse.csr_array((0, program.width)) if whole.network is None else whole.network.injection.copy()
    )
    injection.resize((injection.shape[0], program.width))
    balances = injection[abs(injection) @ is_new_column > 0]
    with_balances = program.with_rows(Rows(balances, *np.zeros((2, balances.shape[0]))))
    scaling = equilibrated(with_balances, is_new_column, np.pad(is_new_row, (0, balances.shape[0])))
    scaling = scaling._replace(rows=scaling.rows[: len(is_new_row)])
    injection.data *= scaling.columns[injection.indices]
    network = None if whole.network is None else replace(whole.network, injection=injection)
    whole = whole._replace(program=scaling.apply(program), network=network)
    return whole, scaling._replace(columns=scaling.columns * of_cones.columns)


def _without_unit_rows(
    whole: _Whole, reader: _ModelReader, added: AddedParts, scaling: Scaling
) -> tuple[Split, RampCosts | None]:
    """Take out of the system the rows of the MIP blocks, and those that state other units' ramp costs."""
    program = whole.program
    labels = whole.labels
    edits = reader.edits
    reasons = edits.units.reasons
    owner = whole.owner.copy()
    joined = added.joined(reasons)
    owner[list(joined)] = list(joined.values())
    row_owner = _row_owners(whole._replace(owner=owner), edits)
    lifted = added.lifted_rows(reasons)
    row_owner[list(lifted)] = list(lifted.values())
    # A variable that lies in a unit's block, but in none of the unit's rows, is the system's.
    loose = np.setdiff1d(
        np.arange(edits.fleet.width, program.width), program.rows.take(row_owner >= 0).matrix.indices
    )
    owner[loose[~np.isin(owner[loose], list(reasons))] if edits.source.unit_models else loose] = SYSTEM
    if not edits.source.unit_models:  # a decomposed model keeps a plant's block in the system's model
        owner, row_owner = with_plants_joined(
            edits.fleet, edits.source.model, program, labels, reader.compiler.columns, (owner, row_owner)
        )
    paid, rows = added.ramp_costs(reasons)
    ramp_costs = None
    if paid:
        scaled = [each.scaled(scaling.columns[each.column]) for each in paid]
        ramp_costs = RampCosts(reader.fleet, scaled, program.rows.take(rows), [labels[row] for row in rows])
        row_owner[rows] = len(reader.fleet.units)  # no block has this number
    return split_off_blocks(program, labels, owner, row_owner, reasons), ramp_costs


def _row_owners(whole: _Whole, edits: ModelEdits) -> np.ndarray:
    """[row]: the MIP block that it belongs to, or -1. The system's built rows are always the system's."""
    rows = whole.program.rows
    labels = whole.labels
    is_decomposed = bool(edits.source.unit_models)
    linking = set(map(id, edits.source.directions.linking or ()))

    def is_stated_in_unit(row: int) -> bool:
        return labels[row] is not None and edits.units.owner(labels[row].parent_block()) >= 0

    row_owner = rows.owners(whole.owner)
    row_owner[~np.isin(row_owner, list(edits.units.reasons))] = -1
    for row in np.flatnonzero(row_owner < 0).tolist() if is_decomposed else ():
        if is_stated_in_unit(row) and rows.matrix[[row]].nnz:
            raise ModelError(
                f"constraint {labels[row].name} is not linear in its unit's own variables; "
                "state it in the system"
            )
    for row in np.flatnonzero(row_owner >= 0).tolist():
        if (
            labels[row] is None
            or id(labels[row]) in linking
            or (not is_stated_in_unit(row) and (is_decomposed or edits.is_built(labels[row])))
        ):
            row_owner[row] = -1
    return row_owner

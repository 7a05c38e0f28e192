"""Take the split from the Pyomo model, so that whatever a modeler did to it is honoured."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from pyomo.core import Constraint
from pyomo.core.expr import identify_variables

from guc_pyomo.blocks.origin import Change
from guc_pyomo.components.reserves.products import has_awards
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.errors import ModelError
from guc_pyomo.problem import refusals, stand_ins
from guc_pyomo.problem.binding import Binding, Source, series_variables
from guc_pyomo.problem.edits import Changes, UnitEdits
from guc_pyomo.problem.grid import GridData
from guc_pyomo.problem.model_costs import ModelCosts
from guc_pyomo.problem.problem import SYSTEM, MipUnit, Problem
from guc_pyomo.problem.split import Splitting, add_constraints, finish
from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.compiler import Compiler, domain_of, refuse_tiny_entries
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.scaling import Scaling, equilibrated

MOST_FLOWS = 3000
"""Each flow that a modeler uses costs two dense rows. With more, the network's own rows are cheaper."""


def split_model(source: Source, clock: Clock, settings: Splitting) -> Problem:
    return _Split(source, clock, settings).problem()


def intact_plants(model: Any) -> list[Any]:
    """Those whose production is still their own polynomial."""
    return [
        plant
        for plant in model.origin.plants
        if not any(
            change in (Change.RESTATED, Change.REMOVED) and name != "cost"
            for name, change in model.origin.edits(model.hydro[plant.name]).items()
        )
    ]


class _Split:
    def __init__(self, source: Source, clock: Clock, settings: Splitting) -> None:
        self.source, self.model, self.clock, self.settings = source, source.model, clock, settings
        self.origin = origin = source.model.origin
        self.fleet = Fleet(origin.units, origin.case.n_periods)
        self.compiler = Compiler(int(np.prod(self.fleet.shape)))
        self.costs = ModelCosts(source, self.compiler)
        self.changes: Changes = {}
        data = refusals.data_names(origin.case)
        for root in source.roots:
            refusals.refuse_unknown_components(root)
            snapshot = origin if root is self.model else source.unit_origin
            for block in root.block_data_objects():
                # A unit's own model was never built, but for the unit's two blocks.
                self.changes[id(block)] = changes = (
                    snapshot.edits(block) if block is not root or root is self.model else {}
                )
                refusals.refuse_broken_block(block, changes, snapshot, data)
        refusals.refuse_requirements_without_providers(self.model, self.changes[id(self.model.reserves)])
        self.units, self.plants = UnitEdits(source, self.fleet, self.changes), intact_plants(self.model)
        self.checked: list[Any] = []

    def problem(self) -> Problem:
        source, compiler, fleet = self.source, self.compiler, self.fleet
        columns = np.arange(compiler.reserved).reshape(fleet.shape)
        for i, blocks in enumerate(source.unit_blocks):
            for k, members in series_variables(*blocks, fleet, i):
                compiler.place(members, columns[i, k, 0])
        for copy, original in source.copies:
            compiler.columns[id(copy)] = compiler.column(original)
        self._add(self._system_constraints())
        grid = self._network(self.costs.add_objectives(self.units.repriced, self.changes))
        program, owner = self._with_units(grid)
        if grid is not None:
            grid.injection.resize((grid.injection.shape[0], program.width))
        program, labels = self._with_bounds(program)
        used = np.r_[program.rows.matrix.indices, [] if grid is None else grid.injection.indices].astype(int)
        if not all(block.active for block in self.model.block_data_objects()):
            refusals.refuse_loose_variables(self.model, {id(compiler.variables[c]) for c in np.unique(used)})
        scaling = self._scaling(program, labels, grid)
        program = scaling.apply(program)
        refuse_tiny_entries(program, labels)

        mip_units, own = {}, self._own_rows(program.rows, labels, owner)
        for i, reason in sorted(self.units.reasons.items()):
            rows = np.flatnonzero(own == i)
            mip_units[i] = MipUnit(reason, program.rows.take(rows), [labels[row] for row in rows])
        loose = np.setdiff1d(
            np.arange(compiler.reserved, program.width), program.rows.take(own >= 0).matrix.indices
        )
        owner[loose[~np.isin(owner[loose], list(mip_units))] if source.unit_models else loose] = SYSTEM
        binding = Binding(
            self.model,
            compiler.variables,
            compiler.columns,
            scaling.columns,
            row_scale={
                id(label): f for label, f in zip(labels, scaling.rows.tolist(), strict=True) if f != 1
            },
            source=source,
            edited=any(self.changes.values()) or bool(source.unit_models),
            edits_use_awards=self._edits_use_awards(program, labels, grid),
            checked=self.checked,
            rebounded=self.units.rebounded + [copy for copy, _ in source.copies],
            system_costs=self.costs.of_system(scaling.columns),
            unit_weights=self.costs.unit_weights,
            other_costs=self.costs.others,
        )
        kept = np.flatnonzero(own < 0)
        program, labels = program.replace(rows=program.rows.take(kept)), [labels[row] for row in kept]
        problem = Problem(
            self.origin.case, fleet, binding, program, labels, owner, np.zeros(0, int), mip_units
        )
        return self._with_dormant_rows(finish(problem, self.plants, grid))

    def _edits_use_awards(self, program: Program, labels: list[Any], grid: GridData | None) -> bool:
        """Whether anything but the built reserve rows, and the units' own, depends on an award."""
        reserves, changes = self.model.reserves, self.changes[id(self.model.reserves)]
        if not any(self.changes.values()):
            return False
        if any(not name.startswith(("required", "extra")) for name in changes):
            return True
        own = ("award",) if has_awards(self.origin.case) else ("reserve_up", "reserve_down")
        awards = [reserves.award, reserves.pooled]
        awards += [thermal.component(name) for thermal, _ in self.source.unit_blocks for name in own]
        members = {id(member) for award in awards if award is not None for member in award.values()}
        extras = [
            member
            for name in changes
            if name.startswith("extra")
            for member in reserves.component(name).values()
        ]
        if any(id(variable) in members for extra in extras for variable in identify_variables(extra)):
            return True
        is_edit = [
            label is None
            or label.parent_block() is self.model.network
            or not self._is_built(label.parent_component())
            for label in labels
        ]
        used = (program.cost != 0) | (program.square != 0) | (program.lower > 0)
        used[program.rows.matrix[np.flatnonzero(is_edit)].indices] = True
        used[[] if grid is None else grid.injection.indices] = True
        return bool(
            used[[self.compiler.columns[key] for key in members if key in self.compiler.columns]].any()
        )

    def _add(self, constraints: Iterator[Any]) -> None:
        self.checked += (listed := list(constraints))
        add_constraints(self.compiler, self.model, listed, self.plants, self.clock)

    def _is_built(self, component: Any) -> bool:
        in_unit = self.units.owner(component.parent_block()) >= 0
        return bool((self.source.unit_origin if in_unit else self.origin).built(component))

    def _system_constraints(self) -> Iterator[Any]:
        """All but the built rows of the units and of the network."""
        for root in self.source.roots:
            for component in root.component_objects(Constraint, active=True):
                block = component.parent_block()
                of_network = block is self.model.network and component.local_name in stand_ins.NETWORK_ROWS
                if not ((of_network or self.units.owner(block) >= 0) and self._is_built(component)):
                    yield from (row for row in component.values() if row.active)

    def _built_rows(self, block: Any, names: Any = None) -> Iterator[Any]:
        for component in (
            block.component_objects(Constraint, active=True, descend_into=False) if block.active else ()
        ):
            if self._is_built(component) and (names is None or component.local_name in names):
                yield from (row for row in component.values() if row.active)

    def _network(self, weight: float) -> GridData | None:
        """Compile the network's rows and cost, unless a grid can stand in for them."""
        model, changes = self.model, self.changes[id(self.model.network)]
        rows = self._built_rows(model.network, stand_ins.NETWORK_ROWS)
        is_large = (
            stand_ins.limit_count(self.origin.case) > self.settings.lazy_lines and not self.source.unit_models
        )
        altered = [name for name in stand_ins.NETWORK_ROWS if name in changes] + [""] * (
            not model.network.active
        )
        if (is_large and not altered) or self.origin.lazy_security:
            for expression in model.network.injection.values() if "injection" in changes else ():
                self.compiler.affine(expression.expr, expression.name)  # to see which flows it uses
            used = stand_ins.used_network_variables(model, changes, self.compiler)
            if len(used["flow"]) <= MOST_FLOWS or self.origin.lazy_security:
                for name in [
                    *altered,
                    *(name for name in changes if "capacity" in name),
                ] * self.origin.lazy_security:
                    raise ModelError(
                        f"network.{name} was edited, which lazy_security cannot follow; "
                        "change the case instead"
                    )
                self.checked += rows
                self.costs.others += [(weight, model.network.cost)] if weight else []
                return stand_ins.grid_of_model(model, self.fleet, changes, used, weight, self.compiler)
        self._add(rows)
        if weight:
            self.costs.add(weight, model.network.cost)
        return None

    def _with_units(self, grid: GridData | None) -> tuple[Program, np.ndarray]:
        """Compile the units that need a MIP block, until the rows so far show no more of them."""
        compiler, units, done = self.compiler, self.units, set[int]()
        series = np.repeat(
            np.arange(len(self.fleet.units)), compiler.reserved // max(len(self.fleet.units), 1)
        )
        while True:
            for i in sorted(units.reasons.keys() - done):
                done.add(i)
                for block in self.source.unit_blocks[i]:
                    self._add(self._built_rows(block))
                    if self.costs.unit_weights[i]:
                        self.costs.add(float(self.costs.unit_weights[i]), block.cost)
                self.costs.unit_weights[i] = 0.0
            program, rest = compiler.program(), compiler.variables[compiler.reserved :]
            owner = np.r_[
                series, [SYSTEM if v is None else units.owner(v.parent_block()) for v in rest]
            ].astype(int)
            if grid is not None:
                units.note_injections(grid.injection, compiler.variables, owner)
            units.note_new_parts(program, compiler.variables, compiler.sources, owner)
            program = units.as_series(program, compiler.variables, owner, self.costs.unit_weights)
            if units.reasons.keys() == done:
                return program, owner

    def _with_bounds(self, program: Program) -> tuple[Program, list[Any]]:
        """Give the units' series their bounds and costs. Bounds that the DP cannot keep become rows."""
        first, units, variables = self.compiler.reserved, self.units, self.compiler.variables
        on_dp = ~np.isin(np.arange(len(self.fleet.units)), list(units.reasons))
        rows = [units.bounds_as_rows(on_dp, program.width)]
        program.lower[:first], program.upper[:first] = units.lower.ravel(), units.upper.ravel()
        for array, built in zip((program.cost, program.square), self.fleet.costs(), strict=True):
            array[:first] += (self.costs.unit_weights[:, None, None] * built).ravel()
        for column in np.arange(first).reshape(self.fleet.shape)[~on_dp].ravel().tolist():
            domain = (0.0, 0.0, False) if variables[column] is None else domain_of(variables[column])
            program.lower[column], program.upper[column], program.integer[column] = domain
        for copy, original in self.source.copies:
            (lower, upper, _), (least, most, _) = domain_of(copy), domain_of(original)
            if lower > least or upper < most:
                own = np.array([self.compiler.columns[id(copy)]])
                rows.append(
                    Rows.of([(own, 1.0)], lower if lower > least else -inf, upper if upper < most else inf)
                )
        return program.with_rows(*rows), self.compiler.sources + [None] * sum(part.size for part in rows)

    def _scaling(self, program: Program, labels: list[Any], grid: GridData | None) -> Scaling:
        """Put a modeler's own columns and rows in units like the built ones'."""
        first, columns = self.compiler.reserved, np.zeros(program.width, bool)
        built: dict[int, bool] = {}

        def is_new(member: Any) -> bool:
            if id(component := member.parent_component()) not in built:
                built[id(component)] = self._is_built(component)
            return not built[id(component)]

        columns[first:] = [
            variable is None or is_new(variable) for variable in self.compiler.variables[first:]
        ]
        for terms in program.terms:
            columns[terms.result] = columns[terms.arguments] = False
        columns &= ~program.integer
        rows = np.array([label is not None and is_new(label) for label in labels], dtype=bool)
        rows |= (abs(program.rows.matrix) @ columns > 0) & np.array(
            [label is None for label in labels], dtype=bool
        )
        if grid is None:
            return equilibrated(program, columns, rows)
        anchors = grid.injection[abs(grid.injection) @ columns > 0]
        whole = program.with_rows(Rows(anchors, *np.zeros((2, anchors.shape[0]))))
        scaling = equilibrated(whole, columns, np.pad(rows, (0, anchors.shape[0])))
        grid.injection.data *= scaling.columns[grid.injection.indices]
        return scaling._replace(rows=scaling.rows[: len(rows)])

    def _own_rows(self, rows: Rows, labels: list[Any], owner: np.ndarray) -> np.ndarray:
        """The MIP block that each row belongs to, or -1. The system's built rows are always its own."""
        own = rows.owners(owner)
        own[~np.isin(own, list(self.units.reasons))] = -1
        for row in np.flatnonzero(own < 0).tolist() if self.source.unit_models else ():
            if (
                labels[row] is not None
                and self.units.owner(labels[row].parent_block()) >= 0
                and rows.matrix[[row]].nnz
            ):
                raise ModelError(
                    f"constraint {labels[row].name} is not linear in its unit's own variables; "
                    "state it in the system"
                )
        for row in np.flatnonzero(own >= 0).tolist():
            if labels[row] is None or (
                self.units.owner(labels[row].parent_block()) < 0
                and (self.source.unit_models or self.origin.built(labels[row].parent_component()))
            ):
                own[row] = -1
        return own

    def _with_dormant_rows(self, problem: Problem) -> Problem:
        """A row can wait only if its violation is bounded: else the rest may be unbounded."""
        rows, candidates = problem.system.rows, problem.linking[problem.linking < problem.binding.rows]
        least, most = rows.reach(problem.system.lower, problem.system.upper)
        waits = (
            (rows.lower < rows.upper)
            & (np.isfinite(least) | np.isinf(rows.lower))
            & (np.isfinite(most) | np.isinf(rows.upper))
        )
        labels = problem.labels
        dormant = [
            k
            for k in candidates[waits[candidates]]
            if labels[k] is None or not self._is_built(labels[k].parent_component())
        ]
        if len(dormant) <= self.settings.lazy_rows or self.source.unit_models:
            return problem
        return replace(problem, dormant=np.array(dormant))

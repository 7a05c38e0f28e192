"""Find what a modeler has changed since a model was built, and refuse the changes that cannot be honoured."""

from collections.abc import Container, Iterator
from typing import Any

import numpy as np
from pyomo.core import Constraint
from pyomo.core.expr import identify_variables

from guc_pyomo.components.reserves.products import has_awards
from guc_pyomo.components.snapshot import Change
from guc_pyomo.components.thermal.edits import UnitEdits
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.problem.compile import refusals
from guc_pyomo.problem.network.data import NETWORK_ROWS
from guc_pyomo.problem.network.form import GridData
from guc_pyomo.problem.source import Source
from guc_pyomo.solvers.program import Program


class ModelEdits:
    def __init__(self, source: Source, fleet: Fleet) -> None:
        self.source = source
        self.fleet = fleet
        model = source.model
        self._changes: dict[int, dict[str, Change]] = {}
        self._built: dict[int, bool] = {}
        data = refusals.data_names(model.origin.case)
        for root in source.roots:
            refusals.refuse_unknown_components(root)
            snapshot = model.origin if root is model else source.unit_origin
            for block in root.block_data_objects():
                # Of a unit's own model, only the unit's two blocks were ever built.
                was_built = root is model or block is not root
                self._changes[id(block)] = snapshot.edits(block) if was_built else {}
                refusals.refuse_broken_block(block, self.of(block), snapshot, data)
        if source.outer is not None:  # the whole model's objective stands in for the scenario's own
            self.of(model).pop("objective", None)
        refusals.refuse_requirements_without_providers(model, self.of(model.reserves))
        self.units = UnitEdits(fleet, source.unit_blocks, source.unit_models, source.unit_origin, self.of)

    def __bool__(self) -> bool:
        return any(self._changes.values()) or bool(self.source.outer)

    def of(self, block: Any) -> dict[str, Change]:
        """What became of each component of the block that is no longer as it was built."""
        return self._changes[id(block)]

    def is_built(self, member: Any) -> bool:
        """Whether a variable or a constraint belongs to a component that `build_model` made."""
        component = member.parent_component()
        if id(component) not in self._built:
            is_in_unit = self.units.owner(component.parent_block()) >= 0
            origin = self.source.unit_origin if is_in_unit else self.source.model.origin
            self._built[id(component)] = bool(origin.built(component))
        return self._built[id(component)]

    def is_unit_as_built(self, i: int) -> bool:
        """Whether unit i's blocks, and its plant's, are unchanged and in one model."""
        plant = self.fleet.units[i].plant
        blocks = [*self.source.unit_blocks[i], *([self.source.model.combined_cycle[plant]] if plant else [])]
        return not self.source.unit_models and all(block.active and not self.of(block) for block in blocks)

    def system_constraints(self) -> Iterator[Any]:
        """Every active constraint but the built ones of the units and of the network."""
        for root in self.source.roots:
            for component in root.component_objects(Constraint, active=True):
                block = component.parent_block()
                is_of_network = block is self.source.model.network and component.local_name in NETWORK_ROWS
                if not ((is_of_network or self.units.owner(block) >= 0) and self.is_built(component)):
                    yield from (row for row in component.values() if row.active)
        if self.source.outer is not None:
            yield from self.source.outer.rows

    def built_constraints(self, block: Any, names: Container[str] | None = None) -> list[Any]:
        """The active constraints that the block was built with, or only those of these names."""
        components = (
            block.component_objects(Constraint, active=True, descend_into=False) if block.active else ()
        )
        return [
            row
            for component in components
            if self.is_built(component) and (names is None or component.local_name in names)
            for row in component.values()
            if row.active
        ]

    def use_awards(
        self, program: Program, labels: list[Any], column_of: dict[int, int], network: GridData | None
    ) -> bool:
        """Whether an edit depends on a reserve award: as a row, a cost, a bound or an injection."""
        model = self.source.model
        changes = self.of(self.source.model.reserves)
        if not self:
            return False
        if any(not name.startswith(("required", "extra")) for name in changes):
            return True
        names = (
            ("award", "offline_award") if has_awards(model.origin.case) else ("reserve_up", "reserve_down")
        )
        of_units = [thermal.component(name) for thermal, _ in self.source.unit_blocks for name in names]
        components = [
            var for var in (model.reserves.award, model.reserves.pooled, *of_units) if var is not None
        ]
        awards = {id(member) for var in components for member in var.values()}
        extras = [model.reserves.component(name) for name in changes if name.startswith("extra")]
        if any(
            id(v) in awards for extra in extras for part in extra.values() for v in identify_variables(part)
        ):
            return True
        is_edit = [
            label is None or label.parent_block() is model.network or not self.is_built(label)
            for label in labels
        ]
        is_used = (program.cost != 0) | (program.square != 0) | (program.lower > 0)
        is_used[program.rows.matrix[np.flatnonzero(is_edit)].indices] = True
        is_used[[] if network is None else network.injection.indices] = True
        return bool(is_used[[column_of[key] for key in awards if key in column_of]].any())

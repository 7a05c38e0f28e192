"""Edits that could not be honoured, or that would mislead, are refused by name."""

from dataclasses import fields
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Objective, RangeSet, Suffix, Var, value
from pyomo.core.base.component import ActiveComponent

from guc_pyomo.case import Case
from guc_pyomo.case.settings import SETTINGS
from guc_pyomo.components.registry import present
from guc_pyomo.components.reserves.products import products_of, requirement
from guc_pyomo.components.snapshot import Change, Snapshot
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.errors import ModelError
from guc_pyomo.solvers.compiler import domain_of

OF_MEMBERS = frozenset(("lb", "ub", "lower", "upper", "bounds", "fixed", "value", "expr"))
"""Attributes of a component's members, which mean nothing on the indexed whole."""
_OF_FUELS = {"fuel", "heat_rate", "fuel_fixed", "startup_fuel", "co2_price", "fuel_savings", "saving_price"}


def refuse_unknown_components(model: Any) -> None:
    for component in model.component_objects(active=True):
        if isinstance(component, ActiveComponent) and component.ctype not in (
            Block,
            Constraint,
            Objective,
            Suffix,
        ):
            raise ModelError(
                f"{component.name} is a {component.ctype.__name__}, which cannot be taken; "
                "restate it with variables and constraints, by a Pyomo transformation for example"
            )


def data_names(case: Case) -> frozenset[str]:
    """What a modeler might take for a block's data, and try to set on it."""
    names = {field.name for field in fields(Unit)} | set(SETTINGS)
    names |= {
        column.name for component in present(case) for column in component.columns if component.variables
    }
    # Without fuels, a modeler's own figures under their names are no attempt to set the model's.
    return frozenset(names - {"name", "plant"} - (set() if case.has_fuels else _OF_FUELS))


def refuse_broken_block(
    block: Any, changes: dict[str, Change], origin: Snapshot, data: frozenset[str]
) -> None:
    for name, change in changes.items():
        # Results are read from the built variables, so a modeler may fix or bound them but not remove them.
        is_load = name == "load" and block.local_name == "network"
        if change in (Change.REMOVED, Change.RESTATED) and (
            origin.kind(block, name) in (Var, Block, RangeSet) or is_load
        ):
            raise ModelError(
                f"{_path(block, name)} was removed or replaced; "
                "deactivate a constraint, or fix a variable, instead"
            )
        if change in (Change.BOUNDED, Change.ADDED) and (component := block.component(name)).ctype is Var:
            for variable in component.values():
                if variable.fixed:
                    domain_of(variable)
    for name in sorted(data.intersection(vars(block))):
        if block.component(name) is None and origin.has(block):
            _refuse_attribute(_path(block, name))
    for component in block.component_map().values():
        if component.is_indexed():
            for name in sorted(
                (OF_MEMBERS | data if component.ctype is Block else OF_MEMBERS).intersection(vars(component))
            ):
                _refuse_attribute(f"{component.name}.{name}")


def _path(block: Any, name: str) -> str:
    return name if block.parent_block() is None else f"{block.name}.{name}"


def _refuse_attribute(path: str) -> None:
    raise ModelError(
        f"{path} was set as a plain attribute, which the model does not read; bound or fix the members of a "
        "variable, set a Param, or change the case and build again"
    )


def refuse_loose_variables(model: Any, variables: list[Any], used_columns: np.ndarray) -> None:
    """Deactivating a device's block takes its limits away and leaves its power in the balance."""
    if all(block.active for block in model.block_data_objects()):
        return
    used = {id(variables[column]) for column in np.unique(used_columns)}
    for component in present(model.origin.case):
        family = model.component(component.family)
        for block in family.values() if family is not None and family.is_indexed() else ():
            for variable in () if block.active else block.component_data_objects(Var):
                if id(variable) in used and not variable.fixed:
                    raise ModelError(
                        f"{block.name} was deactivated, which would leave {variable.name} free of its "
                        "limits. To retire a device, fix its variables at 0 (a unit's `on` is enough), or "
                        "take it out of the case"
                    )


def refuse_requirements_without_providers(model: Any, changes: dict[str, Change]) -> None:
    """A product that the case never requires is built with no awards, so no device could meet it."""
    if not any(name.startswith("required") for name in changes):
        return
    for product in products_of(model.origin.case):
        for t in () if product.is_needed else model.periods:
            if value(required := requirement(model.reserves, product.name, t)) > 0:
                raise ModelError(
                    f"{required.name} was raised, but the case never requires the product {product.name}, so "
                    "the model has no awards for it; give it a requirement in the case and build again"
                )

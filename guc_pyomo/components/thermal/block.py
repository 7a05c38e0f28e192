"""The two blocks of each thermal unit."""

from collections.abc import Sequence
from typing import Any

from guc_pyomo.components.deferred import family_of_blocks
from guc_pyomo.components.thermal.management import add_management
from guc_pyomo.components.thermal.output import add_thermal
from guc_pyomo.components.thermal.ramps import add_ramps
from guc_pyomo.components.thermal.unit import Unit


def add_units(model: Any, units: Sequence[Unit], defers: bool = False) -> None:
    """Add `model.thermal` and `model.management`. `defers` is as for `family_of_blocks`."""
    names = [unit.name for unit in units]
    with (
        family_of_blocks(model, "thermal", names, defers) as thermal,
        family_of_blocks(model, "management", names, defers) as management,
    ):
        for unit in units:
            add_management(management[unit.name], model.periods, unit)
            add_thermal(thermal[unit.name], model.periods, unit, management[unit.name])
            add_ramps(management[unit.name], model.periods, unit, thermal[unit.name])

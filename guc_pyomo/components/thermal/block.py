"""The two blocks of each thermal unit."""

from collections.abc import Sequence
from typing import Any

from pyomo.core import Block

from guc_pyomo.components.thermal.management import add_management
from guc_pyomo.components.thermal.output import add_thermal
from guc_pyomo.components.thermal.ramps import add_ramps
from guc_pyomo.components.thermal.unit import Unit


def add_units(model: Any, units: Sequence[Unit]) -> None:
    """Add `model.thermal` and `model.management`."""
    model.thermal = Block([unit.name for unit in units])
    model.management = Block([unit.name for unit in units])
    for unit in units:
        thermal = model.thermal[unit.name]
        management = model.management[unit.name]
        add_management(management, model.periods, unit)
        add_thermal(thermal, model.periods, unit, management)
        add_ramps(management, model.periods, unit, thermal)

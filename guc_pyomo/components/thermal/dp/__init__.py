"""One thermal unit against prices, solved exactly by dynamic programming. No Pyomo."""

from guc_pyomo.components.thermal.dp.fleet import Fleet, Plans
from guc_pyomo.components.thermal.dp.recursion import FREE, ON, POWER, RESERVE_DOWN, RESERVE_UP, START, STOP
from guc_pyomo.components.thermal.unit import SERIES, Unit

__all__ = [
    "FREE", "ON", "POWER", "RESERVE_DOWN", "RESERVE_UP", "SERIES", "START", "STOP", "Fleet", "Plans", "Unit",
]  # fmt: skip

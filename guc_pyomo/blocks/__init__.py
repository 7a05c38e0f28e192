"""The model as Pyomo blocks. Each `add_...` function states one part on any block that it is given."""

from guc_pyomo.blocks.model import build_model
from guc_pyomo.components.hydro.block import add_hydro
from guc_pyomo.components.hydro.plant import Plant, plants_of
from guc_pyomo.components.network.ac_block import add_ac_network
from guc_pyomo.components.network.block import add_network
from guc_pyomo.components.thermal.from_case import units_of
from guc_pyomo.components.thermal.management import add_management
from guc_pyomo.components.thermal.output import add_thermal
from guc_pyomo.components.thermal.ramps import add_ramps

__all__ = [
    "Plant", "add_ac_network", "add_hydro", "add_management", "add_network", "add_ramps", "add_thermal",
    "build_model", "plants_of", "units_of",
]  # fmt: skip

"""PyPSA networks. pypsa is imported only when one is read."""

from guc_pyomo.interop.pypsa.files import read_pypsa_files
from guc_pyomo.interop.pypsa.scenarios import read_network
from guc_pyomo.interop.pypsa.stored import is_pypsa_folder, is_pypsa_workbook
from guc_pyomo.interop.pypsa.version import is_network

__all__ = ["is_network", "is_pypsa_folder", "is_pypsa_workbook", "read_network", "read_pypsa_files"]

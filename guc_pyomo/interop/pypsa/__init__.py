"""PyPSA networks. pypsa is imported only when a file is opened."""

from guc_pyomo.interop.pypsa.files import draft_pypsa_files
from guc_pyomo.interop.pypsa.folder import is_pypsa_folder
from guc_pyomo.interop.pypsa.network import draft_pypsa, is_network

__all__ = ["draft_pypsa", "draft_pypsa_files", "is_network", "is_pypsa_folder"]

"""PyPSA networks. pypsa is imported only when a file is opened."""

from .files import draft_pypsa_files
from .folder import is_pypsa_folder
from .network import draft_pypsa, is_network

__all__ = ["draft_pypsa", "draft_pypsa_files", "is_network", "is_pypsa_folder"]

"""PyPSA networks. pypsa itself opens the files, and is imported only then."""

from .network import draft_pypsa, is_network, is_pypsa_folder, open_network

__all__ = ["draft_pypsa", "is_network", "is_pypsa_folder", "open_network"]

"""Folders in the format of RTS-GMLC's source data, which Prescient reads too."""

from guc_pyomo.interop.rts_gmlc.source import POINTERS, source_folder
from guc_pyomo.interop.rts_gmlc.system import draft_rts_gmlc

__all__ = ["POINTERS", "draft_rts_gmlc", "source_folder"]

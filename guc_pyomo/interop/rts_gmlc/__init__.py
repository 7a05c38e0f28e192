"""The day-ahead system of RTS-GMLC's source folders."""

from guc_pyomo.interop.rts_gmlc.source import source_folder
from guc_pyomo.interop.rts_gmlc.system import draft_rts_gmlc

__all__ = ["draft_rts_gmlc", "source_folder"]

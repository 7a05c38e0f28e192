"""The day-ahead system of RTS-GMLC's source folders."""

from .source import source_folder
from .system import draft_rts_gmlc

__all__ = ["draft_rts_gmlc", "source_folder"]

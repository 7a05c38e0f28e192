"""The data of a problem: its tables, their checks, and the files that hold them."""

from ..tables import limits
from ..tables.errors import CaseError, CaseWarning
from .model import Case
from .read import read_case, read_egret, read_matpower

__all__ = ["Case", "CaseError", "CaseWarning", "limits", "read_case", "read_egret", "read_matpower"]

"""The data of a problem: its tables, their checks, and the files that hold them."""

from guc_pyomo.case.model import Case
from guc_pyomo.case.read import read_case, read_egret, read_matpower
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError, CaseWarning

__all__ = ["Case", "CaseError", "CaseWarning", "limits", "read_case", "read_egret", "read_matpower"]

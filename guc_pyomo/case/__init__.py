"""The data of a problem: its tables, their checks, and the files that hold them."""

from .errors import CaseError, CaseWarning
from .model import Case
from .read import read_case, read_matpower

__all__ = ["Case", "CaseError", "CaseWarning", "read_case", "read_matpower"]

"""What a solve returns: the Result, its files, its pictures, and an independent check of it."""

from guc_pyomo.results.files import read_result
from guc_pyomo.results.plots import plot_bounds
from guc_pyomo.results.result import Result
from guc_pyomo.results.store import ensure_writable
from guc_pyomo.results.validation import validate
from guc_pyomo.validator.audit import Validation, Violation

__all__ = ["Result", "Validation", "Violation", "ensure_writable", "plot_bounds", "read_result", "validate"]

"""What a solve returns: the Result, its files, its pictures, and an independent check of it."""

from ..validator.audit import Validation, Violation
from .files import read_result
from .plots import plot_bounds
from .result import Result
from .store import ensure_writable
from .validation import validate

__all__ = ["Result", "Validation", "Violation", "ensure_writable", "plot_bounds", "read_result", "validate"]

"""What a solve returns: the Result, its files, its pictures, and an independent check of it."""

from .files import read_result
from .plots import plot_bounds
from .result import Result
from .store import ensure_writable
from .validator import Validation, Violation, validate

__all__ = ["Result", "Validation", "Violation", "ensure_writable", "plot_bounds", "read_result", "validate"]

"""An independent check of a schedule against its case. It shares no code with the model."""

from .audit import Validation, Violation
from .system import validate

__all__ = ["Validation", "Violation", "validate"]

"""Maximisers of a concave function that is known only by its values and subgradients."""

from .loop import maximize
from .methods import METHODS
from .oracle import SumOracle
from .protocol import Method, Partial, Problem, Step
from .radar import Radar
from .result import DualResult, Record
from .stopping import PointStall, ValueStall
from .subgradient import Polyak, Subgradient

__all__ = [
    "METHODS",
    "DualResult",
    "Method",
    "Partial",
    "PointStall",
    "Polyak",
    "Problem",
    "Radar",
    "Record",
    "Step",
    "Subgradient",
    "SumOracle",
    "ValueStall",
    "maximize",
]

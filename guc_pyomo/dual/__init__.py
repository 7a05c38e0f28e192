"""Maximisers of a concave function that is known only by its values and subgradients."""

from .bundle import Bundle
from .cutting_plane import CuttingPlane
from .incremental import Incremental
from .level import Level, PlainLevel
from .loop import maximize
from .methods import METHODS
from .oracle import SumOracle
from .protocol import Method, Partial, Problem, Step
from .radar import Radar, RadarGradient
from .result import DualResult, Record
from .stopping import PointStall, ValueStall
from .subgradient import Polyak, Subgradient

__all__ = [
    "METHODS",
    "Bundle",
    "CuttingPlane",
    "DualResult",
    "Incremental",
    "Level",
    "Method",
    "Partial",
    "PlainLevel",
    "PointStall",
    "Polyak",
    "Problem",
    "Radar",
    "RadarGradient",
    "Record",
    "Step",
    "Subgradient",
    "SumOracle",
    "ValueStall",
    "maximize",
]

"""Maximisers of a concave function that is known only by its values and subgradients."""

from guc_pyomo.dual.bundle import Bundle
from guc_pyomo.dual.cutting_plane import CuttingPlane
from guc_pyomo.dual.incremental import Incremental
from guc_pyomo.dual.level import Level, PlainLevel
from guc_pyomo.dual.loop import maximize
from guc_pyomo.dual.methods import METHODS
from guc_pyomo.dual.oracle import SumOracle
from guc_pyomo.dual.protocol import Method, Partial, Problem, Step
from guc_pyomo.dual.radar import Radar, RadarGradient
from guc_pyomo.dual.result import DualResult, Record
from guc_pyomo.dual.stopping import PointStall, ValueStall
from guc_pyomo.dual.subgradient import Polyak, Subgradient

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

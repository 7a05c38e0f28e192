"""The methods that have a name."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from guc_pyomo.dual.bundle import Bundle
from guc_pyomo.dual.checks import check_choice
from guc_pyomo.dual.cutting_plane import CuttingPlane
from guc_pyomo.dual.incremental import Incremental
from guc_pyomo.dual.level import Level, PlainLevel
from guc_pyomo.dual.protocol import Method
from guc_pyomo.dual.radar import Radar, RadarGradient
from guc_pyomo.dual.subgradient import Polyak, Subgradient

METHODS: Mapping[str, Callable[..., Method]] = MappingProxyType(
    {
        "subgradient": Subgradient,
        "polyak": Polyak,
        "radar": Radar,
        "radar-gradient": RadarGradient,
        "cutting-plane": CuttingPlane,
        "bundle": Bundle,
        "level": Level,
        "plain-level": PlainLevel,
        "incremental": Incremental,
    }
)
"""Each name's class. Called with no argument, it gives the method that the name stands for."""


def read_method(method: str | Method) -> Method:
    """The method that a name stands for, or the caller's own."""
    if isinstance(method, str):
        check_choice("method", method, METHODS)
        return METHODS[method]()
    if isinstance(method, type):
        raise TypeError(f"method must be an instance: write {method.__name__}()")
    if not isinstance(method, Method):
        raise TypeError(f"method must be a name or an object with a search(problem) method, not {method!r}")
    return method

"""Finding PyPSA, and telling whether its version is one that we read."""

import re
from types import ModuleType
from typing import Any

from guc_pyomo.tables.errors import CaseError

OLDEST = (1, 4)
"""Earlier versions have other attributes, and other rules for ramps and for the state before the horizon."""


def is_network(thing: Any) -> bool:
    """Return whether this is a PyPSA Network, without importing pypsa."""
    return any(k.__name__ == "Network" and k.__module__.startswith("pypsa") for k in type(thing).__mro__)


def import_pypsa(source: str) -> ModuleType:
    """Return the module, or raise a CaseError that says what to install."""
    try:
        import pypsa
    except ImportError:
        raise CaseError(f'{source}: a PyPSA network needs pypsa: pip install "guc-pyomo[pypsa]"') from None
    version = str(getattr(pypsa, "__version__", "0"))
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST:
        oldest = ".".join(map(str, OLDEST))
        raise CaseError(
            f"{source}: PyPSA {version} is installed, but its networks are read only from PyPSA {oldest} on: "
            f'pip install "pypsa>={oldest}". That version opens the files of older ones'
        )
    return pypsa

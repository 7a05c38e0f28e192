"""The modules in which earlier releases defined public classes. A pickle names a class by its module."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED: dict[str, dict[str, str]] = {
    "blocks.hydro": dict.fromkeys(("Plant", "add_hydro", "plants_of"), "blocks"),
    "blocks.units": {"units_of": "blocks"},
    "case.errors": dict.fromkeys(("CaseError", "CaseWarning"), "case"),
    "checking": {"validate": "running.checking"},
    "comparison": dict.fromkeys(("Comparison", "compare"), "running.comparison"),
    "examples": {"example": "case.examples"},
    "exporting": {"export": "blocks.export"},
    "problem.parts": dict.fromkeys(("Parts", "decompose"), "parts.decompose"),
    "relaxation": dict.fromkeys(("Relaxation", "relax"), "parts.relaxation"),
    "solving": {"solve": "running.solve"},
    "warm_start": {"LastSolve": "running.warm_start"},
    "results.difference": dict.fromkeys(("Difference", "diff"), "reporting.difference"),
    "dp": {},
    "dp.unit": {"Unit": "components.thermal.unit"},
    "results.validator": {},
    "results.validator.audit": dict.fromkeys(("Validation", "Violation"), "results"),
    "results.validator.system": {"validate": "results"},
}
"""For each former module, the module that has each of its names today. Parent packages are listed too."""


class MovedModules:
    """Makes the former modules importable. It is asked last, so that a real module always wins."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package != __package__ or name not in MOVED:
            return None
        return ModuleSpec(fullname, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's default module will do."""

    def exec_module(self, module: ModuleType) -> None:
        for name, home in MOVED[module.__name__.partition(".")[2]].items():
            setattr(module, name, getattr(import_module(f"{__package__}.{home}"), name))

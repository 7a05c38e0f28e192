"""Generalized unit commitment as editable Pyomo blocks, solved by decomposition.

The names below, with `guc_pyomo.blocks`, `guc_pyomo.dual`, `guc_pyomo.results` and `guc_pyomo.scenarios`, are
the public interface.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from guc_pyomo.extensions import provide
from guc_pyomo.moved import MovedModules
from guc_pyomo.startup import import_scipy_lightly

if TYPE_CHECKING:
    from guc_pyomo.algorithms.history import Iteration as Iteration
    from guc_pyomo.blocks import build_model as build_model
    from guc_pyomo.blocks.export import export as export
    from guc_pyomo.case import Case as Case
    from guc_pyomo.case import CaseError as CaseError
    from guc_pyomo.case import CaseWarning as CaseWarning
    from guc_pyomo.case import read_case as read_case
    from guc_pyomo.case import read_egret as read_egret
    from guc_pyomo.case import read_matpower as read_matpower
    from guc_pyomo.case.examples import example as example
    from guc_pyomo.components.base.pictures import Layer as Layer
    from guc_pyomo.components.component import Component as Component
    from guc_pyomo.components.registry import register as register
    from guc_pyomo.components.registry import unregister as unregister
    from guc_pyomo.errors import ModelError as ModelError
    from guc_pyomo.methods import Auto as Auto
    from guc_pyomo.methods import Mip as Mip
    from guc_pyomo.methods import RadarMultiplier as RadarMultiplier
    from guc_pyomo.parts.base import Parts as Parts
    from guc_pyomo.parts.decompose import decompose as decompose
    from guc_pyomo.parts.relaxation import relax as relax
    from guc_pyomo.reporting.difference import Difference as Difference
    from guc_pyomo.reporting.difference import diff as diff
    from guc_pyomo.results import Result as Result
    from guc_pyomo.results import read_result as read_result
    from guc_pyomo.results.general import ModelResult as ModelResult
    from guc_pyomo.running.checking import validate as validate
    from guc_pyomo.running.comparison import Comparison as Comparison
    from guc_pyomo.running.comparison import compare as compare
    from guc_pyomo.running.explanation import Explanation as Explanation
    from guc_pyomo.running.explanation import explain as explain
    from guc_pyomo.running.solve import solve as solve
    from guc_pyomo.simulation import Window as Window
    from guc_pyomo.simulation import simulate as simulate
    from guc_pyomo.simulation import simulate_all as simulate_all
    from guc_pyomo.studies.ac.run import ac_dispatch as ac_dispatch
    from guc_pyomo.studies.adequacy.credit import CapacityCredit as CapacityCredit
    from guc_pyomo.studies.adequacy.credit import capacity_credit as capacity_credit
    from guc_pyomo.studies.adequacy.maintenance import plan_maintenance as plan_maintenance
    from guc_pyomo.studies.adequacy.run import adequacy as adequacy
    from guc_pyomo.studies.adequacy.study import AdequacyStudy as AdequacyStudy
    from guc_pyomo.studies.redispatch.run import redispatch as redispatch
    from guc_pyomo.studies.sweep.run import sweep as sweep
    from guc_pyomo.studies.sweep.study import Sweep as Sweep
    from guc_pyomo.subproblems.declared import Subproblem as Subproblem
    from guc_pyomo.tables.schema import Column as Column
    from guc_pyomo.tables.schema import Output as Output
    from guc_pyomo.tables.schema import Records as Records
    from guc_pyomo.tables.schema import Series as Series

__version__ = "0.4.0"

sys.meta_path.append(MovedModules())

provide("other formats", "guc_pyomo.interop.read")
provide("writing to PyPSA", "guc_pyomo.interop.pypsa.write_back:write_to_pypsa")
provide("pictures", "guc_pyomo.reporting.pictures")
provide("report", "guc_pyomo.reporting.report:write_report")
provide("adequacy pictures", "guc_pyomo.reporting.plots.adequacy")
provide("adequacy report", "guc_pyomo.reporting.adequacy:write_adequacy_report")

_HOMES = {
    "case": ("Case", "CaseError", "CaseWarning", "read_case", "read_egret", "read_matpower"),
    "components.component": ("Component",),
    "components.base.pictures": ("Layer",),
    "components.registry": ("register", "unregister"),
    "subproblems.declared": ("Subproblem",),
    "tables.schema": ("Column", "Output", "Records", "Series"),
    "blocks": ("build_model",),
    "running.solve": ("solve",),
    "simulation": ("Window", "simulate", "simulate_all"),
    "studies.adequacy.run": ("adequacy",),
    "studies.adequacy.study": ("AdequacyStudy",),
    "studies.adequacy.credit": ("CapacityCredit", "capacity_credit"),
    "studies.adequacy.maintenance": ("plan_maintenance",),
    "studies.ac.run": ("ac_dispatch",),
    "studies.redispatch.run": ("redispatch",),
    "studies.sweep.run": ("sweep",),
    "studies.sweep.study": ("Sweep",),
    "methods": ("Auto", "Mip", "RadarMultiplier"),
    "algorithms.history": ("Iteration",),
    "running.comparison": ("Comparison", "compare"),
    "results": ("Result", "read_result"),
    "reporting.difference": ("Difference", "diff"),
    "running.checking": ("validate",),
    "parts.base": ("Parts",),
    "parts.decompose": ("decompose",),
    "running.explanation": ("Explanation", "explain"),
    "results.general": ("ModelResult",),
    "case.examples": ("example",),
    "blocks.export": ("export",),
    "parts.relaxation": ("relax",),
    "errors": ("ModelError",),
}
__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line and `guc_pyomo.dual` start without Pyomo."""
    if name in ("blocks", "dual", "results", "scenarios"):
        return import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            import_scipy_lightly()
            return getattr(import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "blocks", "dual", "results", "scenarios"]

"""Write the monolithic model for another solver."""

from os import PathLike
from pathlib import Path
from typing import Any

from guc_pyomo.blocks.model import build_model
from guc_pyomo.case import Case, read_case
from guc_pyomo.errors import ModelError
from guc_pyomo.solvers.external import write_model


def export(problem: Case | str | PathLike[str] | Any, path: str | PathLike[str]) -> None:
    """Write a case, or a model with its edits, to a new .lp or .mps file."""
    problem = read_case(problem) if isinstance(problem, str | PathLike) else problem
    if getattr(getattr(problem, "origin", None), "lazy_security", False):
        raise ModelError("the model was built with lazy_security, so its file would lack the contingencies")
    write_model(build_model(problem) if isinstance(problem, Case) else problem, Path(path))

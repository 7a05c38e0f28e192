"""Write the monolithic model for another solver."""

import re
import unicodedata
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from guc_pyomo.blocks.model import build_model
from guc_pyomo.case import Case, read_case
from guc_pyomo.errors import ModelError
from guc_pyomo.tables.drafts import drafted


def export(problem: Case | str | PathLike[str] | Any, path: str | PathLike[str]) -> None:
    """Write the whole model to a file for another solver.

    Args:
        problem: A case, its path, or a model with its edits. It can be at most quadratic.
        path: A new file, whose name ends in .lp or .mps.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> guc.export(case, "model.mps")
    """
    problem = read_case(problem) if isinstance(problem, str | PathLike) else problem
    if getattr(getattr(problem, "origin", None), "lazy_security", False):
        raise ModelError("the model was built with lazy_security, so its file would lack the contingencies")
    _write_model(build_model(problem) if isinstance(problem, Case) else problem, Path(path))


def _write_model(model: Any, path: Path) -> None:
    """Names are reduced to what the formats allow, and numbered where that would merge two."""
    if path.suffix.lower() not in (".lp", ".mps"):
        raise ValueError(f"{path}: a model is exported to a file that ends in .lp or .mps")
    if path.exists():
        raise FileExistsError(f"{path} already exists; remove it or choose another name")
    for item in model.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        if (item.body if item.ctype is pyo.Constraint else item.expr).polynomial_degree() not in (0, 1, 2):
            raise ModelError(f"{item.name} is more than quadratic, which LP and MPS files cannot hold")
    seen: Counter[str] = Counter()

    def label(component: Any) -> str:
        plain = unicodedata.normalize("NFKD", component.name).encode("ascii", "ignore").decode()
        text = re.sub(r"\W+", "_", plain)[:200].strip("_")
        seen[text] += 1
        return text if seen[text] == 1 else f"{text}.{seen[text]}"

    with drafted(path) as draft:
        model.write(str(draft), io_options={"labeler": label})  # Pyomo takes the format from the suffix

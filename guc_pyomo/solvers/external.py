"""Hand a model to another solver: through Pyomo, or as an LP or MPS file."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from math import ceil, inf, isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from guc_pyomo.errors import ModelError, SolverError
from guc_pyomo.solvers.clock import Clock, Stopped

LIMIT_OPTIONS = {
    "cbc": ("ratioGap", "sec"),
    "glpk": ("mipgap", "tmlim"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "maxtime"),
    "highs": ("mip_rel_gap", "time_limit"),
    "mosek": ("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time"),
    "baron": ("EpsR", "MaxTime"),
}
"""What each family of solvers calls the gap and the time limit."""
GLOBAL = ("scip", "gurobi", "baron")
"""These prove their bounds on nonconvex models too."""


class Outcome(NamedTuple):
    has_solution: bool
    """If so, it is loaded into the model."""
    bound: float
    infeasible: bool


def solve_with_pyomo(
    model: Any, name: str, gap: float, clock: Clock, options: Mapping[str, Any], convex: bool
) -> Outcome:
    import pyomo.environ as pyo

    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        raise ValueError(f"Pyomo finds no solver named {name!r} on this machine")
    family = next((family for family in LIMIT_OPTIONS if family in name), None)
    clock.check()
    limits: dict[str, Any] = {}
    if family is None:
        logging.getLogger("guc_pyomo").warning(
            "Give %s its gap and time limit as options: their names are not known", name
        )
    else:
        gap_name, time_name = LIMIT_OPTIONS[family]
        limits = {gap_name: 0.99 * gap} | (
            {time_name: ceil(clock.remaining)} if clock.remaining < inf else {}
        )
    try:
        results = solver.solve(model, load_solutions=False, options=limits | dict(options))
        ending = results.solver.termination_condition
        has_solution = len(results.solution) > 0 and ending != pyo.TerminationCondition.infeasible
        if has_solution:
            results.solver.status = pyo.SolverStatus.ok
            model.solutions.load_from(results)
            model.solutions.clear()
    except KeyboardInterrupt:
        raise Stopped from None
    except Exception as error:  # each interface raises its own kinds
        raise SolverError(f"{name} failed: {error}") from error
    trusted = family is not None and (convex or family in GLOBAL)
    bound = results.problem.lower_bound
    proved = trusted and isinstance(bound, float | int) and isfinite(bound) and abs(bound) < 1e19
    return Outcome(
        has_solution, bound if proved else -inf, trusted and ending == pyo.TerminationCondition.infeasible
    )


def write_model(model: Any, path: Path) -> None:
    """Names are reduced to what the formats allow, and numbered where that would merge two."""
    import pyomo.environ as pyo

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

    with TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / f"model{path.suffix.lower()}"  # Pyomo takes the format from it
        model.write(str(draft), io_options={"labeler": label})
        draft.rename(path)

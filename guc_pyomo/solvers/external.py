"""Hand a model to another solver: through Pyomo, or as an LP or MPS file."""

import logging
import re
import threading
import time
import unicodedata
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import wait
from contextlib import ExitStack, suppress
from functools import cache
from math import ceil, inf
from pathlib import Path
from subprocess import TimeoutExpired
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from guc_pyomo.child import CannotStart, child
from guc_pyomo.errors import ModelError, SolverError
from guc_pyomo.solvers.clock import Clock, Stopped

LIMIT_OPTIONS: dict[str, tuple[str | None, str]] = {
    "cbc": ("ratioGap", "sec"),
    "glpk": ("mipgap", "tmlim"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "maxtime"),
    "highs": ("mip_rel_gap", "time_limit"),
    "mosek": ("dparam.mio_tol_rel_gap", "dparam.optimizer_max_time"),
    "baron": ("EpsR", "MaxTime"),
    "ipopt": (None, "max_cpu_time"),
}
"""What each family of solvers calls the gap, if it has one, and the time limit."""
GLOBAL = ("scip", "gurobi", "baron")
"""These prove their bounds on nonconvex models too."""
ECHOING = ("cbc", "glpk")
"""Where Pyomo finds no bound in these solvers' output, it reports the solution's cost as one."""
WHOLE_SECONDS = ("glpk", "xpress")
TIME_OPTION = re.compile("sec|time|t[im]lim", re.IGNORECASE)
GAP_OPTION = re.compile("gap|ratio|allow", re.IGNORECASE)
OTHER_LIMIT = re.compile("node|iter|maxn|maxit|cutoff|objective_bound", re.IGNORECASE)
CUT_SHORT = ("maxTimeLimit", "maxIterations", "maxEvaluations", "userInterrupt", "feasible", "other")
"""Endings after which a search tree's bound still holds."""
NO_SOLUTION = ("infeasible", "unbounded", "infeasibleOrUnbounded", "intermediateNonInteger")

SMALL = 5000
"""Up to this many constraints, a model is not worth the start of a process."""
PATIENCE = 0.5
"""Seconds that a model waits for another thread's solve, before it gets a process."""
GRACE = 2.0
"""Seconds past the limit that a solver gets to hand in what it has."""
SECONDS_PER_ROW = 5e-5
"""What Pyomo takes to pass a model on and read the answer, which the solver's clock does not count."""

_pyomo = threading.Lock()
"""Pyomo's capture of output belongs to the whole process, and hangs if two threads use it at once."""


class Outcome(NamedTuple):
    has_solution: bool
    """If so, its values are loaded into the model's variables."""
    bound: float
    infeasible: bool
    """The solver claims so, and had met no limit. That is no proof: its presolve may be wrong."""


class _Request(NamedTuple):
    name: str
    gap: float | None
    options: dict[str, Any]
    convex: bool
    rows: int


class _NotFound(ValueError):
    pass


def solve_with_pyomo(
    model: Any, name: str, gap: float | None, clock: Clock, options: Mapping[str, Any], convex: bool
) -> Outcome:
    """Minimise, from any thread. With no `gap`, the solver keeps its own. Raises Stopped if time is up.

    Pyomo runs one solver at a time in a process, takes over its output, and may hold the GIL. So a large
    model on a side thread gets a process of its own, and so does any that would have to wait.
    """
    clock.check()
    if _family(name) is None and (gap is not None or clock.remaining < inf):
        _warn_once(name)
    request = _Request(name, gap, dict(options), convex, model.nconstraints())
    apart = request.rows > SMALL and threading.current_thread() is not threading.main_thread()
    if apart or not _pyomo.acquire(timeout=PATIENCE):
        with suppress(CannotStart, _NotFound):  # the solver may be registered in this process only
            return _solve_in_child(model, request, clock)
        while not _pyomo.acquire(timeout=0.05):
            clock.check()
    try:
        return _solve(model, request, clock)
    finally:
        _pyomo.release()


def _family(name: str) -> str | None:
    return next((family for family in LIMIT_OPTIONS if family in name), None)


@cache
def _warn_once(name: str) -> None:
    logging.getLogger("guc_pyomo").warning(
        "Give %s its gap and time limit as options: their names are not known", name
    )


def _solve_in_child(model: Any, request: _Request, clock: Clock) -> Outcome:
    import pyomo.environ as pyo
    from pyomo.common.gc_manager import PauseGC

    variables = list(model.component_data_objects(pyo.Var))
    with ExitStack() as stack:
        with PauseGC():  # halves the time of pickling
            deadline = time.time() + clock.remaining
            running = stack.enter_context(child(_solve_for_values, model, variables, request, deadline))
        while clock.remaining > 0 and not running.answer.done():
            wait([running.answer], timeout=0.05)
        if not running.answer.done():
            running.interrupt()
        try:
            outcome, values = running.answer.result(GRACE + SECONDS_PER_ROW * request.rows)
        except TimeoutError:
            raise Stopped from None
        except (ChildProcessError, SolverError, CannotStart) as error:
            clock.check()  # some solvers die of the interruption
            if isinstance(error, ChildProcessError):
                raise SolverError(f"{request.name} failed: {error}") from error
            raise
    if outcome.has_solution:
        for variable, value in zip(variables, values, strict=True):
            variable.set_value(value, skip_validation=True)
    return outcome._replace(infeasible=outcome.infeasible and clock.remaining > 0)


def _solve_for_values(
    model: Any, variables: list[Any], request: _Request, deadline: float
) -> tuple[Outcome, list[float | None]]:
    return _solve(model, request, Clock(deadline - time.time())), [variable.value for variable in variables]


def _solve(model: Any, request: _Request, clock: Clock) -> Outcome:
    import pyomo.environ as pyo
    from pyomo.common.tempfiles import TempfileManager

    name = request.name
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        raise _NotFound(f"Pyomo finds no solver named {name!r} on this machine")
    clock.check()
    options = _limits(request, clock.remaining) | request.options
    # CBC does not look at its clock in the root LP. Pyomo kills it a second after this.
    backstop = {"timelimit": clock.remaining + GRACE - 1} if name == "cbc" and clock.remaining < inf else {}
    began = time.perf_counter()
    try:
        results = solver.solve(model, load_solutions=False, options=dict(options), **backstop)
        seconds, ending = time.perf_counter() - began, results.solver.termination_condition.name
        has_solution = len(results.solution) > 0 and ending not in NO_SOLUTION
        if has_solution:
            results.solver.status = pyo.SolverStatus.ok
            model.solutions.load_from(results)
            model.solutions.clear()
    except TimeoutExpired:
        TempfileManager.pop()  # the model's file, which Pyomo leaves behind
        raise Stopped from None
    except KeyboardInterrupt:
        raise Stopped from None
    except Exception as error:  # each interface raises its own kinds
        raise SolverError(f"{name} failed: {error}") from error
    # CBC says "infeasible" when its clock runs out in preprocessing, so we go by our own.
    late = clock.remaining <= 0 or any(0 <= 0.9 * limit <= seconds for limit in _given(options, TIME_OPTION))
    infeasible = ending == "infeasible" and not late and not _given(options, OTHER_LIMIT)
    return Outcome(has_solution, _bound(model, request, results, options, late), infeasible)


def _limits(request: _Request, remaining: float) -> dict[str, Any]:
    if (family := _family(request.name)) is None:
        return {}
    gap_name, time_name = LIMIT_OPTIONS[family]
    limits: dict[str, Any] = {"timeMode": "elapsed"} if family == "cbc" else {}
    if gap_name is not None and request.gap is not None:
        limits[gap_name] = 0.99 * request.gap
    if remaining < inf:
        seconds = max(remaining - SECONDS_PER_ROW * request.rows, remaining / 2)
        limits[time_name] = ceil(seconds) if family in WHOLE_SECONDS else seconds
    return limits


def _given(options: Mapping[str, Any], names: re.Pattern[str]) -> list[float]:
    """The numbers set for these options. Solvers take several spellings of each."""
    numbers = []
    for name in filter(names.search, options):
        with suppress(TypeError, ValueError):
            numbers.append(float(options[name]))
    return numbers


def _bound(model: Any, request: _Request, results: Any, options: Mapping[str, Any], late: bool) -> float:
    """The solver's lower bound, if the way that it ended leaves that a meaning."""
    import pyomo.environ as pyo

    family, ending = _family(request.name), results.solver.termination_condition.name
    bound, cost = results.problem.lower_bound, results.problem.upper_bound
    trusted = family not in (None, "ipopt") and (request.convex or family in GLOBAL)
    if not (trusted and isinstance(bound, float | int) and abs(bound) < 1e19):
        return -inf
    mixed = any(v.is_integer() and not v.fixed for v in model.component_data_objects(pyo.Var))
    echoed = isinstance(cost, float | int) and bound >= cost
    if ending != "optimal":
        # An LP that is cut short has an objective value, but no bound.
        searched = mixed or (family in GLOBAL and not request.convex)
        return bound if ending in CUT_SHORT and searched and not echoed else -inf
    if family in ECHOING and mixed and echoed:
        gap = max(_given(options, GAP_OPTION), default=0.0)
        return -inf if late else cost - gap * max(abs(cost), 1.0)
    return bound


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

"""Hand a model to another solver, through Pyomo."""

import logging
import re
import threading
import time
from collections.abc import Mapping
from concurrent.futures import wait
from contextlib import ExitStack, suppress
from functools import cache
from math import ceil, inf
from subprocess import TimeoutExpired
from typing import Any, NamedTuple

from guc_pyomo.errors import SolverError
from guc_pyomo.processes.child import CannotStart, child
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.solvers.external_bounds import Report, numbers_given, proved_bound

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
WHOLE_SECONDS = ("glpk", "xpress")
TIME_OPTION = re.compile("sec|time|t[im]lim", re.IGNORECASE)
OTHER_LIMIT = re.compile("node|iter|maxn|maxit|cuto|cutup|objective_bound|objectivelimit", re.IGNORECASE)
BETTER_INTERFACE = {"appsi_cbc": "cbc"}
"""Both run the same program, but appsi_cbc hands back no bound, and no solution after a time limit."""
QUIET = {name: {"display/verblevel": 0} for name in ("scip_direct", "scip_persistent")}
"""These hold the GIL while they write their log to a pipe. Pyomo's thread then cannot read that pipe, so a
solve would hang for ever once its log had filled it."""
NO_SOLUTION = ("infeasible", "unbounded", "infeasibleOrUnbounded", "intermediateNonInteger")

SMALL = 5000
"""A model with up to this many constraints is solved sooner than a child process can be started."""
PATIENCE = 0.5
"""Seconds that a model waits for another thread's solve to end, before it pays for a child process."""
GRACE = 2.0
"""Seconds past the time limit that a solver gets to return its incumbent, before it is ended."""
SECONDS_PER_ROW = 5e-5
"""Pyomo's time to write the model and read the answer, which the solver's own clock does not count."""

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
    prefers_child = request.rows > SMALL and threading.current_thread() is not threading.main_thread()
    if prefers_child or not _pyomo.acquire(timeout=PATIENCE):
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

    name = BETTER_INTERFACE.get(request.name, request.name)
    solver = _solver_for(model, name, request.name)
    clock.check()
    options = QUIET.get(name, {}) | _limits(request, clock.remaining) | request.options
    # CBC does not look at its clock in the root LP. Pyomo kills it a second after this.
    kill_after = {"timelimit": clock.remaining + GRACE - 1} if name == "cbc" and clock.remaining < inf else {}
    began = time.perf_counter()
    try:
        results = solver.solve(model, load_solutions=False, options=dict(options), **kill_after)
        seconds = time.perf_counter() - began
        ending = results.solver.termination_condition.name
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
    # CBC says "infeasible" when its clock runs out in preprocessing, so our clock decides.
    late = clock.remaining <= 0 or any(
        0 <= 0.9 * limit <= seconds for limit in numbers_given(options, TIME_OPTION)
    )
    infeasible = ending == "infeasible" and not late and not numbers_given(options, OTHER_LIMIT)
    mixed = any(v.is_integer() and not v.fixed for v in model.component_data_objects(pyo.Var))
    report = Report(_family(name), results, str(getattr(solver, "_log", "")), options, has_solution, late)
    return Outcome(has_solution, proved_bound(report, mixed, request.convex), infeasible)


def _solver_for(model: Any, name: str, asked_name: str) -> Any:
    import pyomo.environ as pyo
    from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        raise _NotFound(f"Pyomo finds no solver named {asked_name!r} on this machine")
    if isinstance(solver, PersistentSolver):
        try:
            solver.set_instance(model)
        except Exception as error:  # each interface raises its own kinds
            raise SolverError(f"{name} failed: {error}") from error
    return solver


def _limits(request: _Request, remaining: float) -> dict[str, Any]:
    """The options that give this solver the gap and the time limit."""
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

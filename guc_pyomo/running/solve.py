"""One solve, from a case or a model to its Result."""

from contextlib import ExitStack
from math import inf
from numbers import Real
from os import PathLike
from typing import Any, Union

from pyomo.core.base.block import BlockData

from guc_pyomo import dual
from guc_pyomo.algorithms.history import Callback
from guc_pyomo.algorithms.run import RunSettings
from guc_pyomo.blocks.origin import Origin
from guc_pyomo.blocks.scenarios import ScenarioOrigin, scenario_of
from guc_pyomo.case import Case, read_case
from guc_pyomo.dual.checks import check_count
from guc_pyomo.errors import ModelError
from guc_pyomo.methods import Method, read_method
from guc_pyomo.parts.base import Parts
from guc_pyomo.parts.decompose import is_general
from guc_pyomo.parts.general import GeneralParts
from guc_pyomo.problem.additions import clear_duals
from guc_pyomo.problem.compile.directions import read_directions
from guc_pyomo.problem.compile.template import WindowCase
from guc_pyomo.problem.source import Directions
from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.executors import Workers, usable_cores
from guc_pyomo.results import Result, read_result
from guc_pyomo.results.checkpoints import Checkpoints
from guc_pyomo.results.general import ModelResult
from guc_pyomo.results.result import without_notes
from guc_pyomo.running.case_driver import CaseDriver
from guc_pyomo.running.driver import Driver
from guc_pyomo.running.general_driver import GeneralDriver
from guc_pyomo.running.progress import showing_progress
from guc_pyomo.running.tuning import tuned_for_solving
from guc_pyomo.solvers.nonlinear.ipopt import require_ipopt
from guc_pyomo.solvers.nonlinear.local import NONLINEAR

Location = str | PathLike[str]


def solve(
    problem: Case | Location | Any,
    method: str | Method | dual.Method = "auto",
    gap: float = 1e-3,
    time_limit: float | None = None,
    *,
    nonlinear: str = "linearise",
    exact_prices: bool = False,
    callback: Callback | None = None,
    progress: bool = False,
    start: Result | ModelResult | Location | list[Result] | None = None,
    checkpoint: Location | None = None,
    executor: Workers | None = None,
    threads: int | None = None,
    linking: Any = None,
    solvers: Any = None,
    check_solvers: bool = False,
) -> Union[Result, Any]:  # noqa: UP007 (editors complete the fields of a Result only in this spelling)
    """Find a schedule, and a lower bound that shows how near the optimum it is.

    Args:
        problem: A case, its path, a model from `build_model`, any other linear Pyomo MIP, or a model's parts
            from `decompose`. A model may have been edited, and the solution is loaded into its variables.
        method: "auto", "radar", "mip", "mip:SOLVER", "thesis", a name in `dual.METHODS`, or a method object.
        gap: Stop once (cost - lower_bound) / |cost| is at most this.
        time_limit: Seconds for the whole solve. At the limit, or after Ctrl-C, the best schedule is returned.
        nonlinear: How head curves are dispatched: "linearise" (successively) or "ipopt".
        exact_prices: Solve the dual to its optimum afterwards, for exact convex-hull prices by any method.
        callback: A function that is given each `Iteration`. It stops the solve by returning True.
        progress: Show the bound, the cost and the gap as they change.
        start: An earlier result, or its folder, whose multipliers and commitment to start from. Of a list
            of results, the first gives the multipliers, and without scenarios each commitment is tried.
        checkpoint: A folder that is kept up to date with the best result so far.
        executor: Where scenarios, or edited units' MIP blocks, are solved. By default here, or on local
            processes if they are slow.
        threads: The most cores to use. By default all, or 1 in a worker process. The result is the same.
        linking: The constraints that join a model's subproblems: one or many, or their names. By default,
            the subproblems of a model that did not come from `build_model` are its top-level blocks.
        solvers: A function that solves every subproblem in place of its MIP, or a mapping from subproblems
            to such functions. It is given `costs[name][index]`, and returns the optimal values likewise.
        check_solvers: Solve the MIP beside each call of such a function, and raise if that does better.

    Returns:
        A `Result`, or a `ModelResult` for a model that did not come from `build_model`. An infeasible
        problem gives one too, whose `message` says what the cause is.

    Raises:
        ModelError: The model has an edit that the method cannot honour.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> result = guc.solve(case, gap=0.01, time_limit=60)
        >>> result.status, result.gap <= 0.01
        ('optimal', True)
    """
    chosen = read_method(method)
    check_limits(gap, time_limit, threads)
    if nonlinear not in NONLINEAR:
        raise ValueError(f"nonlinear must be {' or '.join(map(repr, NONLINEAR))}, not {nonlinear!r}")
    if nonlinear == "ipopt":
        require_ipopt()
    is_other = is_general_problem(problem)
    if is_other and checkpoint is not None:
        raise ValueError("checkpoint needs a case, or a model from build_model")
    saved = None if checkpoint is None else Checkpoints(checkpoint)
    clock = Clock(time_limit)
    with clock.interruptible(), tuned_for_solving(), ExitStack() as stack:
        source, directions = read_problem(problem, linking, solvers)
        _clear_old_duals(source)
        watchers: list[Callback] = [stack.enter_context(showing_progress())] if progress else []
        watchers += [callback] if callback else []
        settings = RunSettings(
            gap, chosen, nonlinear, None, executor, threads or usable_cores(), check_solvers
        )
        if start is not None and isinstance(start, ModelResult) != is_other:
            raise TypeError("start has to be the result of a solve of the same kind of model")
        result: Any
        driver: Driver[Any]
        if is_other:
            assert start is None or isinstance(start, ModelResult)
            driver = GeneralDriver(source, directions, chosen, clock, watchers, start)
        else:
            assert not isinstance(start, ModelResult)
            starts: list[Any] = start if isinstance(start, list) else [] if start is None else [start]
            earlier = [
                without_notes(each) if isinstance(each, Result) else read_result(each) for each in starts
            ]
            driver = CaseDriver(source, directions, chosen, clock, watchers, earlier, saved)
        result = driver.result(settings, exact_prices)
    result.seconds = clock.elapsed
    if saved is not None:
        saved.finish(result)
    return result


def is_general_problem(problem: Any) -> bool:
    """Return whether this is a Pyomo model that did not come from `build_model`, or the parts of one."""
    return is_general(problem) or isinstance(problem, GeneralParts)


def _clear_old_duals(source: Any) -> None:
    """Empty the Suffix `dual`, so that a solve that fails does not leave those of an earlier one."""
    for model in (source, getattr(source, "system", None), getattr(source, "model", None)):
        if isinstance(model, BlockData) and (model is source or isinstance(source, Parts)):
            clear_duals(model)


def check_limits(gap: float, time_limit: float | None, threads: int | None = None) -> None:
    if threads is not None:
        check_count(1, threads=threads)
    if not isinstance(gap, Real) or not 0 <= gap < inf:
        raise ValueError(f"gap must be a number of 0 or more, such as 0.001 for 0.1%, not {gap!r}")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"time_limit must be 0 seconds or more, not {time_limit!r}")


def read_problem(problem: Any, linking: Any, solvers: Any) -> tuple[Any, Directions]:
    """Return a case, a model or a model's parts, and what the modeler has said about its decomposition."""
    source = _source(problem)
    if isinstance(source, BlockData):
        return source, read_directions(source, linking, solvers)
    for name, given in (("linking", linking), ("solvers", solvers)):
        if given is not None and isinstance(source, Parts):
            raise ValueError(
                f"{name} cannot be given with parts; give linking to decompose, and fill parts.solvers"
            )
        if given is not None:
            raise ValueError(f"{name} needs a Pyomo model; make one with build_model")
    return source, Directions()


def _source(problem: Any) -> Any:
    if isinstance(problem, str | PathLike):
        return read_case(problem)
    if isinstance(problem, Case):
        return problem.replace()  # checks any edits made to its tables in place
    if isinstance(problem, WindowCase):
        return problem._replace(case=problem.case.replace())
    if isinstance(problem, Parts) or isinstance(getattr(problem, "origin", None), ScenarioOrigin):
        return problem
    if isinstance(getattr(problem, "origin", None), Origin):
        if scenario_of(problem) is not None:
            raise ModelError(f"{problem.name} is one scenario; solve the whole model, or case.scenario(name)")
        return problem
    if is_general(problem):
        if not problem.parent_component().is_constructed():
            raise ModelError("the model is abstract; solve the one that its create_instance() returns")
        return problem
    raise TypeError(
        "solve takes a Case, its path, a model from build_model, another Pyomo model, or a model's parts, "
        f"not {type(problem).__name__}"
    )

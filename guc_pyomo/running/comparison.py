"""Run several methods on the same cases, and set the results side by side."""

import os
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from itertools import count
from math import nan
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ComponentBase

from guc_pyomo.case import Case
from guc_pyomo.extensions import provider
from guc_pyomo.methods import method_name, read_method
from guc_pyomo.parts.general import GeneralParts
from guc_pyomo.problem.compile.directions import as_list
from guc_pyomo.processes.executors import Workers
from guc_pyomo.results import Result
from guc_pyomo.running.batch import solve_all
from guc_pyomo.running.solve import check_limits, is_general_problem, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = [
    "case",
    "method",
    "status",
    "cost",
    "lower_bound",
    "gap",
    "seconds_to_gap",
    "seconds",
    "iterations",
    "message",
    "cpu_seconds",
]
OF_ANY_MODEL = {"cost": "objective", "lower_bound": "bound"}
"""What those columns are called in the comparison of models that are no power systems."""


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns: a table of solves, and their results.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> comparison = guc.compare({"night": case}, ["auto"], jobs=1)
        >>> comparison.results["night", "auto"].status
        'optimal'
    """

    table: pd.DataFrame
    """One row for each case and method. A solve that could not be run has the status "error"."""
    results: dict[tuple[str, str], Any]
    """Each `Result` or `ModelResult`, by the table's case and method."""

    def plot(self, by: str = "seconds") -> "Figure":
        """Draw cost and bound against "seconds", or against "iteration", with one panel for each case."""
        figure: Figure = provider("pictures").bounds_by_case(self.results, by)
        return figure

    def __repr__(self) -> str:
        return self.table.drop(columns="message").to_string(index=False)

    def _repr_html_(self) -> str:
        formats: Any = dict.fromkeys([*OF_ANY_MODEL, *OF_ANY_MODEL.values()], "{:,.2f}".format)
        formats["gap"] = "{:.3%}".format
        return self.table.to_html(index=False, formatters=formats, float_format="{:.2f}".format, na_rep="")


def compare(
    cases: Any,
    methods: Iterable[Any] | Mapping[str, Any] = ("auto", "radar", "mip"),
    gap: float = 1e-3,
    time_limit: float | None = None,
    *,
    jobs: int | None = None,
    executor: Workers | None = None,
    threads: int | None = None,
    linking: Any = None,
    solvers: Any = None,
) -> Comparison:
    """Solve each of some cases by each of some methods.

    Args:
        cases: A case, a path or any Pyomo model; a list of them; or a mapping from labels to them. Models are
            cloned. A model that is no power system may also be given as its parts from `decompose`.
        methods: Names or method objects, or a mapping from labels to them.
        gap: The gap at which each solve stops.
        time_limit: Seconds for each solve.
        jobs: How many local processes; by default one for each core. With 1, solves do not slow each other.
        executor: An executor or a Dask `Client` that runs the solves, in place of local processes.
        threads: The most cores for each solve.
        linking: As in `solve`. Each model's own constraints of these names are taken.
        solvers: As in `solve`.

    Returns:
        A table of the solves, with each one's result.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> guc.compare(case, ["auto", "mip"], jobs=1).table["status"].tolist()
        ['optimal', 'optimal']
    """
    check_limits(gap, time_limit, threads)
    problems = _labelled(cases, case_label)
    kinds = set(map(is_general_problem, problems.values()))
    if len(kinds) > 1:
        raise TypeError("compare takes power systems or other models, but not both at once")
    chosen = {
        label: read_method(m)
        for label, m in _labelled(methods, lambda m: method_name(read_method(m))).items()
    }
    keys = [(case, method) for case in problems for method in chosen]
    options = {"gap": gap, "time_limit": time_limit, "threads": threads} | _by_name(linking, solvers)
    tasks = [
        {"problem": _own_copy(problems[case]), "method": chosen[method]} | options for case, method in keys
    ]
    outcomes = dict(sorted(solve_all(tasks, executor, jobs, _timed_solve), key=lambda pair: pair[0]))
    table = pd.DataFrame(
        [(*keys[k], *_row(outcome, gap)) for k, outcome in outcomes.items()], columns=COLUMNS
    )
    table = table.astype(dict.fromkeys(("cost", "lower_bound", "gap"), float))
    results = {keys[k]: outcome.result for k, outcome in outcomes.items() if isinstance(outcome, _Timed)}
    return Comparison(table.rename(columns=OF_ANY_MODEL) if True in kinds else table, results)


class _Timed(NamedTuple):
    result: Any
    cpu_seconds: float


def _timed_solve(**arguments: Any) -> _Timed:
    """Solve, and count the CPU time of this process and of the child processes that end meanwhile."""
    before = sum(os.times()[:4])
    result = solve(**arguments)
    return _Timed(result, sum(os.times()[:4]) - before)


def _by_name(linking: Any, solvers: Any) -> dict[str, Any]:
    """Return these arguments with names in place of Pyomo components, so that they apply to a clone."""

    def name(given: Any) -> Any:
        return given.name if isinstance(given, ComponentBase) else given

    if isinstance(solvers, Mapping):
        solvers = {name(key): function for key, function in solvers.items()}
    return {"linking": None if linking is None else list(map(name, as_list(linking))), "solvers": solvers}


def _own_copy(problem: Any) -> Any:
    if isinstance(problem, GeneralParts):
        return deepcopy(problem)
    return problem.clone() if isinstance(problem, BlockData) else problem


def case_label(problem: Any) -> str:
    if isinstance(problem, str | PathLike):
        path = Path(problem).resolve()
        return path.name if path.is_dir() else path.stem
    if is_general_problem(problem):
        name = (problem.model if isinstance(problem, GeneralParts) else problem).name
        return "model" if name == "unknown" else str(name).strip("'")
    case = problem.origin.case if hasattr(problem, "origin") else problem
    if not isinstance(case, Case):
        raise TypeError(f"compare takes cases, their paths, or Pyomo models, not {type(problem).__name__}")
    return case.name or "case"


def distinct(labels: Iterable[str]) -> list[str]:
    """The labels, numbered where one repeats."""
    taken: dict[str, None] = {}
    for label in labels:
        candidates = (label if n == 1 else f"{label}-{n}" for n in count(1))
        taken[next(candidate for candidate in candidates if candidate not in taken)] = None
    return list(taken)


def _labelled(items: Any, label: Any) -> dict[str, Any]:
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    many = isinstance(items, Iterable) and not isinstance(items, str | BlockData)
    items = list(items) if many else [items]
    return dict(zip(distinct(map(label, items)), items, strict=True))


def _row(outcome: _Timed | Exception, gap: float) -> tuple[Any, ...]:
    if not isinstance(outcome, _Timed):
        return "error", nan, nan, nan, nan, nan, 0, str(outcome) or type(outcome).__name__, nan
    result = outcome.result
    history = result.history
    in_time = history.loc[history["gap"] <= gap, "seconds"]
    reached = nan if result.status != "optimal" else in_time.min() if len(in_time) else result.seconds
    ends = (
        (result.cost, result.lower_bound) if isinstance(result, Result) else (result.objective, result.bound)
    )
    figures = *ends, result.gap, reached, result.seconds, len(history)
    return result.status, *figures, result.message, outcome.cpu_seconds

"""Run several methods on the same cases, and set the results side by side."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import count
from math import nan
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.extensions import provider
from guc_pyomo.methods import method_name, read_method
from guc_pyomo.processes.executors import Workers
from guc_pyomo.results import Result
from guc_pyomo.running.batch import Outcome, solve_all
from guc_pyomo.running.solve import check_limits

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
]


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
    results: dict[tuple[str, str], Result]
    """By the table's case and method."""

    def plot(self) -> "Figure":
        """Cost and lower bound against time: one panel for each case."""
        figure: Figure = provider("pictures").bounds_by_case(self.results)
        return figure

    def __repr__(self) -> str:
        return self.table.drop(columns="message").to_string(index=False)

    def _repr_html_(self) -> str:
        formats: Any = {"cost": "{:,.2f}".format, "lower_bound": "{:,.2f}".format, "gap": "{:.3%}".format}
        return self.table.to_html(index=False, formatters=formats, float_format="{:.2f}".format, na_rep="")


def compare(
    cases: Any,
    methods: Iterable[Any] | Mapping[str, Any] = ("auto", "radar", "mip"),
    gap: float = 1e-3,
    time_limit: float | None = None,
    *,
    jobs: int | None = None,
    executor: Workers | None = None,
) -> Comparison:
    """Solve each of some cases by each of some methods.

    Args:
        cases: A case, a path or a model; a list of them; or a mapping from labels to them. Models are cloned.
        methods: Names or method objects, or a mapping from labels to them.
        gap: The gap at which each solve stops.
        time_limit: Seconds for each solve.
        jobs: How many local processes; by default one for each core. With 1, solves do not slow each other.
        executor: An executor or a Dask `Client` that runs the solves, in place of local processes.

    Returns:
        A table of the solves, with each one's result.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> guc.compare(case, ["auto", "mip"], jobs=1).table["status"].tolist()
        ['optimal', 'optimal']
    """
    check_limits(gap, time_limit)
    problems = _labelled(cases, case_label)
    chosen = {
        label: read_method(m)
        for label, m in _labelled(methods, lambda m: method_name(read_method(m))).items()
    }
    keys = [(case, method) for case in problems for method in chosen]
    tasks = [
        {"problem": _own_copy(problems[case]), "method": chosen[method], "gap": gap, "time_limit": time_limit}
        for case, method in keys
    ]
    outcomes = dict(sorted(solve_all(tasks, executor, jobs), key=lambda pair: pair[0]))
    table = pd.DataFrame(
        [(*keys[k], *_row(outcome, gap)) for k, outcome in outcomes.items()], columns=COLUMNS
    )
    table = table.astype(dict.fromkeys(("cost", "lower_bound", "gap"), float))
    return Comparison(
        table, {keys[k]: outcome for k, outcome in outcomes.items() if isinstance(outcome, Result)}
    )


def _own_copy(problem: Any) -> Any:
    return problem.clone() if hasattr(problem, "origin") else problem


def case_label(problem: Any) -> str:
    if isinstance(problem, str | PathLike):
        path = Path(problem).resolve()
        return path.name if path.is_dir() else path.stem
    case = problem.origin.case if hasattr(problem, "origin") else problem
    if not isinstance(case, Case):
        raise TypeError(
            f"compare takes cases, their paths, or models from build_model, not {type(problem).__name__}"
        )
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
    many = isinstance(items, Iterable) and not isinstance(items, str) and not hasattr(items, "origin")
    items = list(items) if many else [items]
    return dict(zip(distinct(map(label, items)), items, strict=True))


def _row(outcome: Outcome, gap: float) -> tuple[Any, ...]:
    if not isinstance(outcome, Result):
        return "error", nan, nan, nan, nan, nan, 0, str(outcome) or type(outcome).__name__
    history = outcome.history
    in_time = history.loc[history["gap"] <= gap, "seconds"]
    reached = nan if outcome.status != "optimal" else in_time.min() if len(in_time) else outcome.seconds
    figures = outcome.cost, outcome.lower_bound, outcome.gap, reached, outcome.seconds, len(history)
    return outcome.status, *figures, outcome.message

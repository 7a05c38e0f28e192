"""From a run, finished or not, to its Result."""

from contextlib import ExitStack, suppress
from dataclasses import fields
from math import inf
from typing import Any

import pandas as pd

from guc_pyomo.algorithms.bounds.initial_prices import merit_prices
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.history import History, Iteration
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch
from guc_pyomo.errors import Infeasible, SolverError
from guc_pyomo.problem.additions import (
    addition_tables,
    import_duals,
    overstatement_warnings,
    with_added_reserve,
    with_edited_requirements,
)
from guc_pyomo.problem.solution import ModelSolution, values_kept
from guc_pyomo.processes.clock import Stopped
from guc_pyomo.results import Result
from guc_pyomo.results.collect import completed, schedule_tables
from guc_pyomo.running.prices import market_tables, multipliers_table

HISTORY = [field.name for field in fields(Iteration) if not field.name.startswith("_")]

ROUNDING = 1e-6
"""The share of a cost by which a bound may pass it through the tolerances on the schedule."""


def polish(run: Run, exact_prices: bool) -> None:
    """End on an exact dispatch, which also gives the prices."""
    if (best := run.best.incumbent) is not None:
        with suppress(Stopped, SolverError, Infeasible):
            if best.duals is None:
                dispatch(run, best.x)
            if exact_prices:
                Master(run, merit_prices(run), run.problem.subproblems.count).converge(1e-8, inf)


def history_table(history: History) -> pd.DataFrame:
    return pd.DataFrame(
        [[getattr(step, name) for name in HISTORY] for step in history.steps], columns=HISTORY
    )


def result_of(run: Run, ending: str, load: bool = False, **summary: Any) -> Result:
    """`ending` says why a run stopped short of the gap. With `load`, a model keeps the schedule."""
    problem = run.problem
    best = run.best.incumbent
    reached = run.is_done
    bound = None if run.best.bound == -inf else run.best.bound
    history = history_table(run.history)
    tables: dict[str, Any] = {"history": history, "multipliers": multipliers_table(run)}
    if best is None:
        result = Result(
            status="no_solution",
            lower_bound=bound,
            message=f"No schedule was found: {ending}",
            **summary,
            **tables,
        )
        return completed(problem.case, result)
    if bound is not None and bound > best.cost + ROUNDING * (abs(best.cost) + problem.system.price):
        bound = None
        reached = False
        ending = "a solver's bound was above a valid schedule's cost, and is withheld"
        history[["lower_bound", "gap"]] = float("nan")
    history["lower_bound"] = history["lower_bound"].astype(float).clip(upper=best.cost)
    solution = ModelSolution(problem, best.x, *(best.duals or ()))
    tables |= schedule_tables(problem.case, solution) | market_tables(run, solution)
    if (source := problem.binding.source) is not None:
        with ExitStack() as stack:
            if load:
                import_duals(solution)
            else:
                stack.enter_context(values_kept(source))
            solution.load()
            if problem.edits.is_edited:
                tables |= addition_tables(solution)
                summary["warnings"] = overstatement_warnings(solution)
                tables["reserve_awards"] = with_added_reserve(problem.binding, tables["reserve_awards"])
    result = Result(
        status="optimal" if reached else "feasible",
        cost=best.cost,
        lower_bound=None if bound is None else min(bound, best.cost),
        message="The gap was reached" if reached else f"The gap was not reached: {ending}",
        **summary,
        **tables,
    )
    return completed(with_edited_requirements(solution), result)

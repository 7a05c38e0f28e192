"""From a run, finished or not, to its Result."""

from contextlib import suppress
from dataclasses import fields, replace
from math import inf
from typing import Any

import pandas as pd

from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.history import History, Iteration
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.dispatch import dispatch
from guc_pyomo.errors import Infeasible, SolverError
from guc_pyomo.processes.clock import Stopped
from guc_pyomo.results import Result
from guc_pyomo.results.collect import completed
from guc_pyomo.running.prices import multipliers_table
from guc_pyomo.running.scenario_result import scenarios_result
from guc_pyomo.running.schedule_result import schedule_result

HISTORY = [field.name for field in fields(Iteration) if not field.name.startswith("_")]

ROUNDING = 1e-6
"""The share of a cost by which a bound may pass it through the tolerances on the schedule."""


def polish(run: Run, exact_prices: bool) -> None:
    """End on an exact dispatch, which also gives the prices."""
    if run.best.incumbent is None:
        return
    with suppress(Stopped, SolverError, Infeasible):
        if isinstance(run, TwoStageRun) and not run.is_joined:
            if not run.whole.is_linked:  # each scenario has ended on a dispatch of its own
                return
            run.join()
        if run.best.incumbent.duals is None:
            dispatch(run, run.best.incumbent.x)
        if exact_prices:
            Master(run, merit_prices(run), run.problem.subproblems.count).converge(1e-8, inf)


def history_table(history: History) -> pd.DataFrame:
    return pd.DataFrame(
        [[getattr(step, name) for name in HISTORY] for step in history.steps], columns=HISTORY
    )


def result_of(run: Run, ending: str, load: bool = False, **summary: Any) -> Result:
    """Return the Result of a run. `ending` says why it stopped short of the gap, if it did.

    With `load`, a model keeps the schedule.
    """
    best = run.best
    reached = run.is_done
    bound = None if best.bound == -inf else best.bound
    history = history_table(run.history)
    tables = {"history": history}
    if not isinstance(run, TwoStageRun) and (multipliers := multipliers_table(run)) is not None:
        tables["multipliers"] = multipliers
    if best.incumbent is None:
        case = run.whole.case if isinstance(run, TwoStageRun) else run.problem.case
        message = f"No schedule was found: {ending}"
        return completed(
            case, Result(status="no_solution", lower_bound=bound, message=message, tables=tables, **summary)
        )
    if bound is not None and bound > best.cost + ROUNDING * (abs(best.cost) + best.price):
        bound = None
        reached = False
        ending = "a solver's bound was above a valid schedule's cost, and is withheld"
        history[["lower_bound", "gap"]] = float("nan")
    history["lower_bound"] = history["lower_bound"].astype(float).clip(upper=best.cost)
    if isinstance(run, TwoStageRun):
        result = scenarios_result(run, load)
    else:
        result = schedule_result(run.problem, best.incumbent, run, load, summary["edited"])
    result.tables.update(tables)
    return replace(
        result,
        status="optimal" if reached else "feasible",
        cost=best.cost,
        lower_bound=None if bound is None else min(bound, best.cost),
        message="The gap was reached" if reached else f"The gap was not reached: {ending}",
        **summary,
    )

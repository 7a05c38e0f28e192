"""From a run, finished or not, to its Result."""

from dataclasses import fields, replace
from math import inf
from typing import Any, NamedTuple

import pandas as pd

from guc_pyomo.algorithms.benders.least_cost import schedule_each_at_least_cost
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
NO_TIME = "no time was left for the last dispatch, which gives them; allow more time, or ask for a wider gap"


def polish(run: Run, exact_prices: bool) -> str:
    """End on an exact dispatch, which also gives the prices. Returns the reason to give if there are none."""
    try:
        if run.best.incumbent is not None:
            _dispatch_incumbent(run, exact_prices)
    except Stopped:
        return NO_TIME
    except (SolverError, Infeasible) as error:
        return f"the last dispatch, which gives them, failed ({str(error) or 'it was infeasible'})"
    if run.clock.remaining <= 0:
        return NO_TIME
    return "the last dispatch, with the commitment fixed, gave no duals for the balance of power"


def _dispatch_incumbent(run: Run, exact_prices: bool) -> None:
    if isinstance(run, TwoStageRun):
        is_risk_averse = run.whole.risk is not None
        # Apart, each scenario has ended on a dispatch of its own. That lacks only the duals of an edit.
        if not run.is_joined and (is_risk_averse or not run.whole.shares_edits):
            return
        run.join()
        if is_risk_averse:
            schedule_each_at_least_cost(run)
            return
    assert run.best.incumbent is not None
    if run.best.incumbent.duals is None:
        dispatch(run, run.best.incumbent.x, for_prices=True)
    if exact_prices:
        Master(run, merit_prices(run), run.problem.subproblems.count).converge(1e-8, inf)


class Verdict(NamedTuple):
    """What a run with a solution has proved."""

    status: str
    bound: float | None
    message: str


def verdict_of(run: Run, ending: str, history: pd.DataFrame) -> Verdict:
    """Return the status, the bound and the message. The history's bounds are made to agree, in place."""
    best = run.best
    if best.bound > best.cost + ROUNDING * (abs(best.cost) + best.price):
        history[["lower_bound", "gap"]] = float("nan")
        ending = "a solver's bound was above a valid schedule's cost, and is withheld"
        return Verdict("feasible", None, f"The gap was not reached: {ending}")
    history["lower_bound"] = history["lower_bound"].astype(float).clip(upper=best.cost)
    bound = None if best.bound == -inf else min(best.bound, best.cost)
    if run.is_done:
        return Verdict("optimal", bound, "The gap was reached")
    return Verdict("feasible", bound, f"The gap was not reached: {ending}")


def history_table(history: History) -> pd.DataFrame:
    return pd.DataFrame(
        [[getattr(step, name) for name in HISTORY] for step in history.steps], columns=HISTORY
    )


def result_of(run: Run, ending: str, why_no_prices: str, load: bool = False, **summary: Any) -> Result:
    """Return the Result of a run. `ending` says why it stopped short of the gap, if it did.

    With `load`, a model keeps the schedule.
    """
    best = run.best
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
    status, bound, message = verdict_of(run, ending, history)
    if isinstance(run, TwoStageRun):
        result = scenarios_result(run, load)
    else:
        result = schedule_result(run.problem, best.incumbent, run, load, summary["edited"])
    result.tables.update(tables)
    if result.buses["price"].isna().all():
        result.warnings.append(f"the result has no prices, because {why_no_prices}")
    return replace(result, status=status, cost=best.cost, lower_bound=bound, message=message, **summary)

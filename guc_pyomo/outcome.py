"""From a run, finished or not, to its Result; and from an earlier Result to a run's start."""

import logging
from contextlib import suppress
from dataclasses import fields
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.algorithms.bounds.initial_prices import starting_prices
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.prices import multipliers_table, price_tables, stored_prices
from guc_pyomo.algorithms.primal.dispatch import dispatch
from guc_pyomo.algorithms.primal.repair import try_commitment
from guc_pyomo.algorithms.run import Iteration, Run
from guc_pyomo.errors import ModelError, SolverError
from guc_pyomo.problem.solution import limits_table, schedule_tables
from guc_pyomo.problem.subproblems import NoSchedule
from guc_pyomo.results import Result
from guc_pyomo.solvers.clock import Stopped

log = logging.getLogger("guc_pyomo")

HISTORY = [field.name for field in fields(Iteration) if not field.name.startswith("_")]
ROUNDING = 1e-6
"""The share of a cost by which a bound may pass it through the solvers' tolerances."""


def start_from(run: Run, earlier: Result) -> None:
    """Take its multipliers and its commitment. Its cost and bound belong to another run, and are not used."""
    problem = run.problem
    run.prices = stored_prices(run, earlier.multipliers)
    if earlier.thermal.empty:
        return
    on = earlier.thermal.pivot(index="unit", columns="period", values="on")
    on = on.reindex(index=[unit.name for unit in problem.units], columns=range(1, problem.periods + 1))
    if on.isna().to_numpy().any() or on.size != len(earlier.thermal):
        raise ModelError("the result to start from has other units or periods than this case")
    answers = run.units.solve(np.zeros(problem.system.width), states=on.to_numpy(dtype=np.int8))
    if not (np.isfinite(answers.bounds).all() and try_commitment(run, answers.x, "start")):
        log.warning("The commitment to start from is not feasible here, and is not used")
    run.record("start")


def polish(run: Run, exact_prices: bool) -> None:
    """End on an exact dispatch, which also gives the prices."""
    if run.best is None:
        return
    with suppress(Stopped, SolverError, NoSchedule):
        if run.best.duals is None:
            dispatch(run, run.best.x)
        if exact_prices:
            Master(run, starting_prices(run)).converge(1e-8)


def result_of(run: Run, ending: str, **summary: Any) -> Result:
    """`ending` says why the run stopped, in case it is short of the gap."""
    best, bound = run.best, None if run.bound == -inf else run.bound
    tables: dict[str, Any] = {
        "history": pd.DataFrame(
            [[getattr(step, name) for name in HISTORY] for step in run.history], columns=HISTORY
        ),
        "multipliers": multipliers_table(run),
    }
    if best is None:
        if run.rejection and not ending.endswith("interrupted"):
            ending += f"; the last one tried was rejected ({run.rejection})"
        return Result(
            status="no_solution",
            lower_bound=bound,
            message=f"No schedule was found: {ending}",
            **summary,
            **tables,
        )
    reached = run.reached
    if bound is not None and bound > best.cost + ROUNDING * (abs(best.cost) + run.problem.system.price):
        bound, reached, ending = (
            None,
            False,
            "a solver's bound was above a valid schedule's cost, and is withheld",
        )
    message = "The gap was reached" if reached else f"The gap was not reached: {ending}"
    tables |= schedule_tables(run.problem, best.x, best.duals) | price_tables(run, best)
    return Result(
        status="optimal" if reached else "feasible",
        cost=best.cost,
        lower_bound=None if bound is None else min(bound, best.cost),
        message=message,
        limits=limits_table(run.problem),
        **summary,
        **tables,
    )

"""The tables of a result with scenarios: each scenario's, joined, and those of the model outside them."""

from dataclasses import replace
from math import nan
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Var, value
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn import generate_standard_repn

from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.best_known import DispatchDuals, Schedule
from guc_pyomo.case.scenarios import probabilities
from guc_pyomo.problem.additions import import_duals, member_key
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.scenarios.judge import whole_model_loaded
from guc_pyomo.problem.scenarios.outer import OuterEdits
from guc_pyomo.problem.solution import ModelSolution
from guc_pyomo.results import Result
from guc_pyomo.results.scenarios import joined_tables, risk_table
from guc_pyomo.results.tables import built_in
from guc_pyomo.running.schedule_result import schedule_result

LEAST_WEIGHT = 1e-6
"""A scenario has no prices if edits leave its cost with less than this share of its weight."""


def scenarios_result(run: TwoStageRun, load: bool) -> Result:
    """Return the incumbent's tables, warnings and labels. With `load`, a model keeps the schedule."""
    whole = run.whole
    outside: dict[str, pd.DataFrame] = {}
    if whole.outer is None:
        results = run.with_incumbent(schedule_result)
    else:
        results, outside = _results_of_model(run, whole.outer, load)
    tables = joined_tables(dict(zip(whole.names, results, strict=True)), probabilities(whole.case))
    if whole.risk is not None:
        tables |= built_in({"risk": risk_table(whole.risk, tables["scenarios"]["cost"].to_numpy())})
    for name, table in outside.items():
        tables[name] = pd.concat([tables[name], table], ignore_index=True) if name in tables else table
    warnings = list(dict.fromkeys(text for result in results for text in result.warnings))
    return replace(results[0], warnings=warnings, tables=tables)  # type: ignore[arg-type]


def _results_of_model(
    run: TwoStageRun, outer: OuterEdits, load: bool
) -> tuple[list[Result], dict[str, pd.DataFrame]]:
    """Return each scenario's result, and the rows of `variables` and `constraints` that are no scenario's."""
    pairs = run.with_incumbent(lambda problem, schedule: (problem, schedule))
    solutions = [ModelSolution(problem, schedule.x, *(schedule.duals or ())) for problem, schedule in pairs]
    results = []
    with whole_model_loaded(outer, solutions, restores=not load):
        for (problem, schedule), solution, share in zip(pairs, solutions, outer.shares, strict=True):
            own_cost = schedule.cost - (0.0 if share.cost is None else value(share.cost))
            own = _with_own_prices(schedule, solution)._replace(cost=own_cost)
            results.append(schedule_result(problem, own, load=load))
        values = [(variable, variable.value) for variable in outer.variables]
    # Apart, the scenarios' duals say nothing of a limit on what they share. Under a CVaR, they end apart.
    has_duals = (run.is_joined or not run.whole.is_linked) and run.whole.risk is None
    duals = []
    for row in outer.rows:
        k, stated = row.stated[-1]
        duals.append(
            (row.constraint, outer.weights[k] * solutions[k].duals([stated])[0] if has_duals else nan)
        )
    if load:
        import_duals(outer.model, solutions, outer.weights, duals)
    if not outer.is_edited:
        return results, {}
    return results, {"variables": _table(values, "value"), "constraints": _table(duals, "dual")}


def _table(pairs: list[tuple[Any, float]], column: str) -> pd.DataFrame:
    """Return a row for each variable or constraint outside the scenarios. Its scenario is blank."""
    rows = [("", *member_key(member), number) for member, number in pairs]
    return pd.DataFrame(rows, columns=["scenario", "name", "index", column]).astype({column: float})


def _with_own_prices(schedule: Schedule, solution: ModelSolution) -> Schedule:
    """Return the schedule with duals in units of its scenario's own cost.

    A constraint on a scenario's cost adds to the weight that this cost has. For example, under a CVaR a
    dear scenario may count three times over. Its duals are then three times what a MWh costs in it.
    """
    if schedule.duals is None:
        return schedule
    rows, slopes = _rows_on_cost(solution.problem)
    factor = 1 - float(np.nan_to_num(solution.duals(rows)) @ slopes)
    if not factor > LEAST_WEIGHT:
        return schedule._replace(duals=None)
    of_blocks = {key: dual / factor for key, dual in schedule.duals.blocks.items()}
    return schedule._replace(duals=DispatchDuals(schedule.duals.system / factor, of_blocks))


def _rows_on_cost(problem: Problem) -> tuple[list[Any], np.ndarray]:
    """Return the modeler's constraints that hold a scenario's `cost`, and its coefficient in each."""
    block = problem.binding.model
    stand_in = Var()
    stand_in.construct()
    rows = []
    slopes = []
    for row in problem.edits.checked if problem.edits.is_edited else ():
        if block.origin.built(row.parent_component()):
            continue
        _, body, _ = row.to_bounded_expression()
        repn = generate_standard_repn(replace_expressions(body, {id(block.cost): stand_in}), quadratic=False)
        for variable, slope in zip(repn.linear_vars, repn.linear_coefs, strict=True):
            if variable is stand_in:
                rows.append(row)
                slopes.append(slope)
    return rows, np.array(slopes, float)

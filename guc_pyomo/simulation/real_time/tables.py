"""The result of the dispatches that one real-time model has served."""

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.problem.additions import injection_table, with_added_reserve
from guc_pyomo.problem.network.congestion import congestion_table, with_interfaces
from guc_pyomo.problem.solution import ModelSolution
from guc_pyomo.results import Result
from guc_pyomo.results.collect import price_tables, schedule_tables, unweighted_prices
from guc_pyomo.results.periods import between
from guc_pyomo.simulation.real_time.edits import RealTimeEdit
from guc_pyomo.simulation.real_time.model import DispatchModel
from guc_pyomo.simulation.solve_window import refuse_fractional_commitment


def dispatched(
    model: DispatchModel, budget_prices: list[dict[str, float]], edit: RealTimeEdit | None
) -> Result:
    """Return the periods that are decided, each of which has an entry in `budget_prices`.

    The model's case has their actual values, and so do its Params.
    """
    decided = len(budget_prices)
    problem = model.problem
    case = problem.case
    system = problem.system
    x = model.x[: system.width]
    duals = model.duals[: system.rows.size]
    solution = ModelSolution(problem, problem.completed(x), duals)
    tables = schedule_tables(case, solution) | price_tables(case, solution)
    tables["congestion"] = congestion_table(solution)
    if case.has_constraints:
        values = tables["constraint_values"]
        tables["congestion"] = with_interfaces(tables["congestion"], case, solution, values)
        is_by_period = values["constraint"].map(case.constraints["hours"].isna())
        tables["constraint_values"] = pd.concat([values[is_by_period], _of_budgets(case, budget_prices)])
    if case.has("price_divisors"):
        tables |= unweighted_prices(case, tables)
    if edit is not None:
        binding = problem.binding
        solution.load()
        refuse_fractional_commitment(binding.model, edit.window.first, decided)
        is_decided = model.timeline.row_last_period[: len(problem.labels)] < decided
        rows = [(row, duals[k]) for k, row in enumerate(problem.labels) if is_decided[k] and row is not None]
        known = {id(row): dual * binding.row_scale.get(id(row), 1.0) + 0.0 for row, dual in rows}
        tables |= edit.tables(problem, known, decided) | {"injections": injection_table(binding)}
        tables["reserve_awards"] = with_added_reserve(binding, tables["reserve_awards"])
    return between(Result(status="feasible", edited=problem.edits.is_edited, tables=tables), 1, decided)


def _of_budgets(case: Case, prices: list[dict[str, float]]) -> pd.DataFrame:
    """Return a row of `constraint_values` for each budget and dispatch, with its price at that time."""
    names = case.constraints.index[case.constraints["hours"].notna()]
    rows = [(name, t, t, own.get(name, 0.0) + 0.0) for name in names for t, own in enumerate(prices, 1)]
    table = pd.DataFrame(rows, columns=["constraint", "first", "last", "price"])
    return table.astype({"first": int, "last": int, "price": float}).assign(value=np.nan, violation=np.nan)

"""The tables of one schedule. A solve without scenarios has one such, and otherwise each scenario has one."""

from contextlib import ExitStack
from typing import Any

from guc_pyomo.algorithms.best_known import Schedule
from guc_pyomo.algorithms.run import Run
from guc_pyomo.problem.additions import (
    added_cost_tables,
    addition_tables,
    import_duals,
    overstatement_warnings,
    with_added_reserve,
    with_edited_requirements,
)
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.solution import ModelSolution, values_kept
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.results.collect import completed, schedule_tables
from guc_pyomo.running.prices import market_tables


def schedule_result(
    problem: Problem,
    schedule: Schedule,
    run: Run | None = None,
    load: bool = False,
    is_edited: bool | None = None,
) -> Result:
    """Return a Result with a schedule's cost and tables, but with no bound and no history.

    `run` is the Run that solved this very Problem, if there is one. It may have convex-hull prices. With
    `load`, a model keeps the schedule and its duals. `is_edited` is given where the Problem cannot tell,
    because it was compiled from the user's model after `decompose`.
    """
    solution = ModelSolution(problem, schedule.x, *(schedule.duals or ()))
    tables: dict[str, Any] = schedule_tables(problem.case, solution)
    tables |= market_tables(run or Run(problem, Clock()), solution)
    warnings = []
    if (source := problem.binding.source) is not None:
        with ExitStack() as stack:
            if load:
                import_duals(source.model, [solution], [1.0])
            else:
                stack.enter_context(values_kept(source.variables))
            solution.load()
            if problem.edits.is_edited:
                tables |= addition_tables(solution) | added_cost_tables(problem)
                warnings = overstatement_warnings(solution)
                tables["reserve_awards"] = with_added_reserve(problem.binding, tables["reserve_awards"])
    is_edited = problem.edits.is_edited if is_edited is None else is_edited
    result = Result(status="feasible", cost=schedule.cost, edited=is_edited, warnings=warnings, **tables)
    return completed(with_edited_requirements(solution), result)

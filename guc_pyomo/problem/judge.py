"""No schedule counts until it has passed a check that shares nothing with the solvers' arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from pyomo.core import Constraint, Var, value

from guc_pyomo.blocks.model import load_inner_variables
from guc_pyomo.components.thermal.dp import POWER
from guc_pyomo.problem.edits import the_objective
from guc_pyomo.problem.problem import Problem, idle_value
from guc_pyomo.problem.solution import schedule_tables
from guc_pyomo.results import Result, validate

TOLERANCE = 1e-4
"""On an edited model's constraints, with a further 1e-8 of the limit."""


def true_cost(problem: Problem, x: np.ndarray) -> float | str:
    """The exact cost of a schedule that keeps every limit, or else a limit that it breaks.

    The validator judges by the case. An edited model is no longer its case, so Pyomo evaluates it instead.
    """
    if problem.edited:
        with values_kept(problem.model):
            load(problem, x)
            broken = next(broken_limits(problem.model), None)
            cost = None if broken else value(the_objective(problem.model), exception=False)
    else:
        result = Result(
            status="feasible", cost=None, lower_bound=None, method="", seconds=0.0, message="",
            **schedule_tables(problem, x),
        )  # fmt: skip
        verdict = validate(problem.case, result)
        broken, cost = (None, verdict.cost) if verdict.ok else (str(verdict.violations[0]), None)
    return (
        float(cost)
        if isinstance(cost, float | int) and np.isfinite(cost)
        else broken or "its cost is undefined"
    )


def broken_limits(model: Any) -> Iterator[str]:
    for variable in model.component_data_objects(Var):
        if variable.value is not None and _out_of_domain(variable):
            yield f"{variable.name} = {variable.value}"
    for constraint in model.component_data_objects(Constraint, active=True):
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        x = value(body, exception=False)
        if not isinstance(x, float | int) or _outside(lower, x, upper):
            yield f"{constraint.name} is at {x}"


def _out_of_domain(variable: Any) -> bool:
    (lower, upper), x = variable.bounds, variable.value
    return _outside(lower, x, upper) or (variable.is_integer() and abs(x - round(x)) > 1e-9)


def _outside(lower: float | None, x: float, upper: float | None) -> bool:
    slack = TOLERANCE + 1e-8 * abs(x)
    return not ((lower is None or x >= lower - slack) and (upper is None or x <= upper + slack))


@contextmanager
def values_kept(model: Any) -> Iterator[None]:
    before = [(variable, variable.value, variable.stale) for variable in model.component_data_objects(Var)]
    try:
        yield
    finally:
        for variable, old, stale in before:
            variable.set_value(old, skip_validation=True)
            variable.stale = stale


def load(problem: Problem, x: np.ndarray) -> None:
    """Give the modeler's variables their values. Nothing else of the model changes."""
    model = problem.model
    for variable, number in zip(problem.variables, x.tolist(), strict=True):
        if variable is not None and not variable.fixed:
            variable.set_value(number + 0.0, skip_validation=True)
    power, on = problem.series(x)[:, POWER], problem.commitment(x) == 1
    for i in np.flatnonzero(problem.on_dp).tolist():
        unit = problem.units[i]
        load_inner_variables(model, unit, power[i], on[i])
    solved = set(map(id, problem.variables))
    for variable in model.component_data_objects(Var):
        if (
            id(variable) not in solved
            and not variable.fixed
            and (variable.value is None or _out_of_domain(variable))
        ):
            variable.set_value(idle_value(variable), skip_validation=True)

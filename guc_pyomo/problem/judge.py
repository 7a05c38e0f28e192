"""The judge: the check that a schedule has to pass before it can be the incumbent.

It works out the schedule's violations and its cost without the solvers' arrays, so that a fault in compiling
or solving cannot give a wrong result.
"""

from functools import singledispatch
from math import isfinite, nan
from typing import Any

import numpy as np
from pyomo.core import value

from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.solution import ModelSolution, is_out_of_domain, is_outside, values_kept
from guc_pyomo.results import Result
from guc_pyomo.results.collect import schedule_tables
from guc_pyomo.results.validation import validate
from guc_pyomo.validator.audit import Audit, Ledger, Validation, Violation
from guc_pyomo.validator.thermal import check_thermal


@singledispatch
def judge(problem: Problem, x: np.ndarray) -> Validation:
    """Check and cost a schedule: by the validator, or by Pyomo's own evaluation if the model was edited."""
    solution = ModelSolution(problem, x)
    source = problem.binding.source
    result = Result(status="feasible", tables=schedule_tables(problem.case, solution))
    if source is None or not problem.edits.is_edited:
        return validate(problem.case, result)
    with values_kept(source.variables):
        solution.load()
        return judge_loaded(problem, result)


def judge_loaded(problem: Problem, result: Result) -> Validation:
    """Judge an edited model. Its variables have to hold the schedule that is in `result`.

    The validator still checks and costs the units on the DP, whose rows are as built. It also checks the
    contingencies that `lazy_security` left out of the model. Pyomo evaluates everything else.
    """
    binding = problem.binding
    ledger = Ledger(problem.case, result)
    with np.errstate(invalid="ignore"):
        check_thermal(problem.case, Audit(ledger, "thermal", "thermal", "unit"))
    edited_units = {binding.fleet.names[i] for i in problem.edits.units}
    violations = [violation for violation in ledger.violations if violation.name not in edited_units]
    if binding.model.origin.lazy_security:
        by_case = validate(problem.case, result).violations
        violations += [v for v in by_case if v.kind in ("emergency_capacity", "overload")]
    violations += _broken_limits(problem)
    cost = _objective_value(problem, ledger)
    if not isfinite(cost):
        violations.append(Violation("cost", "", None, nan, "the objective is undefined"))
    return Validation(cost, violations)


def _objective_value(problem: Problem, ledger: Ledger) -> float:
    """The validator's cost of each unit as built, plus Pyomo's value of the rest. NaN if undefined."""
    binding = problem.binding
    others = [value(expression, exception=False) for _, expression in problem.edits.other_costs]
    cost = sum(
        w * (x if isinstance(x, float | int) else nan)
        for (w, _), x in zip(problem.edits.other_costs, others, strict=True)
    )
    as_built = ledger.unit_costs.copy()
    for block in binding.model.fuel.values() if problem.case.has_fuels else ():
        for name, extra in block.extra_start_cost.items():  # the fuel's block has counted it
            as_built[binding.fleet.names.index(name)] -= value(extra)
    for i, (thermal, _) in enumerate(binding.source.unit_blocks if binding.source else ()):
        as_built[i] += 0.0 if (offers := thermal.component("reserve_cost")) is None else value(offers)
    cost += float(np.dot(problem.edits.unit_weights, np.where(problem.edits.unit_weights > 0, as_built, 0.0)))
    return float(cost)


def _broken_limits(problem: Problem) -> list[Violation]:
    """Return the bounds and constraints of the Pyomo model that its variables' present values violate."""
    binding = problem.binding
    first = problem.binding.fleet.width
    assert binding.source is not None
    scales = binding.column_scale.tolist()
    others = [
        (v, scale)
        for v, scale in zip(binding.variables[first:], scales[first:], strict=False)
        if v is not None
    ]
    others += [(variable, 1.0) for variable in (*problem.edits.rebounded, *binding.unused)]
    found = [broken_bound(variable, scale) for variable, scale in others]
    for constraint in problem.edits.checked:
        found.append(broken_constraint(constraint, 1 / binding.row_scale.get(id(constraint), 1.0)))
    return [violation for violation in found if violation is not None]


def broken_bound(variable: Any, scale: float) -> Violation | None:
    """Return the violation of a variable's domain by its value, if any. `scale` is the size of its unit."""
    if variable.value is None or not is_out_of_domain(variable, scale):
        return None
    return Violation("variable", variable.name, None, nan, f"{variable.value:.10g} is outside its bounds")


def broken_constraint(constraint: Any, scale: float) -> Violation | None:
    """Return the violation of a constraint by its variables' values, if any. `scale` is as for a bound."""
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    x = value(body, exception=False)
    if not isinstance(x, float | int):
        return Violation("constraint", constraint.name, None, nan, "it is undefined")
    if not is_outside(lower, x, upper, scale):
        return None
    excess = max(0.0 if lower is None else lower - x, 0.0 if upper is None else x - upper)
    return Violation("constraint", constraint.name, None, excess, f"it is missed by {excess:.6g}")

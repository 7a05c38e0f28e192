"""No schedule counts until it has passed a check that shares nothing with the solvers' arrays."""

from collections.abc import Iterator
from math import isfinite, nan

import numpy as np
from pyomo.core import value

from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.solution import ModelSolution, is_out_of_domain, is_outside, values_kept
from guc_pyomo.results import Result
from guc_pyomo.results.collect import schedule_tables
from guc_pyomo.results.validation import validate
from guc_pyomo.validator.audit import Audit, Ledger, Validation, Violation
from guc_pyomo.validator.thermal import check_thermal


def judge(problem: Problem, x: np.ndarray) -> Validation:
    """The validator judges by the case. Where a model is no longer its case, Pyomo evaluates it instead."""
    solution, source = ModelSolution(problem, x), problem.binding.source
    result = Result(status="feasible", tables=schedule_tables(problem.case, solution))
    if source is None or not problem.binding.edited:
        return validate(problem.case, result)
    with values_kept(source):
        solution.load()
        return judge_loaded(problem, result)


def judge_loaded(problem: Problem, result: Result) -> Validation:
    """An edited model whose variables hold the schedule in `result`.

    The validator still checks and costs the units on the DP, whose rows are as built.
    """
    binding, ledger = problem.binding, Ledger(problem.case, result)
    with np.errstate(invalid="ignore"):
        check_thermal(problem.case, Audit(ledger, "thermal", "thermal", "unit"))
    by_pyomo = {binding.fleet.names[i] for i in binding.edited_units}
    units, lines = [violation for violation in ledger.violations if violation.name not in by_pyomo], []
    if binding.model.origin.lazy_security:
        lines = [
            v
            for v in validate(problem.case, result).violations
            if v.kind in ("emergency_capacity", "overload")
        ]
    violations = [*units, *lines, *_broken_limits(problem)]
    others = [value(expression, exception=False) for _, expression in binding.other_costs]
    cost = sum(
        w * (x if isinstance(x, float | int) else nan)
        for (w, _), x in zip(binding.other_costs, others, strict=True)
    )
    cost += float(np.dot(binding.unit_weights, np.where(binding.unit_weights > 0, ledger.unit_costs, 0.0)))
    if not isfinite(cost):
        violations.append(Violation("cost", "", None, nan, "the objective is undefined"))
    return Validation(float(cost), violations)


def _broken_limits(problem: Problem) -> Iterator[Violation]:
    binding, first = problem.binding, problem.binding.fleet.width
    assert binding.source is not None
    scales = binding.column_scale.tolist()
    others = [
        (v, scale)
        for v, scale in zip(binding.variables[first:], scales[first:], strict=False)
        if v is not None
    ]
    for variable, scale in (
        *others,
        *((variable, 1.0) for variable in (*binding.rebounded, *binding.unused)),
    ):
        if variable.value is not None and is_out_of_domain(variable, scale):
            yield Violation(
                "variable", variable.name, None, nan, f"{variable.value:.10g} is outside its bounds"
            )
    for constraint in binding.checked:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        x = value(body, exception=False)
        if not isinstance(x, float | int):
            yield Violation("constraint", constraint.name, None, nan, "it is undefined")
        elif is_outside(lower, x, upper, 1 / binding.row_scale.get(id(constraint), 1.0)):
            excess = max(0.0 if lower is None else lower - x, 0.0 if upper is None else x - upper)
            yield Violation("constraint", constraint.name, None, excess, f"it is missed by {excess:.6g}")

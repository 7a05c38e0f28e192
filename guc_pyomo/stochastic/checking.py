"""Judge a result by a model with scenarios, which may have been edited."""

from contextlib import ExitStack
from dataclasses import replace
from math import nan
from typing import Any

from pyomo.core import Constraint, Objective, Var, value

from guc_pyomo.problem.additions import member_key
from guc_pyomo.problem.reloading import loaded
from guc_pyomo.problem.solution import is_out_of_domain, is_outside
from guc_pyomo.results import Result, Validation, Violation
from guc_pyomo.results.validation import check_summary, validate_scenarios
from guc_pyomo.stochastic.links import opened


def judge_scenarios(model: Any, result: Result) -> Validation:
    with ExitStack() as stack:
        links = stack.enter_context(opened(model, with_links=False))

        def check(name: str, own: Result) -> Validation:
            return stack.enter_context(loaded(model.scenario[name], own, even_if_unedited=links.is_edited))

        if not links.is_edited:
            return validate_scenarios(model.origin.case, result, check)
        verdict = validate_scenarios(model.origin.case, replace(result, cost=None, lower_bound=None), check)
        if verdict.cost != verdict.cost:
            return verdict
        rows = result.variables
        faults = verdict.violations
        stated = dict(zip(zip(rows["name"], rows["index"], strict=True), rows["value"], strict=True))
        for variable in (v for v in links.outer(Var) if not v.fixed and member_key(v) in stated):
            stack.callback(variable.set_value, variable.value, True)
            variable.set_value(float(stated[member_key(variable)]), skip_validation=True)
            if is_out_of_domain(variable):
                faults.append(Violation("variable", variable.name, None, nan, "it is outside its bounds"))
        for constraint in links.outer(Constraint, active=True):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            if (x := value(body, exception=False)) is None or is_outside(lower, x, upper):
                faults.append(Violation("constraint", constraint.name, None, nan, "it is not met"))
        cost = sum(
            value(objective, exception=False) or 0.0 for objective in links.outer(Objective, active=True)
        )
        return Validation(cost, faults + check_summary(result, cost))

"""The judge of a schedule for all the scenarios, which checks it on the user's whole model.

Each scenario has to pass the ordinary judge, and they have to keep one commitment. If the model was edited
outside its scenarios, Pyomo also evaluates the modeler's own constraints and objective, with one value for
each variable.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from math import isfinite, nan
from typing import Any

import numpy as np
from pyomo.core import Var, value

from guc_pyomo.components.rules import set_values
from guc_pyomo.problem.additions import member_key
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.expressions import idle_value
from guc_pyomo.problem.judge import broken_bound, broken_constraint, judge, judge_loaded
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.reloading import load_result, stated_variables
from guc_pyomo.problem.scenarios.outer import OuterEdits
from guc_pyomo.problem.scenarios.two_stage import TwoStageProblem
from guc_pyomo.problem.solution import ModelSolution, is_out_of_domain, values_kept
from guc_pyomo.problem.source import OuterShare, Source
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result, Validation, Violation
from guc_pyomo.results.collect import schedule_tables
from guc_pyomo.results.scenarios import each_result
from guc_pyomo.results.validation import check_summary, in_scenario, validate, validate_scenarios
from guc_pyomo.validator.scenarios import check_shared_commitment, objective_of


def unit_states(problem: Problem, x: np.ndarray) -> np.ndarray:
    """Return [unit, period]: whether each thermal unit is on in a scenario's solution."""
    return np.asarray(x[problem.binding.fleet.columns_of("on")])


def judge_scenarios(
    whole: TwoStageProblem, problems: Sequence[Problem], solutions: Sequence[np.ndarray]
) -> Validation:
    """Check and cost one solution for each scenario."""
    pairs = list(zip(problems, solutions, strict=True))
    states = [unit_states(problem, x) for problem, x in pairs]
    outer = whole.outer
    if outer is None or not outer.is_edited:
        return combined_verdict(whole, [judge(problem, x) for problem, x in pairs], states)
    loaded = [ModelSolution(problem, x) for problem, x in pairs]
    with whole_model_loaded(outer, loaded, restores=True):
        verdicts = [
            judge_loaded(
                own.problem, Result(status="feasible", tables=schedule_tables(own.problem.case, own))
            )
            for own in loaded
        ]
        of_outside = _judge_outside(outer, problems)
    return Validation(
        of_outside.cost, combined_verdict(whole, verdicts, states).violations + of_outside.violations
    )


def combined_verdict(
    whole: TwoStageProblem, verdicts: Sequence[Validation], states: Sequence[np.ndarray]
) -> Validation:
    """Return the verdict on all the scenarios, given the judge's verdict on each and its units' states."""
    violations = [
        in_scenario(name, violation)
        for name, verdict in zip(whole.names, verdicts, strict=True)
        for violation in verdict.violations
    ]
    on = np.array(states)
    violations += check_shared_commitment(whole.case.names("thermal"), on, whole.sharing.binds(on))
    costs = np.array([verdict.cost for verdict in verdicts])
    return Validation(
        objective_of(costs, whole.weights, whole.case.risk_weight, whole.case.risk_share), violations
    )


@contextmanager
def whole_model_loaded(
    outer: OuterEdits, solutions: Sequence[ModelSolution], restores: bool
) -> Iterator[None]:
    """Give the whole model's variables the scenarios' values. With `restores`, only for the context."""
    with ExitStack() as stack:
        if restores:
            stack.enter_context(values_kept([*outer.variables, *outer.risk_variables]))
            for solution in solutions:
                assert solution.problem.binding.source is not None
                stack.enter_context(values_kept(solution.problem.binding.source.variables))
        unset = [
            variable for variable in outer.variables if variable.value is None or is_out_of_domain(variable)
        ]
        set_values(unset, [idle_value(variable) for variable in unset])
        for solution in solutions:
            solution.load()
        outer.load_risk()
        yield


def _judge_outside(outer: OuterEdits, problems: Sequence[Problem]) -> Validation:
    """Evaluate the objective, the bounds and the constraints outside the scenarios, at the loaded values."""
    scales = {
        key: float(problem.binding.column_scale[column])
        for problem, share in zip(problems, outer.shares, strict=True)
        for key in share.variables
        if (column := problem.binding.column_of.get(key)) is not None
    }
    found = [broken_bound(variable, scales.get(id(variable), 1.0)) for variable in outer.variables]
    for row in outer.rows:
        scale = sum(1 / problems[k].binding.row_scale.get(id(stated), 1.0) for k, stated in row.stated)
        found.append(broken_constraint(row.constraint, scale))
    cost = value(outer.objective, exception=False)
    if not isinstance(cost, float | int) or not isfinite(cost):
        cost = nan
        found.append(Violation("cost", "", None, nan, "the objective is undefined"))
    return Validation(float(cost), [violation for violation in found if violation is not None])


def judge_result_of_scenarios(model: Any, result: Result) -> Validation:
    """Judge a stored result by a model with scenarios. This is `validate(model, result)`."""
    whole = TwoStageProblem(model, Clock(), LazyThresholds())
    outer = whole.outer
    assert outer is not None
    by_case = validate(whole.case, result)
    if not whole.is_edited or set(result.scenarios["scenario"]) != set(whole.names):
        return by_case
    # Each scenario is judged without its share of the outer model, which is evaluated as it was written.
    problems = {
        name: compile_model(Source(block, block.origin, outer=OuterShare()), Clock(), LazyThresholds())
        for name, block in zip(whole.names, outer.blocks, strict=True)
    }
    with values_kept(list(model.component_data_objects(Var))):
        faults = _load_outer_variables(outer, result)
        for name, own in each_result(result):
            faults += [in_scenario(name, fault) for fault in load_result(problems[name], own)]
        if any(fault.kind != "variable" for fault in faults):
            return Validation(nan, faults)
        unstated = replace(result, cost=None, lower_bound=None)
        of_scenarios = validate_scenarios(
            whole.case, unstated, lambda name, own: judge_loaded(problems[name], own)
        )
        compiled = [source.compile(Clock()) for source in whole.sources(range(len(whole.names)))]
        outer.load_risk()
        of_outside = _judge_outside(outer, compiled)
    faults += of_scenarios.violations + of_outside.violations + check_summary(result, of_outside.cost)
    return Validation(of_outside.cost, faults)


def _load_outer_variables(outer: OuterEdits, result: Result) -> list[Violation]:
    """Give the variables outside the scenarios their stated values. Returns those that the result lacks."""
    stated = stated_variables(result)
    used = {key for share in outer.shares for key in share.variables}
    faults = []
    for variable in outer.variables:
        if variable.fixed:
            continue
        if id(variable) in used and member_key(variable) not in stated:
            faults.append(Violation("missing", variable.name, None, nan, "the table variables has no row"))
        variable.set_value(stated.get(member_key(variable), idle_value(variable)), skip_validation=True)
    return faults

"""Checking a whole schedule: each component in turn, and then the stated cost."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import probabilities
from guc_pyomo.components.registry import registered
from guc_pyomo.results.coverage import matching_windows, shorter_length
from guc_pyomo.results.result import Result, without_notes
from guc_pyomo.results.scenarios import each_result
from guc_pyomo.results.tables import outputs
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.wording import counted
from guc_pyomo.validator.audit import Audit, Ledger, Validation, Violation

_COST_TOLERANCE = 1e-6  # relative


def validate(case: Case, result: Result) -> Validation:
    """Check a schedule against every limit of a case, without importing Pyomo.

    Args:
        case: The case. Edits to a Pyomo model are unknown here; `guc.validate` takes those into account.
        result: The schedule. Its `cost` and `lower_bound` are checked too, if it states them.

    Returns:
        The schedule's cost under the exact model, and every limit that it breaks.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> guc.results.validate(case, guc.solve(case)).violations
        []
    """
    result = without_notes(result)
    if not any(output.is_schedule and result.has(table) for table, output in outputs().items()):
        return Validation(
            math.nan, [Violation("no_schedule", "", None, math.nan, "the result has no schedule")]
        )
    if case.has_scenarios or result.has("scenarios"):
        return validate_scenarios(case, result, lambda name, own: validate(case.scenario(name), own))
    if (length := shorter_length(case, result)) is not None:
        cause = f"the schedule has {counted(length, 'period')}, but the case has {case.n_periods:,}"
        if len(windows := matching_windows(case, result)) == 1:
            cause += f"; it matches the part of the case that is case.window{windows[0]}"
        return Validation(math.nan, [Violation("missing", "", length + 1, math.nan, cause)])
    ledger = Ledger(case, result)
    cost = 0.0
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        for component in registered():
            if component.always or case.has(component.table) or result.has(component.output):
                audit = Audit(ledger, component.table, component.output, component.key)
                cost += component.check(case, result, audit)
    violations = sorted(ledger.violations, key=lambda violation: violation.period or 0)
    return Validation(float(cost), violations + check_summary(result, cost))


def validate_scenarios(case: Case, result: Result, check: Callable[[str, Result], Validation]) -> Validation:
    """Check each scenario's schedule by `check`, and then that they share one commitment."""
    names = case.names("scenarios") if case.has_scenarios else []
    stated = result.scenarios["scenario"].tolist()
    faults = [("missing", name, "the result has no such scenario") for name in names if name not in stated]
    faults += [("unknown", name, "the case has no such scenario") for name in stated if name not in names]
    for table, frame in result.tables.items() if names and not faults else ():
        if "period" in frame and len(frame):
            others = set(frame["scenario"]) - set(names) if "scenario" in frame else {""}
            faults += [("unknown", table, "has rows of no scenario of the case")] * bool(others)
    if faults:
        return Validation(
            math.nan, [Violation(kind, name, None, math.nan, cause) for kind, name, cause in faults]
        )
    cost = 0.0
    violations = []
    weights = probabilities(case)
    for (name, own), weight in zip(each_result(result), result.scenarios["probability"], strict=True):
        verdict = check(name, own)
        cost += weights[name] * verdict.cost
        violations += [replace(v, cause=f"in scenario {quoted(name)}, {v.cause}") for v in verdict.violations]
        if not (error := abs(weight - weights[name])) <= 1e-6:
            violations.append(
                Violation("probability", name, None, error, f"the case gives it {weights[name]:g}")
            )
    slow = case.thermal.index[~case.column("thermal", "quick_start").astype(bool)]
    states = result.thermal[result.thermal["unit"].isin(slow)].groupby(["period", "unit"], sort=False)["on"]
    spread = states.max() - states.min()
    cause = "is not quick_start, but its commitment differs among the scenarios"
    for period, unit in spread.index[spread > 1e-6]:
        violations.append(Violation("shared_commitment", unit, int(period), 1.0, cause))
    return Validation(float(cost), violations + check_summary(result, cost))


def check_summary(result: Result, cost: float) -> list[Violation]:
    slack = _COST_TOLERANCE * max(abs(cost), 1)
    violations = []
    if result.cost is not None and (error := abs(result.cost - cost)) > slack:
        cause = f"the stated cost is {result.cost:.10g}, but the schedule costs {cost:.10g}"
        violations.append(Violation("cost", "", None, error, cause))
    if result.lower_bound is not None and (excess := result.lower_bound - cost) > slack:
        cause = f"the lower bound {result.lower_bound:.10g} exceeds the schedule's cost {cost:.10g}"
        violations.append(Violation("lower_bound", "", None, excess, cause))
    return violations

"""Checking a whole schedule: each component in turn, and then the stated cost."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import probabilities
from guc_pyomo.case.sizes import as_sized_in
from guc_pyomo.case.trips import sharing_of
from guc_pyomo.components.candidates import has_candidates
from guc_pyomo.components.registry import registered
from guc_pyomo.results.coverage import matching_windows, shorter_length
from guc_pyomo.results.result import Result, without_notes
from guc_pyomo.results.scenarios import each_result
from guc_pyomo.results.tables import outputs
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.wording import counted
from guc_pyomo.validator.audit import Audit, Ledger, Validation, Violation
from guc_pyomo.validator.scenarios import check_shared_commitment, objective_of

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
    case = as_sized_in(case, result)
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
    faults += [
        ("duplicate", name, "the table scenarios lists it twice") for name in names if stated.count(name) > 1
    ]
    for table, frame in result.tables.items() if names and not faults else ():
        if "period" in frame and len(frame):
            others = set(frame["scenario"]) - set(names) if "scenario" in frame else {""}
            if others:
                faults.append(("unknown", table, "has rows of no scenario of the case"))
    if faults:
        return Validation(
            math.nan, [Violation(kind, name, None, math.nan, cause) for kind, name, cause in faults]
        )
    costs = {}
    violations = []
    weights = probabilities(case)
    for (name, own), weight in zip(each_result(result), result.scenarios["probability"], strict=True):
        verdict = check(name, own)
        costs[name] = verdict.cost
        violations += [in_scenario(name, violation) for violation in verdict.violations]
        if not (error := abs(weight - weights[name])) <= 1e-6:
            violations.append(
                Violation("probability", name, None, error, f"the case gives it {weights[name]:g}")
            )
    states = _states(case, result)
    violations += check_shared_commitment(case.names("thermal"), states, sharing_of(case).binds(states))
    if has_candidates(case) and "scenario" in result.sizes:
        counts = result.sizes.groupby("device")["size"].nunique()
        cause = "its size differs among the scenarios"
        violations += [
            Violation("size", str(name), None, math.nan, cause) for name in counts.index[counts > 1]
        ]
    cost = objective_of(
        np.array([costs[name] for name in names]), weights.to_numpy(), case.risk_weight, case.risk_share
    )
    return Validation(cost, violations + check_summary(result, cost))


def in_scenario(name: str, violation: Violation) -> Violation:
    """Return the violation with its scenario named in its cause."""
    return replace(violation, cause=f"in scenario {quoted(name)}, {violation.cause}")


def _states(case: Case, result: Result) -> np.ndarray:
    """Return [scenario, unit, period]: the column `on` of the result, with NaN where it has no row."""
    table = result.thermal
    axes = {
        "scenario": case.scenarios.index,
        "unit": case.thermal.index,
        "period": pd.RangeIndex(1, case.n_periods + 1),
    }
    states = np.full([len(axis) for axis in axes.values()], np.nan)
    if len(table):
        places = np.array([axis.get_indexer(pd.Index(table[name])) for name, axis in axes.items()])
        is_known = (places >= 0).all(axis=0)
        on = pd.to_numeric(table["on"], errors="coerce").to_numpy(dtype=float)
        states[tuple(places[:, is_known])] = on[is_known]
    return states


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

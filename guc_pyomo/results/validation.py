"""Checking a whole schedule: each component in turn, and then the stated cost."""

import math

import numpy as np

from ..case import Case
from ..components.registry import registered
from ..tables.wording import counted
from ..validator.audit import Audit, Ledger, Validation, Violation
from .coverage import matching_windows, shorter_length
from .result import Result, without_notes
from .tables import outputs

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
    if (length := shorter_length(case, result)) is not None:
        cause = f"the schedule has {counted(length, 'period')}, but the case has {case.n_periods:,}"
        if len(windows := matching_windows(case, result)) == 1:
            cause += f"; it matches the part of the case that is case.window{windows[0]}"
        return Validation(math.nan, [Violation("missing", "", length + 1, math.nan, cause)])
    ledger, cost = Ledger(case, result), 0.0
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        for component in registered():
            if component.always or case.has(component.table) or result.has(component.output):
                audit = Audit(ledger, component.table, component.output, component.key)
                cost += component.check(case, result, audit)
    violations = sorted(ledger.violations, key=lambda violation: violation.period or 0)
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

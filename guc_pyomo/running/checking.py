"""Check a result against its case, or against an edited model."""

from typing import Any

from guc_pyomo import results
from guc_pyomo.case import Case
from guc_pyomo.results import Result, Validation
from guc_pyomo.results.result import without_notes


def validate(case: Case | Any, result: Result) -> Validation:
    """Check a schedule against every limit, and work out its cost under the exact model.

    `case` may be a model from `build_model`. Its edits then count, with the modeler's own variables taken
    from `result.variables`, and the model is left as it is. The result's `cost` and `lower_bound` are checked
    too, where it states them.
    """
    if isinstance(case, Case):
        return results.validate(case, result)
    from guc_pyomo.problem.reloading import judge_result

    return judge_result(case, without_notes(result))

"""Check a result against its case, or against an edited model."""

from typing import Any

from guc_pyomo import results
from guc_pyomo.case import Case
from guc_pyomo.results import Result, Validation
from guc_pyomo.results.general import ModelResult
from guc_pyomo.results.result import without_notes


def validate(case: Case | Any, result: Result) -> Validation:
    """Check a schedule against every limit, and work out its cost without the solver.

    Args:
        case: A case, or a model from `build_model`. A model's edits count, with the values of your own
            variables taken from `result.variables`. The model is left as it is.
        result: The schedule. Its `cost` and `lower_bound` are checked too, if it states them.

    Returns:
        The cost, and every limit that is broken.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> guc.validate(case, guc.solve(case)).ok
        True
    """
    if isinstance(result, ModelResult):
        raise TypeError(
            "validate takes the result of a power system; Pyomo has checked this one in the solve"
        )
    if isinstance(case, Case):
        return results.validate(case, result)
    from guc_pyomo.blocks.scenarios import has_scenarios
    from guc_pyomo.problem.reloading import judge_result
    from guc_pyomo.problem.scenarios.judge import judge_result_of_scenarios

    judge = judge_result_of_scenarios if has_scenarios(case) else judge_result
    return judge(case, without_notes(result))

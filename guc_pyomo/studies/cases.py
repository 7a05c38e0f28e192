"""What the studies share in taking a case, and in going through its scenarios."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any

from guc_pyomo.case import Case, CaseError, read_case
from guc_pyomo.case.scenarios import probabilities, risk_of
from guc_pyomo.case.sizes import refuse_candidates
from guc_pyomo.results import Result
from guc_pyomo.results.scenarios import joined_tables, risk_table
from guc_pyomo.results.tables import Tables, built_in
from guc_pyomo.running.solve import Location
from guc_pyomo.tables.errors import quoted


def checked_case(case: Case | Location, study: str = "a study of adequacy") -> Case:
    """Return a checked copy of a case, or read one. It may have no sizes left to choose."""
    if not isinstance(case, Case | str | PathLike):
        raise TypeError(f"{study} takes a Case or its path, not {type(case).__name__}")
    case = case.replace() if isinstance(case, Case) else read_case(case)
    refuse_candidates(case, study)
    return case


def refuse_other_scenarios(case: Case, result: Result, noun: str) -> None:
    if set(result.scenarios["scenario"]) != set(case.names("scenarios") if case.has_scenarios else []):
        raise CaseError(f"{noun} has to have the same scenarios as the case")


def of_all_scenarios(case: Case, schedule: Result | None, dispatch: Callable[[Case, Any], Result]) -> Result:
    """Call `dispatch` with each scenario's case and its part of the schedule, and join the results.

    The first scenario that has no solution ends it. That scenario's result is then returned.
    """
    results = {}
    for name in case.names("scenarios"):
        own = None
        if schedule is not None:
            own = schedule.scenario(name)
            own.accounts = schedule.accounts  # which hold the expected revenues
        results[name] = result = dispatch(case.scenario(name), own)
        if result.cost is None:
            failed = Result(status=result.status, message=f"Scenario {quoted(name)}: {result.message}")
            if result.has("ac_violations"):
                failed.ac_violations = result.ac_violations.assign(scenario=name)
            return failed
    tables = Tables(joined_tables(results, probabilities(case)))
    costs = tables["scenarios"]["cost"].to_numpy()
    if case.risk_weight:
        tables.update(built_in({"risk": risk_table(risk_of(case), costs)}))
    worst = max(results.values(), key=lambda result: (result.status != "optimal", len(result.warnings)))
    warnings = list(dict.fromkeys(text for result in results.values() for text in result.warnings))
    return replace(worst, cost=risk_of(case).value(costs), lower_bound=None, tables=tables, warnings=warnings)

"""The entry point of a redispatch."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from guc_pyomo.case import Case, CaseError
from guc_pyomo.case.changes import with_commitment
from guc_pyomo.results import Result, read_result, validate
from guc_pyomo.results.case_values import with_case_values
from guc_pyomo.results.collect import with_time
from guc_pyomo.results.costs import costed
from guc_pyomo.results.result import without_notes
from guc_pyomo.results.study_tables import study_tables
from guc_pyomo.results.tables import built_in
from guc_pyomo.running.solve import Location, solve
from guc_pyomo.studies.cases import checked_case, of_all_scenarios, refuse_other_scenarios
from guc_pyomo.studies.redispatch.markup import PREFIX, Markup, markups_by_table, with_markups
from guc_pyomo.studies.redispatch.tables import checked_ledger, redispatch_tables
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.spelling import Names


def redispatch(
    case: Case | Location,
    market: Result | Location,
    markup: Markup = 0.0,
    *,
    recommit: str | Collection[str] = "quick_start",
    **settings: Any,
) -> Result:
    """Change a market's schedule at the least cost, until it keeps every limit of the whole case.

    Args:
        case: The whole case, or its path.
        market: A schedule of the same devices and periods, such as that of `case.zonal()`, or its path.
        markup: What each MWh that is moved, up or down, costs on top of the case's own cost. It may be a
            mapping from tables, such as `{"thermal": 5, "renewables": 20}`.
        recommit: The units that may be started and stopped: "quick_start", "all", "none", or their names.
        **settings: Further arguments of `solve`, such as `gap` and `time_limit`.

    Returns:
        A valid result of the whole case, with the tables `redispatch` and `settlement`. Its `cost` is the
            case's, without the markup. It has a `lower_bound` only if no unit is held and there is no markup,
            since the whole case may have cheaper schedules. Its `message` has the gap of the redispatch.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> case = case.replace(buses=[{"name": bus, "zone": "Land"} for bus in case.bus_names])
        >>> guc.validate(case, guc.redispatch(case, guc.solve(case.zonal()))).ok
        True
    """
    began = perf_counter()
    case = checked_case(case, "a redispatch")
    market = without_notes(market) if isinstance(market, Result) else read_result(market)
    if market.cost is None:
        raise CaseError(f"the market has no schedule to redispatch: its status is {market.status}")
    if "start" in settings:
        raise TypeError("redispatch takes no start, since the market's schedule is what it changes")
    if "checkpoint" in settings:
        raise TypeError("redispatch takes no checkpoint, since that would hold the cost with the markups")
    markups = markups_by_table(case, markup)
    is_free = _free_units(case, recommit)
    refuse_other_scenarios(case, market, "the market")
    dispatch = _in_each_scenario if case.has_scenarios else _redispatched
    result = dispatch(case, market, markups, is_free, settings)
    if market.edited:
        result.warnings.append("the market's model was edited, and the redispatch knows only the case")
    result.seconds = perf_counter() - began
    return with_case_values(case, result)


def _free_units(case: Case, recommit: str | Collection[str]) -> np.ndarray:
    """Return for each unit whether its commitment may change."""
    is_quick = case.column("thermal", "quick_start").astype(bool)
    by_word = {"quick_start": is_quick, "all": np.ones_like(is_quick), "none": np.zeros_like(is_quick)}
    if isinstance(recommit, str) and recommit in by_word:
        return by_word[recommit]
    if isinstance(recommit, str) or not isinstance(recommit, Collection):
        raise ValueError(
            f'recommit must be "quick_start", "all", "none" or a list of units, not {recommit!r}'
        )
    known = Names(case.names("thermal"))
    if unknown := [str(name) for name in recommit if not known.find(str(name))]:
        raise CaseError(f"recommit: there is no unit {quoted(name)}{known.hint(name)}" for name in unknown)
    return np.asarray(case.thermal.index.isin([known.find(str(name)) for name in recommit]))


def _redispatched(
    case: Case, market: Result, markups: Mapping[str, float], is_free: np.ndarray, settings: dict[str, Any]
) -> Result:
    """Return the redispatch of an ordinary case."""
    before = checked_ledger(case, market, "the market")
    held = case if is_free.all() else with_commitment(case, market, ~is_free)
    solved = solve(with_markups(held, market, markups), **settings)
    is_whole_case = is_free.all() and not markups
    if not is_whole_case:
        solved.history = solved.history.assign(lower_bound=np.nan)
    bound = solved.lower_bound if is_whole_case else None
    if solved.cost is None:
        advice = "\nThe market's commitment was kept. `recommit` lets more units start and stop."
        message = solved.message + (advice if solved.status == "infeasible" and not is_free.all() else "")
        return replace(solved, lower_bound=bound, message=message)

    values = solved.constraint_values
    final = replace(solved, cost=None, lower_bound=None)
    final.constraint_values = values[~values["constraint"].str.startswith(PREFIX)]
    final.multipliers = final.multipliers[~final.multipliers["constraint"].str.contains(PREFIX, regex=False)]
    if not (check := validate(case, final)).ok:
        message = f"No schedule was found: the redispatch was rejected ({check.violations[0]})"
        return Result(status="no_solution", message=message, name=case.name)
    final.cost = check.cost
    final.lower_bound = None if bound is None else min(bound, check.cost)
    if solved.gap is not None:
        final.message += f". No redispatch is cheaper by more than {max(solved.gap, 0):.3%}, markups included"
    tables = study_tables(case, final, costed(case, final)) | redispatch_tables(case, before, final, markups)
    final.tables.update(with_time(case, built_in(tables)))
    return final


def _in_each_scenario(
    case: Case, market: Result, markups: Mapping[str, float], is_free: np.ndarray, settings: dict[str, Any]
) -> Result:
    """Return the redispatch of a case with scenarios, which are independent once their commitment is held."""
    if case.shared_commitment and (is_free & ~case.column("thermal", "quick_start").astype(bool)).any():
        raise ValueError("recommit: the scenarios share the commitment of every unit that is not quick_start")
    result = of_all_scenarios(
        case, market, lambda own, part: _redispatched(own, part, markups, is_free, settings)
    )
    return replace(result, message=result.message.partition(". No redispatch")[0])

"""The entry point of an AC dispatch."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace

from guc_pyomo.case import Case, CaseError
from guc_pyomo.components.network.ac_data import check_ac_data, doubts
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.results import Result, read_result
from guc_pyomo.results.case_values import with_case_values
from guc_pyomo.results.result import without_notes
from guc_pyomo.results.tables import built_in
from guc_pyomo.running.solve import Location
from guc_pyomo.solvers.nonlinear.ipopt import require_ipopt
from guc_pyomo.studies.ac.dispatch import AcDispatch, repairs_in_words
from guc_pyomo.studies.ac.network import Edit
from guc_pyomo.studies.cases import checked_case, of_all_scenarios, refuse_other_scenarios

METHOD = "ac"


def ac_dispatch(
    case: Case | Location,
    result: Result | Location | None = None,
    *,
    repair: bool = False,
    edit: Edit | None = None,
    time_limit: float | None = None,
) -> Result:
    """Dispatch a commitment on the AC network, by an optimal power flow over all the periods.

    The units keep their ramps and reserves, and the stores and reservoirs keep their schedule.

    Args:
        case: A case with the data of an AC network, or its path.
        result: The schedule whose commitment is dispatched, or its path. By default, every unit is on.
        repair: Whether to commit more units where the commitment has no AC solution.
        edit: A function that changes the Pyomo model of the network, which is its argument.
        time_limit: Seconds for the whole call.

    Returns:
        A result with voltages, reactive power, losses and prices. Its table `redispatch` says what moved, and
            `repairs` which units were added. It is a local optimum, so its status is "feasible" and it has no
            `lower_bound`. If the status is "no_solution", the table `ac_violations` says what fails.

    Examples:
        >>> case = guc.example("ac-valley").window(1, 4)
        >>> ac = guc.ac_dispatch(case, guc.solve(case))
        >>> ac.status, bool(ac.buses["voltage"].between(0.949, 1.051).all())
        ('feasible', True)
    """
    if time_limit is not None and not (isinstance(time_limit, int | float) and time_limit > 0):
        raise ValueError(f"time_limit must be a number of seconds above 0, not {time_limit!r}")
    if not (edit is None or callable(edit)):
        raise TypeError(f"edit must be a function of the model, not {type(edit).__name__}")
    clock = Clock(time_limit)
    case = checked_case(case, "an AC dispatch")
    check_ac_data(case)
    require_ipopt("An AC dispatch needs it")
    if result is not None:
        result = without_notes(result) if isinstance(result, Result) else read_result(result)
        if not result.has("buses"):
            raise CaseError(f"the result has no schedule to dispatch: its status is {result.status}")
        refuse_other_scenarios(case, result, "the result")

    def dispatched(own: Case, schedule: Result | None) -> Result:
        is_shared = case.has_scenarios and case.shared_commitment
        may_start = own.column("thermal", "quick_start").astype(bool) | (not is_shared)
        try:
            with closing(AcDispatch(own, edit, clock)) as dispatch:
                if repair and schedule is not None:
                    return dispatch.repaired(schedule, may_start)
                return dispatch.as_committed(schedule)
        except Stopped:
            return Result(status="no_solution", message="No AC solution was found within the time limit")

    ac = of_all_scenarios(case, result, dispatched) if case.has_scenarios else dispatched(case, result)
    if ac.has("repairs") and built_in({"repairs": ac.repairs}):
        ac.message += f". {repairs_in_words(case, ac)}"
    ac.warnings += [*doubts(case), *_doubts_of_schedule(case, result)]
    ac.edited = edit is not None
    ac = replace(ac, name=case.name, currency=case.currency, period_hours=case.period_hours)
    return with_case_values(case, replace(ac, method=METHOD, seconds=clock.elapsed))


def _doubts_of_schedule(case: Case, schedule: Result | None) -> Iterator[str]:
    if schedule is None:
        return
    if schedule.edited:
        yield "the schedule's model was edited, and the AC dispatch knows only the case"
    if case.timestamps is not None and "time" in schedule.buses:
        began = schedule.buses["time"].iloc[schedule.buses["period"].argmin()]
        if began != case.timestamps[0]:
            yield f"the schedule begins at {began}, but the case at {case.timestamps[0]}"

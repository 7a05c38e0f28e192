"""The entry point of a simulation."""

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, ExitStack
from os import PathLike
from pathlib import Path
from typing import Any

from guc_pyomo.case import Case, CaseError, read_case
from guc_pyomo.case.read import is_rts_gmlc
from guc_pyomo.case.scenarios import mean_scenario, refuse_scenarios
from guc_pyomo.case.sizes import refuse_candidates
from guc_pyomo.components.thermal.later_limits import refuse_unseen_trajectories
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result, ensure_writable
from guc_pyomo.results.workbook import ensure_workbook_writable
from guc_pyomo.results.writing import is_workbook
from guc_pyomo.running.solve import Location
from guc_pyomo.simulation.day_ahead import DayAhead
from guc_pyomo.simulation.loop import Simulation
from guc_pyomo.simulation.progress import moment, progress_bar
from guc_pyomo.simulation.real_time.pairing import check_pair, released
from guc_pyomo.simulation.real_time.stage import RealTime
from guc_pyomo.simulation.saving import SAVED, Folder, case_checksum, identity_of
from guc_pyomo.simulation.settings import SimulationSettings, check_dispatch_lookahead
from guc_pyomo.simulation.stage import SimulationStage
from guc_pyomo.simulation.window import Edit


def simulate(
    case: Case | Location,
    step: float = 24,
    lookahead: float = 24,
    gap: float = 0.01,
    edit: Edit | None = None,
    *,
    method: Any = "auto",
    time_limit: float | None = None,
    out: Location | None = None,
    progress: bool = False,
    threads: int | None = None,
    actual: Case | Location | None = None,
    dispatch_lookahead: float = 1.0,
    release: Collection[str] = (),
) -> Result:
    """Solve a long horizon as a chain of windows, which is known as a rolling horizon.

    Args:
        case: A case, or its path.
        step: The hours that each window decides.
        lookahead: The hours that it sees beyond those.
        gap: The gap at which each window's solve stops.
        edit: A function that is called as `edit(model, window)` on each window's model, with its `Window`.
        method: The method of each window's solve, as in `solve`.
        time_limit: Seconds for each window's solve.
        out: A folder for the result. Each window is saved there as it ends, and the same call resumes.
            With "year.xlsx", the folder is "year", and the workbook is written beside it. If that name is
            taken, such as by the case itself, the folder is "year-run".
        progress: Show a bar with the date and the time left.
        threads: The most cores to use.
        actual: What really happened. `case` is then the forecast, on which each window is committed a day
            ahead, and each period of `actual` is dispatched in turn. The same RTS-GMLC folder gives its
            real-time series.
        dispatch_lookahead: The hours that each of those dispatches sees beyond its own period.
        release: The reserve products of `actual` that real time need not hold.

    Returns:
        The schedule of the whole case. A run that is interrupted, or that meets a window with no schedule,
            has no cost. Its message then has the date and the cause, and its tables hold the periods before.
            With `actual` it is a result of that case, and `day_ahead` has the day-ahead schedules.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> guc.simulate(case, step=2, lookahead=1).windows["first"].tolist()
        [1, 3]
    """
    settings = SimulationSettings(step, lookahead, gap, edit, method, time_limit, threads)
    clock = Clock()
    if not isinstance(case, Case | str | PathLike):
        raise TypeError(f"simulate takes a Case or its path, not {type(case).__name__}; give edits as `edit`")
    case, actual = _cases(case, actual, dispatch_lookahead, release)
    refuse_unseen_trajectories(mean_scenario(case), *settings.periods(case))
    workbook = Path(out) if out is not None and is_workbook(out) else None
    if workbook is not None:
        ensure_workbook_writable(workbook, actual or case)
        out = _folder_beside(workbook)
    folder = (
        None
        if out is None
        else Folder(Path(out), _identity(case, settings, actual, dispatch_lookahead), time_limit)
    )
    with clock.interruptible(), ExitStack() as stack:
        if folder is not None:
            stack.enter_context(folder.claimed())
        if folder is None or (result := folder.finished()) is None:
            stages: list[SimulationStage] = [DayAhead(case, settings, clock)]
            if actual is not None:
                stages.append(RealTime(actual, settings, clock, dispatch_lookahead))
            run = Simulation(stages, settings, folder, clock)
            with ExitStack() as bar:
                show = bar.enter_context(_dated_bar(actual or case, run.done.periods)) if progress else None
                stop = run.advance(show)
            result = run.result(stop)
    if workbook is not None:
        result.write(workbook)
    return result


def _dated_bar(case: Case, resumed: int) -> AbstractContextManager[Callable[[int], None]]:
    periods = case.n_periods
    return progress_bar(case.name, periods, resumed, lambda done: moment(case, min(done + 1, periods)))


def _folder_beside(workbook: Path) -> Path:
    """Return the folder in which a run saves its windows, when its result is to be a workbook."""
    folder = workbook.with_suffix("")
    spare = folder.with_name(f"{folder.name}-run")
    if (spare / SAVED).exists():
        return spare
    try:
        ensure_writable(folder)
    except CaseError:
        if not (folder / SAVED).exists():
            return spare
    return folder


def _cases(
    case: Case | Location, actual: Case | Location | None, lookahead: float, release: Collection[str]
) -> tuple[Case, Case | None]:
    """`replace` checks the edits that were made in place."""
    if actual is not None and not isinstance(actual, Case | str | PathLike):
        raise TypeError(f"actual must be a Case or its path, not {type(actual).__name__}")
    check_dispatch_lookahead(lookahead)
    if actual is not None:
        actual = actual.replace() if isinstance(actual, Case) else read_actual(case, actual)
    case = case.replace() if isinstance(case, Case) else read_case(case)
    for each in (case, actual or case):
        refuse_candidates(each, "a simulation")
    if case.has_scenarios and not case.shared_commitment:
        raise CaseError("shared_commitment: is false, but a forecast's scenarios have to give one commitment")
    if actual is not None:
        check_pair(case, actual)
        return case, released(actual, release)
    if release:
        raise ValueError("release needs the actual case, since reserves are released in real time")
    refuse_scenarios(case, "a simulation can use scenarios only as its forecast; give the actual case too")
    return case, None


def read_actual(forecast: Case | Location, path: Location) -> Case:
    """An RTS-GMLC folder gives its real-time series, if it is the forecast's folder too."""
    is_same = not isinstance(forecast, Case) and Path(forecast).resolve() == Path(path).resolve()
    return read_case(path, real_time=is_same and is_rts_gmlc(path))


def _identity(
    case: Case, settings: SimulationSettings, actual: Case | None, lookahead: float
) -> dict[str, Any]:
    return {
        "case": case_checksum(case),
        **identity_of(settings),
        "actual": None if actual is None else case_checksum(actual),
        "dispatch_lookahead": None if actual is None else float(lookahead),
    }

"""The `guc simulate` command."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import guc_pyomo as guc
from guc_pyomo.cli import terminal
from guc_pyomo.cli.arguments import (
    CasePaths,
    First,
    Gap,
    Jobs,
    Last,
    MethodName,
    MethodOptions,
    Quiet,
    Release,
    Scheduler,
    Threads,
    deliver,
    executor_at,
    method_options,
    names_in,
    place_of,
    read_window,
    warn_of_percent,
)


def simulate(
    cases: CasePaths,
    out: Annotated[
        Path,
        Option(
            metavar="DIR",
            help="The folder, or the .xlsx workbook, for the result. Several cases get one each.",
        ),
    ],
    step: Annotated[float, Option(metavar="HOURS", help="How long a time each window decides.")] = 24,
    lookahead: Annotated[float, Option(metavar="HOURS", help="How much further each window sees.")] = 24,
    method: MethodName = "auto",
    gap: Gap = 0.01,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="The most time for each window's solve.")
    ] = None,
    first: First = None,
    last: Last = None,
    option: MethodOptions = None,
    quiet: Quiet = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
    actual: Annotated[
        Path | None,
        Option(
            metavar="CASE",
            help="Commit on CASE as a forecast, then dispatch against these actual values. "
            "The same RTS-GMLC folder gives its real-time series.",
        ),
    ] = None,
    dispatch_lookahead: Annotated[
        float, Option(metavar="HOURS", help="How far each real-time dispatch sees beyond its own period.")
    ] = 1,
    release: Release = None,
) -> None:
    """Solve a long horizon window by window. After Ctrl-C or a kill, the same command resumes."""
    from guc_pyomo.methods import read_method
    from guc_pyomo.results import ensure_writable
    from guc_pyomo.results.writing import is_workbook
    from guc_pyomo.running.batch import solve_all
    from guc_pyomo.running.comparison import case_label, distinct
    from guc_pyomo.simulation.saving import SAVED
    from guc_pyomo.simulation.settings import SimulationSettings

    chosen = read_method(method, method_options(option or []))
    settings = vars(SimulationSettings(step, lookahead, gap, None, chosen, time_limit, threads))
    warn_of_percent(gap)
    labels = [""] if len(cases) == 1 else distinct(map(case_label, cases))
    tasks: dict[str, dict[str, Any]] = {}
    codes = []
    for path, label in zip(cases, labels, strict=True):
        try:
            if not is_workbook(out):
                ensure_writable(out / label)
            own = _cases(path, actual, first, last) | {"out": place_of(out, label).absolute()}
            own |= {"dispatch_lookahead": dispatch_lookahead, "release": names_in(release)}
            tasks[label] = settings | own | {"progress": not quiet}
        except (ValueError, OSError) as error:
            codes.append(terminal.failure(error, label))
    with executor_at(scheduler) as executor:
        for position, outcome in solve_all(list(tasks.values()), executor, jobs, work=guc.simulate):
            label = list(tasks)[position]
            # A run writes its own folder, but a cluster's worker may have done so on another machine.
            place = place_of(out, label)
            elsewhere = not (place if is_workbook(place) else place / SAVED).exists()
            codes.append(deliver(outcome, place, label, write=elsewhere))
    raise typer.Exit(max(codes) if len(codes) == len(cases) else max([1, *codes]))


def _cases(path: Path, actual: Path | None, first: str | None, last: str | None) -> dict[str, Any]:
    """`first` and `last` are the forecast's periods, and the actual case is cut to the same hours."""
    from guc_pyomo.case.horizon import period_range
    from guc_pyomo.simulation.real_time.pairing import check_pair, periods_in_one
    from guc_pyomo.simulation.run import read_actual

    if actual is None:
        return {"case": read_window(path, first, last)}
    forecast = guc.read_case(path)
    happened = read_actual(path, actual)
    check_pair(forecast, happened)
    start, end = period_range(forecast, first, last)
    ratio = periods_in_one(forecast, happened)
    part = happened.window((start - 1) * ratio + 1, end * ratio)
    return {"case": forecast.window(start, end), "actual": part.replace()}  # which lets go of the rest

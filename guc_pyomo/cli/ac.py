"""The `guc ac` command."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import guc_pyomo as guc
from guc_pyomo.cli.arguments import CasePath, First, Last, deliver, read_window


def ac(
    case: CasePath,
    result: Annotated[
        Path | None,
        Argument(
            metavar="[RESULT]", help="The schedule whose commitment is kept. By default, every unit is on."
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder, or the .xlsx workbook, for the AC result.")
    ] = None,
    repair: Annotated[
        bool, Option("--repair", help="Commit more units where there is no AC solution.")
    ] = False,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="The most time for the dispatch.")
    ] = None,
    first: First = None,
    last: Last = None,
) -> None:
    """Dispatch a schedule's commitment on the AC network, with voltages, reactive power and losses.

    A schedule for a part of the horizon is dispatched on that part, which is found if it is not given.
    """
    from guc_pyomo.results.checkpoints import ensure_free_for_solve
    from guc_pyomo.results.coverage import matching_windows, shorter_length
    from guc_pyomo.results.workbook import ensure_workbook_free_for_solve
    from guc_pyomo.results.writing import is_workbook

    if out is not None and result is not None and out.resolve() == result.resolve():
        raise ValueError(f"--out {out} would replace the schedule that is dispatched; choose another name")
    chosen = read_window(case, first, last)
    schedule = None if result is None else guc.read_result(result)
    if schedule is not None and schedule.has("buses") and shorter_length(chosen, schedule) is not None:
        if len(windows := matching_windows(chosen, schedule)) != 1:
            raise ValueError(
                "the schedule is for a part of the case; give its periods with --first and --last"
            )
        chosen = chosen.window(*windows[0])
    if out is not None and is_workbook(out):
        ensure_workbook_free_for_solve(out, chosen)
    elif out is not None:
        ensure_free_for_solve(out)
    raise typer.Exit(
        deliver(guc.ac_dispatch(chosen, schedule, repair=repair, time_limit=time_limit), out, "")
    )

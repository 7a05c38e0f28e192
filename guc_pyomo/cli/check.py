"""The `guc check` command."""

import typer

import guc_pyomo as guc
from guc_pyomo.cli import terminal
from guc_pyomo.cli.arguments import CasePath, First, Last, Release, ResultPath, names_in

MOST_WINDOWS = 50
"""How many windows are tried, where a case without time stamps has the result's load more than once."""


def check(
    case: CasePath, result: ResultPath, first: First = None, last: Last = None, release: Release = None
) -> None:
    """Check a written schedule against every limit of its case, and recompute its cost.

    A result for a part of the horizon is checked against that part, which is found if it is not given.
    """
    from guc_pyomo.case.read import is_rts_gmlc
    from guc_pyomo.results.coverage import matching_windows, shorter_length
    from guc_pyomo.simulation.real_time.pairing import released

    stored = guc.read_result(result)
    asked = guc.read_case(case, real_time=stored.day_ahead is not None and is_rts_gmlc(case))
    asked = released(
        asked if first is None and last is None else asked.window(first, last), names_in(release)
    )
    if shorter_length(asked, stored) is None or first is not None or last is not None:
        raise typer.Exit(terminal.verdict(guc.validate(asked, stored), stored))
    windows = matching_windows(asked, stored)
    checks = {}
    for window in windows[:MOST_WINDOWS]:
        checks[window] = guc.validate(asked.window(*window), stored)
        if checks[window].ok:
            break
    if checks:
        closest = min(checks, key=lambda window: len(checks[window].violations))
        terminal.say(f"Checked against periods {closest[0]} to {closest[1]} of the case's {asked.n_periods}.")
    code = terminal.verdict(checks[closest] if checks else guc.validate(asked, stored), stored)
    if code and len(windows) != 1:
        found = f"{len(windows)} parts of the case match" if windows else "No part of the case matches"
        terminal.say(f"{found} this result. Give its periods with --first and --last.")
    raise typer.Exit(code)

"""The `guc adequacy` command."""

from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

import guc_pyomo as guc
from guc_pyomo.cli import terminal
from guc_pyomo.cli.arguments import CasePath, First, Jobs, Last, Quiet, Scheduler, executor_at


def adequacy(
    case: CasePath,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="A folder for the tables, report.html and the samples so far."),
    ] = None,
    detail: Annotated[str, Option(metavar="NAME", help="exact, dispatch or commitment.")] = "dispatch",
    samples: Annotated[
        int | None,
        Option(metavar="N", help="How many samples; by default 1,000. With --tolerance, the most."),
    ] = None,
    tolerance: Annotated[
        float | None,
        Option(
            metavar="SHARE", help="Sample until the EUE's standard error is this share of it: 0.05 is 5%."
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="It decides the outages.")] = 0,
    maintenance: Annotated[
        bool, Option("--maintenance", help="First plan each device's maintenance, to level the risk.")
    ] = False,
    credit: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="Also find the capacity credit of a device or a category. May be repeated."
        ),
    ] = None,
    no_screen: Annotated[
        bool,
        Option("--no-screen", help="Dispatch every period, or simulate every day, even if it seems safe."),
    ] = False,
    lookahead: Annotated[
        float | None, Option(metavar="HOURS", help="At commitment: how far each day sees beyond itself.")
    ] = None,
    gap: Annotated[
        float | None, Option(metavar="SHARE", help="At commitment: the gap of each day's solve.")
    ] = None,
    first: First = None,
    last: Last = None,
    quiet: Quiet = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate how often load is shed when devices fail. With --out, the same command resumes."""
    studied = guc.read_case(case)
    if maintenance:  # over the whole horizon, for which the maintenance hours are stated
        studied = guc.plan_maintenance(studied)
    if first is not None or last is not None:
        studied = studied.window(first, last)
    settings: dict[str, Any] = {"detail": detail, "seed": seed, "screen": not no_screen, "jobs": jobs}
    settings |= {name: value for name, value in (("lookahead", lookahead), ("gap", gap)) if value is not None}
    with executor_at(scheduler) as executor:
        settings |= {"executor": executor, "progress": not quiet}
        study = guc.adequacy(studied, samples=samples, tolerance=tolerance, out=out, **settings)
        _summary(study)
        if out is not None:
            study.report(out / "report.html")
            terminal.say(f"Written to {out}")
        if study.is_interrupted:
            raise Exit(1)
        for name in credit or ():
            found = guc.capacity_credit(studied, name, samples=study.samples or None, **settings)
            terminal.say(f"Capacity credit of {name}: {found}")


def _summary(study: "guc.AdequacyStudy") -> None:
    for note in study.notes():
        terminal.say(note)
    for label, text in study.facts().items():
        terminal.say(f"  {label:<7} {text}")

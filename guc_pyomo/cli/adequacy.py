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
    from guc_pyomo.studies.adequacy.credit import named_devices

    studied = guc.read_case(case)
    if maintenance:  # over the whole horizon, for which the maintenance hours are stated
        studied = guc.plan_maintenance(studied)
    if first is not None or last is not None:
        studied = studied.window(first, last)
    settings: dict[str, Any] = {"detail": detail, "seed": seed, "screen": not no_screen, "jobs": jobs}
    settings |= {name: value for name, value in (("lookahead", lookahead), ("gap", gap)) if value is not None}
    for name in credit or ():
        named_devices(studied, name)  # so that a slip is refused before the study, and not after it
    with executor_at(scheduler) as executor:
        settings |= {"executor": executor, "progress": not quiet}
        study = guc.adequacy(studied, samples=samples, tolerance=tolerance, out=out, **settings)
        try:
            for name in () if study.is_interrupted else credit or ():
                found = guc.capacity_credit(studied, name, samples=study.samples or None, **settings)
                study.message += f"\nCapacity credit of {name}: {found}."
        except KeyboardInterrupt:
            study.is_interrupted = True
            study.message += "\nThe run was interrupted before it had every capacity credit."
        finally:
            _deliver(study, out)
    raise Exit(int(study.is_interrupted))


def _deliver(study: "guc.AdequacyStudy", out: Path | None) -> None:
    for note in study.notes():
        terminal.say(note)
    for label, text in study.facts().items():
        terminal.say(f"  {label:<7} {text}")
    if out is not None:
        study.write(out)  # again, for the credits in its message
        study.report(out / "report.html")
        terminal.say(f"Written to {out}")

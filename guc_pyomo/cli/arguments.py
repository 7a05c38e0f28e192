"""The arguments that commands share, and what is done with them."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import guc_pyomo as guc
from guc_pyomo.cli import terminal
from guc_pyomo.processes.executors import Workers

CASE_HELP = (
    "A case folder or .xlsx workbook; an Egret, pglib-uc or UnitCommitment.jl .json or .json.gz; "
    "a MATPOWER .m file; "
    "an RTS-GMLC or Prescient folder; or a PyPSA .nc file, workbook or CSV folder."
)
METHOD_HELP = "auto, radar, mip, mip:SOLVER, thesis, or a dual method such as level or bundle."
CasePath = Annotated[Path, Argument(metavar="CASE", help=CASE_HELP)]
CasePaths = Annotated[list[Path], Argument(metavar="CASE...", help=CASE_HELP)]
ResultPath = Annotated[
    Path, Argument(metavar="RESULT", help="A folder or workbook written by `guc solve` or `guc simulate`.")
]
First = Annotated[str | None, Option(metavar="PERIOD", help="Start at this period or time stamp.")]
Last = Annotated[str | None, Option(metavar="PERIOD", help="End with this period, time stamp or whole day.")]
Gap = Annotated[
    float,
    Option(metavar="SHARE", help="Stop once the cost is proved to be this near the optimum: 0.001 is 0.1%."),
]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="The most time for each solve.")]
Threads = Annotated[
    int | None,
    Option(
        metavar="N", help="The most cores for one solve. By default all, or 1 when several cases run at once."
    ),
]
Jobs = Annotated[
    int | None, Option(min=1, metavar="N", help="How many local processes. By default one for each core.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]
Out = Annotated[
    Path | None,
    Option(
        metavar="DIR", help="The folder, or the .xlsx workbook, for the result. Several cases get one each."
    ),
]
MethodName = Annotated[str, Option(metavar="NAME", help=METHOD_HELP)]
MethodOptions = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A parameter of the method.")]
Release = Annotated[
    list[str] | None,
    Option(
        metavar="PRODUCTS",
        help="The reserve products that real time need not hold, with commas between them.",
    ),
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


def warn_of_percent(gap: float) -> None:
    if gap >= 1:
        terminal.say(f"Warning: --gap {gap:g} is {gap:.0%}; for {gap:g}%, give {gap / 100:g}", error=True)


def names_in(lists: list[str] | None) -> list[str]:
    return [name.strip() for listed in lists or () for name in listed.split(",")]


def read_window(path: Path, first: str | None, last: str | None) -> "guc.Case":
    case = guc.read_case(path)
    return case if first is None and last is None else case.window(first, last)


def place_of(out: Path, label: str) -> Path:
    """Where the result of one of several cases goes: a subfolder, or a workbook with the label in its
    name.
    """
    from guc_pyomo.results.writing import is_workbook

    return out.with_stem(f"{out.stem}-{label}") if label and is_workbook(out) else out / label


def deliver(outcome: Any, folder: Path | None, label: str, write: bool = True) -> int:
    if isinstance(outcome, Exception):
        return terminal.failure(outcome, label)
    try:
        if folder is not None and write:  # before any printing, which can fail or block
            outcome.write(folder)
    except (ValueError, OSError) as error:
        terminal.summary(outcome, label)
        return terminal.failure(error, label)
    terminal.summary(outcome, label)
    if folder is not None and (write or outcome.cost is not None):
        terminal.say(f"Written to {folder}")
        if (page := folder / "report.html").exists():
            terminal.say(f"Warning: {page} is older than this result; `guc report` renews it", error=True)
    return int(outcome.cost is None)


def method_options(pairs: list[str]) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"--option takes NAME=VALUE, not {pair!r}")
        options[name] = text
        with suppress(ValueError):
            options[name] = json.loads(text)
    return options


@contextmanager
def executor_at(scheduler: str | None) -> Iterator[Workers | None]:
    if scheduler is None:
        yield None
        return
    from guc_pyomo.processes.executors import dask_client

    with dask_client(scheduler) as executor:
        yield executor

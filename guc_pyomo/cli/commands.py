"""The `guc` command. Exit status: 0 a schedule, 1 none, 2 bad input or usage."""

import gc
import os
import sys
import threading
import time
import warnings
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import guc_pyomo as guc
from guc_pyomo.cli import terminal
from guc_pyomo.cli.ac import ac
from guc_pyomo.cli.adequacy import adequacy
from guc_pyomo.cli.arguments import (
    CasePath,
    CasePaths,
    First,
    Gap,
    Jobs,
    Last,
    MethodName,
    MethodOptions,
    Out,
    Quiet,
    ResultPath,
    Scheduler,
    Threads,
    TimeLimit,
    deliver,
    executor_at,
    method_options,
    place_of,
    read_window,
    warn_of_percent,
)
from guc_pyomo.cli.check import check
from guc_pyomo.cli.diff import diff
from guc_pyomo.cli.simulate import simulate
from guc_pyomo.startup import import_scipy_lightly

BEGAN = time.perf_counter()
YOUNG_OBJECTS = 100_000
"""Between garbage collections. At Python's default they take a fifth of the imports' time."""

app = typer.Typer(
    help="Decide which power plants run when, at the least cost. Each command has its own --help.",
    epilog="Example: guc example three-bus case && guc solve case --out result",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback(invoke_without_command=True)
def _top(version: Annotated[bool, Option("--version", help="Show the version.")] = False) -> None:
    if version:
        terminal.say(f"guc-pyomo {guc.__version__}")
        raise typer.Exit
    import_scipy_lightly()


@app.command(epilog="Example: guc solve case --out result --gap 0.01")
def solve(
    cases: CasePaths,
    out: Out = None,
    method: MethodName = "auto",
    gap: Gap = 1e-3,
    time_limit: TimeLimit = None,
    first: First = None,
    last: Last = None,
    option: MethodOptions = None,
    nonlinear: Annotated[
        str, Option(metavar="NAME", help="How head curves are dispatched: linearise or ipopt.")
    ] = "linearise",
    exact_prices: Annotated[
        bool,
        Option(
            "--exact-prices", help="Solve the dual to its optimum afterwards, for exact convex-hull prices."
        ),
    ] = False,
    start: Annotated[
        Path | None, Option(metavar="RESULT", help="Start from this result's multipliers and commitment.")
    ] = None,
    checkpoint: Annotated[bool, Option("--checkpoint", help="Keep the best result so far in --out.")] = False,
    quiet: Quiet = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    threads: Threads = None,
) -> None:
    """Find a schedule and a lower bound. Ctrl-C ends with the best schedule so far."""
    from guc_pyomo.case.scenarios import scenario_count
    from guc_pyomo.methods import read_method
    from guc_pyomo.results.checkpoints import ensure_free_for_solve
    from guc_pyomo.results.writing import is_workbook
    from guc_pyomo.running.batch import solve_all
    from guc_pyomo.running.comparison import case_label, distinct
    from guc_pyomo.running.solve import check_limits

    check_limits(gap, time_limit, threads)
    warn_of_percent(gap)
    if checkpoint and (out is None or scheduler):
        raise ValueError("--checkpoint needs --out, and cannot be used with --scheduler")
    common: dict[str, Any] = {
        "method": read_method(method, method_options(option or [])),
        "gap": gap,
        "nonlinear": nonlinear,
        "threads": threads,
    }
    common |= {"exact_prices": exact_prices, "start": None if start is None else guc.read_result(start)}
    alone = len(cases) == 1
    labels = distinct(map(case_label, cases))
    folders = [out if out is None or alone else place_of(out, label) for label in labels]
    tasks = dict[int, dict[str, Any]]()
    codes = []
    for k, (path, folder) in enumerate(zip(cases, folders, strict=True)):
        try:
            if folder is not None and not is_workbook(folder):
                ensure_free_for_solve(folder)
            case = read_window(path, first, last)
            if folder is not None and is_workbook(folder):
                import_module("guc_pyomo.results.workbook").ensure_workbook_free_for_solve(folder, case)
            tasks[k] = common | {"problem": case, "checkpoint": folder if checkpoint else None}
        except (ValueError, OSError) as error:
            codes.append(terminal.failure(error, "" if alone else labels[k]))
    if alone and time_limit is not None:
        time_limit = max(0.0, time_limit - (time.perf_counter() - BEGAN))
    extra: dict[str, Any] = {"time_limit": time_limit, "progress": alone and not quiet and not scheduler}
    with executor_at(scheduler) as executor:
        if alone and tasks and scenario_count(tasks[0]["problem"]):  # then the workers get the scenarios
            extra = extra | {"executor": executor, "progress": not quiet}
            executor = None
        for position, outcome in solve_all([task | extra for task in tasks.values()], executor, jobs):
            k = list(tasks)[position]
            codes.append(deliver(outcome, folders[k], "" if alone else labels[k], write=not checkpoint))
    raise typer.Exit(max(codes) if len(codes) == len(cases) else max([1, *codes]))


app.command(epilog="Example: guc simulate case --out year --step 24 --lookahead 24")(simulate)
app.command(epilog="Example: guc ac case result --repair --out ac-result")(ac)
app.command(epilog="Example: guc adequacy case --samples 10000 --out study")(adequacy)


@app.command(epilog="Example: guc compare case --method auto,mip --out comparison")
def compare(
    cases: CasePaths,
    method: Annotated[
        list[str] | None,
        Option(metavar="NAMES", help="The methods, with commas between them. By default auto,radar,mip."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A new folder for comparison.csv and bounds.png.")
    ] = None,
    gap: Gap = 1e-3,
    time_limit: TimeLimit = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Run several methods on the same cases."""
    methods = ",".join(method or ["auto,radar,mip"]).split(",")
    files = [] if out is None else [out / "comparison.csv", out / "bounds.png"]
    for file in files:
        if file.exists():
            raise FileExistsError(f"{file} already exists; remove it or choose another folder")
        file.parent.mkdir(parents=True, exist_ok=True)
    with executor_at(scheduler) as executor:
        comparison = guc.compare(
            [path.resolve() for path in cases], methods, gap, time_limit, jobs=jobs, executor=executor
        )
    try:
        if files:
            _write_comparison(comparison, *files)
    finally:
        terminal.comparison(comparison.table)
    if files:
        terminal.say(f"Written to {out}")
    table = comparison.table
    raise typer.Exit(2 if (table["status"] == "error").any() else int(table["cost"].isna().any()))


def _write_comparison(comparison: "guc.Comparison", table: Path, picture: Path) -> None:
    from guc_pyomo.tables.drafts import drafted
    from guc_pyomo.tables.text import frame_as_csv

    with drafted(table) as draft:
        draft.write_bytes(frame_as_csv(comparison.table))
    with drafted(picture) as draft:
        comparison.plot().savefig(draft, dpi=130)


app.command(epilog="Example: guc check case result")(check)
app.command(epilog="Example: guc diff before after --out changes.html")(diff)


@app.command(epilog="Example: guc report result")
def report(
    result: ResultPath,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The page to write. Default: RESULT/report.html.")
    ] = None,
) -> None:
    """Write a result as one self-contained HTML page."""
    page = out or (
        result.with_suffix(".html")
        if result.is_file() and result.suffix.lower() == ".xlsx"
        else result / "report.html"
    )
    guc.read_result(result).report(page)
    terminal.say(f"Written to {page}")


@app.command(epilog="Example: guc example three-bus case")
def example(
    name: Annotated[str, Argument(help="Such as three-bus. A name that is not known gets the list of all.")],
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder, or a new .xlsx workbook.")],
) -> None:
    """Write out a bundled case."""
    guc.example(name).write(folder)
    terminal.say(f"Written to {folder}")


@app.command(epilog="Example: guc convert network.nc case --first 1 --last 24")
def convert(
    case: CasePath,
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder, or a new .xlsx workbook.")],
    first: First = None,
    last: Last = None,
) -> None:
    """Write another tool's file, or a part of any case's horizon, as a guc-pyomo case."""
    read_window(case, first, last).write(folder)
    terminal.say(f"Written to {folder}")


@app.command(epilog="Example: guc export case model.mps")
def export(case: CasePath, file: Annotated[Path, Argument(help="A new .lp or .mps file.")]) -> None:
    """Write the whole model as a MIP file, for another solver."""
    guc.export(case, file)
    terminal.say(f"Written to {file}")


def main() -> None:
    gc.set_threshold(YOUNG_OBJECTS)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no solve uses its threads, so do not start them
    warnings.showwarning = lambda message, *where, **more: terminal.say(f"Warning: {message}", error=True)
    code: Any = 0
    try:
        app()
    except SystemExit as ending:
        code = ending.code
    except (ValueError, OSError) as error:
        code = terminal.failure(error)
    terminal.flush()
    if any(thread.name.startswith("guc-") for thread in threading.enumerate()):
        # A solver is still running, and a normal exit would wait for it. This one skips the exit handlers.
        import_module("guc_pyomo.components.thermal.subproblem").finish_compiling()
        import_module("guc_pyomo.processes.executors").end_local_processes()
        os._exit(code or 0)
    gc.freeze()  # spares the exit a walk over every Pyomo object
    sys.exit(code)

"""The `guc` command. Exit status: 0 a schedule, 1 none, 2 bad input or usage."""

import gc
import json
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import guc_pyomo as guc
from guc_pyomo.cli import terminal

BEGAN = time.perf_counter()

app = typer.Typer(
    help="Generalized unit commitment: thermal units, hydro cascades, reserves and a DC network.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

CASE_HELP = (
    "A case folder or .xlsx workbook; a pglib-uc or UnitCommitment.jl .json or .json.gz; a MATPOWER .m file; "
    "an RTS-GMLC folder; or a PyPSA .nc file or CSV folder."
)
METHOD_HELP = "auto, radar, mip, mip:SOLVER, thesis, or a maximiser for phase 1 such as level or bundle."
CasePath = Annotated[Path, Argument(metavar="CASE", help=CASE_HELP)]
CasePaths = Annotated[list[Path], Argument(metavar="CASE...", help=CASE_HELP)]
ResultPath = Annotated[Path, Argument(metavar="RESULT", help="A folder written by `guc solve`.")]
First = Annotated[str | None, Option(metavar="PERIOD", help="Start at this period or time stamp.")]
Last = Annotated[str | None, Option(metavar="PERIOD", help="End with this period, time stamp or whole day.")]
Gap = Annotated[float, Option(help="Relative gap at which to stop: 0.001 is 0.1%.")]
TimeLimit = Annotated[float | None, Option(help="Seconds for each whole solve.")]
Jobs = Annotated[int | None, Option(min=1, help="Local processes; by default one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")]


@app.callback(invoke_without_command=True)
def _top(version: Annotated[bool, Option("--version", help="Show the version.")] = False) -> None:
    if version:
        terminal.say(f"guc-pyomo {guc.__version__}")
        raise typer.Exit
    _import_scipy_lightly()


@app.command()
def solve(
    cases: CasePaths,
    out: Annotated[
        Path | None, Option(help="Folder for the result; several cases get a subfolder each.")
    ] = None,
    method: Annotated[str, Option(help=METHOD_HELP)] = "auto",
    gap: Gap = 1e-3,
    time_limit: TimeLimit = None,
    first: First = None,
    last: Last = None,
    option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A parameter of the method.")
    ] = None,
    nonlinear: Annotated[
        str, Option(help="How head curves are dispatched: linearise or ipopt.")
    ] = "linearise",
    exact_prices: Annotated[
        bool, Option("--exact-prices", help="Solve the dual to its optimum for prices.")
    ] = False,
    start: Annotated[
        Path | None, Option(metavar="RESULT", help="Start from its multipliers and schedule.")
    ] = None,
    checkpoint: Annotated[bool, Option("--checkpoint", help="Keep the best result so far in --out.")] = False,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Find a schedule and a lower bound. Ctrl-C ends with the best schedule so far."""
    from guc_pyomo.batch import solve_all
    from guc_pyomo.comparison import case_label, distinct
    from guc_pyomo.methods import read_method
    from guc_pyomo.results import ensure_writable
    from guc_pyomo.solving import check_limits

    check_limits(gap, time_limit)
    if gap >= 1:
        terminal.say(f"Warning: --gap {gap:g} is {gap:.0%}; for {gap:g}%, give {gap / 100:g}", error=True)
    if checkpoint and (out is None or scheduler):
        raise ValueError("--checkpoint needs --out, and cannot be used with --scheduler")
    common: dict[str, Any] = {
        "method": read_method(method, _options(option or [])),
        "gap": gap,
        "nonlinear": nonlinear,
    }
    common |= {"exact_prices": exact_prices, "start": None if start is None else guc.read_result(start)}
    alone, labels = len(cases) == 1, distinct(map(case_label, cases))
    folders = [out if out is None or alone else out / label for label in labels]
    tasks, codes = {}, []
    for k, (path, folder) in enumerate(zip(cases, folders, strict=True)):
        try:
            if folder is not None:
                ensure_writable(folder)
            case = _read_window(path, first, last)
            tasks[k] = common | {"problem": case, "checkpoint": folder if checkpoint else None}
        except (ValueError, OSError) as error:
            codes.append(terminal.failure(error, "" if alone else labels[k]))
    if alone and time_limit is not None:
        time_limit = max(0.0, time_limit - (time.perf_counter() - BEGAN))
    extra = {"time_limit": time_limit, "progress": alone and not quiet and not scheduler}
    with _executor(scheduler) as executor:
        for position, outcome in solve_all([task | extra for task in tasks.values()], executor, jobs):
            k = list(tasks)[position]
            codes.append(_deliver(outcome, folders[k], "" if alone else labels[k]))
    raise typer.Exit(max(codes) if len(codes) == len(cases) else max([1, *codes]))


def _read_window(path: Path, first: str | None, last: str | None) -> "guc.Case":
    case = guc.read_case(path)
    return case if first is None and last is None else case.window(first, last)


def _deliver(outcome: Any, folder: Path | None, label: str) -> int:
    if isinstance(outcome, Exception):
        return terminal.failure(outcome, label)
    terminal.summary(outcome, label)
    if folder is not None:
        try:
            outcome.write(folder)
        except (ValueError, OSError) as error:
            return terminal.failure(error, label)
        terminal.say(f"Written to {folder}")
        if (page := folder / "report.html").exists():
            terminal.say(f"Warning: {page} is older than this result; `guc report` renews it", error=True)
    return int(outcome.cost is None)


def _options(pairs: list[str]) -> dict[str, Any]:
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
def _executor(scheduler: str | None) -> Iterator[Executor | None]:
    if scheduler is None:
        yield None
        return
    from guc_pyomo.executors import dask_executor

    with dask_executor(scheduler) as executor:
        yield executor


@app.command()
def compare(
    cases: CasePaths,
    method: Annotated[
        list[str] | None, Option(help="Repeat it, or use commas. Default: auto,radar,mip.")
    ] = None,
    out: Annotated[Path | None, Option(help="A new folder for comparison.csv and bounds.png.")] = None,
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
    with _executor(scheduler) as executor:
        comparison = guc.compare(
            [path.resolve() for path in cases], methods, gap, time_limit, jobs=jobs, executor=executor
        )
    terminal.comparison(comparison.table)
    if files:
        from guc_pyomo.tables.text import format_csv

        cells = comparison.table.astype(object).where(comparison.table.notna(), "")
        files[0].write_bytes(format_csv([list(cells.columns), *cells.to_numpy().tolist()]))
        comparison.plot().savefig(files[1], dpi=130)
        terminal.say(f"Written to {out}")
    table = comparison.table
    raise typer.Exit(2 if (table["status"] == "error").any() else int(table["cost"].isna().any()))


@app.command()
def check(case: CasePath, result: ResultPath) -> None:
    """Check a written schedule against every limit of its case, and recompute its cost."""
    stored = guc.read_result(result)
    raise typer.Exit(terminal.verdict(guc.validate(guc.read_case(case), stored), stored))


@app.command()
def report(
    result: ResultPath,
    out: Annotated[Path | None, Option(help="The page to write. Default: RESULT/report.html.")] = None,
) -> None:
    """Write a result as one self-contained HTML page."""
    page = out or result / "report.html"
    guc.read_result(result).report(page)
    terminal.say(f"Written to {page}")


@app.command()
def example(
    name: Annotated[str, Argument(help="three-bus, coast-and-city, thesis70 or two-valleys.")],
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder, or a new .xlsx workbook.")],
) -> None:
    """Write out a bundled case."""
    guc.example(name).write(folder)
    terminal.say(f"Written to {folder}")


@app.command()
def convert(
    case: CasePath,
    folder: Annotated[Path, Argument(metavar="DIR", help="A new folder, or a new .xlsx workbook.")],
    first: First = None,
    last: Last = None,
) -> None:
    """Write another tool's file, or a part of any case's horizon, as a case of ours."""
    _read_window(case, first, last).write(folder)
    terminal.say(f"Written to {folder}")


@app.command()
def export(case: CasePath, file: Annotated[Path, Argument(help="A new .lp or .mps file.")]) -> None:
    """Write the monolithic MIP for another solver."""
    guc.export(case, file)
    terminal.say(f"Written to {file}")


def _import_scipy_lightly() -> None:
    """Pyomo hooks SciPy's import to load scipy.stats too: most of a second, and unused here."""
    if "scipy" not in sys.modules:
        finders = list(sys.meta_path)
        import_module("pyomo.common.dependencies")
        import_module("numpy")  # under the hook, which registers its number types
        hooked, sys.meta_path[:] = list(sys.meta_path), finders
        import_module("scipy")
        sys.meta_path[:] = hooked


def main() -> None:
    warnings.showwarning = lambda message, *where, **more: terminal.say(f"Warning: {message}", error=True)
    code: Any = 0
    try:
        app()
    except SystemExit as ending:
        code = ending.code
    except (ValueError, OSError) as error:
        code = terminal.failure(error)
    sys.stdout.flush()
    sys.stderr.flush()
    if any(thread.name.startswith("guc-") for thread in threading.enumerate()):
        # A solver is still running, and a normal exit would wait for it. This one skips the exit handlers.
        import_module("guc_pyomo.components.thermal.dp.compiler").finish()
        import_module("guc_pyomo.executors").end_local_processes()
        os._exit(code or 0)
    gc.freeze()  # spares the exit a walk over every Pyomo object
    sys.exit(code)

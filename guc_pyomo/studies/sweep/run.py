"""The entry point of a sweep."""

from collections.abc import Callable
from contextlib import ExitStack
from inspect import signature
from pathlib import Path
from typing import Any

from guc_pyomo.dual.checks import check_count
from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.executors import Workers
from guc_pyomo.running.solve import Location
from guc_pyomo.simulation.progress import progress_bar
from guc_pyomo.studies.sweep.outcomes import FIGURES
from guc_pyomo.studies.sweep.saving import SweepFolder
from guc_pyomo.studies.sweep.schedule import SweepRun
from guc_pyomo.studies.sweep.study import Sweep
from guc_pyomo.studies.sweep.variants import Values, Variants
from guc_pyomo.studies.sweep.work import SweepSettings
from guc_pyomo.tables.errors import warn_user

_OTHER_COLUMNS = [
    "expected_cost",
    "cvar",
    "gap",
    "seconds",
    "message",
    "folder",
    "change",
    "low",
    "high",
    "is_significant",
]
"""The further columns of a sweep's table, of its file, and of its differences."""


def sweep(
    make_case: Callable[..., Any],
    values: Values,
    *,
    precision: float | None = None,
    simulate: bool = False,
    exchange: bool = True,
    out: Location | None = None,
    jobs: int | None = None,
    executor: Workers | None = None,
    progress: bool = False,
    **settings: Any,
) -> Sweep:
    """Solve or simulate many variants of a case, and gather their outcomes in one table.

    Args:
        make_case: A function that is called with each variant's values as keywords, in this process. It
            returns a case, or a model from `build_model`. To simulate real time, it returns a forecast and
            an actual case.
        values: A list of values for each keyword, of which every combination is a variant. Or else the
            variants themselves, as a list of dicts or as the rows of a DataFrame.
        precision: An amount of money. Each variant is solved until its cost is within this of its bound. The
            difference between any two costs is then within this of that between their optima.
        simulate: Run `guc.simulate` on each variant, in place of `guc.solve`.
        exchange: After the solves, offer each variant its neighbours' commitments, and keep the cheapest.
        out: A folder, in which each variant is saved as it ends. The same call resumes.
        jobs: How many local processes; by default one for each core. The outcome is the same.
        executor: An executor or a Dask `Client` that runs the variants, in place of local processes.
        progress: Show a bar with the variants that have ended, and the time left.
        **settings: Further arguments of `solve` or `simulate`, such as `gap`.

    Returns:
        The table, the differences, the plots and each variant's result. A variant that fails does not stop
            the others. Its status is "error", and its `message` has the cause.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> def with_growth(factor):
        ...     return case.replace(load=factor * case.load)
        >>> runs = guc.sweep(with_growth, {"factor": [1, 1.05]}, jobs=1)
        >>> runs.table["status"].tolist()
        ['optimal', 'optimal']
    """
    variants = Variants(values)
    _check_function(make_case, variants)
    if not isinstance(simulate, bool):
        raise TypeError("simulate must be true or false; give its settings, such as step=24, as keywords")
    if jobs is not None:
        check_count(1, jobs=jobs)
    chosen = SweepSettings(settings, simulate, precision)
    chosen.check()
    folder = None if out is None else SweepFolder(Path(out))
    clock = Clock()
    run = SweepRun(make_case, variants, chosen, folder, (executor, jobs), clock)
    with clock.interruptible(), ExitStack() as stack:
        if folder is not None:
            stack.enter_context(folder.claimed())
        count = len(variants)
        # The last step of the bar stands for the offers.
        bar = progress_bar("Sweep", count + 1, 0, lambda done: f"{min(done, count):,} of {count:,} variants")
        show = stack.enter_context(bar) if progress else lambda done: None
        run.run(exchange, show)
        if not clock.interrupted:
            show(count + 1)
        study = Sweep(variants, run.outcomes, run.currency, clock.elapsed)
        if folder is not None:
            folder.finish(study.table.assign(folder=variants.folders))
    for note in study.notes():
        warn_user(note)
    return study


def _check_function(make_case: Callable[..., Any], variants: Variants) -> None:
    """Raise the error that every variant would otherwise fail with."""
    if not callable(make_case):
        raise TypeError(
            f"sweep takes a function that makes each variant's case, not {type(make_case).__name__}"
        )
    for name in (name for name in variants.parameters if name in (*FIGURES, *_OTHER_COLUMNS)):
        raise ValueError(
            f"the sweep's tables have a column {name} of their own; call the parameter something else"
        )
    try:
        signature(make_case).bind(**variants.arguments[0])
    except TypeError as error:
        raise TypeError(f"the sweep's function cannot be called with {variants.title(0)}: {error}") from None

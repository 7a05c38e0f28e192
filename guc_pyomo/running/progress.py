"""Show a solve's bound, cost and gap as they change: in a notebook, in a terminal, or as lines of a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf, isnan
from typing import Any

from guc_pyomo.algorithms.history import Callback, Iteration
from guc_pyomo.running.printing import print_line

REDRAW = 0.1
LOG_EVERY = 5.0


def describe(step: Iteration) -> str:
    bound, cost = ("-" if isnan(value) else f"{value:,.2f}" for value in (step.bound, step.objective))
    word = "cost" if step._sense > 0 else "objective"
    gap = "-" if isnan(step.gap) else f"{step.gap:.3%}"
    return (
        f"{step.seconds:6.1f} s  {step.phase:<9} {step.iteration:>4}  bound {bound}  {word} {cost}  gap {gap}"
    )


@contextmanager
def showing_progress() -> Iterator[Callback]:
    with live_line() as (show, interval):
        shown: list[Iteration] = []
        latest: list[Iteration] = []

        def watch(step: Iteration) -> None:
            latest[:] = [step]
            since = step.seconds - shown[0].seconds if shown else inf
            if since >= interval or step.phase != shown[0].phase:
                shown[:] = [step]
                show(describe(step))

        yield watch
        if latest and latest[0] is not shown[0]:
            show(describe(latest[0]))


@contextmanager
def live_line() -> Iterator[tuple[Callable[[str], Any], float]]:
    """Yields a function that shows a line in place of the last, and the seconds to leave between lines."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        from IPython.display import display

        handle = display({"text/plain": "starting"}, raw=True, display_id=True)
        yield lambda text: handle.update({"text/plain": text}, raw=True), REDRAW
    elif sys.stderr is not None and sys.stderr.isatty():
        from rich.console import Console

        with Console(stderr=True).status("starting") as status:
            yield status.update, REDRAW
    else:
        yield lambda text: print_line(text, sys.stderr), LOG_EVERY

"""A bar with what a long run has reached, such as a simulation's date, and the time left."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from functools import partial

from guc_pyomo.case import Case
from guc_pyomo.running.printing import print_line
from guc_pyomo.running.progress import LOG_EVERY, live_line
from guc_pyomo.tables.errors import printable

_WIDTH = 24


def moment(case: Case, period: int) -> str:
    if case.timestamps is None:
        return f"period {period}"
    return f"{case.timestamps[period - 1]:%Y-%m-%d %H:%M}"


@contextmanager
def progress_bar(
    name: str, total: int, resumed: int, describe: Callable[[int], str]
) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with how much of the total is done. `describe` puts that into words."""
    began = time.perf_counter()
    shown = -LOG_EVERY
    with ExitStack() as stack:
        if multiprocessing.parent_process() is None:
            show, interval = stack.enter_context(live_line())
        else:  # workers share one terminal, so each writes whole lines
            show = partial(_print_labelled, printable(name))
            interval = LOG_EVERY

        def update(done: int) -> None:
            nonlocal shown
            seconds = time.perf_counter() - began
            if seconds < shown + interval and done < total:
                return
            shown = seconds
            bar = ("#" * (_WIDTH * done // total)).ljust(_WIDTH, "-")
            left = (
                timedelta(seconds=round(seconds * (total - done) / (done - resumed)))
                if done > resumed
                else "?"
            )
            show(f"|{bar}| {done / total:4.0%}  {describe(done)}  {left} left")

        update(resumed)
        yield update


def _print_labelled(label: str, text: str) -> None:
    print_line(f"{label} {text}", sys.stderr)

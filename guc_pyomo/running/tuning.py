"""Settings of the Python process that slow a solve down, and that are changed while one runs."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count

from threadpoolctl import ThreadpoolController

NEVER = 2**30
"""A threshold of the garbage collector that is never reached."""

_solves = count()


@contextmanager
def tuned_for_solving() -> Iterator[None]:
    """Collect only young garbage, and keep BLAS to one thread.

    Any other collection walks a modeler's Pyomo objects, for about as long as a solve takes.
    """
    young, middle, old = gc.get_threshold()
    if old == NEVER:  # another solve has changed the settings, and will put them back
        yield
        return
    if next(_solves) and gc.isenabled():
        gc.collect(1)  # what the last solve left, which a loop of solves would otherwise keep
    gc.set_threshold(young, NEVER, NEVER)
    try:
        with one_blas_thread():
            yield
    finally:
        gc.set_threshold(young, middle, old)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """BLAS gains nothing from threads on our vectors, and its idle ones spin on cores that others need."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()

"""Numba's build of the recursion, loaded in the background so that nothing has to wait for it."""

import os
import threading
from collections.abc import Callable
from inspect import isfunction
from typing import Any

from guc_pyomo.components.thermal.dp import convex, recursion

Kernel = Callable[..., None]

_lock = threading.Lock()
_loader: threading.Thread | None = None
_kernel: list[Kernel] = []


def _load() -> None:
    import numba
    from numba.extending import register_jitable

    for module in (convex, recursion):
        for function in vars(module).values():
            if isfunction(function) and function.__module__ == module.__name__:
                # Nothing allocates, and counting references to array views would triple the time.
                register_jitable(_nrt=False, error_model="numpy")(function)
    signature = (
        "void(i8[::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], i1[:, ::1], f8[:, :, ::1], f8[:, :, ::1],"
        " f8[:, :, ::1], f8[::1], f8[:, :, ::1], i8[:, ::1], f8[:, ::1])"
    )
    options: dict[str, Any] = {"nogil": True, "_nrt": False}
    try:
        kernel = numba.njit(signature, cache=True, **options)(recursion.solve_units)
    except (RuntimeError, OSError):  # nowhere to keep the cache
        kernel = numba.njit(signature, **options)(recursion.solve_units)
    _kernel.append(kernel)


def compiled(wait: float | None = 0.0) -> Kernel | None:
    """Start loading the compiled recursion; return it if it is ready within `wait` seconds."""
    global _loader
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return None
    with _lock:
        if _loader is None:
            _loader = threading.Thread(target=_load, name="guc-numba")
            _loader.start()
    _loader.join(wait)
    return loaded()


def loaded() -> Kernel | None:
    """The compiled recursion if this process already has it."""
    return _kernel[0] if _kernel else None

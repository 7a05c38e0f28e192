"""Numba's build of the recursion, loaded in the background so that nothing has to wait for it.

Compiling holds the GIL for seconds, so a child process does it while the solve goes on uncompiled.
"""

import atexit
import logging
import os
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from inspect import getfile, isfunction
from pathlib import Path
from typing import Any

from guc_pyomo.child import Child, child
from guc_pyomo.components.thermal.dp import cache, convex, layout, recursion, stage

log = logging.getLogger("guc_pyomo")

Kernel = Callable[..., None]

MODULES = (convex, layout, stage, recursion)
"""Their functions are compiled, and a change to any of them renews the cache."""
FINISHING = "Finishing the compilation of the unit DP, so that later runs are faster. Ctrl-C skips it."


def _dispatcher() -> Any:
    import numba

    options: dict[str, Any] = {"nogil": True, "_nrt": False, "no_cfunc_wrapper": True}
    return numba.njit(**options)(recursion.solve_units)


def _compile() -> Any:
    from numba.extending import register_jitable

    for module in MODULES:
        for function in vars(module).values():
            if isfunction(function) and function.__module__ == module.__name__:
                # Nothing allocates, and counting references to array views would triple the time.
                register_jitable(_nrt=False, error_model="numpy")(function)
    kernel = _dispatcher()
    kernel.compile(recursion.SIGNATURE)
    kernel.disable_compile()
    return kernel


def _build() -> bytes:
    """The machine code, in the form that Numba's own cache keeps it."""
    from numba.core.serialize import dumps

    (result,) = _compile().overloads.values()
    return dumps(result._reduce())


def _restore(code: bytes) -> Kernel:
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock

    kernel = _dispatcher()
    with global_compiler_lock:
        kernel.targetctx.refresh()
        kernel.add_overload(CompileResult._rebuild(kernel.targetctx, *pickle.loads(code)))
    kernel.disable_compile()
    return kernel


def _cache_name() -> str:
    import llvmlite
    import numba

    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    processor = _dispatcher().targetctx.codegen().magic_tuple()
    settings = [os.environ.get(f"NUMBA_{name}") for name in ("OPT", "BOUNDSCHECK")]
    sources = [Path(__file__), *(Path(getfile(module)) for module in MODULES)]
    return cache.name_for(sources, (versions, processor, settings))


class _Loader(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="numba-loader", daemon=True)
        self.kernel: Kernel | None = None
        self.child: Child | None = None
        self.folder: Path | None = None
        self.exiting = False

    def run(self) -> None:
        try:
            try:
                self._fetch()
            except Exception as error:  # no child process here, or a Numba that keeps its code otherwise
                if not self.exiting:
                    log.info("The unit DP is compiled in this process, and not kept: %s", error)
                    self.kernel = _compile()
        except Exception as error:
            log.warning("The unit DP could not be compiled, and runs far slower: %s", error)

    def _fetch(self) -> None:
        name = _cache_name()
        if (code := cache.read(name)) is None:
            self.folder = cache.writable()
            try:
                with child(_build) as self.child:
                    code = self.child.answer.result()
            finally:
                self.child = None
            if self.folder is not None:
                cache.write(self.folder / name, code)
        if not self.exiting:
            self.kernel = _restore(code)

    def finish(self) -> None:
        self.exiting = True
        try:
            while self.is_alive() and self.child is None:
                self.join(0.02)
            if self.is_alive() and self.folder is not None:
                with suppress(OSError, ValueError):  # nobody is listening
                    print(FINISHING, file=sys.stderr, flush=True)
                self.join()
        except KeyboardInterrupt:
            pass
        if (running := self.child) is not None:
            running.kill()
            self.join()


_lock = threading.Lock()
_loader: _Loader | None = None


def compiled(wait: float | None = 0.0) -> Kernel | None:
    """Start loading the compiled recursion; return it if it is ready within `wait` seconds."""
    global _loader
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return None
    with _lock:
        if _loader is None:
            _loader = _Loader()
            _loader.start()
    _loader.join(wait)
    return loaded()


def loaded() -> Kernel | None:
    """The compiled recursion if this process already has it."""
    return None if _loader is None else _loader.kernel


def compiling() -> bool:
    """Whether the recursion is seconds away, in another process, so that waiting would not help it."""
    return _loader is not None and _loader.child is not None


@atexit.register
def finish() -> None:
    """Before exit, see a compilation into the cache, or end it if there is nowhere to keep it."""
    if _loader is not None:
        _loader.finish()

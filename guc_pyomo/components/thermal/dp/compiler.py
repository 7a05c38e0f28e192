"""The compiled recursion: from the cache, or built in the background so that nothing has to wait for it.

Compiling holds the GIL for seconds, so a child process does it while the solve goes on uncompiled.
"""

import atexit
import logging
import os
import sys
import threading
from contextlib import suppress
from inspect import getfile
from pathlib import Path

import llvmlite

from guc_pyomo.components.thermal.dp import cache, machine_code
from guc_pyomo.components.thermal.dp.machine_code import Kernel
from guc_pyomo.processes.child import Child, child

log = logging.getLogger("guc_pyomo")

FINISHING = "Finishing the compilation of the unit DP, so that later runs are faster. Ctrl-C skips it."


def _cache_name() -> str:
    sources = [Path(getfile(module)) for module in (machine_code, *machine_code.MODULES)]
    return cache.name_for(sources, (llvmlite.__version__, machine_code.processor()))


class _Loader(threading.Thread):
    """It looks in the cache at once, and compiles only if it is started."""

    def __init__(self) -> None:
        super().__init__(name="numba-loader", daemon=True)
        self.kernel: Kernel | None = None
        self.child: Child | None = None
        self.folder: Path | None = None
        self.exiting = False
        with suppress(OSError, RuntimeError):  # no source files, or no executable memory
            if (code := cache.read(_cache_name())) is not None:
                self.kernel = machine_code.load(code)

    def run(self) -> None:
        try:
            try:
                self._build()
            except Exception as error:  # no child process here, or code that does not stand alone
                if not self.exiting:
                    log.info("The unit DP is compiled in this process, and not kept: %s", error)
                    self.kernel = machine_code.compile_here()
        except Exception as error:
            log.warning("The unit DP could not be compiled, and runs far slower: %s", error)

    def _build(self) -> None:
        name = _cache_name()
        self.folder = cache.writable()
        try:
            with child(machine_code.build) as self.child:
                code = self.child.answer.result()
        finally:
            self.child = None
        if self.folder is not None:
            cache.write(self.folder / name, code)
        if not self.exiting:
            self.kernel = machine_code.load(code)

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


def _is_disabled() -> bool:
    return os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"


def loaded() -> Kernel | None:
    """The compiled recursion, if this process or the cache has it."""
    global _loader
    if _is_disabled():
        return None
    with _lock:
        _loader = _loader or _Loader()
    return _loader.kernel


def compiled(wait: float | None = 0.0) -> Kernel | None:
    """Start compiling the recursion if need be; return it if it is ready within `wait` seconds."""
    if loaded() is None and _loader is not None and not _is_disabled():
        with _lock:
            if _loader.ident is None:
                _loader.start()
        _loader.join(wait)
    return loaded()


@atexit.register
def finish() -> None:
    """Before exit, see a compilation into the cache, or end it if there is nowhere to keep it."""
    if _loader is not None:
        _loader.finish()

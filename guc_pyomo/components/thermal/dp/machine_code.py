"""The recursion as an object file, which Numba builds and llvmlite alone loads.

Loading it is faster than importing Numba and reading Numba's own cache. `docs/explanation/architecture.md`
gives the measured saving.
"""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from inspect import isfunction
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from guc_pyomo.components.thermal import series
from guc_pyomo.components.thermal.dp import budgets, convex, entry, layout, plants, recursion, stage

Kernel = Callable[..., None]
"""Takes the arguments of `solve_units`."""

MODULES = (series, convex, layout, stage, recursion, plants, budgets, entry)
MOST_AXES = 5
ENTRY = "guc_solve_units"
TYPES = (np.int64, *[np.float64] * 7, np.int8, *[np.float64] * 7, np.int64, *[np.float64] * 4)
_CALLED = (
    *(convex.add, convex.convolve, stage.advance, recursion.dispatch_run, recursion.prune),
    *(budgets.price_budgets, budgets.use_of, budgets.room_of, budgets.clear),
)
"""Large functions with many callers. Inlining them would more than double the time to compile."""


def _compiled() -> Any:
    from numba import carray, cfunc, types
    from numba.extending import register_jitable

    for module in MODULES:
        for function in vars(module).values():
            if isfunction(function) and function.__module__ == module.__name__:
                # Nothing allocates, and counting references to array views would triple the time.
                register_jitable(_nrt=False, forceinline=function not in _CALLED, error_model="numpy")(
                    function
                )

    def from_pointers(p: Any, shapes: Any) -> None:
        n = carray(shapes, (len(TYPES), MOST_AXES))
        entry.solve_units(
            carray(p[0], n[0, 0], np.int64),
            carray(p[1], (n[1, 0], n[1, 1]), np.float64),
            carray(p[2], (n[2, 0], n[2, 1], n[2, 2]), np.float64),
            carray(p[3], (n[3, 0], n[3, 1], n[3, 2], n[3, 3]), np.float64),
            carray(p[4], (n[4, 0], n[4, 1], n[4, 2]), np.float64),
            carray(p[5], (n[5, 0], n[5, 1], n[5, 2]), np.float64),
            carray(p[6], (n[6, 0], n[6, 1], n[6, 2], n[6, 3], n[6, 4]), np.float64),
            carray(p[7], (n[7, 0], n[7, 1], n[7, 2]), np.float64),
            carray(p[8], (n[8, 0], n[8, 1]), np.int8),
            carray(p[9], (n[9, 0], n[9, 1], n[9, 2]), np.float64),
            carray(p[10], (n[10, 0], n[10, 1], n[10, 2]), np.float64),
            carray(p[11], (n[11, 0], n[11, 1], n[11, 2]), np.float64),
            carray(p[12], (n[12, 0], n[12, 1], n[12, 2]), np.float64),
            carray(p[13], n[13, 0], np.float64),
            carray(p[14], (n[14, 0], n[14, 1], n[14, 2]), np.float64),
            carray(p[15], (n[15, 0], n[15, 1], n[15, 2], n[15, 3]), np.float64),
            carray(p[16], (n[16, 0], n[16, 1], n[16, 2]), np.int64),
            carray(p[17], (n[17, 0], n[17, 1], n[17, 2]), np.float64),
            carray(p[18], (n[18, 0], n[18, 1], n[18, 2]), np.float64),
            carray(p[19], (n[19, 0], n[19, 1]), np.float64),
            carray(p[20], (n[20, 0], n[20, 1]), np.float64),
        )

    signature = types.void(types.CPointer(types.voidptr), types.CPointer(types.int64))
    return cfunc(signature, error_model="numpy")(from_pointers)


def build() -> bytes:
    """Optimised as a whole, which inlines the small functions and proves that none of them raises."""
    compiled = _compiled()
    machine = _machine()
    code = llvm.parse_assembly(compiled.inspect_llvm())
    code.get_function(compiled.native_name).name = ENTRY
    for part in (*code.functions, *code.global_variables):
        if not part.is_declaration and part.name != ENTRY and not part.name.startswith("llvm."):
            part.linkage = "internal"
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(code, passes)
    parts = (*code.functions, *code.global_variables)
    if needed := [p.name for p in parts if p.is_declaration and not p.name.startswith("llvm.")]:
        raise RuntimeError(f"the machine code would need {', '.join(needed)}")
    return bytes(machine.emit_object(code))


def compile_here() -> Kernel:
    """Through Numba's own engine, with nothing to keep."""
    compiled = _compiled()
    return _kernel(compiled.address, compiled)


def load(code: bytes) -> Kernel:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return _kernel(engine.get_function_address(ENTRY), engine)


def _kernel(address: int, owner: object) -> Kernel:
    function: Any = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(address)  # it releases the GIL
    function.owner = owner

    def kernel(*arrays: np.ndarray) -> None:
        shapes = np.zeros((len(TYPES), MOST_AXES), np.int64)
        for array, kind, shape in zip(arrays, TYPES, shapes, strict=True):
            if array.dtype != kind or not array.flags.c_contiguous:
                raise TypeError("the compiled DP takes contiguous arrays of its own types")
            shape[: array.ndim] = array.shape
        addresses = np.array([array.ctypes.data for array in arrays], np.uintp)
        function(addresses.ctypes.data, shapes.ctypes.data)

    return kernel


def processor() -> tuple[str, str, str]:
    features = ""
    with suppress(RuntimeError):  # LLVM cannot tell on some platforms
        features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    return llvm.Target.from_triple(triple).create_target_machine(
        name, features, opt=3, reloc="static" if triple.startswith("x86") else "default", jit=True
    )

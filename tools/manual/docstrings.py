"""Run the examples in the docstrings of the public names."""

import doctest
import inspect
from collections.abc import Iterator
from contextlib import chdir
from tempfile import TemporaryDirectory
from typing import Any

import guc_pyomo as guc

FIRST = (
    "Case",
    "read_case",
    "example",
    "solve",
    "Result",
    "read_result",
    "validate",
    "build_model",
    "simulate",
)
"""The names that most users need. The reference has them before the rest, and functions before classes."""


def public_objects() -> Iterator[tuple[str, Any]]:
    """Each public function and class, under its shortest name."""
    seen = []
    for module in (guc, guc.blocks, guc.dual, guc.results, guc.scenarios):
        for name in sorted(module.__all__, key=lambda name: ((*FIRST, name).index(name), name[0].isupper())):
            if callable(found := getattr(module, name)) and found not in seen:
                seen.append(found)
                yield f"{module.__name__}.{name}", found


def failed_examples() -> list[str]:
    """The names whose example is missing or wrong. Each example has `guc`, and an empty folder."""
    failed, runner = [], doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for name, found in public_objects():
        tests = doctest.DocTestFinder().find(found, name, inspect.getmodule(found), globs={"guc": guc})
        with TemporaryDirectory() as folder, chdir(folder):
            if ">>>" not in (found.__doc__ or "") or sum(runner.run(test).failed for test in tests):
                failed.append(name)
    return failed


def python_reference(module: str) -> str:
    """Directives from which mkdocstrings writes the reference of a module's public names."""
    lines = []
    for name, found in public_objects():
        if name.rpartition(".")[0] == module:
            short = name.replace("guc_pyomo", "guc")
            path = f"{found.__module__}.{found.__name__}"
            lines.append(
                f"::: {path}\n    options:\n      heading: {short}\n      toc_label: {found.__name__}"
            )
    return "\n\n".join(lines)

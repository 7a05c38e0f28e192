"""How surface.json in each of tests/release* was made: run this there, with that release."""

import dataclasses
import inspect
import json
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

MODULES = ("guc_pyomo", "guc_pyomo.blocks", "guc_pyomo.dual", "guc_pyomo.results", "guc_pyomo.scenarios")
"""Releases 1 and 2 lack the last."""


def parameters(function):
    """The names of those that can be given by position, in order, and of those that need a keyword."""
    listed = [p for p in inspect.signature(function).parameters.values() if not p.name.startswith("_")]
    return {
        "positional": [p.name for p in listed if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)],
        "keywords": [p.name for p in listed if p.kind is p.KEYWORD_ONLY],
    }


def surface():
    """Every public name, with its parameters, its dataclass fields and its methods."""
    found = {}
    for module in map(import_module, filter(find_spec, MODULES)):
        for name in sorted(module.__all__):
            value, key = getattr(module, name), f"{module.__name__}:{name}"
            is_class = inspect.isclass(value)
            is_plain_error = is_class and issubclass(value, Exception) and "__init__" not in vars(value)
            found[key] = parameters(value) if callable(value) and not is_plain_error else {}
            if dataclasses.is_dataclass(value):
                found[key]["fields"] = [f.name for f in dataclasses.fields(value) if f.name[0] != "_"]
            for member, inner in vars(value).items() if is_class else ():
                if member[0] != "_" and (inspect.isfunction(inner) or isinstance(inner, property)):
                    found[f"{key}.{member}"] = parameters(inner) if inspect.isfunction(inner) else {}
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in surface().items())
    Path("surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

"""The parameters of the method objects: their order, and how two sets of them are compared."""

import ast
from dataclasses import field as make_field
from dataclasses import fields, make_dataclass
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

_CLASSES: dict[str, type] = {}


def positional(cls: Class) -> Class:
    """Let a frozen dataclass take all its fields by position, so that `cls(*astuple(method))` is a copy.

    A dataclass lists inherited fields first, even keyword-only ones. Here those come last. A field whose
    metadata has the release `since` which it exists comes after all older ones, which so keep their places.
    """
    ordered = sorted(fields(cls), key=lambda entry: (entry.metadata.get("since", 0), bool(entry.kw_only)))
    specified: Any = [
        (entry.name, entry.type, make_field(default=entry.default, default_factory=entry.default_factory))
        for entry in ordered
    ]
    checks = {"__post_init__": cls.__post_init__}  # type: ignore[attr-defined]
    twin = make_dataclass(cls.__name__, specified, frozen=True, namespace=checks)
    cls.__init__ = twin.__init__  # type: ignore[misc]
    cls.__dataclass_fields__ = {entry.name: entry for entry in ordered}  # type: ignore[attr-defined]
    _CLASSES[cls.__name__] = cls
    return cls


def is_same_method(stored: str, asked: str) -> bool:
    """Whether the repr of a method, perhaps written by an earlier release, describes the one now asked for.

    A parameter that the stored method lacks has to be at its default. One that is gone does not count.
    """
    try:
        name, old = _parameters(stored)
        new_name, new = _parameters(asked)
        defaults = _parameters(repr(_CLASSES[new_name]()))[1]
    except (SyntaxError, ValueError, KeyError):
        return stored == asked
    return name == new_name and all(old.get(key, defaults.get(key)) == value for key, value in new.items())


def _parameters(text: str) -> tuple[str, dict[str | None, str]]:
    call = ast.parse(text, mode="eval").body
    if not isinstance(call, ast.Call):
        raise ValueError(text)
    return ast.unparse(call.func), {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}

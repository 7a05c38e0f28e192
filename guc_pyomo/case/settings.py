"""The settings of a case: case.toml, the sheet "case" of a workbook, or keywords."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from . import limits
from .cells import BadCell, as_number, as_text, is_blank, name_fault
from .errors import Findings, quoted
from .schema import FORMAT, SETTINGS
from .spelling import Names

READING_OPTIONS = ("decimal", "encoding")
_DEFAULTS = {"period_hours": None, "base_mva": 100.0, "loss_price": 0.0, "shed_price": None}
_POSITIVE = {"period_hours": (1e-4, 1e4), "base_mva": (1e-6, 1e9)}


def match_settings(typed: Iterable[tuple[str, Any]], source: str, found: Findings) -> dict[str, Any]:
    """The settings under our names, without the blank ones."""
    names = Names(("format", *SETTINGS, *READING_OPTIONS))
    matched = {}
    for key, value in typed:
        name = names.find(key)
        if name is None:
            found.refuse(source, f"unknown setting {quoted(key)}{names.hint(key)}")
        elif name in matched:
            found.refuse(source, f"{name} is set twice")
        elif not is_blank(value):
            matched[name] = value
    if as_text(version := matched.pop("format", FORMAT)) != str(FORMAT):
        found.refuse(f"{source}, format", f"this version reads format {FORMAT}, not {quoted(version)}")
    if matched.get("decimal", ".") not in (".", ","):
        found.refuse(f"{source}, decimal", f'must be "." or ",", not {quoted(matched.pop("decimal"))}')
    return matched


def read_settings(given: Mapping[str, Any], source: str, found: Findings) -> dict[str, Any]:
    """Typed settings. period_hours stays None if not given, since time stamps may tell it."""
    settings: dict[str, Any] = dict(_DEFAULTS)
    for name in SETTINGS:
        where = f"{source}, {name}" if source else name
        if name not in _DEFAULTS:
            settings[name] = as_text(given.get(name))
            if fault := name_fault(settings[name]):
                found.refuse(where, fault)
        elif given.get(name) is not None:
            try:
                settings[name] = _number(name, given[name], given.get("decimal", "?."))
            except BadCell as error:
                found.refuse(where, str(error))
    return settings


def _number(name: str, cell: Any, mark: str) -> float:
    value = as_number(cell, mark)
    lowest, highest = _POSITIVE.get(name, (0.0, limits.MAGNITUDE))
    if not math.isfinite(value):
        raise BadCell(f"{value} is not a finite number")
    if value < 0:
        raise BadCell(f"{value:g} is negative")
    if not lowest <= value <= highest:
        raise BadCell(f"{value:g} is outside {lowest:g}..{highest:g}")
    return value

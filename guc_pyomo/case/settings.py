"""The settings of a case: case.toml, the sheet "case" of a workbook, or keywords."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from guc_pyomo.tables import limits
from guc_pyomo.tables.cells import BadCell, as_flag, as_number, as_text, is_blank, name_fault
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.schema import FORMAT
from guc_pyomo.tables.spelling import Names


class Setting(NamedTuple):
    default: str | bool | float | None
    """Its type is the setting's; None is a number that may be left out."""
    lowest: float = 0.0
    highest: float = limits.MAGNITUDE
    since: int = 1


SETTINGS = {
    "name": Setting(""),
    "currency": Setting(""),
    "period_hours": Setting(None, 1e-4, 1e4),
    "base_mva": Setting(100.0, 1e-6, 1e9),
    "loss_price": Setting(0.0),
    "shed_price": Setting(None),
    "surplus_price": Setting(None, since=2),
    "n_minus_1": Setting(False, since=2),
    "reserve_hours": Setting(None, 1e-4, 1e6, since=2),
    "count_transit": Setting(False, since=2),
    "convexify": Setting(False, since=2),
    "co2_price": Setting(0.0, since=3),
    "risk_weight": Setting(0.0, 0.0, 1.0, since=4),
    "risk_share": Setting(0.05, 1e-6, 1.0, since=4),
    "shared_commitment": Setting(True, since=4),
    "losses": Setting(False, since=4),
}
READING_OPTIONS = ("decimal", "encoding")


def match_settings(typed: Iterable[tuple[str, Any]], source: str, found: Findings) -> dict[str, Any]:
    """The settings of a file under our names, without the blank ones."""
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
    version = matched["format"] = read_format(matched.get("format"), f"{source}, format", found)
    for name, setting in SETTINGS.items():
        if name in matched and setting.since > version:
            found.refuse(f"{source}, {name}", f"needs format = {setting.since}, but the case says {version}")
    if matched.get("decimal", ".") not in (".", ","):
        found.refuse(f"{source}, decimal", f'must be "." or ",", not {quoted(matched.pop("decimal"))}')
    return matched


def read_format(stated: Any, where: str, found: Findings) -> int:
    """The newest, unless another is stated."""
    if as_text(stated) in map(str, range(1, FORMAT + 1)):
        return int(as_text(stated))
    if stated is not None:
        found.refuse(where, f"this version reads formats 1 to {FORMAT}, not {quoted(stated)}")
    return FORMAT


def read_settings(given: Mapping[str, Any], source: str, found: Findings) -> dict[str, Any]:
    """Typed settings. period_hours stays None if not given, since time stamps may tell it."""
    settings = {name: setting.default for name, setting in SETTINGS.items()}
    for name, setting in SETTINGS.items():
        if given.get(name) is not None:
            try:
                settings[name] = _typed(setting, given[name], given.get("decimal", "?."))
            except BadCell as error:
                found.refuse(f"{source}, {name}" if source else name, str(error))
    return settings


def _typed(setting: Setting, cell: Any, mark: str) -> str | bool | float:
    if isinstance(setting.default, bool):
        return as_flag(cell)
    if isinstance(setting.default, str):
        if fault := name_fault(as_text(cell)):
            raise BadCell(fault)
        return as_text(cell)
    value = as_number(cell, mark)
    if not math.isfinite(value):
        raise BadCell(f"{value} is not a finite number")
    if value < 0:
        raise BadCell(f"{value:g} is negative")
    if not setting.lowest <= value <= setting.highest:
        raise BadCell(f"{value:g} is outside {setting.lowest:g}..{setting.highest:g}")
    return value

"""Reading a pglib-uc JSON file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from guc_pyomo.case.assemble import Draft
from guc_pyomo.tables import limits
from guc_pyomo.tables.errors import CaseError, Findings, quoted
from guc_pyomo.tables.schema import SYSTEM_BUS
from guc_pyomo.tables.sheet import Sheet
from guc_pyomo.tables.spelling import Names
from guc_pyomo.tables.wording import some

_AS_IS = {
    "p_min": "power_output_minimum",
    "p_max": "power_output_maximum",
    "min_up": "time_up_minimum",
    "min_down": "time_down_minimum",
    "ramp_up": "ramp_up_limit",
    "ramp_down": "ramp_down_limit",
    "must_run": "must_run",
}
_INITIAL = ("unit_on_t0", "time_up_t0", "time_down_t0", "power_output_t0")
_NUMBERS = (*_AS_IS.values(), *_INITIAL, "ramp_startup_limit", "ramp_shutdown_limit")
_UNIT_KEYS = (*_NUMBERS, "startup", "piecewise_production")
_RENEWABLE_KEYS = ("power_output_minimum", "power_output_maximum")
_JUST_NOW = 1e-12  # hours, for a unit that has been in its state for 0 periods


def fill_from_pglib(draft: Draft, data: Any, source: str) -> None:
    found = draft.found
    required = ("demand", "thermal_generators")
    optional = ("time_periods", "reserves", "renewable_generators")
    if not isinstance(data, dict) or not data.keys() & required:
        raise CaseError(
            f"{source}: is not a pglib-uc case: it has no demand and no thermal_generators; "
            "nor a UnitCommitment.jl one: it has no Parameters, Buses or Generators; "
            "nor one of Egret's: it has no elements and system"
        )
    _has_keys(data, required, optional, source, found)
    found.raise_problems()

    demand = data["demand"]
    count = data.get("time_periods", len(demand) if isinstance(demand, list) else 0)

    def series(label: str, columns: dict[str, Any]) -> Sheet:
        for name, values in columns.items():
            if not isinstance(values, list):
                found.refuse(f"{source}, {label}, {name}", "must be a list, with a number for each period")
            elif len(values) != count:
                cause = f"has {len(values)} periods, but time_periods is {quoted(count)}"
                found.refuse(f"{source}, {label}, {name}", cause)
        if found.problems or not columns:
            return Sheet(source, [], [], [])
        periods = np.arange(1, int(count) + 1)
        cells = [periods, *map(_cells, columns.values())]
        return Sheet(f"{source}, {label}", ["period", *columns], cells, periods.tolist())

    units = _devices(data, "thermal_generators", _UNIT_KEYS, source, found)
    renewables = _devices(data, "renewable_generators", _RENEWABLE_KEYS, source, found)
    draft.sheets = {
        "load": series("demand", {SYSTEM_BUS: demand}),
        "reserves": series("reserves", {"up": data["reserves"]} if "reserves" in data else {}),
        "thermal": _thermal(units, f"{source}, thermal_generators", found),
        "cost_curves": _points(units, "piecewise_production", ("mw", "power"), source, found),
        "startup_costs": _points(units, "startup", ("lag", "hours_off"), source, found),
        "renewables": _sheet(f"{source}, renewable_generators", {"name": _cells(list(renewables))}),
    }
    for table, key in zip(("renewable_min", "renewable_max"), _RENEWABLE_KEYS, strict=True):
        draft.sheets[table] = series(key, {name: unit[key] for name, unit in renewables.items()})
    found.raise_problems()


def _has_keys(
    item: Any, required: Sequence[str], optional: Sequence[str], where: str, found: Findings
) -> bool:
    if not isinstance(item, dict):
        found.refuse(where, f"must be an object with {', '.join(required)}")
        return False
    missing = [key for key in required if key not in item]
    unknown = item.keys() - required - set(optional)
    for key in missing:
        near = Names(unknown).nearest(key, 0.8)
        found.refuse(
            where, f"{key} is missing" + (f"; is {quoted(near)} a misspelling of it?" if near else "")
        )
    for key in sorted(unknown):
        if near := Names(set(optional) - item.keys()).nearest(key, 0.8):
            found.refuse(where, f"unknown key {quoted(key)}; did you mean {quoted(near)}?")
        else:
            found.warn(
                where.split(",")[0], f"the key {quoted(key)} is not part of pglib-uc, and was not read"
            )
    return not missing


def _devices(
    data: dict[str, Any], key: str, keys: Sequence[str], source: str, found: Findings
) -> dict[str, Any]:
    devices = data.get(key, {})
    if not isinstance(devices, dict):
        found.refuse(f"{source}, {key}", "must be an object, with an entry for each name")
        return {}
    limits.hold(f"{source}, {key}", "units", len(devices), limits.NAMES)
    return {
        name: device
        for name, device in devices.items()
        if _has_keys(device, keys, ("name",), f"{source}, {key}, {name}", found)
    }


def _cells(values: list[Any]) -> np.ndarray:
    if set(map(type, values)) <= {int, float}:
        try:
            return np.array(values, dtype=float)
        except OverflowError:
            pass
    return np.fromiter(values, dtype=object, count=len(values))


def _sheet(source: str, columns: dict[str, np.ndarray]) -> Sheet:
    count = len(next(iter(columns.values())))
    return Sheet(source, list(columns), list(columns.values()), range(1, count + 1))


def _thermal(units: dict[str, Any], source: str, found: Findings) -> Sheet:
    given = {}
    for key in _NUMBERS:
        values = [int(unit[key]) if isinstance(unit[key], bool) else unit[key] for unit in units.values()]
        given[key] = _cells(values)
        if given[key].dtype == object or not np.isfinite(given[key]).all():
            for name, value in zip(units, values, strict=True):
                if type(value) not in (int, float) or abs(value) > limits.MAGNITUDE:
                    found.refuse(f"{source}, {name}, {key}", f"{quoted(value)} is not a finite number")
            given[key] = np.zeros(len(units))
    columns = {"name": _cells(list(units))} | {ours: given[theirs] for ours, theirs in _AS_IS.items()}
    on = given["unit_on_t0"] != 0
    hours = np.maximum(np.where(on, given["time_up_t0"], given["time_down_t0"]), _JUST_NOW)
    is_unused = ~on & (given["power_output_t0"] > 0)
    if names := [name for name, unused in zip(units, is_unused, strict=True) if unused]:
        found.warn(source, f"power_output_t0 has no effect on a unit that is off ({some(names, 3)})")
    columns["initial_hours"] = np.where(on, hours, -hours)
    columns["initial_power"] = np.where(on, given["power_output_t0"], 0.0)
    columns["startup_limit"] = np.minimum(given["ramp_startup_limit"], columns["p_min"] + columns["ramp_up"])
    columns["shutdown_limit"] = np.minimum(
        given["ramp_shutdown_limit"], columns["p_min"] + columns["ramp_down"]
    )
    # Before a stop, pglib-uc's ramp holds power alone, and its shutdown limit holds the reserve too.
    with_reserve = given["ramp_shutdown_limit"]
    differs = np.minimum(with_reserve, columns["p_max"]) > columns["shutdown_limit"]
    columns["shutdown_reserve_limit"] = np.where(differs, with_reserve, np.nan)
    return _sheet(source, columns)


def _points(units: dict[str, Any], key: str, along: tuple[str, str], source: str, found: Findings) -> Sheet:
    """Each unit's list of points as one long table. `along` is their name and ours for the abscissa."""
    theirs, ours = along
    names = []
    positions = []
    costs = []
    for name, unit in units.items():
        try:
            if not isinstance(unit[key], list):
                raise TypeError
            points = [(point[theirs], point["cost"]) for point in unit[key]]
        except (TypeError, KeyError):
            cause = f"must be a list of objects with {theirs} and cost"
            found.refuse(f"{source}, thermal_generators, {name}, {key}", cause)
            continue
        for point in (point for point in unit[key] if len(point) > 2):
            _has_keys(point, (theirs, "cost"), (), f"{source}, thermal_generators, {name}, {key}", found)
        for position, cost in points:
            names.append(name)
            positions.append(position)
            costs.append(cost)
    return _sheet(f"{source}, {key}", {"unit": _cells(names), ours: _cells(positions), "cost": _cells(costs)})

"""From raw sheets and settings to the checked, normalised attributes of a Case."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from . import limits, rules
from .curves import warn_of_curves
from .errors import Findings, quoted
from .records import Table, read_records
from .schema import EXPONENTS, RECORDS, RESERVES, SERIES
from .series import TimeTable, check_alignment, period_frame, read_series
from .settings import read_settings
from .sheet import Sheet
from .spelling import Names


@dataclass
class Draft:
    """What a reader found, not yet checked. A table that could not be read at all is in `unread`."""

    sheets: dict[str, Sheet] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    settings_source: str = ""
    found: Findings = field(default_factory=Findings)
    unread: set[str] = field(default_factory=set)
    default_hours: float = 1.0


def assemble(draft: Draft) -> dict[str, Any]:
    """The attributes of the case; or one CaseError with every problem."""
    found, sheets = draft.found, draft.sheets
    settings = read_settings(draft.settings, draft.settings_source, found)
    tables = {name: read_records(name, sheets.get(name), settings["currency"], found) for name in RECORDS}
    names = {
        name: Names(tables[name].keys) if tables[name].has_key and name not in draft.unread else None
        for name in ("thermal", "renewables", "reservoirs", "buses")
    }
    series = _read_all_series(draft, names)
    load = series.get("load")
    _check_records(tables, names)
    if "lines" in sheets:
        buses = _bus_names(load, tables["buses"]) if load and names["buses"] else None
        devices = [tables[name] for name in ("thermal", "renewables", "reservoirs")]
        rules.check_network(tables["lines"], devices, buses)
    if "renewable_max" not in draft.unread:
        _check_renewables(tables["renewables"], series, "renewable_max" in sheets)
    if load:
        headings = np.array(list(load.values), dtype=object)
        for total in headings[rules.totals(headings, np.array(list(load.values.values())))]:
            cause = "is the total of the other columns, and would double the load; remove it"
            found.refuse(load.sheet.where(column=total), cause)
        settings["period_hours"] = _period_hours(settings["period_hours"], series, draft)
    found.raise_problems()
    assert load is not None

    n_periods = len(load.sheet.rows)
    size = len(load.values) + sum(len(t.keys) for t in tables.values() if t.schema.is_named)
    limits.hold("the case", "periods x devices", n_periods * size, limits.CELLS)
    if not any(len(tables[name].keys) for name in ("thermal", "renewables", "reservoirs")):
        found.warn("the case", "has no thermal unit, renewable or reservoir")
    for column in EXPONENTS:
        tables["production"].values[column] = tables["production"][column].astype(int)
    frames = {name: table.frame() for name, table in tables.items()}
    columns = {"load": list(load.values), "reserves": list(RESERVES)}
    columns |= {name: list(tables[schema.of].keys) for name, schema in SERIES.items() if schema.of}
    for name in SERIES:
        frames[name] = period_frame(series[name].values if name in series else {}, columns[name], n_periods)
    warn_of_curves(frames, settings["period_hours"], found)
    return settings | frames | {"has_network": "lines" in sheets, "timestamps": load.periods.stamps}


def _read_all_series(draft: Draft, names: Mapping[str, Names | None]) -> dict[str, TimeTable]:
    series: dict[str, TimeTable] = {}
    for name, schema in SERIES.items():
        sheet = draft.sheets.get(name)
        if sheet is None or (name != "load" and len(sheet.header) <= (0 if len(sheet.rows) else 1)):
            continue
        known = Names(RESERVES) if name == "reserves" else names.get(schema.of)
        table = read_series(name, sheet, known, draft.found)
        if table is None:
            draft.unread.add(name)
        elif name == "load" and not table.values:
            draft.found.refuse(sheet.source, "there is no column of load beside period")
        elif name != "load" and not table.values:
            continue
        elif "load" not in series or check_alignment(table, series["load"], draft.found):
            series[name] = table
        else:
            draft.unread.add(name)
    return series


def _check_records(tables: Mapping[str, Table], names: Mapping[str, Names | None]) -> None:
    if units := names["thermal"]:
        rules.resolve(tables["cost_curves"], "unit", units, "thermal unit")
        rules.resolve(tables["startup_costs"], "unit", units, "thermal unit")
    if plants := names["reservoirs"]:
        rules.resolve(tables["head_curves"], "reservoir", plants, "reservoir")
        rules.resolve(tables["production"], "reservoir", plants, "reservoir")
    rules.check_thermal(tables["thermal"])
    rules.check_cost_curves(tables["cost_curves"], tables["thermal"])
    rules.check_startup_costs(tables["startup_costs"])
    rules.check_reservoirs(tables["reservoirs"])
    rules.check_head_curves(tables["head_curves"])
    rules.check_production(tables["production"])


def _bus_names(load: TimeTable, buses: Table) -> Names:
    """All buses. A load column that only differs in spelling from a row of buses takes that row's name."""
    listed = Names(buses.keys)
    renamed = {listed.find(name) or name: values for name, values in load.values.items()}
    if len(renamed) == len(load.values) and not listed.exact.keys() & load.values.keys():
        load.values = renamed
    names = Names([*load.values, *buses.keys])
    limits.hold(buses.sheet.source, "buses", len(names.exact), limits.NAMES)
    return names


def _check_renewables(units: Table, series: Mapping[str, TimeTable], has_maxima: bool) -> None:
    most = series["renewable_max"].values if "renewable_max" in series else {}
    lacks = "has no column in renewable_max" if has_maxima else "needs the table renewable_max"
    missing = np.array([bool(name) and name not in most for name in units.keys], dtype=bool)
    units.refuse(missing, "name", lambda i: f"{quoted(units.keys[i])} {lacks}")
    if least := series.get("renewable_min"):
        for name, low in least.values.items():
            if name in most and len(low) == len(most[name]):
                for row in np.flatnonzero(low > most[name]).tolist():
                    cause = f"{low[row]:.10g} is above renewable_max {most[name][row]:.10g}"
                    units.found.refuse(least.sheet.where(row, name), cause)


def _period_hours(given: float | None, series: Mapping[str, TimeTable], draft: Draft) -> float:
    hours, origin = given, "period_hours is"
    for table in series.values():
        step = table.periods.hours
        if step and hours is None:
            hours, origin = step, f"those of {table.sheet.source} are"
        elif step and hours and abs(step - hours) > 1e-3 * step:
            cause = f"the time stamps are {step:g} h apart, but {origin} {hours:g}"
            draft.found.refuse(table.sheet.where(column="period"), cause)
    return hours or draft.default_hours

"""From raw sheets and settings to the checked, normalised attributes of a Case."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case.outages import check_outages
from guc_pyomo.case.reliability import check_reliability
from guc_pyomo.case.scenario_series import (
    check_probabilities,
    refuse_scenarios_as_columns,
    split_by_scenario,
    stacked,
    warn_if_nothing_varies,
)
from guc_pyomo.case.schema import is_built_in, schemas
from guc_pyomo.case.settings import read_settings
from guc_pyomo.components.registry import registered
from guc_pyomo.data.case import attribute
from guc_pyomo.tables import limits, rules
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.records import MISSPELT, Table, read_records
from guc_pyomo.tables.schema import FORMAT, Records, Series, records_for
from guc_pyomo.tables.series import TimeTable, check_alignment, period_frame, read_series
from guc_pyomo.tables.sheet import Sheet, warn_of_rows_above_header
from guc_pyomo.tables.spelling import Names, split_unit
from guc_pyomo.tables.stamps import Calendar
from guc_pyomo.tables.wording import counted, some

_OF_A_BLANK = re.compile("is blank|is required")
_MOST_SLIPS = 3
"""More unknown names than this are put down to a missing table, and not to slips of the pen."""


@dataclass
class Draft:
    """What a reader found, not yet checked. A table that could not be read at all is in `unread`."""

    sheets: dict[str, Sheet] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    settings_source: str = ""
    found: Findings = field(default_factory=Findings)
    unread: set[str] = field(default_factory=set)
    own_columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    blanks_are_told: bool = False
    """Whether the reader has left blanks where it refused a cell, so that they need not be refused again."""
    default_hours: float = 1.0
    default_stamps: pd.DatetimeIndex | None = None
    """Kept if the load has none, and its periods are as many and as long."""


def assemble(draft: Draft) -> dict[str, Any]:
    """The attributes of the case, less its absent tables; or one CaseError with every problem."""
    found = draft.found
    sheets = draft.sheets
    told = len(found.problems)
    settings = read_settings(draft.settings, draft.settings_source, found)
    has_fuels = "fuels" in sheets and len(sheets["fuels"].rows) > 0 and is_built_in("fuels")
    own = _own_columns(draft)
    for sheet in sheets.values():
        warn_of_rows_above_header(sheet, found)
    records = {
        name: read_records(
            name,
            records_for(schema, has_fuels),
            sheets.get(name),
            settings["currency"],
            found,
            own.get(name, ()),
        )
        for name, schema in schemas().items()
        if isinstance(schema, Records)
    }
    reading = Reading(records, {}, settings, found, set(sheets), draft.unread, n_periods=1)
    reading.format = draft.settings.get("format") or FORMAT
    by_scenario = split_by_scenario(reading, sheets)
    _read_all_series(reading, sheets | {name: own[0] for name, own in by_scenario.items()})
    has_network = "lines" in sheets or len(records["links"].keys) > 0
    load = reading.series.get("load")
    stamps = None
    if load:
        reading.n_periods = len(load.sheet.rows)
        size = len(load.values) + sum(len(t.keys) for t in records.values() if t.schema.is_named)
        limits.hold("the case", "periods x devices", reading.n_periods * size, limits.CELLS)
        hours = settings["period_hours"] = _period_hours(settings["period_hours"], reading.series, draft)
        periods = load.periods
        stamps = periods.stamps
        if stamps is None:
            stamps = _earlier_stamps(draft, reading.n_periods, hours)
            _warn_of_unequal_stamps(reading)
        if "outages" in sheets:
            calendar = Calendar(stamps, hours, periods.day_first, periods.are_intervals, periods.are_ends)
            check_outages(reading, calendar)
    if "reliability" in sheets and is_built_in("reliability"):
        check_reliability(reading)
    _resolve_references(reading, has_network)
    for component in registered():
        if not sheets.keys().isdisjoint(component.tables()):
            component.check_tables(reading)
    if is_built_in("scenarios"):
        check_probabilities(reading)
        if "load" not in by_scenario and not has_network:
            refuse_scenarios_as_columns(reading)
    if told and draft.blanks_are_told:
        found.problems[told:] = [text for text in found.problems[told:] if not _OF_A_BLANK.search(text)]
    found.raise_problems()
    frames = _frames(reading) | _frames_by_scenario(reading, by_scenario)
    if is_built_in("scenarios"):
        warn_if_nothing_varies(reading, frames)
    if not any(len(table.keys) and "bus" in table.schema.by_name for table in records.values()):
        found.warn("the case", "has no thermal unit, renewable or reservoir")
    return (
        settings
        | frames
        | {"has_network": has_network, "timestamps": stamps, "own_columns": own}
        | {"has_fuels": has_fuels}
    )


def _frames_by_scenario(reading: Reading, by_scenario: dict[str, list[Sheet]]) -> dict[str, pd.DataFrame]:
    """Read and check the further scenarios. `reading` has the first."""
    if not by_scenario:
        return {}
    names = pd.Index(reading["scenarios"].keys, dtype=str)
    first = dict(reading.series)
    tables = {table.partition(".")[0] for table in by_scenario}
    owners = [component for component in registered() if tables & component.tables().keys()]
    frames = {table: [_series_frame(reading, table)] for table in by_scenario if table in first}
    for k in range(1, len(names)):
        _read_all_series(reading, {table: own[k] for table, own in by_scenario.items()})
        if "load" in by_scenario and not reading.found.problems:
            check_alignment(reading.series["load"], first["load"], reading.found)
        for component in owners if not reading.found.problems else ():
            component.check_tables(reading)
        reading.found.raise_problems()
        for table, own in frames.items():
            own.append(_series_frame(reading, table))
    stacks = {attribute(table): stacked(own, names) for table, own in frames.items()}
    if "load" in stacks:  # each scenario's columns have the spelling that the first one's were given
        stacks["load"] = stacked(
            [f.set_axis(frames["load"][0].columns, axis=1) for f in frames["load"]], names
        )
    return stacks


def _earlier_stamps(draft: Draft, n_periods: int, hours: float) -> pd.DatetimeIndex | None:
    """The time stamps of the case that is being changed, if they still fit it."""
    stamps = draft.default_stamps
    if stamps is None:
        return None
    steps = (stamps[1:] - stamps[:-1]).total_seconds() / 3600
    # The only step of two periods may be that of a clock change.
    is_as_long = np.isclose(steps, hours, rtol=1e-3).any() if len(steps) > 1 else hours == draft.default_hours
    if is_as_long and len(stamps) == n_periods:
        return stamps
    cause = (
        f"they do not fit {counted(n_periods, 'period')} of {hours:g} h, which last {n_periods * hours:g} h"
    )
    draft.found.warn("load", f"the time stamps from {stamps[0]} to {stamps[-1]} are dropped, since {cause}")
    return None


def _warn_of_unequal_stamps(reading: Reading) -> None:
    """Where the load has no time stamps, nothing else compares those of the other series."""
    stamped = [
        (t.sheet, t.periods.stamps[0]) for t in reading.series.values() if t.periods.stamps is not None
    ]
    for (other, expected), (sheet, start) in pairwise(stamped):
        if start != expected:
            cause = f"starts at {start}, but {other.source} at {expected}; both are taken as period 1"
            reading.found.warn(sheet.where(column="period"), cause)


def _own_columns(draft: Draft) -> dict[str, tuple[str, ...]]:
    """The columns of a case in an older format that a later format would take for its own, or for slips."""
    own = {}
    version = draft.settings.get("format") or FORMAT
    for table, sheet in draft.sheets.items():
        columns = [typed for typed in draft.own_columns.get(table, ()) if typed in sheet.header]
        if version < FORMAT and isinstance(schema := schemas()[table], Records):
            old = Names(column.name for column in schema.columns if column.since <= version)
            later = [c for c in schema.columns if c.since > version and not c.with_fuels]
            new = Names(column.name for column in later)
            guarded = Names(column.name for column in later if not column.for_ac)
            bare = {
                typed: split_unit(typed)[0] for typed in sheet.header if not old.find(split_unit(typed)[0])
            }
            columns = [
                typed
                for typed, name in bare.items()
                if (guarded.nearest(name, MISSPELT) and not old.nearest(name, MISSPELT)) or new.find(name)
            ]
        if columns:
            own[table] = tuple(columns)
    return own


def _read_all_series(reading: Reading, sheets: Mapping[str, Sheet]) -> None:
    series = reading.series
    found = reading.found
    for name, schema in schemas().items():
        sheet = sheets.get(name)
        if sheet is None or not isinstance(schema, Series):
            continue
        if name != "load" and len(sheet.header) <= (0 if len(sheet.rows) else 1):
            continue
        known = Names(_columns(schema, reading)) if _has_known_columns(schema, reading) else None
        currency = reading.settings["currency"]
        hours = reading.settings["period_hours"]
        table = read_series(schema, sheet, known, currency, found, hours)
        if table is None:
            reading.unread.add(name)
        elif not table.values:
            if name == "load":
                found.refuse(sheet.source, "there is no column of load beside period")
        elif "load" not in series or check_alignment(table, series["load"], found):
            series[name] = table
        else:
            reading.unread.add(name)


def _has_known_columns(schema: Series, reading: Reading) -> bool:
    return reading.is_sound(schema.of) if schema.of else bool(schema.always)


def _columns(schema: Series, reading: Reading) -> list[str]:
    if not schema.of:
        return list(schema.always)
    always = Names(schema.always)
    return [
        *schema.always,
        *(name for name in reading[schema.of].keys if not (schema.always and always.find(name))),
    ]


def _resolve_references(reading: Reading, has_network: bool) -> None:
    load = reading.series.get("load")
    buses = _bus_names(load, reading["buses"]) if has_network and load and reading.is_sound("buses") else None
    references = defaultdict[str, list[tuple[Table, str]]](list)
    for table in reading.records.values():
        if (each := table.schema.by_device) is not None and reading.is_sound(each.refers_to):
            rules.resolve_headers(table, reading[each.refers_to], reading.settings["currency"])
        for column in table.schema.columns if len(table.keys) else ():
            if column.refers_to:
                references[column.refers_to].append((table, column.name))
            if column.refers_to == "buses" and has_network and not column.required:
                _require_bus(table, column.name, "lines" if "lines" in reading.given else "links")
    for target, columns in references.items():
        if target == "buses":
            known = buses
            what = "bus (a column of load, or a row of buses)"
        else:
            known = Names(reading[target].keys) if reading.is_sound(target) else None
            what = reading[target].schema.noun
        if known is None or (target not in reading.given and _refuse_missing_table(target, columns, known)):
            continue
        for table, name in columns:
            rules.resolve(table, name, known, what)


def _refuse_missing_table(target: str, columns: list[tuple[Table, str]], known: Names) -> bool:
    """Refuse many names that lead to a table which is not there, as one problem. Returns whether it did."""
    unknown: dict[str, str] = {}
    for table, column in columns:
        for row, typed in enumerate(table[column]):
            if typed and typed not in unknown and not known.find(typed):
                unknown[typed] = table.where(row, column)
    if len(unknown) <= _MOST_SLIPS:
        return False
    names = some([quoted(name) for name in unknown], 3)
    cause = f"this table is missing, but {len(unknown):,} names lead to it: {names}"
    advice = "; a bus needs a row there, or a column of load" if target == "buses" else ""
    columns[0][0].found.refuse(target, f"{cause}. The first is in {next(iter(unknown.values()))}{advice}")
    return True


def _require_bus(table: Table, column: str, why: str) -> None:
    blank = table[column] == ""
    if len(blank) > 1 and blank.all():
        table.found.refuse(table.sheet.where(column=column), f"is required, since the case has {why}")
    else:
        table.refuse(blank, column, lambda _: f"is blank, but is required since the case has {why}")


def _bus_names(load: TimeTable, buses: Table) -> Names:
    """All buses. A load column that only differs in spelling from a row of buses takes that row's name."""
    listed = Names(buses.keys)
    if listed.exact and not listed.exact.keys() & load.values.keys():
        renamed = {listed.find(name) or name: values for name, values in load.values.items()}
        if len(renamed) == len(load.values):
            load.values = renamed
    names = Names([*load.values, *buses.keys])
    limits.hold(buses.sheet.source, "buses", len(names.exact), limits.NAMES)
    return names


def _period_hours(given: float | None, series: Mapping[str, TimeTable], draft: Draft) -> float:
    hours = given
    origin = "period_hours is"
    for table in series.values():
        step = table.periods.hours
        if step and hours is None:
            hours = step
            origin = f"those of {table.sheet.source} are"
        elif step and hours and abs(step - hours) > 1e-3 * step:
            cause = f"the time stamps are {step:g} h apart, but {origin} {hours:g}"
            draft.found.refuse(table.sheet.where(column="period"), cause)
    return hours or draft.default_hours


def _frames(reading: Reading) -> dict[str, pd.DataFrame]:
    frames = {
        name: table.frame() for name, table in reading.records.items() if len(table.keys) or table.extra
    }
    return frames | {attribute(name): _series_frame(reading, name) for name in reading.series}


def _series_frame(reading: Reading, name: str) -> pd.DataFrame:
    schema = schemas()[name]
    table = reading.series[name]
    assert isinstance(schema, Series)
    columns = _columns(schema, reading) if schema.of else list(table.values)
    if schema.overlays:
        columns = [c for c in columns if c in table.values and not np.isnan(table.values[c]).all()]
    return period_frame(table.values, columns, reading.n_periods, schema.value.default)

"""Reading a table with a row for each period, such as load or inflows."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from . import limits
from .cells import decimal_mark, name_fault
from .columns import read_numbers
from .errors import Findings, quoted
from .periods import Periods, read_periods
from .records import refuse_headless
from .schema import SERIES
from .sheet import Sheet, key_position
from .spelling import Names, is_unit, looks_like_unit, split_unit


@dataclass
class TimeTable:
    """Typed columns in period order."""

    sheet: Sheet
    periods: Periods
    values: dict[str, np.ndarray]


def read_series(table: str, sheet: Sheet, known: Names | None, found: Findings) -> TimeTable | None:
    """The table, or None if it has no periods. Its columns are among `known`, where that is given."""
    limits.hold(sheet.source, "periods", len(sheet.rows), limits.PERIODS)
    limits.hold(sheet.source, "columns", len(sheet.header), limits.NAMES)
    key = key_position(table, sheet.header)
    if key is None:
        near = Names(sheet.header).nearest("period")
        hint = f"; is {quoted(near)} a misspelling of it?" if near else ""
        found.refuse(sheet.source, f"the required column period is missing{hint}")
        return None
    if not len(sheet.rows):
        found.refuse(sheet.source, "there are no periods")
        return None
    periods = read_periods(sheet, sheet.columns[key], found)
    others = [j for j in range(len(sheet.header)) if j != key]
    mark = sheet.decimal or decimal_mark((sheet.columns[j] for j in others), sheet.point_by_default)
    values: dict[str, np.ndarray] = {}
    for j in others:
        typed, cells = sheet.header[j], sheet.columns[j]
        if not typed:
            refuse_headless(sheet, cells, found)
            continue
        name = _column_name(table, typed, known, sheet.where(column=typed), found)
        if name in values:
            found.refuse(sheet.where(column=typed), f"duplicate name {quoted(name)}")
        place = partial(sheet.where, column=typed)
        values[name] = read_numbers(cells, SERIES[table].value, mark, place, found)[periods.order]
    sheet.rows = np.asarray(sheet.rows)[periods.order].tolist()
    return TimeTable(sheet, periods, values)


def _column_name(table: str, typed: str, known: Names | None, where: str, found: Findings) -> str:
    if known and (name := known.find(typed)):
        return name
    ours = SERIES[table].value.unit
    bare, unit = split_unit(typed)
    if unit is None or not (is_unit(unit, ours) or looks_like_unit(unit)):
        bare = typed
    elif not is_unit(unit, ours):
        found.refuse(where, f"the unit must be {ours}, not {quoted(unit)}; convert the values")
    if known is None:
        if fault := name_fault(bare):
            found.refuse(where, fault)
        elif table == "load" and key_position(table, [bare]) is not None:
            found.refuse(where, "is a second column of periods; keep one, with date and time together")
        return bare
    if name := known.find(bare):
        return name
    among = f"a name in {SERIES[table].of}" if SERIES[table].of else " or ".join(known.exact)
    found.refuse(where, f"{quoted(bare)} is not {among}{known.hint(bare)}")
    return bare


def check_alignment(series: TimeTable, load: TimeTable, found: Findings) -> bool:
    """Whether `series` covers the periods of the load."""
    own, wanted = len(series.sheet.rows), len(load.sheet.rows)
    if own != wanted:
        found.refuse(series.sheet.source, f"has {own} periods, but {load.sheet.source} has {wanted}")
        return False
    stamps, reference = series.periods.stamps, load.periods.stamps
    if stamps is not None and reference is not None:
        if (stamps.tz is None) != (reference.tz is None):
            stamps, reference = stamps.tz_localize(None), reference.tz_localize(None)
        for row in np.flatnonzero(stamps != reference)[:1].tolist():
            cause = f"is {stamps[row]}, but {load.sheet.source} has {reference[row]} for that period"
            found.refuse(series.sheet.where(row, "period"), cause)
    return True


def period_frame(values: dict[str, np.ndarray], columns: list[str], n_periods: int) -> pd.DataFrame:
    """A frame of exactly `columns`, with 0 for those not given."""
    data = np.zeros((n_periods, len(columns)))
    for j, name in enumerate(columns):
        if name in values:
            data[:, j] = values[name]
    index = pd.RangeIndex(1, n_periods + 1, name="period")
    return pd.DataFrame(data, index=index, columns=pd.Index(columns, dtype=str))

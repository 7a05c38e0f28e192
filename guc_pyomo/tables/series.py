"""Reading a table with a row for each period, such as load or inflows."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from guc_pyomo.tables import limits
from guc_pyomo.tables.annotations import check_unit, drop_units_row, holds_remarks
from guc_pyomo.tables.cells import as_text, decimal_mark, name_fault
from guc_pyomo.tables.columns import read_flags, read_numbers
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.periods import Periods, read_periods
from guc_pyomo.tables.records import refuse_headless
from guc_pyomo.tables.schema import Series
from guc_pyomo.tables.sheet import Sheet, key_position, marks_period_ends
from guc_pyomo.tables.spelling import Names, fold, is_unit, looks_like_unit, split_unit


@dataclass
class TimeTable:
    """Typed columns in period order."""

    sheet: Sheet
    periods: Periods
    values: dict[str, np.ndarray]


def read_series(
    schema: Series,
    sheet: Sheet,
    known: Names | None,
    currency: str,
    found: Findings,
    period_hours: float | None = None,
) -> TimeTable | None:
    """The table, or None if it has no periods. Its columns are among `known`, where that is given."""
    limits.hold(sheet.source, "periods", len(sheet.rows), limits.PERIODS)
    limits.hold(sheet.source, "columns", len(sheet.header), limits.NAMES)
    _join_date_and_hour(sheet)
    key = key_position(schema, sheet.header)
    if key is None:
        near = Names(sheet.header).nearest("period")
        hint = f"; is {quoted(near)} a misspelling of it?" if near else ""
        found.refuse(sheet.source, f"the required column period is missing{hint}")
        return None
    others = [j for j in range(len(sheet.header)) if j != key and not _is_remarks(sheet, j, known, found)]
    drop_units_row(sheet, {j: schema.value.unit for j in others if sheet.header[j]}, currency, found)
    if not len(sheet.rows):
        found.refuse(sheet.source, "there are no periods")
        return None
    periods = read_periods(sheet, sheet.columns[key], found, sheet.header[key], period_hours)
    mark = sheet.decimal or decimal_mark((sheet.columns[j] for j in others), sheet.point_by_default)
    values: dict[str, np.ndarray] = {}
    for j in others:
        typed = sheet.header[j]
        cells = sheet.columns[j]
        if not typed:
            refuse_headless(sheet, cells, found)
            continue
        name = _column_name(schema, typed, known, currency, sheet.where(column=typed), found)
        if name in values:
            found.refuse(sheet.where(column=typed), f"duplicate name {quoted(name)}")
        place = partial(sheet.where, column=typed)
        if schema.value.kind == "flag":
            values[name] = read_flags(cells, place, found)[periods.order]
        else:
            values[name] = read_numbers(cells, schema.value, mark, place, found)[periods.order]
    sheet.rows = np.asarray(sheet.rows)[periods.order].tolist()
    return TimeTable(sheet, periods, values)


def _join_date_and_hour(sheet: Sheet) -> None:
    """Market operators often give a column of dates, and then one of hours ending 1 to 24."""
    if (
        len(sheet.header) > 2
        and fold(sheet.header[0]).endswith("date")
        and marks_period_ends(sheet.header[1])
    ):
        days, hours = ([as_text(cell) for cell in cells] for cells in sheet.columns[:2])
        labels = [f"{day.removesuffix(' 00:00:00')} {hour}" for day, hour in zip(days, hours, strict=True)]
        sheet.header = sheet.header[1:]
        sheet.columns = [np.array(labels, dtype=object), *sheet.columns[2:]]


def _is_remarks(sheet: Sheet, j: int, known: Names | None, found: Findings) -> bool:
    typed = sheet.header[j]
    cells = sheet.columns[j]
    if not typed or not len(cells) or (known and (known.find(typed) or known.find(split_unit(typed)[0]))):
        return False
    under_a_unit = isinstance(cells[0], str) and looks_like_unit(cells[0].strip("[] "))
    if under_a_unit or not holds_remarks(typed, cells):
        return False
    found.warn(sheet.where(column=typed), "is taken as remarks, and was not read")
    return True


def _column_name(
    schema: Series, typed: str, known: Names | None, currency: str, where: str, found: Findings
) -> str:
    if known and (name := known.find(typed)):
        return name
    ours = schema.value.unit
    bare, unit = split_unit(typed)
    if unit is not None and (
        is_unit(unit, ours, currency) or looks_like_unit(unit) or (known and known.find(bare) and "/" in unit)
    ):
        check_unit(unit, ours, currency, where, found)
    else:
        bare = typed
    if known is None:
        if fault := name_fault(bare):
            found.refuse(where, fault)
        elif not schema.of and key_position(schema, [bare]) is not None:
            found.refuse(where, "is a second column of periods; keep one, with date and time together")
        return bare
    if name := known.find(bare):
        return name
    among = " or ".join([*schema.always, *([f"a name in {schema.of}"] if schema.of else [])])
    found.refuse(where, f"{quoted(bare)} is not {among}{known.hint(bare)}")
    return bare


def check_alignment(series: TimeTable, load: TimeTable, found: Findings) -> bool:
    """Whether `series` covers the periods of the load."""
    own = len(series.sheet.rows)
    wanted = len(load.sheet.rows)
    if own != wanted:
        found.refuse(series.sheet.source, f"has {own} periods, but {load.sheet.source} has {wanted}")
        return False
    _settle_day_and_month(series, load, found)
    _settle_day_and_month(load, series, found)
    stamps = series.periods.stamps
    reference = load.periods.stamps
    if stamps is not None and reference is not None:
        if stamps.tz is not None and reference.tz is None:
            cause = (
                f"has UTC offsets, but {load.sheet.source} has none, so only their clock times are compared"
            )
            found.warn(series.sheet.where(column="period"), cause)
        if stamps.tz is None or reference.tz is None:
            stamps = stamps.tz_localize(None)
            reference = reference.tz_localize(None)
        for row in np.flatnonzero(stamps != reference)[:1].tolist():
            cause = f"is {stamps[row]}, but {load.sheet.source} has {reference[row]} for that period"
            found.refuse(series.sheet.where(row, "period"), cause)
    return True


def _settle_day_and_month(table: TimeTable, reference: TimeTable, found: Findings) -> None:
    """Read a date such as 02/11/2031 in the way that agrees with another table, which leaves no doubt."""
    own = table.periods
    known = reference.periods
    if own.other is None or known.stamps is None or known.other is not None:
        return
    for reading in (own, own.other):
        assert reading.stamps is not None
        if reading.stamps[0].tz_localize(None) == known.stamps[0].tz_localize(None):
            table.periods = replace(reading, other=None)
            found.warnings[:] = [warning for warning in found.warnings if warning != own.guess]


def period_frame(
    values: dict[str, np.ndarray], columns: list[str], n_periods: int, default: float
) -> pd.DataFrame:
    """A frame of exactly `columns`, with the default for those not given."""
    data = np.full((n_periods, len(columns)), default, dtype=float, order="F")
    for j, name in enumerate(columns):
        if name in values:
            data[:, j] = values[name]
    index = pd.RangeIndex(1, n_periods + 1, name="period")
    return pd.DataFrame(data, index=index, columns=pd.Index(columns, dtype=str), copy=False)

"""The period column: 1..T, or time stamps from which the length of a period follows."""

import datetime as dt
import re
import warnings
import zoneinfo
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from .cells import BadCell, as_number, as_text, is_blank
from .errors import Findings, quoted
from .sheet import Sheet

NO_DATE = dt.datetime(1900, 1, 1)
_END_OF_DAY = re.compile(r"(?<![\d:])24(?=:00(?::00)?(?![\d:]))")
_LOOKS_LIKE_TIME = re.compile(
    r"\d:\d\d|\d[-/.]\w+[-/.]\d|\d{8}T\d|[^\W\d_]{3}.*\d{4}|\d ?[ap]m", re.IGNORECASE
)
_YEAR_FIRST = re.compile(r"\d{4}")
_ZONES = {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "WET": 0, "WEST": 1, "BST": 1, "EST": -5, "EDT": -4}
_ZONES |= {"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}


@dataclass
class Periods:
    order: np.ndarray  # the rows, earliest first
    stamps: pd.DatetimeIndex | None = None
    hours: float | None = None
    day_first: bool | None = None  # where the dates could be read both ways


def read_periods(sheet: Sheet, cells: np.ndarray, found: Findings) -> Periods:
    as_given = Periods(np.arange(len(cells)))
    if cells.dtype.kind in "fiu" and np.array_equal(cells, as_given.order + 1):
        return as_given
    blank = [row for row, cell in enumerate(cells) if is_blank(cell)]
    for row in blank:
        found.refuse(sheet.where(row, "period"), "is blank, but a value is required")
    if blank:
        return as_given
    try:
        as_number(cells[0], ".")
    except BadCell:
        return _read_stamps(sheet, cells, found) or as_given
    return _read_counts(sheet, cells, found) or as_given


def _read_counts(sheet: Sheet, cells: np.ndarray, found: Findings) -> Periods | None:
    counts = np.zeros(len(cells))
    for row, cell in enumerate(cells):
        try:
            counts[row] = as_number(cell, "," if re.fullmatch(r"\d+\.(?!000)\d{3}", str(cell)) else ".")
        except BadCell as error:
            found.refuse(sheet.where(row, "period"), str(error))
            return None
    order = np.argsort(counts, kind="stable")
    for expected, row in enumerate(order.tolist(), start=1):
        if counts[row] != expected:
            if expected > 1 and counts[row] == expected - 1:
                cause = f"period {expected - 1} appears twice"
            else:
                cause = f"expected period {expected}, not {as_text(cells[row])}; periods count 1, 2, 3, ..."
            found.refuse(sheet.where(row, "period"), cause)
            return None
    return Periods(order)


def _read_stamps(sheet: Sheet, cells: np.ndarray, found: Findings) -> Periods | None:
    """Read 01/02/2024 both ways, and keep the way that gives even steps."""
    readings: list[list[dt.datetime]] = []
    for day_first in (True, False):
        stamps = []
        for row, cell in enumerate(cells):
            try:
                stamps.append(as_stamp(cell, day_first))
            except (ValueError, ArithmeticError):
                cause = f"{quoted(cell)} is neither a period number nor a time stamp like 2030-01-31 18:00"
                found.refuse(sheet.where(row, "period"), cause)
                return None
        if len({stamp.tzinfo is None for stamp in stamps}) > 1:
            found.refuse(sheet.where(column="period"), "some time stamps have a UTC offset and some do not")
            return None
        if stamps not in readings:
            readings.append(stamps)
    readings = [_past_midnight(stamps) for stamps in readings]
    even = [periods for stamps in readings if (periods := _evenly_spaced(stamps))]
    if not even:
        row, cause = max(_first_uneven_step(stamps) for stamps in readings)
        found.refuse(sheet.where(row, "period"), f"{quoted(cells[row])} {cause}")
        return None
    best = min(even, key=lambda periods: periods.hours or 0)
    if len(even) == 2 and even[0].hours == even[1].hours and "." not in str(cells[0])[:6]:
        best = even[bool(re.search("[ap]m", str(cells[0]), re.IGNORECASE))]
        assert best.stamps is not None
        cause = f"{quoted(cells[0])} is taken as {best.stamps[0]:%d %B %Y}, which only labels the periods"
        found.warn(sheet.where(column="period"), f"{cause}; write the year first to leave no doubt")
    if len(readings) == 2 and best.stamps is not None:
        best.day_first = readings[0][0] in best.stamps and readings[0][-1] in best.stamps
    return best


def as_stamp(cell: Any, day_first: bool) -> dt.datetime:
    stamp = _parse(cell, day_first)
    if not 1800 < stamp.year < 2250:
        raise ValueError(cell)
    if stamp.microsecond:  # a spreadsheet adds up fractions of a day
        stamp = (stamp + dt.timedelta(seconds=0.5)).replace(microsecond=0)
    offset = stamp.utcoffset()
    return stamp if offset is None else stamp.replace(tzinfo=dt.timezone(offset))


def _parse(cell: Any, day_first: bool) -> dt.datetime:
    if isinstance(cell, pd.Period):
        cell = cell.to_timestamp()
    if isinstance(cell, pd.Timestamp):
        return cell.to_pydatetime(warn=False)
    if isinstance(cell, dt.datetime):
        return cell
    if isinstance(cell, dt.date):
        return dt.datetime.combine(cell, dt.time())
    if isinstance(cell, dt.time):
        return dt.datetime.combine(NO_DATE, cell)
    if isinstance(cell, dt.timedelta):
        return NO_DATE + dt.timedelta(seconds=cell.total_seconds())
    text, next_day = _END_OF_DAY.subn("00", as_text(cell), count=1)
    if len(text) > 60 or not _LOOKS_LIKE_TIME.search(text):
        raise ValueError(text)
    try:
        stamp = dt.datetime.fromisoformat(text)
    except ValueError:
        from dateutil import parser

        zones = {name: 3600 * hours for name, hours in _ZONES.items()}
        with warnings.catch_warnings(action="ignore"):  # an unknown zone's name leaves a local time
            stamp = parser.parse(
                text, default=NO_DATE, dayfirst=day_first and not _YEAR_FIRST.match(text), tzinfos=zones
            )
    return stamp + dt.timedelta(days=next_day)


def _past_midnight(stamps: list[dt.datetime]) -> list[dt.datetime]:
    """Times without a date move on a day whenever the clock starts again."""
    if any(stamp.date() != NO_DATE.date() for stamp in stamps):
        return stamps
    days = np.cumsum([0, *(a - b >= dt.timedelta(hours=12) for a, b in pairwise(stamps))])
    return [stamp + dt.timedelta(days=int(day)) for stamp, day in zip(stamps, days, strict=True)]


def _evenly_spaced(stamps: list[dt.datetime]) -> Periods | None:
    if len({stamp.tzinfo for stamp in stamps}) > 1:
        stamps = [stamp.astimezone(dt.UTC) for stamp in stamps]
    index = pd.DatetimeIndex(stamps, name="period")
    if len(stamps) == 1:
        return Periods(np.arange(1), index)
    order = np.argsort(index, kind="stable")
    steps = {b - a for a, b in pairwise(sorted(stamps))}
    if len(steps) == 1 and (step := steps.pop()):
        return Periods(order, index[order], step.total_seconds() / 3600)
    step = _usual_step(stamps)
    if step > dt.timedelta(0) and index.tz is None and _is_clock_change(stamps, step):
        return Periods(np.arange(len(stamps)), index, step.total_seconds() / 3600)
    return None


def _usual_step(stamps: list[dt.datetime]) -> dt.timedelta:
    steps = sorted(b - a for a, b in pairwise(stamps) if b > a)
    return steps[(len(steps) - 1) // 2] if steps else dt.timedelta(0)


def _is_clock_change(stamps: list[dt.datetime], step: dt.timedelta) -> bool:
    """Whether some time zone moved its clocks just where the steps are uneven, and by just as much."""
    jumps = [(a, b) for a, b in pairwise(stamps) if b - a != step]
    if any(abs(b - a - step) > dt.timedelta(hours=1) for a, b in jumps):
        return False

    def explains(zone: zoneinfo.ZoneInfo, before: dt.datetime, after: dt.datetime) -> bool:
        def local(instant: dt.datetime) -> dt.datetime:
            return instant.astimezone(zone).replace(tzinfo=None)

        start = before.replace(tzinfo=zone).astimezone(dt.UTC)
        return local(start) == before and local(start + step) == after

    zones = map(zoneinfo.ZoneInfo, zoneinfo.available_timezones())
    return any(all(explains(zone, a, b) for a, b in jumps) for zone in zones)


def _first_uneven_step(stamps: list[dt.datetime]) -> tuple[int, str]:
    usual = _usual_step(stamps)
    row, step = next((i, b - a) for i, (a, b) in enumerate(pairwise(stamps), 1) if b <= a or b - a != usual)
    if step <= dt.timedelta(0):
        return row, "is not later than the row before it, and no clock change explains that"
    hours, usual_hours = step.total_seconds() / 3600, usual.total_seconds() / 3600
    return row, f"is {hours:g} h after the row before it, but the other periods last {usual_hours:g} h"

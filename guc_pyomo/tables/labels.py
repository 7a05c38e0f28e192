"""One cell that names a time: a time stamp, a date, an interval, or an hour-ending label.

Only the spellings below are read. General date parsers fill in what a text leaves out, and take
"00:00-01:00" for midnight at a UTC offset, so none is used.
"""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.tables.cells import BadCell, as_text
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.zones import zone_named

NO_DATE = dt.datetime(1900, 1, 1)
"""The day of a time that was given without a date."""
HOUR = dt.timedelta(hours=1)
DAY = dt.timedelta(days=1)

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: k for k, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, None)}
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_YEAR_AFTER_TIME = re.compile(r"([a-z]{3} \d\d?) (\d\d:\d\d.*) (\d{4})", re.IGNORECASE)
_TIME_BEFORE_DATE = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?),? (\d+[-/. ]\w+[-/. ]\d+)", re.IGNORECASE)
_DATES = [
    re.compile(rf"{pattern}(?:$|,? (?:at |- )?|[T_:])(?P<time>.*)", re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,9})[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<one>\d\d?)[-/.](?P<other>\d\d?)[-/.](?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d(?!:))",
        r"(?P<month>[a-z]{3,9})[-/. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{4})",
    )
]
_CLOCKS = [
    re.compile(rf"{pattern} ?(?:(?P<half>[ap])\.?m\b\.?)? ?(?P<zone>(?:[-+\u2212(\[a-z].*)?)", re.IGNORECASE)
    for pattern in (
        r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?",
        r"(?P<hour>\d\d?) ?h(?P<minute>\d\d)?(?P<second>)(?![a-z])",
        r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:\.\d+)?)?",
        r"(?P<hour>\d\d?)(?P<minute>)(?P<second>)",
    )
]
_CLOCK_WITHOUT_DATE = re.compile(r"\d\d?(?::\d\d| ?[ap]\.?m|h\d\d)", re.IGNORECASE)
_HOUR_ENDING = re.compile(r"(?:HE|hour[ _]ending) ?(\d\d?)(?::00)?[*X]?", re.IGNORECASE)
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T](?:[01]\d|2[0-3]):\d\d(?::\d\d)?")
_BETWEEN = re.compile(r" ?[-/\u2013\u2014] ?| to ")
_DASH_AND_CLOCK = re.compile(r".*\d[ T](\d\d?:\d\d)(?::00)? ?-(\d\d?:\d\d)")


class Label(NamedTuple):
    """What a cell says of time. Only an interval or an hour-ending label has an `end`."""

    start: dt.datetime
    end: dt.datetime | None = None
    is_date: bool = False
    """It gives a day, and no time of day."""
    is_end_of_day: bool = False
    """It was written as 24:00."""


def parse_label(cell: Any, day_first: bool, dash_is_interval: bool = False) -> Label:
    """Raises BadCell for any other spelling.

    `day_first` settles 01/02/2030. `dash_is_interval` settles "2030-01-31 07:00-08:00", which is otherwise
    a time stamp with a UTC offset.
    """
    try:
        label = _from_object(cell) or _from_text(" ".join(as_text(cell).split()), day_first, dash_is_interval)
    except (ValueError, ArithmeticError):
        label = None
    if label is None or not 1800 < label.start.year < 2250:
        raise BadCell(f"{quoted(cell)} is neither a period number nor a time stamp like 2030-01-31 18:00")
    if label.start.microsecond:  # a spreadsheet adds up fractions of a day
        return label._replace(start=(label.start + dt.timedelta(seconds=0.5)).replace(microsecond=0))
    return label


def clocks_round_a_dash(cell: Any) -> tuple[str, str] | None:
    """("07:00", "08:00") for "2030-01-31 07:00-08:00", which may be an interval or have a UTC offset."""
    match = _DASH_AND_CLOCK.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return (match[1].zfill(5), match[2].zfill(5).replace("24:", "00:")) if match else None


def may_be_interval(cell: Any) -> bool:
    """Whether one such cell reads well both ways. With a T or with seconds, it is ISO 8601's offset."""
    clocks = clocks_round_a_dash(cell)
    return clocks is not None and clocks[0] < clocks[1] and "T" not in cell and cell.count(":") == 2


def _from_object(cell: Any) -> Label | None:
    if isinstance(cell, np.datetime64):
        cell = cell.item() if cell.dtype == "datetime64[D]" else pd.Timestamp(cell)
    if isinstance(cell, pd.Period):
        return Label(cell.start_time.to_pydatetime(), (cell + 1).start_time.to_pydatetime())
    if isinstance(cell, pd.Timestamp):
        return Label(cell.to_pydatetime(warn=False))
    if isinstance(cell, dt.datetime):
        return Label(cell)
    if isinstance(cell, dt.date):
        return Label(dt.datetime.combine(cell, dt.time()), is_date=True)
    if isinstance(cell, dt.time):
        return Label(dt.datetime.combine(NO_DATE, cell))
    if isinstance(cell, dt.timedelta):
        return Label(NO_DATE + dt.timedelta(seconds=cell.total_seconds()))
    return None


def _from_text(text: str, day_first: bool, dash_is_interval: bool) -> Label | None:
    if _PLAIN_ISO.fullmatch(text):
        return Label(dt.datetime.fromisoformat(text))
    if len(text) > 100:
        return None
    stamp = _stamp(text, day_first)
    has_offset = stamp is not None and stamp.start.tzinfo is not None
    # No one gives a UTC offset to a time with no date, or puts spaces round its sign.
    if stamp is None or (has_offset and (dash_is_interval or stamp.start.year == NO_DATE.year)):
        return _interval(text, day_first) or stamp
    return stamp


def _interval(text: str, day_first: bool) -> Label | None:
    for between in _BETWEEN.finditer(text):
        before = text[: between.start()]
        after = text[between.end() :]
        first = _stamp(before, day_first) if ":" in before else None
        last = _stamp(after, day_first) if first and first.end is None else None
        if first is None or last is None or last.is_date or last.end:
            continue
        start, end = first.start, last.start
        if start.tzinfo is None:  # a zone after the interval holds for both ends
            start = start.replace(tzinfo=end.tzinfo)
        end = end.replace(tzinfo=end.tzinfo or start.tzinfo)
        if end.year == NO_DATE.year:
            end = dt.datetime.combine(start.date(), end.timetz())
            end += DAY * (end <= start)
        return Label(start, end)
    return None


def _stamp(text: str, day_first: bool) -> Label | None:
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    if match := _YEAR_AFTER_TIME.fullmatch(text):
        text = f"{match[1]} {match[3]} {match[2]}"
    elif match := _TIME_BEFORE_DATE.fullmatch(text):
        text = f"{match[2]} {match[1]}"
    for pattern in _DATES:
        if match := pattern.fullmatch(text):
            if (day := _day(match.groupdict(), day_first)) is None:
                return None
            return _on_day(day, match["time"]) if match["time"] else Label(day, is_date=True)
    return _on_day(NO_DATE, text) if _CLOCK_WITHOUT_DATE.match(text) or _HOUR_ENDING.match(text) else None


def _day(parts: dict[str, str], day_first: bool) -> dt.datetime | None:
    if "one" in parts:
        day, month = (parts["one"], parts["other"]) if day_first else (parts["other"], parts["one"])
    else:
        day = parts["day"]
        month = parts["month"]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900
    try:
        return dt.datetime(year, int(month) if month.isdigit() else _MONTHS[month.lower()], int(day))
    except (KeyError, ValueError):
        return None


def _on_day(day: dt.datetime, text: str) -> Label | None:
    """The time of day that `text` gives, with its zone if it has one."""
    if match := _HOUR_ENDING.fullmatch(text):
        hour = int(match[1])
        return Label(day + (hour - 1) * HOUR, day + hour * HOUR) if 1 <= hour <= 24 else None
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _CLOCKS)), None)
    if match is None:
        return None
    hour = int(match["hour"])
    minute = int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    clock = dt.timedelta(hours=hour, minutes=minute, seconds=second)
    zone = zone_named(match["zone"].strip("()[]")) if match["zone"] else None
    # "07-08" and "0700-0800" are more likely intervals than times with a UTC offset.
    is_bare_range = ":" not in text and not match["second"] and match["zone"].startswith("-")
    if minute > 59 or second >= 60 or clock > DAY or is_bare_range or (match["zone"] and zone is None):
        return None
    return Label((day + clock).replace(tzinfo=zone), is_end_of_day=clock == DAY)

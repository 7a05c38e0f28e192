"""The period column: 1..T, or time stamps from which the length of a period follows."""

import datetime as dt
import re
import zoneinfo
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from guc_pyomo.tables.cells import BadCell, as_number, as_text, is_blank
from guc_pyomo.tables.errors import Findings, quoted
from guc_pyomo.tables.labels import DAY, NO_DATE, Label, clocks_round_a_dash, may_be_interval, parse_label
from guc_pyomo.tables.sheet import Sheet, marks_period_ends
from guc_pyomo.tables.spelling import split_unit
from guc_pyomo.tables.zones import at_fixed_offset, common_zone, in_zone, is_clock_change, zone_of_header

_DAY_AND_MONTH = re.compile(r"(?<![\d:./-])\d\d?[-/.]\d\d?[-/.]\d")
_SHORT_YEAR = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d\d(?!\d)")
_NO_TIME = dt.timedelta(0)
_MINUTE = dt.timedelta(minutes=1)


@dataclass
class Periods:
    order: np.ndarray  # the rows, earliest first
    stamps: pd.DatetimeIndex | None = None  # the start of each period, in local time
    hours: float | None = None
    day_first: bool | None = None  # where the dates give day and month as numbers, before the year
    are_intervals: bool = False  # the labels give a start and an end
    are_ends: bool = False  # the labels are the ends of the periods
    doubt: str = ""  # what the user has to be warned of
    other: "Periods | None" = None  # the other way to read day and month, if it fits as well
    guess: str = ""  # the warning that says which of the two was taken


class _BadRow(Exception):
    """The labels do not make a horizon, from this row on."""

    def __init__(self, row: int, cause: str) -> None:
        self.row = row
        self.cause = cause


def read_periods(
    sheet: Sheet, cells: np.ndarray, found: Findings, header: str = "", hours: float | None = None
) -> Periods:
    """`header` may name a zone or say that the stamps are ends. `hours` is the stated length of a period."""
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
        return _read_stamps(sheet, cells, found, header, hours) or as_given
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


def _read_stamps(
    sheet: Sheet, cells: np.ndarray, found: Findings, header: str, hours: float | None
) -> Periods | None:
    """Read 01/02/2024 both ways, and keep the way that gives even steps."""
    first = as_text(cells[0])
    has_order = bool(_DAY_AND_MONTH.search(first))
    readings: list[Periods] = []
    faults: list[_BadRow] = []
    for day_first in (True, False) if has_order else (True,):
        try:
            readings.append(_horizon(_labels(cells, day_first), cells, header, hours))
            readings[-1].day_first = day_first if has_order else None
        except _BadRow as fault:
            faults.append(fault)
    if not readings:
        latest = max(faults, key=lambda fault: fault.row)
        found.refuse(sheet.where(latest.row, "period"), latest.cause)
        return None
    best = min(readings, key=lambda periods: periods.hours or 0)
    where = sheet.where(column="period")
    is_doubtful = bool(_SHORT_YEAR.match(first))
    if len(readings) == 2 and readings[0].hours == readings[1].hours and "." not in first[:6]:
        if np.array_equal(np.asarray(readings[0].stamps), np.asarray(readings[1].stamps)):
            best.day_first = None  # 01/01/2030 shows no order
        else:
            best = readings[bool(re.search("[ap]m", first, re.IGNORECASE))]
            is_doubtful = True
            if np.array_equal(readings[0].order, readings[1].order):
                best.other = readings[best is readings[0]]
    if is_doubtful:
        day = parse_label(first, best.day_first is not False, best.are_intervals).start
        cause = f"{quoted(first)} is taken as {day:%d %B %Y}, which only labels the periods"
        found.warn(where, f"{cause}; write the year first, with four digits, to leave no doubt")
        best.guess = found.warnings[-1]
    if first.endswith("CST"):
        found.warn(where, "CST is taken as North American Central Time, UTC-06:00")
    if best.doubt:
        found.warn(where, best.doubt)
    return best


def _labels(cells: np.ndarray, day_first: bool) -> list[Label]:
    dash_is_interval = _dashes_are_intervals(cells)
    labels = []
    for row, cell in enumerate(cells):
        try:
            labels.append(parse_label(cell, day_first, dash_is_interval))
        except BadCell as error:
            raise _BadRow(row, str(error)) from None
        if (labels[0].end is None) != (labels[row].end is None):
            raise _BadRow(row, f"{quoted(cell)} and {quoted(cells[0])} must both be intervals, or neither")
    return labels


def _dashes_are_intervals(cells: np.ndarray) -> bool:
    """In "2030-01-31 07:00-08:00", a UTC offset would stay the same from row to row. An end moves on."""
    if clocks_round_a_dash(cells[0]) is None:
        return False
    if len(cells) == 1 and may_be_interval(cells[0]):
        advice = "put spaces round the dash of an interval, or give a time stamp its seconds"
        raise _BadRow(0, f"{quoted(cells[0])} may be an interval, or have a UTC offset; {advice}")
    clocks = [pair for cell in cells if (pair := clocks_round_a_dash(cell))]
    ends = {end for _, end in clocks}
    return len(ends) > 2 or (len(ends) == 2 and all(a[1] == b[0] for a, b in pairwise(clocks)))


def _horizon(labels: list[Label], cells: np.ndarray, header: str, hours: float | None) -> Periods:
    """The periods that these labels stand for, if they are all of one length."""
    zone = zone_of_header((split_unit(header)[1] or "").strip())
    stamps = _in_zone(_past_midnight([label.start for label in labels]), zone)
    for row, stamp in enumerate(stamps):
        if (stamp.tzinfo is None) != (stamps[0].tzinfo is None):
            raise _BadRow(row, "some time stamps have a UTC offset and some do not")
    instants = [at_fixed_offset(stamp) for stamp in stamps]
    stated = dt.timedelta(seconds=round(3600 * hours)) if hours else None
    end = labels[0].end
    are_ends = end is None and (marks_period_ends(header) or _runs_to_24(labels))
    lengths = (label.end - label.start for label in labels if label.end and label.end > label.start)
    order, step = _spacing(instants, cells, min(lengths, default=stated), are_ends)
    if end:
        step = step or _MINUTE * np.ceil((end - labels[0].start) / _MINUTE)
        _check_lengths(labels, cells, step)
    stamps = [stamps[row] for row in order.tolist()]
    doubt = ""
    if stamps[0].tzinfo is None:
        index = pd.DatetimeIndex(stamps)
    else:
        if (local := common_zone(stamps)) is None:
            local = at_fixed_offset(stamps[0]).tzinfo
            doubt = (
                f"no time zone changes its UTC offset as these stamps do, so local time is taken as {local}"
            )
        index = in_zone(stamps, local)
    if are_ends:
        index = _starts(index, step or stated or dt.timedelta(hours=1))
    length = step.total_seconds() / 3600 if step else None
    return Periods(order, index.rename("period"), length, None, end is not None, are_ends, doubt)


def _runs_to_24(labels: list[Label]) -> bool:
    """Days that have a 24:00 and no 00:00 are labelled by the ends of their periods."""
    midnights = [label for label in labels if label.start.time() == dt.time()]
    return bool(midnights) and all(label.is_end_of_day for label in midnights)


def _starts(ends: pd.DatetimeIndex, step: dt.timedelta) -> pd.DatetimeIndex:
    """Across a clock change, an end may be given in the time of its own period, or in that of the next."""
    starts = ends - step
    if ends.tz is None and not is_clock_change(list(starts.to_pydatetime()), step):
        return pd.DatetimeIndex(starts[:1].append(ends[:-1]))
    return starts


def _past_midnight(stamps: list[dt.datetime]) -> list[dt.datetime]:
    """Times without a date move on a day whenever the clock starts again."""
    if any(stamp.year != NO_DATE.year or stamp.tzinfo != stamps[0].tzinfo for stamp in stamps):
        return stamps
    days = np.cumsum([0, *(a - b >= dt.timedelta(hours=12) for a, b in pairwise(stamps))])
    return [stamp + int(day) * DAY for stamp, day in zip(stamps, days, strict=True)]


def _in_zone(stamps: list[dt.datetime], zone: dt.tzinfo | None) -> list[dt.datetime]:
    """Give `zone` to the stamps that have none. A local time that comes again is after the clock change."""
    if zone is None and not isinstance(stamps[0].tzinfo, zoneinfo.ZoneInfo):
        return stamps
    placed: list[dt.datetime] = []
    seen = set()
    for stamp in stamps:
        clock = stamp.replace(tzinfo=None)
        has_date = stamp.year != NO_DATE.year
        placed.append(
            stamp.replace(tzinfo=stamp.tzinfo or zone, fold=stamp.fold or clock in seen)
            if has_date
            else stamp
        )
        seen.add(clock)
    return placed


def _spacing(
    stamps: list[dt.datetime], cells: np.ndarray, expected: dt.timedelta | None, are_ends: bool
) -> tuple[np.ndarray, dt.timedelta | None]:
    """The order of the rows and the step between them. Local times may jump where the clocks change."""
    as_given = np.arange(len(stamps))
    if len(stamps) == 1:
        return as_given, None
    order = np.array(sorted(range(len(stamps)), key=stamps.__getitem__))
    steps = {stamps[b] - stamps[a] for a, b in pairwise(order.tolist())}
    if steps == {expected}:
        return order, expected
    forward = sorted(b - a for a, b in pairwise(stamps) if b > a)
    usual = forward[(len(forward) - 1) // 2] if forward else _NO_TIME
    is_even = len(steps) == 1 and _NO_TIME not in steps
    for step in (expected, None if is_even else usual) if stamps[0].tzinfo is None else ():
        if step and (
            is_clock_change(stamps, step) or (are_ends and is_clock_change([s - step for s in stamps], step))
        ):
            return as_given, step
    if is_even:
        return order, steps.pop()
    row, gap = next((i, b - a) for i, (a, b) in enumerate(pairwise(stamps), 1) if b <= a or b - a != usual)
    cause = f"is {_hours(gap)} after the row before it, but the other periods last {_hours(usual)}"
    if gap <= _NO_TIME:
        cause = "is not later than the row before it, and no clock change explains that"
    raise _BadRow(row, f"{quoted(cells[row])} {cause}")


def _check_lengths(labels: list[Label], cells: np.ndarray, step: dt.timedelta) -> None:
    """Each interval has to last one step. "00:00-00:59" is an hour."""
    for row, label in enumerate(labels):
        assert label.end is not None
        length = label.end - label.start
        if step > _NO_TIME and _NO_TIME <= step - length <= _MINUTE:
            continue
        clocks = label.start.replace(tzinfo=None), label.end.replace(tzinfo=None)
        if step <= _NO_TIME or not any(
            is_clock_change([clocks[0], clocks[1] - back], step) for back in (_NO_TIME, DAY)
        ):
            cause = f"lasts {_hours(length)}, but the periods start {_hours(step)} apart"
            raise _BadRow(
                row, f"{quoted(cells[row])} {cause if length > _NO_TIME else 'does not end after it starts'}"
            )


def _hours(length: dt.timedelta) -> str:
    return f"{length.total_seconds() / 3600:g} h"

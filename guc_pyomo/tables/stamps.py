"""Finding the period that a number or a time stamp stands for."""

import datetime as dt
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.tables.cells import BadCell, as_number, as_text
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.labels import DAY, NO_DATE, Label, may_be_interval, parse_label

_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.]\d")
_DIGITS_OF_A_DATE = re.compile(r"((?:19|20|21)\d\d(?:0[1-9]|1[0-2])[0-3]\d)(\d{4}|\d{6})?")
_DIGITS_OF_A_TIME = re.compile(r"(?:19|20|21)\d\d(?:0[1-9]|1[0-2])|[12]\d{9}(?:\d{3})?")  # a month; Unix time
_INSTANT = pd.Timedelta(milliseconds=1)
_SERIAL_DATES = range(25_000, 75_000)  # 1968 to 2105


def day_comes_first(cells: Iterable[Any]) -> bool | None:
    """What dates such as 31/01/2030 show of their order, if they show it."""
    matches = [match for cell in cells if (match := _DAY_AND_MONTH.match(as_text(cell)))]
    if any(int(match[3]) > 12 for match in matches):
        return False
    return any(int(match[1]) > 12 or match[2] == "." for match in matches) or None


@dataclass(frozen=True)
class Calendar:
    """`stamps` are the starts of the periods. The last three fields say how the load spelt them."""

    stamps: pd.DatetimeIndex | None
    period_hours: float
    day_first: bool | None = None
    are_intervals: bool = False
    are_ends: bool = False

    def period(self, cell: Any, last: bool = False) -> int:
        """The period that holds this moment, even past either end.

        A date or an interval stands for its first moment, or for its final one if it is `last`.
        """
        try:
            number = as_number(cell, ".")
        except BadCell:
            return self._holding(self._moment(cell, last), last)
        if math.isnan(number):
            raise BadCell("is blank, but a value is required")
        if not 1 <= number < 2**53 or number % 1:
            raise BadCell(f"{number:g} is not a period; periods count 1, 2, 3, ...")
        period = int(number)
        if match := _DIGITS_OF_A_DATE.fullmatch(str(period)):
            return self._holding(self._moment(f"{match[1]}T{match[2]}" if match[2] else match[1], last), last)
        if self.stamps is not None and period > len(self.stamps):
            if period in _SERIAL_DATES:
                raise BadCell(
                    f"{period} looks like a spreadsheet's number for a date; write it as 2030-01-31"
                )
            if _DIGITS_OF_A_TIME.fullmatch(str(period)) or period in self.stamps[[0, -1]].year:
                raise BadCell(f"{period} looks like a time, and not a period; write it as 2030-01-31 18:00")
        return period

    def _label(self, cell: Any) -> Label:
        """The one reading of a cell. The load's order of day and month settles 01/02/2030."""
        is_interval = self.are_intervals and (may_be_interval(cell) or as_text(cell).endswith("-00:00"))
        readings = {}
        fault = None
        for day_first in (True, False):
            try:
                readings[day_first] = parse_label(cell, day_first, is_interval)
            except BadCell as error:
                fault = error
        if fault and not readings:
            raise fault
        if len(set(readings.values())) == 1:
            return readings.popitem()[1]
        order = day_comes_first([cell]) if self.day_first is None else self.day_first
        if order is None:
            raise BadCell(f"{quoted(cell)} is ambiguous: day or month may come first; write the year first")
        return readings[order]

    def _moment(self, cell: Any, last: bool) -> pd.Timestamp:
        label = self._label(cell)
        if self.stamps is None:
            raise BadCell(f"{quoted(cell)} is a time stamp, but the load has none; give a period number")
        moment = pd.Timestamp(label.start)
        if (moment.year == NO_DATE.year) != (self.stamps[0].year == NO_DATE.year):
            raise BadCell(f"{quoted(cell)} and the time stamps of the load must both have a date, or neither")
        if moment.tz is not None:
            self._check_offset(cell, label)
        if label.end is not None:
            moment = pd.Timestamp(label.end) - _INSTANT if last else moment
        elif label.is_date:
            moment = moment + DAY - _INSTANT if last else moment
        elif self.are_ends or (last and label.is_end_of_day):
            moment -= _INSTANT
        return self._on_its_day(cell, moment) if label.start.year == NO_DATE.year else moment

    def _check_offset(self, cell: Any, label: Label) -> None:
        assert self.stamps is not None
        if self.stamps.tz is None:
            cause = "has a UTC offset, but the time stamps of the load have none"
            raise BadCell(
                f"{quoted(cell)} {cause}; give it in the load's local time, or give the load its offsets"
            )
        is_local = label.start.astimezone(self.stamps.tz).utcoffset() == label.start.utcoffset()
        if label.end is None and may_be_interval(cell) and not is_local:
            advice = "put spaces round the dash of an interval, or give a time stamp its seconds"
            raise BadCell(f"{quoted(cell)} may be an interval, or have a UTC offset; {advice}")

    def _on_its_day(self, cell: Any, moment: pd.Timestamp) -> pd.Timestamp:
        """A time with no date is on the one day on which the horizon has it, as 01:00 after 22:00."""
        assert self.stamps is not None
        is_clock = not isinstance(cell, dt.timedelta) and str(NO_DATE.year) not in as_text(cell)
        if not is_clock or moment.tz is not None:
            return moment
        start, end = self.stamps[[0, -1]].tz_localize(None)
        end += pd.Timedelta(hours=self.period_hours)
        inside = [moment + k * DAY for k in range(3) if start <= moment + k * DAY < end]
        if len(inside) > 1:
            raise BadCell(f"{quoted(cell)} comes on more than one day of the horizon; give a period number")
        return inside[0] if inside else moment

    def _holding(self, moment: pd.Timestamp, last: bool) -> int:
        assert self.stamps is not None
        stamps = self.stamps
        step = pd.Timedelta(hours=self.period_hours).round("ms")
        if moment.tz is None:  # it is in the case's local time
            stamps = stamps.tz_localize(None)
        # When the clocks go back, an hour comes twice.
        holding = np.flatnonzero((stamps <= moment) & (stamps > moment - step))
        if len(holding):
            return int(holding[-1 if last else 0]) + 1
        if moment < stamps[0]:
            return 1 + (moment - stamps[0]) // step
        if moment > stamps[-1]:
            return len(stamps) + (moment - stamps[-1]) // step
        return int((stamps < moment).sum()) + (not last)  # in the hour that the clocks skip

"""Finding the period that a number or a time stamp stands for."""

import datetime as dt
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .cells import BadCell, as_number, as_text
from .errors import quoted
from .periods import NO_DATE, as_stamp

_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.]\d")
_TIME_OF_DAY = re.compile(r"\d:\d\d|\dT\d|\d ?[ap]m", re.IGNORECASE)
_SERIAL_DATES = range(25_000, 75_000)  # 1968 to 2105


def day_comes_first(cells: Iterable[Any]) -> bool | None:
    """What dates such as 31/01/2030 show of their order, if they show it."""
    matches = [match for cell in cells if (match := _DAY_AND_MONTH.match(as_text(cell)))]
    if any(int(match[3]) > 12 for match in matches):
        return False
    return any(int(match[1]) > 12 or match[2] == "." for match in matches) or None


@dataclass(frozen=True)
class Calendar:
    stamps: pd.DatetimeIndex | None
    period_hours: float
    day_first: bool | None = None

    def period(self, cell: Any, last: bool = False) -> int:
        """The period that holds this moment, even past either end. A date as `last` is its whole day."""
        try:
            number = as_number(cell, ".")
        except BadCell:
            return self._holding(self._moment(cell, last), last)
        if math.isnan(number):
            raise BadCell("is blank, but a value is required")
        if not 1 <= number < 2**53 or number % 1:
            raise BadCell(f"{number:g} is not a period; periods count 1, 2, 3, ...")
        if self.stamps is not None and number > len(self.stamps) and int(number) in _SERIAL_DATES:
            raise BadCell(f"{number:g} looks like a spreadsheet's number for a date; write it as 2030-01-31")
        return int(number)

    def _moment(self, cell: Any, last: bool) -> pd.Timestamp:
        cell = pd.Timestamp(cell) if isinstance(cell, np.datetime64) else cell
        day_first = day_comes_first([cell]) if self.day_first is None else self.day_first
        try:
            readings = {as_stamp(cell, way) for way in ((True, False) if day_first is None else (day_first,))}
        except (ValueError, ArithmeticError):
            cause = "is neither a period number nor a time stamp like 2030-01-31 18:00"
            raise BadCell(f"{quoted(cell)} {cause}") from None
        if self.stamps is None:
            raise BadCell(f"{quoted(cell)} is a time stamp, but the load has none; give a period number")
        if len(readings) > 1:
            raise BadCell(f"{quoted(cell)} is ambiguous: day or month may come first; write the year first")
        moment = pd.Timestamp(readings.pop())
        if (moment.year == NO_DATE.year) != (self.stamps[0].year == NO_DATE.year):
            raise BadCell(f"{quoted(cell)} and the time stamps of the load must both have a date, or neither")
        is_date = not _TIME_OF_DAY.search(cell) if isinstance(cell, str) else type(cell) is dt.date
        return moment + pd.Timedelta(seconds=86_399) if last and is_date else moment

    def _holding(self, moment: pd.Timestamp, last: bool) -> int:
        assert self.stamps is not None
        stamps, step = self.stamps, pd.Timedelta(hours=self.period_hours).round("ms")
        if (stamps.tz is None) != (moment.tz is None):
            stamps, moment = stamps.tz_localize(None), moment.tz_localize(None)
        # When the clocks go back, an hour comes twice.
        holding = np.flatnonzero((stamps <= moment) & (stamps > moment - step))
        if len(holding):
            return int(holding[-1 if last else 0]) + 1
        if moment < stamps[0]:
            return 1 + (moment - stamps[0]) // step
        if moment > stamps[-1]:
            return len(stamps) + (moment - stamps[-1]) // step
        return int((stamps < moment).sum()) + (not last)  # in the hour that the clocks skip

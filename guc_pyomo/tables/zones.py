"""Time zones: their spellings, and finding the zone whose clock changes explain a series of time stamps."""

import datetime as dt
import re
import zoneinfo
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import pairwise

import pandas as pd

_HOURS_EAST = {
    **{"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "BRT": -3},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
# How market operators name a local time that has clock changes.
_WITH_CLOCK_CHANGES = {
    "CET/CEST": "Europe/Brussels",
    "EET/EEST": "Europe/Athens",
    "WET/WEST": "Europe/Lisbon",
    "EPT": "America/New_York",
    "CPT": "America/Chicago",
    "MPT": "America/Denver",
    "PPT": "America/Los_Angeles",
}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([-+\u2212])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)
_LARGEST_OFFSET = dt.timedelta(hours=14)

_OFFSET_AT_END = re.compile(r"(?<=:\d\d)(?:Z|[+-]\d\d:?\d\d)$")


def zone_named(text: str) -> dt.tzinfo | None:
    """The zone that "+01:00", "UTC+1", "CET", "CET/CEST" or "Europe/Oslo" names. UTC+1 is east of UTC."""
    if match := _OFFSET.fullmatch(text):
        offset = dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return dt.timezone(offset if match[1] == "+" else -offset) if offset <= _LARGEST_OFFSET else None
    if text.upper() in _HOURS_EAST:
        return dt.timezone(dt.timedelta(hours=_HOURS_EAST[text.upper()]))
    key = _WITH_CLOCK_CHANGES.get(text.upper(), text)
    return zoneinfo.ZoneInfo(key) if "/" in key and key in _zone_keys() else None


def zone_of_header(text: str) -> dt.tzinfo | None:
    """The zone in a header such as "Time (UTC)". There, "CET" often covers summer time too, so it is none."""
    is_loose = text.upper() in _HOURS_EAST and text.upper() not in ("UTC", "GMT", "Z")
    return None if is_loose else zone_named(text)


@cache
def _zone_keys() -> dict[str, None]:
    """All zones in a fixed order, with the most used first."""
    known = zoneinfo.available_timezones()
    return dict.fromkeys([*(key for key in _WITH_CLOCK_CHANGES.values() if key in known), *sorted(known)])


def _zones() -> Iterator[zoneinfo.ZoneInfo]:
    return map(zoneinfo.ZoneInfo, _zone_keys())


def at_fixed_offset(stamp: dt.datetime) -> dt.datetime:
    """Python subtracts two stamps of one named zone by their clock times, but others by their instants."""
    offset = stamp.utcoffset()
    return stamp if offset is None else stamp.replace(tzinfo=dt.timezone(offset), fold=0)


def common_zone(stamps: Sequence[dt.datetime]) -> dt.tzinfo | None:
    """A zone in which each of these stamps keeps its own UTC offset, if there is one."""
    if isinstance(own := stamps[0].tzinfo, zoneinfo.ZoneInfo) and all(s.tzinfo is own for s in stamps):
        return own
    stamps = [at_fixed_offset(stamp) for stamp in stamps]
    changes = [stamp for pair in pairwise(stamps) if pair[0].tzinfo != pair[1].tzinfo for stamp in pair]
    if not changes:
        return stamps[0].tzinfo
    for zone in _zones():
        if all(stamp.astimezone(zone).utcoffset() == stamp.utcoffset() for stamp in changes) and all(
            stamp.astimezone(zone).utcoffset() == stamp.utcoffset() for stamp in stamps
        ):
            return zone
    return None


def in_zone(stamps: Iterable[dt.datetime], zone: dt.tzinfo | None) -> pd.DatetimeIndex:
    """Stamps that have offsets, as an index in the local time of `zone`."""
    return pd.DatetimeIndex([at_fixed_offset(s).astimezone(dt.UTC) for s in stamps]).tz_convert(zone)


def local_times(texts: Iterable[str]) -> pd.DatetimeIndex:
    """ISO 8601 stamps as an index that keeps their local time, even where their UTC offset changes."""
    index = pd.Index(list(texts), dtype=str)
    offsets = {match[0] if (match := _OFFSET_AT_END.search(text)) else "" for text in index}
    if len(offsets) <= 1:
        with suppress(ValueError):
            return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601"))
    stamps = [dt.datetime.fromisoformat(text) for text in index]
    if any(stamp.tzinfo is None for stamp in stamps):
        raise ValueError("some time stamps have a UTC offset and some do not")
    return in_zone(stamps, common_zone(stamps) or stamps[0].tzinfo)


def is_clock_change(stamps: Sequence[dt.datetime], step: dt.timedelta) -> bool:
    """Whether some zone moved its clocks just where these local times are uneven, and by just as much."""
    jumps = [(a, b) for a, b in pairwise(stamps) if b - a != step]
    if any(abs(b - a - step) > dt.timedelta(hours=1) for a, b in jumps):
        return False

    def explains(zone: zoneinfo.ZoneInfo, before: dt.datetime, after: dt.datetime) -> bool:
        def local(instant: dt.datetime) -> dt.datetime:
            return instant.astimezone(zone).replace(tzinfo=None)

        start = before.replace(tzinfo=zone).astimezone(dt.UTC)
        return local(start) == before and local(start + step) == after

    return any(all(explains(zone, a, b) for a, b in jumps) for zone in _zones())

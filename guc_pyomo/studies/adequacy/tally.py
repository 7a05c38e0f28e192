"""Add up the shortages of samples as they come, so that only the events grow with the samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.results.totals import months

INDICES = ("lolh", "lole", "eue", "events")
LEAST_SHORTAGE = 1e-6
"""MW. A smaller shortage is a rounding error."""
_AUDIT = "audit"
EVENT = np.dtype([("sample", "i4"), ("first", "i4"), ("last", "i4"), ("eue", "f8"), ("peak", "f8")])
"""An unbroken run of periods in which load is shed. Its periods count from 1."""


class Shortages(NamedTuple):
    """The periods of some samples in which load is shed, in the order of sample and period."""

    sample: np.ndarray
    period: np.ndarray
    """Counted from 0."""
    shed: np.ndarray
    """[zone, k], in MW."""

    @staticmethod
    def of(sample: np.ndarray, period: np.ndarray, shed: np.ndarray) -> "Shortages":
        """Return those of these snapshots that are short."""
        is_short = shed.sum(axis=0) > LEAST_SHORTAGE
        return Shortages(sample[is_short], period[is_short], shed[:, is_short])

    @staticmethod
    def joined(parts: Sequence["Shortages"], zones: int) -> "Shortages":
        none = Shortages(np.zeros(0, int), np.zeros(0, int), np.zeros((zones, 0)))
        sample, period, shed = (np.hstack(arrays) for arrays in zip(none, *parts, strict=True))
        order = np.lexsort((period, sample))
        return Shortages(sample[order], period[order], shed[:, order])


class Groupings:
    """The ways in which a case's periods are grouped."""

    def __init__(self, case: Case) -> None:
        self.period_hours = case.period_hours
        stamps = case.timestamps
        if stamps is None:
            day, hour = np.divmod((np.arange(case.n_periods) * case.period_hours + 1e-9).astype(int), 24)
        else:
            day, hour = stamps.date, stamps.hour.to_numpy()
        self.day = pd.factorize(day)[0]
        """[period]: the number of its day."""
        self.group = {"system": np.zeros(case.n_periods, int), "period": np.arange(case.n_periods)}
        """For each grouping, the number of each period's group."""
        self.labels: dict[str, pd.Index] = {
            "system": pd.Index(["system"]),
            "period": pd.RangeIndex(1, case.n_periods + 1),
        }
        self.group["month"], self.labels["month"] = pd.factorize(
            pd.Index(months(stamps, case.n_periods, case.period_hours))
        )
        self.group["hour"], self.labels["hour"] = pd.factorize(pd.Index(hour), sort=True)


class Tally:
    """The sums over some samples of each index, and of its square."""

    def __init__(self, samples: int, moments: dict[str, np.ndarray], events: np.ndarray) -> None:
        self.samples = samples
        self.moments = moments
        """For each grouping, an array [power, group, index]: the sums of powers 0, 1 and 2 of the values,
        over the samples that are short."""
        self._events = [events]
        self.event_count = len(events)

    @staticmethod
    def empty() -> "Tally":
        return Tally(0, {}, np.zeros(0, EVENT))

    @staticmethod
    def of(samples: int, shortages: Shortages, groupings: Groupings) -> "Tally":
        sample, period, by_zone = shortages
        mw = by_zone.sum(axis=0)
        moments = {
            name: _moments(groupings, group[period], len(groupings.labels[name]), sample, period, mw)
            for name, group in groupings.group.items()
        }
        zone, k = np.nonzero(by_zone)
        moments["zone"] = _moments(groupings, zone, len(by_zone), sample[k], period[k], by_zone[zone, k])
        return Tally(samples, moments, _events(sample, period, mw, groupings.period_hours))

    def add(self, later: "Tally") -> None:
        """Add the samples that follow these."""
        self.samples += later.samples
        self.moments |= {name: self.moments.get(name, 0.0) + own for name, own in later.moments.items()}
        self._events.append(later.events)
        self.event_count += later.event_count

    def note_audit(self, screened: "Tally") -> None:
        """Record by how much this one sample's indices exceed those that it had with a screen."""
        missed = self.moments["system"][1, 0] - screened.moments["system"][1, 0]
        self.moments[_AUDIT] = missed ** np.arange(3)[:, None]

    @property
    def audit(self) -> np.ndarray | None:
        """[power, index]: the moments of what `note_audit` has recorded, if anything."""
        return self.moments.get(_AUDIT)

    @property
    def groupings(self) -> list[str]:
        return [name for name in self.moments if name != _AUDIT]

    @property
    def events(self) -> np.ndarray:
        """An array of `EVENT`."""
        if len(self._events) > 1:
            self._events = [np.concatenate(self._events)]
        return self._events[0]

    @property
    def short_samples(self) -> int:
        return int(self.moments["system"][0, 0, 0]) if self.samples else 0

    def estimates(self, grouping: str) -> tuple[np.ndarray, np.ndarray]:
        """Return each index's mean and its standard error, as arrays [group, index]."""
        _, sums, squares = self.moments[grouping]
        return mean_and_error(sums, squares, self.samples)


def mean_and_error(sums: np.ndarray, squares: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of `count` values and its standard error, which is NaN for a single value."""
    mean = sums / count
    if count == 1:
        return mean, np.full(mean.shape, np.nan)
    spread = squares / count - mean**2
    return mean, np.sqrt(np.where(spread > 1e-12 * mean**2, spread, 0.0) / (count - 1))


def _moments(
    groupings: Groupings,
    group: np.ndarray,
    count: int,
    sample: np.ndarray,
    period: np.ndarray,
    mw: np.ndarray,
) -> np.ndarray:
    order = np.argsort(group, kind="stable")
    group, sample, period, mw = (array[order] for array in (group, sample, period, mw))
    is_first = (np.diff(group, prepend=-1) != 0) | (np.diff(sample, prepend=-1) != 0)
    is_new_day = is_first | (np.diff(groupings.day[period], prepend=-1) != 0)
    is_new_event = is_first | (np.diff(period, prepend=-1) != 1)
    dt = groupings.period_hours
    starts = np.flatnonzero(is_first)
    totals = np.add.reduceat(
        np.column_stack([np.full(len(mw), dt), is_new_day, dt * mw, is_new_event]), starts
    )
    moments = np.zeros((3, count, len(INDICES)))
    for power in range(3):
        np.add.at(moments[power], group[starts], totals**power)
    return moments


def _events(sample: np.ndarray, period: np.ndarray, mw: np.ndarray, period_hours: float) -> np.ndarray:
    starts = np.flatnonzero((np.diff(sample, prepend=-1) != 0) | (np.diff(period, prepend=-1) != 1))
    events = np.zeros(len(starts), EVENT)
    events["sample"] = sample[starts]
    events["first"] = period[starts] + 1
    events["last"] = np.maximum.reduceat(period, starts) + 1
    events["eue"] = period_hours * np.add.reduceat(mw, starts)
    events["peak"] = np.maximum.reduceat(mw, starts)
    return events

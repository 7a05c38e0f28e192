"""Draw each sample's outages and its weather year.

A device is a Markov chain with two states, which is observed once in each period. Its outages are drawn as
whole runs of periods. It has its own streams of random numbers, which depend only on the seed and its name.
So a sample is the same on any worker, and a device fails alike in two variants of a case.
"""

from functools import cached_property
from hashlib import sha256
from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.case.reliability import RELIABILITY
from guc_pyomo.case.scenarios import probabilities, scenario_count

BLOCK = 250
"""The samples that share one stream. Changing this would change every seed's samples."""


class OutageCells(NamedTuple):
    """Which devices are out in some snapshots. A *snapshot* is one period of one sample."""

    device: np.ndarray
    """Rows of `Failures`."""
    snapshot: np.ndarray


class Failures:
    """The devices that can fail. Each attribute has a value for each of them."""

    def __init__(self, case: Case) -> None:
        rows = reliability_of(case)
        rows = rows[rows["outage_rate"] > 0]
        self.table = rows["table"].to_numpy(dtype=object)
        self.name = rows["device"].to_numpy(dtype=object)
        self.rate = rows["outage_rate"].to_numpy(dtype=float)
        self.repair_hours = rows["repair_hours"].to_numpy(dtype=float)
        self.available = rows["available"].to_numpy(dtype=float)
        self.number = np.zeros(len(rows), int)
        """The device's row in its own table."""
        for table in set(self.table):
            own = self.table == table
            self.number[own] = getattr(case, table).index.get_indexer(self.name[own])
        self._periods = case.n_periods
        self._period_hours = case.period_hours

    def __len__(self) -> int:
        return len(self.rate)

    def places(self, first_of: dict[str, int]) -> np.ndarray:
        """Return each device's place in a list in which some tables begin at `first_of`, or else -1."""
        first = np.array([first_of.get(table, -1) for table in self.table], int)
        return np.where(first < 0, -1, first + self.number)

    def draw(self, seed: int, samples: range) -> "SampledOutages":
        """Return the outages of these samples."""
        parts = [(np.zeros(0, int),) * 4]
        for block in _blocks(samples):
            for device in range(len(self)):
                within_block, start, end = self._runs(device, seed, block)
                sample = within_block + block * BLOCK
                own = slice(*sample.searchsorted([samples.start, samples.stop]))
                parts.append((sample[own], np.full(own.stop - own.start, device), start[own], end[own]))
        runs = [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
        order = np.argsort(runs[0], kind="stable")
        return SampledOutages(self, self._periods, *(array[order] for array in runs))

    def _runs(self, device: int, seed: int, block: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the sample within the block, the first period and the end of each of a device's outages."""
        periods = self._periods
        rate = self.rate[device]
        if rate == 1:
            return np.arange(BLOCK), np.zeros(BLOCK, int), np.full(BLOCK, periods)
        # With exponential times to failure and to repair, the chain forgets its state in a period with this
        # probability. It is then out with the probability `rate`.
        forgets = -np.expm1(-self._period_hours / (self.repair_hours[device] * (1 - rate)))
        changes = np.array([rate * forgets, (1 - rate) * forgets]).clip(1e-300, 1 - 1e-16)
        scales = -1 / np.log1p(-changes)
        stream = _stream(seed, f"{self.table[device]}/{self.name[device]}", block)
        starts_out = stream.random(BLOCK) < rate
        expected_cycles = periods / (1 / changes).sum()
        cycles = int(expected_cycles + 4 * np.sqrt(expected_cycles)) + 2
        # The numbers are drawn cycle by cycle, so a longer horizon begins with the same outages.
        lengths = np.zeros((0, BLOCK))
        while lengths[1:].sum(axis=0).min() < periods:
            drawn = np.floor(stream.standard_exponential((cycles, 2, BLOCK)) * scales[:, None]) + 1
            lengths = np.vstack([lengths, np.minimum(drawn, periods).reshape(-1, BLOCK)])
        lengths[0, starts_out] = 0
        times = np.minimum(lengths.cumsum(axis=0), periods).astype(int).T
        start = times[:, 0::2]
        end = times[:, 1::2]
        is_within = start < periods
        return np.nonzero(is_within)[0], start[is_within], end[is_within]


class SampledOutages:
    """The outages of some samples, in the order of sample, device and time.

    Periods count from 0 here, and an outage's `end` is the first period after it.
    """

    def __init__(
        self,
        failures: Failures,
        periods: int,
        sample: np.ndarray,
        device: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
    ) -> None:
        self.failures = failures
        self.periods = periods
        self.sample = sample
        self.device = device
        self.start = start
        self.end = end

    def cells_in(self, sample: np.ndarray, period: np.ndarray) -> OutageCells:
        """Return the cells of many snapshots, which are in the order of their samples and periods."""
        own = slice(*np.searchsorted(self.sample, [sample[0], sample[-1] + 1]))
        moments = sample * self.periods + period
        offset = self.sample[own] * self.periods
        first = np.searchsorted(moments, offset + self.start[own])
        lengths = np.searchsorted(moments, offset + self.end[own]) - first
        shifts = first - (lengths.cumsum() - lengths)
        return OutageCells(
            self.device[own].repeat(lengths), shifts.repeat(lengths) + np.arange(lengths.sum())
        )

    def cells_at(self, sample: np.ndarray, period: np.ndarray) -> OutageCells:
        """As `cells_in`, but quicker where each sample has only one snapshot."""
        if not len(self.sample):
            return OutageCells(self.device, self.device)
        moments = self._moment(sample[:, None], np.arange(len(self.failures)), period[:, None])
        starts, ends = self._spans
        latest = np.searchsorted(starts, moments, side="right") - 1
        snapshot, device = np.nonzero((latest >= 0) & (moments < ends[latest]))
        return OutageCells(device, snapshot)

    def _moment(self, sample: np.ndarray, device: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Return a time on one axis, on which the horizons of all samples and devices follow each other."""
        return np.asarray((sample * len(self.failures) + device) * self.periods + period)

    @cached_property
    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        starts = self._moment(self.sample, self.device, self.start)
        return starts, starts + self.end - self.start

    def as_rows(self) -> pd.DataFrame:
        """Return them as forced outages, in the columns of the table `outages`."""
        failures = self.failures
        columns = {
            "device": pd.array(failures.name[self.device], dtype=str),
            "first": self.start + 1,
            "last": self.end,
            "available": failures.available[self.device],
            "table": pd.array(failures.table[self.device], dtype=str),
        }
        return pd.DataFrame(columns).assign(scenario="", forced=True)


def reliability_of(case: Case) -> pd.DataFrame:
    """Return the table `reliability`. It has no rows if an outside component has taken its name."""
    if case.has_built_in("reliability"):
        return case.reliability
    return pd.DataFrame(columns=list(RELIABILITY.by_name))


def weather_years(case: Case, seed: int, samples: range) -> np.ndarray:
    """Return the number of each sample's scenario, which is 0 in a case that has none."""
    if not scenario_count(case):
        return np.zeros(len(samples), int)
    blocks = _blocks(samples)
    draws = np.concatenate([_stream(seed, "weather", block).random(BLOCK) for block in blocks])
    draws = draws[samples.start - blocks[0] * BLOCK :][: len(samples)]
    return np.searchsorted(probabilities(case).to_numpy().cumsum()[:-1], draws, side="right")


def with_more_outages(case: Case, rows: pd.DataFrame) -> Case:
    """Return a copy of the case with these rows after its own outages. They are not checked."""
    larger = changed(case, {})
    if not len(rows):
        return larger
    # In a case of an older format, columns named `forced` or `scenario` are the user's own.
    own_columns = case.own_columns.get("outages", ())
    own = case.outages.rename(columns={name: f"your_column_named_{name}" for name in own_columns})
    own = own.assign(forced=case.column("outages", "forced").astype(bool))
    own = own if "scenario" in own else own.assign(scenario="")
    larger.outages = pd.concat([own, rows], ignore_index=True) if len(own) else rows.reset_index(drop=True)
    larger.own_columns = {table: names for table, names in case.own_columns.items() if table != "outages"}
    return larger


def _blocks(samples: range) -> range:
    return range(samples.start // BLOCK, (samples.stop - 1) // BLOCK + 1)


def _stream(seed: int, name: str, block: int) -> np.random.Generator:
    digest = sha256(f"{seed}/{block}/{name}".encode(errors="backslashreplace")).digest()
    return np.random.Generator(np.random.PCG64(int.from_bytes(digest)))

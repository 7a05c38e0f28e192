"""What a worker does: turn a batch of samples into their tally."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import probabilities, scenario_count
from guc_pyomo.processes.clock import Clock
from guc_pyomo.running.tuning import one_blas_thread
from guc_pyomo.studies.adequacy.commitment.days import CommitmentLevel
from guc_pyomo.studies.adequacy.commitment.operation import OperatingRules
from guc_pyomo.studies.adequacy.dispatch.chronology import DispatchLevel
from guc_pyomo.studies.adequacy.failures import BLOCK, Failures, weather_years
from guc_pyomo.studies.adequacy.tally import Groupings, Shortages, Tally

AUDITED = range(0, 200, 20)
"""The samples with which the error of the `commitment` level's screen is measured."""
_BATCH_CELLS = 2e7
"""Samples x periods x buses. On a network, that is a few seconds of work."""


@dataclass(frozen=True)
class Sampling:
    """All that a sample's shortages depend on."""

    case: Case
    seed: int
    screen: bool
    rules: OperatingRules | None
    """At the `dispatch` level there are none."""

    def batches(self, first: int, end: int) -> Iterator[range]:
        """Yield these samples in batches. No batch depends on the workers, and so no answer does."""
        case = self.case
        most = _BATCH_CELLS / (case.n_periods * len(case.bus_names)) if self.screen else 1e4 / case.n_periods
        sizes = [size for size in range(2, BLOCK + 1) if BLOCK % size == 0 and size <= most]
        size = max(sizes, default=1) if self.rules is None else 1
        for start in range(first - first % size, end if first < end else 0, size):
            yield range(max(start, first), min(start + size, end))

    def years_not_drawn(self, samples: int) -> list[str]:
        """Return the weather years that have some probability, but that none of the first samples has."""
        if not scenario_count(self.case):
            return []
        chances = probabilities(self.case)
        counts = np.bincount(weather_years(self.case, self.seed, range(samples)), minlength=len(chances))
        return chances.index[(counts == 0) & (chances > 0)].tolist()

    def year(self, number: int) -> Case:
        """Return a weather year, as an ordinary case."""
        case = self.case
        return case.scenario(case.names("scenarios")[number]) if scenario_count(case) else case


class Sampler:
    """It keeps what it has prepared for each weather year, on which no answer depends."""

    def __init__(self, sampling: Sampling, clock: Clock) -> None:
        self._sampling = sampling
        self._failures = Failures(sampling.case)
        self._groupings = Groupings(sampling.case)
        self._dispatch_levels: dict[int, DispatchLevel] = {}
        self._commitment_levels: dict[int, CommitmentLevel] = {}

    def tally(self, clock: Clock, samples: range) -> Tally:
        sampling = self._sampling
        years = weather_years(sampling.case, sampling.seed, samples)
        with one_blas_thread():
            if sampling.rules is None:
                return self._dispatched(samples, years, clock)
            return self._committed(samples, int(years[0]), sampling.rules, clock)

    def _dispatched(self, samples: range, years: np.ndarray, clock: Clock) -> Tally:
        sampling = self._sampling
        outages = self._failures.draw(sampling.seed, samples)
        parts = []
        for year in np.unique(years).tolist():
            if year not in self._dispatch_levels:
                self._dispatch_levels[year] = DispatchLevel(
                    sampling.year(year), self._failures, sampling.screen
                )
            own = samples.start + np.flatnonzero(years == year)
            parts.append(self._dispatch_levels[year].shortages(outages, own, clock))
        return Tally.of(len(samples), Shortages.joined(parts, len(parts[0].shed)), self._groupings)

    def _committed(self, samples: range, year: int, rules: OperatingRules, clock: Clock) -> Tally:
        sampling = self._sampling
        (sample,) = samples
        outages = self._failures.draw(sampling.seed, samples)
        if year not in self._commitment_levels:
            self._commitment_levels[year] = CommitmentLevel(sampling.year(year), self._failures, rules)
        level = self._commitment_levels[year]
        if not sampling.screen:
            return Tally.of(1, level.in_full(outages, sample, clock), self._groupings)
        screened = Tally.of(1, level.screened(outages, sample, clock), self._groupings)
        if sample not in AUDITED:
            return screened
        full = Tally.of(1, level.in_full(outages, sample, clock), self._groupings)
        full.note_audit(screened)
        return full

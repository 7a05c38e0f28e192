"""What an adequacy study found."""

import os
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import first_scenario, scenario_count
from guc_pyomo.extensions import provider
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.results.store import replace_files
from guc_pyomo.studies.adequacy.commitment.operation import Operation
from guc_pyomo.studies.adequacy.estimates import Z_95, Estimates
from guc_pyomo.studies.adequacy.failures import Failures, weather_years, with_more_outages
from guc_pyomo.studies.adequacy.plots import AdequacyPlots
from guc_pyomo.studies.adequacy.sampler import Sampling
from guc_pyomo.studies.adequacy.tally import INDICES, Groupings, Tally, mean_and_error
from guc_pyomo.studies.adequacy.zones import LoadZones
from guc_pyomo.tables.display import card
from guc_pyomo.tables.schema import FORMAT
from guc_pyomo.tables.text import frame_as_csv
from guc_pyomo.tables.wording import counted, estimate_text

_TABLES = ("indices", "by_period", "by_zone", "by_month", "by_hour", "by_sample", "events", "screen_error")
_LABELS = {"lolh": ("LOLH", "h"), "lole": ("LOLE", "days"), "eue": ("EUE", "MWh"), "events": ("Events", "")}


class AdequacyStudy:
    """The indices that `adequacy` found. Each is a total over the horizon, and has its standard error.

    `lolh` is the hours with load shed, `lole` is the days with any, `eue` is the MWh that go unserved, and
    `events` is the number of unbroken runs of short periods.

    Examples:
        >>> study = guc.adequacy(guc.example("rts79"), samples=50)
        >>> study.indices.columns.tolist(), study.sample(7).has("outages")
        (['mean', 'error'], True)
    """

    def __init__(self, case: Case, estimates: Estimates, sampling: Sampling | None, tally: Tally) -> None:
        self._estimates = estimates
        self._sampling = sampling
        self._tally = tally
        self._groupings = Groupings(case)
        self.case = case
        """The case that was studied."""
        self.detail = "exact" if sampling is None else "dispatch" if sampling.rules is None else "commitment"
        """The level of detail."""
        self.samples = tally.samples
        """How many samples there are. At the `exact` level there are none."""
        self.message = ""
        """How the study ended, in words."""
        self.warnings: list[str] = []
        """What the level of detail left out of the case, and what is doubtful in the estimates."""
        self.is_interrupted = False
        """Whether Ctrl-C ended the study before it had all its samples."""
        self.seconds = 0.0
        """How long the call took."""

    # Tables

    @cached_property
    def indices(self) -> pd.DataFrame:
        """The rows lolh, lole, eue and events. The columns are `mean`, and `error`, its standard error."""
        mean, error = self._estimates["system"]
        return pd.DataFrame({"mean": mean[0], "error": error[0]}, pd.Index(INDICES, name="index"))

    @property
    def upper_limits(self) -> pd.Series:
        """The upper end of each index's 95% confidence interval, also if no sample was short."""
        return (self.indices["mean"] + Z_95 * self.indices["error"]).rename("upper_limit")

    @cached_property
    def by_period(self) -> pd.DataFrame:
        """For each period, `lolp`, the probability that load is shed, and `eue`, each with its error."""
        table = self._table("period", ("lolh", "eue"))
        table[["lolh", "lolh_error"]] /= self.case.period_hours
        if self.case.timestamps is not None:
            table.insert(0, "time", self.case.timestamps)
        return table.rename(columns={"lolh": "lolp", "lolh_error": "lolp_error"})

    @cached_property
    def by_zone(self) -> pd.DataFrame:
        """The four indices of each zone, with their errors. A bus that has no zone counts as one."""
        return self._table("zone", INDICES)

    @cached_property
    def by_month(self) -> pd.DataFrame:
        """Each month's lolh, lole and eue, with their errors. Without time stamps, a month is 30 days."""
        return self._table("month", ("lolh", "lole", "eue"))

    @cached_property
    def by_hour(self) -> pd.DataFrame:
        """The lolh and eue of each hour of the day, from 0 to 23, with their errors."""
        return self._table("hour", ("lolh", "eue"))

    def _table(self, grouping: str, indices: tuple[str, ...]) -> pd.DataFrame:
        mean, error = self._estimates[grouping]
        columns = {}
        for name in indices:
            columns[name] = mean[:, INDICES.index(name)]
            columns[f"{name}_error"] = error[:, INDICES.index(name)]
        is_zone = grouping == "zone"
        labels = LoadZones(first_scenario(self.case)).names if is_zone else self._groupings.labels[grouping]
        return pd.DataFrame(columns, pd.Index(labels, name=grouping))

    @cached_property
    def events(self) -> pd.DataFrame:
        """Each unbroken run of short periods: its `sample`, its `first` and `last` period, its `hours`, its
        `eue` in MWh, and its `peak` in MW.
        """
        table = pd.DataFrame(self._tally.events).astype(dict.fromkeys(("sample", "first", "last"), int))
        table.insert(3, "hours", self.case.period_hours * (table["last"] - table["first"] + 1))
        if self.case.timestamps is not None:
            table.insert(1, "time", self.case.timestamps[table["first"] - 1])
        if scenario_count(self.case) and self.samples:
            table.insert(1, "scenario", self._scenarios()[table["sample"]])
        return table

    @cached_property
    def by_sample(self) -> pd.DataFrame:
        """The four indices of each sample, and its `scenario` if the case has any."""
        events = self.events
        sample = events["sample"].to_numpy()
        first_day, last_day = (self._groupings.day[events[end] - 1] for end in ("first", "last"))
        shares_a_day = (np.diff(sample, prepend=-1) == 0) & (first_day == np.roll(last_day, 1))
        values: tuple[Any, ...] = (
            events["hours"],
            last_day - first_day + 1 - shares_a_day,
            events["eue"],
            np.ones(len(events)),
        )
        totals = {
            name: np.bincount(sample, own, self.samples) for name, own in zip(INDICES, values, strict=True)
        }
        table = pd.DataFrame(totals, pd.RangeIndex(self.samples, name="sample"), dtype=float)
        if scenario_count(self.case) and self.samples:
            table.insert(0, "scenario", self._scenarios())
        return table

    def _scenarios(self) -> pd.Index:
        years = weather_years(self.case, self._sampled().seed, range(self.samples))
        return self.case.scenarios.index[years]

    @cached_property
    def screen_error(self) -> pd.DataFrame:
        """At the `commitment` level, what the screen of days missed in the samples also run in full.

        For each index it has the `mean` that was missed, its `error`, and the number of those `samples`.
        """
        if (audit := self._tally.audit) is None:
            return pd.DataFrame(columns=["mean", "error", "samples"], index=pd.Index([], name="index"))
        count = int(audit[0, 0])
        mean, error = mean_and_error(audit[1], audit[2], count)
        return pd.DataFrame({"mean": mean, "error": error, "samples": count}, self.indices.index)

    def worst_events(self, count: int = 10) -> pd.DataFrame:
        """Return the events with the most unserved energy. The column `out` names the devices then out."""
        worst = self.events.nlargest(count, "eue")
        out = []
        for sample, first, last in zip(worst["sample"], worst["first"], worst["last"], strict=True):
            rows = with_more_outages(self._year_of(sample), self._outages_of(sample)).outages
            rows = rows[(rows["first"] <= last) & (rows["last"] >= first)]
            names = rows["device"].where(rows["forced"].eq(True), rows["device"] + " (planned)")
            out.append(", ".join(names.unique()))
        return worst.assign(out=pd.array(out, dtype=str))

    # Single samples

    def sample(self, number: int) -> Case:
        """Return one sample, counted from 0, as an ordinary case that has its outages as forced ones."""
        rows = self._outages_of(number)
        return with_more_outages(self._year_of(number), rows).replace()

    def simulate(self, number: int) -> Result:
        """Return the schedule of every day of one sample of a study at the `commitment` level."""
        rows = self._outages_of(number)
        if (rules := self._sampled().rules) is None:
            raise ValueError(f'a study at detail "{self.detail}" commits no units; use "commitment"')
        return Operation(self._year_of(number), rules).whole(rows, Clock())

    def _sampled(self) -> Sampling:
        if self._sampling is None:
            raise ValueError('a study at detail "exact" has no samples; use "dispatch"')
        return self._sampling

    def _outages_of(self, number: int) -> pd.DataFrame:
        seed = self._sampled().seed
        if not (isinstance(number, Integral) and 0 <= number < self.samples):
            raise ValueError(
                f"the samples are numbered from 0 to {self.samples - 1}, so there is no {number!r}"
            )
        return Failures(self.case).draw(seed, range(number, number + 1)).as_rows()

    def _year_of(self, number: int) -> Case:
        sampling = self._sampled()
        return sampling.year(int(weather_years(self.case, sampling.seed, range(number, number + 1))[0]))

    # Showing and writing

    @property
    def plot(self) -> AdequacyPlots:
        """The pictures: `risk()`, `distribution()`, `convergence()` and `zones()`."""
        return AdequacyPlots(self)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write the study as one self-contained HTML page."""
        provider("adequacy report")(self, Path(path))

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables and the case's own outages as CSV files. No file of anyone else's is replaced."""
        files = {}
        for name in _TABLES:
            if len(table := getattr(self, name)) or name == "events":
                files[f"{name}.csv"] = frame_as_csv(table if name == "events" else table.reset_index())
        if self.case.has("outages"):
            files["case_outages.csv"] = frame_as_csv(self.case.outages)
        summary = {"format": FORMAT, "study": "adequacy", "name": self.case.name, "cost": None}
        summary |= {
            name: getattr(self, name) for name in ("detail", "samples", "message", "warnings", "seconds")
        }
        summary["seed"] = None if self._sampling is None else self._sampling.seed
        replace_files(Path(folder), summary, files)

    def facts(self) -> dict[str, str]:
        """Return the summary as people read it."""
        facts = {}
        for name, (label, unit) in _LABELS.items():
            mean, error = self.indices.loc[name].to_numpy(dtype=float)
            if mean == 0 and error > 0:
                facts[label] = f"at most {estimate_text(Z_95 * error, 0.0)} {unit}".rstrip()
            elif not np.isnan(mean):
                facts[label] = f"{estimate_text(mean, error)} {unit}".rstrip()
        facts["Detail"] = f"{self.detail}, {counted(self.samples, 'sample')}" if self.samples else self.detail
        return facts

    def notes(self) -> list[str]:
        """Return the message, the measured error of any screen of days, and the warnings."""
        notes = self.message.splitlines()
        if len(missed := self.screen_error):
            eue = estimate_text(*missed.loc["eue", ["mean", "error"]])
            audited = counted(int(missed["samples"].iloc[0]), "sample")
            notes.append(
                f"Days that seemed safe were skipped. That missed {eue} MWh of EUE in {audited} run in full."
            )
        return [*notes, *(f"Warning: {text}" for text in self.warnings)]

    def __repr__(self) -> str:
        name = f" {self.case.name!r}" if self.case.name else ""
        facts = self.facts()
        parts = [facts.pop("Detail"), *(f"{label} {text}" for label, text in facts.items())]
        return f"<AdequacyStudy{name}: {'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        tables = {name: table for name in _TABLES if len(table := getattr(self, name))}
        return card(
            f"Adequacy: {self.case.name}" if self.case.name else "Adequacy",
            self.facts(),
            tables,
            self.notes(),
        )

"""An adequacy study as one HTML page."""

from collections.abc import Iterator
from math import floor, log10
from pathlib import Path

import pandas as pd

from guc_pyomo.reporting.report import write_page
from guc_pyomo.reporting.sections import Section
from guc_pyomo.studies.adequacy.study import AdequacyStudy

_MEANINGS = (
    "LOLH is the hours with load shed, LOLE is the days with any, and EUE is the energy that goes unserved. "
    "Each is an expected total over the horizon. An error, or the number after ±, is a standard error."
)
_HEADINGS = {
    "lolh": "LOLH (h)",
    "lole": "LOLE (days)",
    "eue": "EUE (MWh)",
    "events": "Events",
}
_OF_EVENTS = {
    "scenario": "Weather year",
    "time": "Start",
    "first": "First period",
    "hours": "Hours",
    "eue": "Unserved (MWh)",
    "peak": "Peak (MW)",
    "out": "Devices that were out",
}


def write_adequacy_report(study: AdequacyStudy, path: Path) -> None:
    title = f"Adequacy: {study.case.name}" if study.case.name else "Adequacy"
    write_page(path, title, study.facts(), [*study.notes(), _MEANINGS], lambda: list(_sections(study)))


def _sections(study: AdequacyStudy) -> Iterator[Section]:
    if not study.indices["mean"]["eue"] > 0:
        return
    plot = study.plot
    digits = min(max(2, 2 - floor(log10(study.indices["mean"]["lolh"]))), 8)
    yield Section("Risk by month and hour", plot.risk(), "By month", _headed(study.by_month), digits)
    if len(study.by_zone) > 1:
        yield Section("Zones", plot.zones(), "By zone", _headed(study.by_zone), digits)
    if study.samples:
        yield Section("Distribution", plot.distribution())
        yield Section("Convergence", plot.convergence())
        worst = study.worst_events().set_index("sample").drop(columns="last")
        if "time" in worst:
            worst["time"] = worst["time"].dt.strftime("%Y-%m-%d %H:%M")
        yield Section("Worst events", None, "The worst events", worst.rename(columns=_OF_EVENTS), 1)


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    errors = {f"{name}_error": f"{heading.split()[0]} error" for name, heading in _HEADINGS.items()}
    return table.rename(columns=_HEADINGS | errors)

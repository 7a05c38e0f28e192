"""The table of outages, which may name a device of any component."""

from dataclasses import replace

import numpy as np
import pandas as pd

from guc_pyomo.tables.cells import BadCell
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import Column, Records, reference
from guc_pyomo.tables.spelling import Names
from guc_pyomo.tables.stamps import Calendar, day_comes_first

OUTAGES = Records(
    (
        reference("device"),
        Column("first", kind="period", required=True),
        Column("last", kind="period", required=True),
        Column("available", "MW", 0),
        reference("table", required=False),
        Column("scenario", kind="text", since=4),
        Column("forced", kind="flag", since=4),
    )
)


def check_outages(reading: Reading, calendar: Calendar) -> None:
    """Afterwards each row has its table, and its ends are periods."""
    outages = reading["outages"]
    found = reading.found
    reading.resolve_devices(outages, [name for name, t in reading.records.items() if t.schema.has_outages])
    _check_scenarios(reading)
    if (day_first := day_comes_first([*outages["first"], *outages["last"]])) is not None:
        calendar = replace(calendar, day_first=day_first)
    ends = np.full((2, len(outages.keys)), np.nan)
    for k, column in enumerate(("first", "last")):
        for row, cell in enumerate(outages[column]):
            try:
                ends[k, row] = calendar.period(cell, last=column == "last")
            except BadCell as error:
                found.refuse(outages.where(row, column), str(error))
    if calendar.are_ends and any(":" in str(cell) for cell in (*outages["first"], *outages["last"])):
        cause = "its time stamps are read as those of the load are, so 08:00 is the period that ends at 08:00"
        found.warn(outages.sheet.source, cause)
    first, last = ends
    outages.refuse(last < first, "last", lambda _: "is before first")
    for row in np.flatnonzero(last < 1).tolist():
        found.warn(outages.where(row), "ends before period 1, and is left out")
    if (later := int((first > reading.n_periods).sum())) > 0:
        found.warn("outages", f"those that start after the last period have no effect ({later} of them)")
    outages.values["first"], outages.values["last"] = np.fmax(ends, 1).astype(int)
    outages.take(np.flatnonzero(~(last < 1)))


def _check_scenarios(reading: Reading) -> None:
    """Refuse a row whose scenario is not one of the case's. A blank stands for all of them."""
    outages = reading["outages"]
    known = Names(reading["scenarios"].keys if "scenarios" in reading.records else ())
    names = list(outages["scenario"])
    for row, typed in enumerate(names):
        if typed and (found := known.find(typed)):
            names[row] = found
        elif typed:
            cause = f"{quoted(typed)} is not in the table scenarios{known.hint(typed)}"
            reading.found.refuse(outages.where(row, "scenario"), cause)
    outages.values["scenario"] = np.array(names, dtype=object)


def outages_within(outages: pd.DataFrame, first: int, last: int) -> pd.DataFrame:
    """Those that touch these periods, numbered from `first`."""
    kept = outages[(outages["last"] >= first) & (outages["first"] <= last)].reset_index(drop=True)
    return kept.assign(**{end: kept[end].clip(first, last) - first + 1 for end in ("first", "last")})

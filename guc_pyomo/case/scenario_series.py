"""Reading the series that differ by scenario. Each scenario's rows are read and checked as a table alone."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from guc_pyomo.case.schema import is_built_in, schemas
from guc_pyomo.data.case import differs
from guc_pyomo.tables.cells import as_text
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import Series
from guc_pyomo.tables.sheet import Sheet
from guc_pyomo.tables.spelling import Names, fold
from guc_pyomo.tables.wording import some

_COMMON = "thermal.commitment"
_ROUNDED = 0.011
"""By how much probabilities may miss their sum through rounding, as three of 0.33 do."""


def check_probabilities(reading: Reading) -> None:
    table = reading["scenarios"]
    given = table["probability"]
    table.refuse(
        given == 0, "probability", lambda _: "is 0; leave the scenario out, or give it a probability"
    )
    if not np.isnan(given).all():
        table.refuse(np.isnan(given), "probability", lambda _: "is blank, but other scenarios have one")
    total = given.sum()
    is_usual = np.isclose(total, [1, 100], rtol=_ROUNDED).any() or (given % 1 == 0).all()
    if len(given) > 1 and not np.isnan(total) and not is_usual:
        shares = some([f"{share:.3g}" for share in given / total], 3)
        cause = f"they sum to {total:.6g}, which is neither 1 nor 100, and are scaled to {shares}"
        reading.found.warn("scenarios, column probability", cause)


def refuse_scenarios_as_columns(reading: Reading) -> None:
    """Without a network the load's columns are summed, which is wrong if each is one scenario's load."""
    load = reading.series.get("load")
    scenarios = Names(reading["scenarios"].keys)
    named = [quoted(column) for column in (load.values if load else ()) if scenarios.find(column)]
    if load and len(named) > 1:
        cause = f"the columns {some(named, 3)} are named after scenarios, but would be summed into one load"
        advice = "give the table a column scenario, with all the periods for each scenario"
        reading.found.refuse(load.sheet.source, f"{cause}; {advice}")


def warn_if_nothing_varies(reading: Reading, frames: Mapping[str, pd.DataFrame]) -> None:
    """`frames` are the checked tables."""
    count = len(reading["scenarios"].keys)
    if count < 2 or (reading["outages"]["scenario"] != "").any():
        return
    for frame in filter(differs, frames.values()):
        values = frame.to_numpy(dtype=float).reshape(count, -1)
        if not all(np.array_equal(own, values[0], equal_nan=True) for own in values[1:]):
            return
    advice = "give a series the column scenario, or name a scenario in outages"
    reading.found.warn("scenarios", f"no series varies by scenario, so all {count:,} are the same; {advice}")


def split_by_scenario(reading: Reading, sheets: Mapping[str, Sheet]) -> dict[str, list[Sheet]]:
    """For each series that has the column `scenario`: a sheet for each scenario, without that column."""
    names = reading["scenarios"].keys.tolist() if is_built_in("scenarios") else []
    split = {}
    for table, sheet in sheets.items():
        place = next((j for j, typed in enumerate(sheet.header) if fold(typed) == "scenario"), None)
        if place is None or not isinstance(schemas()[table], Series):
            continue
        if not names and any(
            isinstance(cell, str) and cell[:1].isalpha() for cell in sheet.columns[place][:2]
        ):
            reading.found.refuse(sheet.where(column="scenario"), "needs the table scenarios, to list them")
        elif names and table == _COMMON and reading.settings["shared_commitment"]:
            cause = "the commitment cannot differ by scenario, unless shared_commitment is false"
            reading.found.refuse(sheet.where(column="scenario"), cause)
        elif names:
            split[table] = _sheets(reading, sheet, place, Names(names))
    if split:
        reading.found.raise_problems()
    return split


def _sheets(reading: Reading, sheet: Sheet, place: int, known: Names) -> list[Sheet]:
    codes, cells = pd.factorize(sheet.columns[place], use_na_sentinel=False)
    number = {name: k for k, name in enumerate(known.exact)}
    numbers = []
    for code, typed in enumerate(map(as_text, cells)):
        numbers.append(number.get(known.find(typed) or "", -1))
        if numbers[-1] < 0:
            cause = f"{quoted(typed)} is not a name in scenarios{known.hint(typed)}" if typed else "is blank"
            reading.found.refuse(sheet.where(int(np.argmax(codes == code)), "scenario"), cause)
    scenario = np.array(numbers, dtype=int)[codes]
    rows = np.asarray(sheet.rows)
    seen = set(numbers)
    if missing := [quoted(name) for name, k in number.items() if k not in seen]:
        reading.found.refuse(sheet.source, f"has no rows for the scenarios {some(missing)}")
    others = [j for j in range(len(sheet.header)) if j != place]
    sheets = []
    for name, k in number.items():
        own = np.flatnonzero(scenario == k)
        columns = [sheet.columns[j][own] for j in others]
        columns[:1] = [np.arange(1, len(own) + 1)] if sheet.numbered else columns[:1]
        header = [sheet.header[j] for j in others]
        source = f"{sheet.source}, scenario {quoted(name)}"
        sheets.append(replace(sheet, source=source, header=header, columns=columns, rows=rows[own].tolist()))
    return sheets


def stacked(frames: list[pd.DataFrame], names: pd.Index) -> pd.DataFrame:
    """The frames of the scenarios as one, which is indexed by scenario and period."""
    return pd.concat(frames, keys=names, names=["scenario", "period"])

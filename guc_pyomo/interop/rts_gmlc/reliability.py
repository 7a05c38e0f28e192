"""The outage rates and the maintenance needs in gen.csv, branch.csv and dc_branch.csv."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from guc_pyomo.interop.csv_table import CsvTable
from guc_pyomo.interop.drafting import TableBuilder

_YEAR = 8760.0
_WEEK = 168.0
"""In hours."""
_OUTAGE_STATES = range(3)
"""A DC line is out in state 0, derated in states 1 and 2, and in full service in state 3."""


def add_reliability(tables: TableBuilder, files: Mapping[str, CsvTable], table_of: Mapping[str, str]) -> None:
    """Add a row for each device that fails or needs maintenance. `table_of` has each generator's table."""
    parts = [_of_generators(files["gen.csv"], table_of), _of_lines(files["branch.csv"])]
    if "dc_branch.csv" in files:
        parts.append(_of_links(files["dc_branch.csv"]))
    rows = pd.concat(parts, ignore_index=True)
    rows = rows[(rows["table"] != "") & ((rows["outage_rate"] > 0) | (rows["maintenance_hours"] > 0))]
    rows = rows.drop_duplicates(["table", "device"])  # the device's own table refuses a repeated name
    rows = rows.assign(repair_hours=rows["repair_hours"].where(rows["repair_hours"] > 0))
    if len(rows):
        tables.rows("reliability", "the outage rates", {str(name): rows[name].to_numpy() for name in rows})


def _of_generators(file: CsvTable, table_of: Mapping[str, str]) -> pd.DataFrame:
    """A blank FOR follows from the mean times to failure and to repair."""
    names = file.texts("GEN UID")
    repair = _amounts(file, "MTTR Hr")
    to_failure = _amounts(file, "MTTF Hr")
    by_times = np.divide(repair, repair + to_failure, out=np.zeros(len(file)), where=to_failure > 0)
    stated = _amounts(file, "FOR", most=1, default=np.nan)
    return pd.DataFrame(
        {
            "device": names,
            "table": [table_of.get(name, "") for name in names],
            "outage_rate": np.where(np.isnan(stated), by_times, stated),
            "repair_hours": repair,
            "maintenance_hours": _WEEK * _amounts(file, "Scheduled Maint Weeks"),
        }
    )


def _of_lines(file: CsvTable) -> pd.DataFrame:
    """Only permanent faults count, since a transient one is over in seconds."""
    repair = _amounts(file, "Duration")
    hours_out = _amounts(file, "Perm OutRate") * repair
    rate = hours_out / (_YEAR + hours_out)
    return pd.DataFrame(
        {"device": file.texts("UID"), "table": "lines", "outage_rate": rate, "repair_hours": repair}
    )


def _of_links(file: CsvTable) -> pd.DataFrame:
    """A derated state counts as a full outage for the share of the capacity that it takes away."""
    rate = np.zeros(len(file))
    weighted_hours = np.zeros(len(file))
    for state in _OUTAGE_STATES:
        loading = _amounts(file, f"Line Outage Loading {state}", most=100) if state else 0.0
        lost = _amounts(file, f"Line Outage Prob {state}", most=1) * (1 - loading / 100)
        rate += lost
        weighted_hours += lost * _amounts(file, f"Line Outage Dur {state}")
    repair = np.divide(weighted_hours, rate, out=np.zeros(len(file)), where=rate > 0)
    return pd.DataFrame(
        {"device": file.texts("UID"), "table": "links", "outage_rate": rate, "repair_hours": repair}
    )


def _amounts(file: CsvTable, column: str, most: float = np.inf, default: float = 0.0) -> np.ndarray:
    """Return an optional column, whose numbers have to lie between 0 and `most`."""
    values = file.optional_numbers(column, default)
    file.refuse(values < 0, column, lambda row: f"{values[row]:g} is negative")
    file.refuse(values > most, column, lambda row: f"{values[row]:g} is above {most:g}")
    return np.where((values < 0) | (values > most), 0.0, values)

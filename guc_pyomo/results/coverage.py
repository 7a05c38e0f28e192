"""Which periods of a case a result is for, when it is for fewer than all."""

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import scenario_count
from guc_pyomo.results.result import Result
from guc_pyomo.results.tables import outputs

_LOAD_TOLERANCE = 1e-3  # MW


def shorter_length(case: Case, result: Result) -> int | None:
    """The result's number of periods, if its whole schedule ends before the case's last period."""
    schedule = [
        getattr(result, name) for name, out in outputs().items() if out.is_schedule and result.has(name)
    ]
    periods = [
        pd.to_numeric(frame["period"], errors="coerce").max() for frame in schedule if "period" in frame
    ]
    last = np.max(periods, initial=0)
    return int(last) if 1 <= last < case.n_periods else None


def matching_windows(case: Case, result: Result) -> list[tuple[int, int]]:
    """The first and last period of each window of the case that a shorter result may be for.

    A result numbers its own periods from 1. Its time stamps tell the window or, without any, its load does.
    """
    names = case.names("scenarios") if scenario_count(case) else []
    if names and result.has("scenarios") and names[0] in set(result.scenarios["scenario"]):
        case = case.scenario(names[0])
        result = result.scenario(names[0])
    length = shorter_length(case, result)
    buses = result.buses
    if length is None or not {"period", "load"} <= set(buses.columns) or not len(buses):
        return []
    firsts = np.arange(case.n_periods - length + 1)
    if (began := _first_stamp(buses)) is not None and case.timestamps is not None:
        firsts = firsts[np.asarray(case.timestamps == began)[firsts]]
    else:
        ours = buses.groupby("period")["load"].sum().reindex(range(1, length + 1)).to_numpy(dtype=float)
        theirs = case.load.sum(axis=1).to_numpy(dtype=float)
        for t in range(length):
            firsts = firsts[np.abs(theirs[firsts + t] - ours[t]) <= _LOAD_TOLERANCE]
    return [(int(k) + 1, int(k) + length) for k in firsts]


def _first_stamp(buses: pd.DataFrame) -> pd.Timestamp | None:
    """None also if a spreadsheet has saved the stamps in a spelling of its own."""
    try:
        return pd.to_datetime(buses.loc[buses["period"] == 1, "time"].iloc[0], format="ISO8601")
    except (KeyError, IndexError, ValueError):
        return None

"""The sizes of the candidates, and what they cost. Their devices are checked in the case at those sizes."""

from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.data.case import CaseData
from guc_pyomo.validator.audit import TOLERANCE, Audit, Charge, floats

HOURS_IN_A_YEAR = 8760
INVESTMENT = "investment"
"""The kind of cost that a candidate's size has."""


def stated_sizes(candidates: pd.DataFrame, sizes: pd.DataFrame) -> np.ndarray:
    """Return each candidate's size in a table of sizes. It is NaN unless that gives it just one number."""
    found = np.full(len(candidates), np.nan)
    if not {"device", "size"} <= set(sizes.columns):
        return found
    numbers = floats(sizes["size"])
    devices = sizes["device"].to_numpy()
    tables = sizes["table"].to_numpy() if "table" in sizes else None
    for k, (table, device) in enumerate(zip(candidates["table"], candidates["device"], strict=True)):
        own = numbers[(devices == device) & (True if tables is None else tables == table)]
        if len(own) == 1 and np.isfinite(own[0]):
            found[k] = own[0]
    return found


def check_candidates(case: CaseData, audit: Audit) -> float:
    rows = case.candidates
    table: Any = audit.ledger.result.sizes
    for device in table["device"][~table["device"].isin(rows["device"])] if "device" in table else ():
        audit.note("unknown", str(device), None, "the table sizes has a row for it, but it is no candidate")
    total = 0.0
    of_group = dict[str, float]()
    for row, size in zip(rows.to_dict("records"), stated_sizes(rows, table).tolist(), strict=True):
        name = row["device"]
        if np.isnan(size):
            audit.note("missing", name, None, "the table sizes needs one row with its size")
        elif not row["least"] - TOLERANCE[""] <= size <= row["most"] + TOLERANCE[""]:
            audit.note("size", name, None, f"its size {size:g} is outside {row['least']:g}..{row['most']:g}")
        elif (row["whole"] or row["table"] == "thermal") and abs(size - round(size)) > TOLERANCE[""]:
            audit.note("size", name, None, f"its size {size:g} is not a whole number")
        elif row["group"] and abs(size - of_group.setdefault(row["group"], size)) > TOLERANCE[""] * max(
            size, 1
        ):
            audit.note("size", name, None, f"its size {size:g} is not that of the rest of its group")
        devices = case.names(row["table"])
        amounts = np.zeros((len(devices), case.n_periods))
        amounts[devices.index(name)] = row["cost"] * size * case.period_hours / HOURS_IN_A_YEAR
        audit.ledger.charges.append(Charge(row["table"], INVESTMENT, amounts))
        total += amounts.sum()
    return float(total)

"""The table of reliability: how often each device fails, and how much maintenance it needs."""

from typing import Any

import numpy as np
import pandas as pd

from guc_pyomo.data.case import CaseData
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.reading import Reading
from guc_pyomo.tables.schema import Column, Records, reference
from guc_pyomo.tables.wording import some

RELIABILITY = Records(
    (
        reference("device"),
        Column("outage_rate", required=True, most=1, percent=True),
        Column("repair_hours", "h", 24),
        Column("available", "MW", 0),
        Column("maintenance_hours", "h", 0),
        reference("table", required=False),
    ),
    since=4,
)


def check_reliability(reading: Reading) -> None:
    """Check the table, and fill in each row's `table`."""
    rows = reading["reliability"]
    reading.resolve_devices(rows, [name for name, t in reading.records.items() if t.schema.has_outages])
    is_instant = (rows["repair_hours"] == 0) & (rows["outage_rate"] > 0)
    rows.refuse(
        is_instant, "repair_hours", lambda _: "is 0, but a device that fails needs some time for repair"
    )
    reading.refuse_repeated_devices(rows)


def of_remaining_devices(case: CaseData, changes: dict[str, Any]) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows whose devices outlast these changes of tables, and a warning if any row goes."""
    rows = case.reliability
    is_lost = np.zeros(len(rows), bool)
    for table in changes.keys() & set(rows["table"]):
        is_lost |= ((rows["table"] == table) & ~rows["device"].isin(_names_in(changes[table]))).to_numpy()
    if not is_lost.any():
        return rows, []
    names = some([quoted(name) for name in rows["device"][is_lost]], 3)
    return rows[~is_lost], [f"reliability: the rows of {names} went with those devices"]


def _names_in(table: Any) -> list[str]:
    """Return the names in a table of devices that has not been checked yet."""
    frame = pd.DataFrame(table)
    column = next((typed for typed in frame if str(typed).strip().casefold() == "name"), None)
    return [str(name).strip() for name in (frame.index if column is None else frame[column])]

"""The start of a window, made from the result of the one before."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from guc_pyomo.results import Result


def warm_start(earlier: Result, shift: int, periods: int) -> Result:
    """For a window of `periods` that begins `shift` periods after the earlier one did.

    The look-ahead's rows move back, and each new period takes those of the same hour of the day before.
    """
    known = int(earlier.buses["period"].max())
    day = max(1, round(24 / earlier.period_hours))
    new = np.arange(1, periods + 1)
    source = new + shift - day * np.ceil(np.maximum(new + shift - known, 0) / day).astype(int)
    sources = pd.DataFrame({"new": new, "period": np.where(source < 1, known, source)})

    def moved(table: pd.DataFrame) -> pd.DataFrame:
        rows = sources.merge(table.drop(columns="time", errors="ignore"), on="period")
        return rows.drop(columns="period").rename(columns={"new": "period"})

    multipliers = earlier.multipliers
    parts = multipliers["constraint"].str.extract(r"^(?P<stem>.*[\[,])(?P<period>\d+)\]$").dropna()
    rows = moved(parts.astype({"period": int}).assign(multiplier=multipliers["multiplier"]))
    rows["constraint"] = rows["stem"].astype(str) + rows["period"].astype(str) + "]"
    return Result(
        status=earlier.status,
        multipliers=pd.concat([rows[multipliers.columns], multipliers.drop(parts.index)], ignore_index=True),
        congestion=moved(earlier.congestion),
        thermal=moved(earlier.thermal[["period", "unit", "on"]]),
    )


@contextmanager
def unfit_start_is_no_news() -> Iterator[None]:
    """The commitment is a guess of ours, so the user need not hear that it did not fit."""

    def is_news(record: logging.LogRecord) -> bool:
        return "to start from" not in str(record.msg)

    log = logging.getLogger("guc_pyomo")
    log.addFilter(is_news)
    try:
        yield
    finally:
        log.removeFilter(is_news)

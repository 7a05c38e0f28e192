"""A real-time result beside its day-ahead plan."""

import numpy as np
import pandas as pd

from guc_pyomo.results.result import Result
from guc_pyomo.results.totals import renewable_power


def _figures(result: Result) -> pd.DataFrame:
    buses = result.buses.assign(weight=result.buses["load"].clip(lower=1e-9))
    sums = (
        buses.assign(paid=buses["weight"] * buses["price"])
        .groupby("period")[["load", "shed", "weight", "paid"]]
        .sum(min_count=1)
    )
    available, used = (
        (frame.sum(axis=1) for frame in renewable_power(result)) if result.has("renewables") else (0.0, 0.0)
    )
    return pd.DataFrame(
        {
            "load": sums["load"],
            "available": available,
            "curtailed": available - used,
            "shed": sums["shed"],
            "price": sums["paid"] / sums["weight"],
        }
    )


def _in_periods_of(result: Result, planned: pd.DataFrame) -> pd.DataFrame:
    assert result.day_ahead is not None
    periods = pd.Index(np.sort(result.buses["period"].unique()), name="period")
    ratio = round(result.day_ahead.period_hours / result.period_hours)
    return planned.reindex((periods - 1) // ratio + 1).set_axis(periods)


def both_stages(result: Result) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By period of real time, as planned and as it happened: load, renewables, shedding and the mean
    price.
    """
    assert result.day_ahead is not None
    return _in_periods_of(result, _figures(result.day_ahead)), _figures(result)


def unplanned_starts(result: Result) -> pd.DataFrame:
    """By unit: the runs that began while the plan had it off, and the energy that it gave while it was."""
    assert result.day_ahead is not None
    on, power = (result.wide("thermal", column) for column in ("on", "power"))
    is_unplanned = (on > 0.5) & (
        _in_periods_of(result, result.day_ahead.wide("thermal", "on"))[on.columns] < 0.5
    )
    starts = on.diff() > 0
    # Only the accounts know of a start in period 1.
    counted = result.accounts[result.accounts["table"] == "thermal"].set_index("device")["starts"]
    starts.iloc[0] = counted.reindex(on.columns) > starts.sum()
    table = {
        "Unplanned starts": (starts & is_unplanned).sum(),
        "Unplanned energy (MWh)": result.period_hours * power[is_unplanned].sum(),
    }
    return pd.DataFrame(table).loc[is_unplanned.any()].rename_axis("unit")

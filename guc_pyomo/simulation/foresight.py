"""How far a window has to see, so that it leaves no thermal unit unable to meet a later limit."""

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.components.rules import otherwise


def must_see(case: Case) -> np.ndarray:
    """For each period 0..T, the last period that a window whose decisions end there has to include."""
    seen = np.arange(case.n_periods + 1)
    if case.has("thermal"):
        lead = np.minimum(_lead_times(case).max(axis=0), case.n_periods).astype(int)
        np.maximum.at(seen, np.maximum(seen[1:] - lead, 0), seen[1:].copy())
    return np.maximum.accumulate(seen)


def _lead_times(case: Case) -> np.ndarray:
    """[unit, period]: how many periods earlier a decision can clash with this period's limits."""
    dt, available = case.period_hours, case.available("thermal")

    def column(name: str, default: float) -> np.ndarray:
        return otherwise(case.column("thermal", name), default)[:, None]

    def periods_to_ramp(mw: np.ndarray, ramp: np.ndarray) -> np.ndarray:
        return np.ceil(np.maximum(mw, 0) / np.maximum(ramp, 1e-9))

    p_min, p_max, commitment = (case.values("thermal", name) for name in ("p_min", "p_max", "commitment"))
    p_max = np.minimum(p_max, available)
    held_off, held_on = (available == 0) | (p_max < p_min) | (commitment == 0), commitment == 1
    lowest = p_min.min(axis=1, keepdims=True)
    highest = np.maximum(p_max.max(axis=1, keepdims=True), column("initial_power", 0))
    up, down = dt * column("ramp_up", np.inf), dt * column("ramp_down", np.inf)
    min_up, min_down = (
        np.maximum(np.ceil(column(name, 0) / dt - 1e-9), 1) for name in ("min_up", "min_down")
    )
    stop_limit = np.minimum(
        otherwise(column("shutdown_limit", np.nan), lowest + down), column("shutdown_reserve_limit", np.inf)
    )
    to_stop = np.maximum(min_up - 1, 1 + periods_to_ramp(highest - stop_limit, down))
    # Where p_min is above the start-up limit, the unit has to start earlier and ramp up to it.
    to_start = min_down + periods_to_ramp(p_min - lowest, up) + (p_min > column("startup_limit", np.inf))
    # A stop that follows a commitment brings the start forward by the minimum up time.
    to_stop = to_stop + np.where(held_on.any(axis=1, keepdims=True), min_down, 0)
    falls = np.diff(p_max, axis=1, prepend=p_max[:, :1]) < 0
    rises = np.diff(p_min, axis=1, prepend=p_min[:, :1]) > 0
    lead = np.where(held_off & np.diff(held_off, axis=1, prepend=False), to_stop, 0)
    for where, periods in (
        (held_on, to_start),
        (falls & ~held_off, periods_to_ramp(highest - p_max - down, down)),
        (rises & ~held_off, periods_to_ramp(p_min - lowest - up, up)),
    ):
        lead = np.maximum(lead, np.where(where, periods, 0))
    return lead

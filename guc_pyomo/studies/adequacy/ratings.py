"""The size in MW of any device that can be out."""

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.components.registry import present


def failing_tables(case: Case) -> list[str]:
    """Return the case's tables whose devices may have outages."""
    return [c.table for c in present(case) if c.has_outages and case.has(c.table)]


def ratings_of(year: Case, table: str, unrated: float | None = None) -> np.ndarray:
    """Return [device, period]: the MW that an outage would take away, after the case's own outages.

    A line with no limit, or a modeler's device that states no range, counts as `unrated`. By default that is
    a tenth of the peak load.
    """
    if table == "storage":
        rating = year.values(table, "discharge_max")
    elif table in ("thermal", "reservoirs"):
        rating = year.values(table, "p_max")
    else:
        component = next(c for c in present(year) if c.table == table)
        shape = len(year.names(table)), year.n_periods
        ends = component.ranges(year)
        rating = np.fmax(*(np.abs(np.broadcast_to(end, shape)) for end in ends))
    if unrated is None:
        unrated = np.abs(year.load.to_numpy().sum(axis=1)).max() / 10
    rating = np.where(np.isfinite(rating), rating, unrated)
    return np.asarray(np.minimum(rating, year.available(table)))

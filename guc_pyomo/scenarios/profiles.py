"""The few series by which days are compared, such as the total load and the total wind."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import series_of
from guc_pyomo.case.schema import schemas
from guc_pyomo.components.candidates import has_candidates
from guc_pyomo.tables.schema import Series

LOAD = "load"
NET_LOAD = "net load"
CANDIDATE_SHARE = 0.25
"""A renewable candidate counts as if it were built to this share of the peak load."""


class Profile(NamedTuple):
    values: np.ndarray
    """[period]"""
    unit: str
    factor: float = 1.0
    """What the values are multiplied by when days are compared."""


def power_out(case: Case) -> np.ndarray:
    """Return [unit, period]: the MW that outages take from each thermal unit."""
    p_max = case.values("thermal", "p_max").astype(float)
    return np.asarray(p_max - np.minimum(p_max, case.available("thermal")))


def profiles_of(case: Case) -> dict[str, Profile]:
    """Return the totals of an ordinary case's series, by name. Prices are means, and not totals.

    Renewables are added up by category. Each candidate among them stands alone, and is not in the net load.
    """
    load = case.load.sum(axis=1).to_numpy()
    offered = (
        case.candidates.query("table == 'renewables'")["device"].tolist() if has_candidates(case) else []
    )
    is_built = ~case.renewables.index.isin(offered)
    available = np.minimum(
        case.renewable_max[case.renewables.index].to_numpy().T, case.available("renewables")
    )
    profiles = {LOAD: Profile(load, "MW"), NET_LOAD: Profile(load - available[is_built].sum(axis=0), "MW")}
    categories = case.column("renewables", "category")
    for category in dict.fromkeys(categories[is_built]):
        total = available[is_built & (categories == category)].sum(axis=0)
        profiles[f"renewables: {category}" if category else "renewables"] = Profile(total, "MW")
    for name, own in zip(case.renewables.index[~is_built], available[~is_built], strict=True):
        factor = CANDIDATE_SHARE * np.abs(load).max() / (own.max() or 1.0)
        profiles[f"candidate: {name}"] = Profile(own, "MW", factor or 1.0)
    profiles["thermal outages"] = Profile(power_out(case).sum(axis=0), "MW")
    for name, frame in series_of(case).items():
        schema = schemas()[name]
        assert isinstance(schema, Series)
        if name not in ("load", "renewable_max"):
            profiles[name] = Profile(_total(frame, schema.value.unit), schema.value.unit)
    return profiles


def _total(frame: pd.DataFrame, unit: str) -> np.ndarray:
    finite = frame.replace([np.inf, -np.inf], np.nan)
    return (finite.mean(axis=1) if "$" in unit else finite.sum(axis=1)).fillna(0.0).to_numpy()

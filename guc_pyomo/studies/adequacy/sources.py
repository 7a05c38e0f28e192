"""The supply that no stored energy limits: thermal units, renewables and markets."""

import numpy as np
import pandas as pd

from guc_pyomo.case import Case


class Sources:
    """The sources of an ordinary case. Each can give anything from 0 to its capacity."""

    def __init__(self, case: Case) -> None:
        is_held_off = case.values("thermal", "commitment") == 0
        p_max = np.where(is_held_off, 0.0, case.values("thermal", "p_max"))
        renewable_max = case.renewable_max[case.renewables.index].to_numpy(dtype=float).T
        capacities = {
            "thermal": np.minimum(p_max, case.available("thermal")),
            "renewables": np.minimum(renewable_max, case.available("renewables")),
        }
        if case.has_built_in("markets"):
            capacities["markets"] = case.values("markets", "buy_max")
        self.capacity = np.vstack(list(capacities.values()))
        """[source, period]: the MW that are left after the case's own outages."""
        counts = [len(capacity) for capacity in capacities.values()]
        self.first_of = dict(zip(capacities, np.cumsum([0, *counts[:-1]]).tolist(), strict=True))
        """The number of each table's first source. The thermal units come first."""
        self.bus = np.concatenate([bus_numbers(case, table) for table in capacities])
        self.plants: list[np.ndarray] = []
        """The configurations of each combined-cycle plant. Only one of them can run at a time."""
        if case.has_built_in("configurations"):
            for _, units in case.configurations.groupby("plant", sort=False)["unit"]:
                self.plants.append(case.thermal.index.get_indexer(pd.Index(units)))


def bus_numbers(case: Case, table: str, column: str = "bus") -> np.ndarray:
    """Return the place in `case.bus_names` of each device's bus."""
    if not (case.has_network and case.has(table)):
        return np.zeros(len(case.names(table)), int)
    return pd.Index(case.bus_names).get_indexer(pd.Index(getattr(case, table)[column]))

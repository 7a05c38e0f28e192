"""The zones among which a shortage is shared."""

import numpy as np
import pandas as pd
from scipy import sparse

from guc_pyomo.case import Case
from guc_pyomo.case.zonal import zone_labels


class LoadZones:
    """A bus with no zone counts as one. On one node, each column of the load stands for a bus."""

    def __init__(self, case: Case) -> None:
        load = case.bus_load if case.has_network else case.load
        buses = [str(bus) for bus in load.columns]
        labels = zone_labels(case, buses) or [""] * len(buses)
        zone, names = pd.factorize(np.array([label or bus for label, bus in zip(labels, buses, strict=True)]))
        self.names: list[str] = names.tolist()
        self.members = sparse.csr_array((np.ones(len(buses)), (zone, np.arange(len(buses)))))
        """[zone, bus]: 1 where the bus lies in the zone."""
        self.load = np.asarray(self.members @ load.to_numpy(dtype=float).T.clip(0))
        """[zone, period]: the MW that could be shed."""

    def in_proportion(self, shed: np.ndarray, period: np.ndarray) -> np.ndarray:
        """Return [zone, k]: each of the MW in `shed`, shared in proportion to the load of its period."""
        load = self.load[:, period]
        return np.asarray(load * (shed / np.maximum(load.sum(axis=0), 1e-300)))

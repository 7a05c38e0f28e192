"""A case's lines and contingencies as arrays."""

from collections import defaultdict
from functools import cached_property

import numpy as np
import pandas as pd

from guc_pyomo.components.network.factors import Topology
from guc_pyomo.components.rules import otherwise
from guc_pyomo.data.case import CaseData


class Lines:
    """Limits are [line, period], and infinite where there is none. Prices are per period."""

    def __init__(self, case: CaseData) -> None:
        self.names = list(case.lines.index)
        buses = pd.Index(case.bus_names)
        dt = case.period_hours
        self.ends = np.array([buses.get_indexer(pd.Index(case.lines[end])) for end in ("from_bus", "to_bus")])
        self.reactance = case.column("lines", "reactance")
        self.shift = case.base_mva * np.radians(case.column("lines", "phase_shift"))
        """reactance x flow = the difference of the angles - this."""
        self.overload_price = dt * case.column("lines", "overload_price")
        self.loss_price = dt * case.loss_price / case.base_mva * case.column("lines", "resistance")

        available = case.available("lines")
        emergency = case.values("lines", "emergency_capacity")
        self.in_service = available > 0
        available = np.where(self.in_service, available, np.inf)
        self.capacity = np.minimum(otherwise(case.values("lines", "capacity"), np.inf), available)
        self.emergency_capacity = np.minimum(emergency, available)
        """NaN where it is the capacity."""

        position = {name: k for k, name in enumerate(self.names)}
        tripped = defaultdict(list)
        for name, line in zip(case.contingencies["name"], case.contingencies["line"], strict=True):
            tripped[name].append(position[line])
        alone = [(name, [k]) for name, k in position.items() if case.n_minus_1 and tripped.get(name) != [k]]
        self.contingencies = [*tripped.items(), *alone]
        """Each one's name and lines."""
        self._buses = len(buses)

    @cached_property
    def topologies(self) -> list[tuple[np.ndarray, Topology]]:
        """Each set of lines in service: its periods, counted from 0, and its factors."""
        periods = defaultdict(list)
        for t, column in enumerate(self.in_service.T):
            periods[column.tobytes()].append(t)
        outages = [lines for _, lines in self.contingencies]
        return [
            (
                np.array(ts),
                Topology(
                    self._buses, self.ends, self.in_service[:, ts[0]] / self.reactance, self.shift, outages
                ),
            )
            for ts in periods.values()
        ]

"""A case's lines and contingencies as arrays."""

from collections import defaultdict
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from guc_pyomo.components.network.factors import Topology
from guc_pyomo.components.network.loops import short_loops
from guc_pyomo.components.rules import otherwise
from guc_pyomo.data.case import CaseData


def loss_factors(case: CaseData) -> np.ndarray:
    """Return [line]: the MW that it withdraws for each MW² of flow. It is 0 without the setting `losses`."""
    resistance = case.column("lines", "resistance")
    return resistance / case.base_mva if case.losses else np.zeros(len(resistance))


class Lines:
    """Limits are [line, period], and infinite where there is none. Prices are per period."""

    def __init__(self, case: CaseData) -> None:
        self.names = list(case.lines.index)
        self.bus_names = case.bus_names
        buses = pd.Index(case.bus_names)
        dt = case.period_hours
        self.ends = np.array([buses.get_indexer(pd.Index(case.lines[end])) for end in ("from_bus", "to_bus")])
        self.reactance = case.column("lines", "reactance")
        self.shift = case.base_mva * np.radians(case.column("lines", "phase_shift"))
        """reactance x flow = the difference of the angles - this."""
        self.overload_price = dt * case.column("lines", "overload_price")
        self.loss_price = dt * case.loss_price / case.base_mva * case.column("lines", "resistance")
        self.loss_factor = loss_factors(case)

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

    def topology_in(self, t: int) -> Topology:
        """Return the factors of period t, counted from 0."""
        return next(topology for periods, topology in self.topologies if t in periods)

    def loops(self, topology: Topology) -> tuple[sparse.csr_array, np.ndarray]:
        """Return Kirchhoff's voltage law as a matrix [loop, line] on the flows, and its right-hand sides.

        Each row is divided by its largest reactance, which puts it in MW.
        """
        present = np.flatnonzero(topology.in_service)
        loops = short_loops([tuple(ends) for ends in self.ends.T[present].tolist()])
        starts = np.cumsum([0, *map(len, loops)])
        members = present[[k for loop in loops for k, _ in loop]]
        signs = np.array([sign for loop in loops for _, sign in loop])
        largest = np.maximum.reduceat(np.abs(self.reactance[members]), starts[:-1])
        scales = signs / np.repeat(largest, np.diff(starts))
        drops = sparse.csr_array(
            (scales * self.reactance[members], members, starts), (len(loops), len(self.names))
        )
        return drops, 0.0 - np.add.reduceat(scales * self.shift[members], starts[:-1])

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
                    len(self.bus_names),
                    self.ends,
                    self.in_service[:, ts[0]] / self.reactance,
                    self.shift,
                    outages,
                ),
            )
            for ts in periods.values()
        ]

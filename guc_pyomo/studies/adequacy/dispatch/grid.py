"""What can feed or draw power in a snapshot, and the network and the constraints that limit it."""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from guc_pyomo.case import Case
from guc_pyomo.components.constraints.terms import DeviceTerm, device_terms
from guc_pyomo.components.links import Links
from guc_pyomo.components.network.factors import Topology
from guc_pyomo.components.network.lines import Lines
from guc_pyomo.components.rules import otherwise
from guc_pyomo.studies.adequacy.failures import Failures, OutageCells
from guc_pyomo.studies.adequacy.scope import dispatched_constraints
from guc_pyomo.studies.adequacy.sources import Sources, bus_numbers

_CELLS = 2**18
"""The limits of snapshots that are worked on at once. This many fit in a processor's cache."""
KEPT_NETWORKS = 200
"""How many sets of lines in service, or of matrices, are remembered."""


class Snapshots(NamedTuple):
    """Some periods of some samples. The last axis of each array is the snapshot."""

    period: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    """[column, snapshot]: the least and the most MW of each of the grid's columns."""
    line_limit: np.ndarray
    """[line, snapshot]. It is -1 for a line that is out."""

    def take(self, which: np.ndarray | list[int]) -> "Snapshots":
        return Snapshots(*(array[..., which] for array in self))


class GridMatrices(NamedTuple):
    injection: sparse.csr_array
    """[bus, column]: the MW that each MW of a column feeds in."""
    on_columns: sparse.csr_array
    on_lines: sparse.csr_array
    """The constraints' coefficients, as [constraint, column] and as [constraint, line]."""


class PeriodGrid:
    """An ordinary case, as a linear model of one period.

    Its *columns* are MW. They are, in order: the pools; the output and the intake of each holder; and the
    forward and the backward flow of each link. A *pool* is the sources at one bus. A source that a constraint
    names is a pool by itself. A *holder* is a store or a reservoir, and the stores come first.
    """

    def __init__(self, case: Case, failures: Failures, sources: Sources) -> None:
        self._case = case
        self._failures = failures
        self._sources = sources
        self.lines = Lines(case)
        net_load = case.bus_load.to_numpy(dtype=float).T
        self.load = np.ascontiguousarray(net_load.clip(0))
        """[bus, period]"""
        self._total_load = self.load.sum(axis=0)
        self._constraints = dispatched_constraints(case)
        self._terms = [term for term in device_terms(case) if term.constraint in self._constraints]
        rows = [case.names("constraints").index(name) for name in self._constraints]
        self.least_total = self._constraint_limits("lower", -np.inf)[rows]
        self.most_total = self._constraint_limits("upper", np.inf)[rows]
        """[constraint, period]"""
        self.is_one_node = not case.has_network and not self._constraints

        surplus_buses = np.flatnonzero((net_load < 0).any(axis=1))
        self._pool, self._pool_bus = self._pools(surplus_buses)
        self._holder_bus = np.r_[bus_numbers(case, "storage"), bus_numbers(case, "reservoirs")]
        self._first_holder = {"storage": 0, "reservoirs": len(case.storage)}
        sizes = [len(self._pool_bus), *2 * [len(self._holder_bus)], *2 * [len(case.links)]]
        ends = np.cumsum(sizes)
        self.pools, self.outputs, self.intakes, self.forward, self.backward = map(slice, ends - sizes, ends)
        self.width = int(ends[-1])

        self._is_configuration = np.zeros(len(sources.bus), bool)
        for members in sources.plants:
            self._is_configuration[members] = True
        self._supply = np.zeros((len(self._pool_bus), case.n_periods))
        """[pool, period], without the combined-cycle plants. A negative load counts as supply."""
        plain = np.flatnonzero(~self._is_configuration)
        np.add.at(self._supply, self._pool[plain], sources.capacity[plain])
        self._supply[self._pool[len(sources.bus) :]] -= net_load[surplus_buses].clip(max=0)
        self._holder_limit = np.vstack([case.available("storage"), case.available("reservoirs")])
        self._link_range = Links().ranges(case)
        self._line_limit = np.where(self.lines.in_service, self.lines.capacity, -1.0)

        self._failing_source = failures.places(sources.first_of)
        self._failing_holder = failures.places(self._first_holder)
        self._failing_link = failures.places({"links": 0})
        self._failing_line = failures.places({"lines": 0})
        self._efficiency = case.values("links", "efficiency")
        self.pattern = self._patterns()
        """[period]: the first period that has the same `matrices`."""
        self.matrices = lru_cache(KEPT_NETWORKS)(self._matrices)

    def _constraint_limits(self, side: str, default: float) -> np.ndarray:
        if not self._constraints:
            return np.zeros((0, self._case.n_periods))
        return otherwise(self._case.values("constraints", side), default)

    def _pools(self, surplus_buses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the pool of each source and then of each bus with a negative load, and each pool's bus."""
        buses = np.r_[self._sources.bus, surplus_buses]
        alone = np.full(len(buses), -1)
        for term in self._terms:
            if term.table in self._sources.first_of:
                source = self._sources.first_of[term.table] + term.device
                alone[source] = source
        keys, pool = np.unique(np.column_stack([buses, alone]), axis=0, return_inverse=True)
        return pool.ravel(), keys[:, 0]

    # Snapshots

    def snapshots(self, period: np.ndarray, out: OutageCells) -> Snapshots:
        """Return the limits in these periods, with these devices out.

        A holder's two columns have only the limit that outages set. The caller has to lower it.
        """
        lower = np.zeros((self.width, len(period)))
        upper = np.empty(lower.shape)
        upper[self.pools] = self._pooled_supply(period, out)
        if len(self._holder_bus):
            limit = self._derated(self._holder_limit[:, period], self._failing_holder, out)
            upper[self.outputs] = upper[self.intakes] = limit
        if len(self._efficiency):
            limit = self._derated(
                np.full((len(self._efficiency), len(period)), np.inf), self._failing_link, out
            )
            least, most = (flow[:, period].clip(-limit, limit) for flow in self._link_range)
            lower[self.forward], upper[self.forward] = least.clip(0), most.clip(0)
            lower[self.backward], upper[self.backward] = (-most).clip(0), (-least).clip(0)
        line_limit = self._line_limit[:, period]
        if len(line_limit):
            self._derated(line_limit, self._failing_line, out, in_place_of_zero=-1.0)
        return Snapshots(period, lower, upper, line_limit)

    def worst_losses(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the bus of each device that can fail, and the most MW of supply that its failure can take.

        That is 0 for a line or a link. It is inf for a holder, whose failure changes its state too.
        """
        source = self._failing_source
        most = np.append(self._sources.capacity.max(axis=1), 0.0)[source] - self._failures.available
        return np.append(self._sources.bus, 0)[source], np.where(
            self._failing_holder < 0, most.clip(0), np.inf
        )

    def lack(self, snapshots: Snapshots) -> np.ndarray:
        """Return the MW by which the load and the holders' intake exceed the supply, network aside."""
        demand = self._total_load[snapshots.period] + snapshots.lower[self.intakes].sum(axis=0)
        return np.asarray(demand - snapshots.upper[: self.outputs.stop].sum(axis=0))

    def batches(self, count: int) -> list[slice]:
        """Return parts of `count` snapshots that are small enough to work on at once."""
        size = max(_CELLS // (self.width + len(self.load) + len(self.lines.names)), 64)
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]

    def _derated(
        self, limit: np.ndarray, places: np.ndarray, out: OutageCells, in_place_of_zero: float = 0.0
    ) -> np.ndarray:
        """Lower the limits [device, snapshot] in place. `places` has the row of each device that can fail."""
        own = np.flatnonzero(places[out.device] >= 0)
        cells = places[out.device[own]], out.snapshot[own]
        available = self._failures.available[out.device[own]]
        limit[cells] = np.minimum(limit[cells], np.where(available > 0, available, in_place_of_zero))
        return limit

    def _pooled_supply(self, period: np.ndarray, out: OutageCells) -> np.ndarray:
        """Return [pool, snapshot]: the MW that the sources have left."""
        capacity = self._sources.capacity
        count = len(period)
        source = self._failing_source[out.device]
        is_plain = np.append(~self._is_configuration, False)[source]
        device, snapshot = out
        if not is_plain.all():
            source, device, snapshot = (array[is_plain] for array in (source, device, snapshot))
        lost = capacity.take(source * capacity.shape[1] + period[snapshot]) - self._failures.available[device]
        cells = self._pool[source] * count + snapshot
        total = np.bincount(cells, np.maximum(lost, 0.0), len(self._supply) * count)
        supply = np.maximum(self._supply.take(period, axis=1) - total.reshape(-1, count), 0.0)
        for members in self._sources.plants:  # a plant runs in the largest configuration that it has left
            places = np.full(len(capacity) + 1, -1)
            places[members] = np.arange(len(members))
            left = self._derated(capacity[np.ix_(members, period)], places[self._failing_source], out)
            supply[self._pool[members[left.argmax(axis=0)]], np.arange(count)] += left.max(axis=0)
        return np.asarray(supply)

    # The network and the constraints

    def topology(self, in_service: np.ndarray) -> Topology:
        """Return the network that has these lines."""
        lines = self.lines
        return Topology(len(self.load), lines.ends, in_service / lines.reactance, lines.shift, [])

    def _patterns(self) -> np.ndarray:
        weights = [self._case.term_weights[name] for name in {term.weights for term in self._terms} - {""}]
        factors = np.vstack([self._efficiency, *weights])
        if (factors == factors[:, :1]).all():
            return np.zeros(factors.shape[1], int)
        _, first, pattern = np.unique(factors, axis=1, return_index=True, return_inverse=True)
        return np.asarray(first[pattern.ravel()])

    def _matrices(self, period: int) -> GridMatrices:
        column = np.arange(self.width)
        senders, receivers = (bus_numbers(self._case, "links", end) for end in ("from_bus", "to_bus"))
        efficiency = self._efficiency[:, period]
        entries: list[tuple[np.ndarray, np.ndarray, np.ndarray | float]] = [
            (self._pool_bus, column[self.pools], 1.0),
            (self._holder_bus, column[self.outputs], 1.0),
            (self._holder_bus, column[self.intakes], -1.0),
            (senders, column[self.forward], -1.0),
            (receivers, column[self.forward], efficiency),
            (receivers, column[self.backward], -1.0),
            (senders, column[self.backward], efficiency),
        ]
        injection = sparse.lil_array((len(self.load), self.width))
        for buses, columns, factors in entries:
            injection[buses, columns] = np.broadcast_to(factors, len(buses))
        totals = sparse.dok_array((len(self._constraints), self.width + len(self.lines.names)))
        coefficients = defaultdict[tuple[int, int], float](float)
        for term in self._terms:
            weight = self._case.term_weights[term.weights].iloc[period] if term.weights else 1.0
            for place, sign in self._places_of(term):
                coefficients[self._constraints.index(term.constraint), place] += (
                    sign * weight * term.coefficient
                )
        for cell, coefficient in coefficients.items():
            totals[cell] = coefficient
        totals = totals.tocsr()
        return GridMatrices(injection.tocsr(), totals[:, : self.width], totals[:, self.width :])

    def _places_of(self, term: DeviceTerm) -> list[tuple[int, float]]:
        """Return the columns of a term's variable, with their signs. The lines follow the columns."""
        device = term.device
        if term.table == "lines":
            return [(self.width + device, 1.0)]
        if term.table == "links":
            return [(self.forward.start + device, 1.0), (self.backward.start + device, -1.0)]
        if term.table in self._first_holder:
            columns = self.intakes if term.variable == "charge" else self.outputs
            return [(columns.start + self._first_holder[term.table] + device, 1.0)]
        if term.table == "demands" or term.variable == "sold":  # these always give way to the load
            return []
        return [(int(self._pool[self._sources.first_of[term.table] + device]), 1.0)]

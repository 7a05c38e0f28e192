"""Prove that snapshots are safe, by finding a dispatch that serves all their load within every limit.

Thousands of snapshots are searched at once. Each starts with its supply loaded evenly, and then takes
projection steps on the sum of the limits that it violates (the surrogate constraint method of Yang and
Murty, 1992). The steps are scaled by each column's distance from its bounds. A snapshot passes only when
its dispatch has been checked, so the search decides the speed, and never the answer.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from guc_pyomo.components.network.factors import Topology
from guc_pyomo.studies.adequacy.dispatch.grid import KEPT_NETWORKS, GridMatrices, PeriodGrid, Snapshots

TOLERANCE = 1e-7
"""MW."""
_MOST_STEPS = 20
_PATIENCE = 4
"""The search ends after this many steps in which no snapshot has passed. The LP then takes those left."""
_MOST_ISLANDS = 64
"""A step solves a dense system with a row for each island. With more, it is no quicker than an LP."""
_DENSE_ENTRIES = 10_000
_OVERSHOOT = 1.5
_MARGIN = 0.01
"""A step aims to remove this many times the violation, plus this share of the limit."""
_MOBILITY = 0.02
"""The weight in a step of a column at its bound, as a share of its range."""


class Screen:
    def __init__(self, grid: PeriodGrid) -> None:
        self._grid = grid
        self._network = lru_cache(KEPT_NETWORKS)(self._new_network)

    def passes(self, snapshots: Snapshots) -> np.ndarray:
        """Return which snapshots are proved to serve their load, and all that their holders take in."""
        grid = self._grid
        passes = np.asarray(grid.lack(snapshots) <= TOLERANCE)
        if grid.is_one_node:
            return passes
        for alike in _with_one_network(grid, snapshots, np.flatnonzero(passes)):
            in_service = snapshots.line_limit[:, alike[0]] >= 0
            network = self._network(in_service.tobytes(), int(grid.pattern[snapshots.period[alike[0]]]))
            passes[alike] = _DispatchSearch(grid, network, snapshots.take(alike)).passed()
        return passes

    def _new_network(self, in_service: bytes, pattern: int) -> "_SearchMatrices":
        grid = self._grid
        return _SearchMatrices(grid, grid.topology(np.frombuffer(in_service, bool)), grid.matrices(pattern))


def _with_one_network(grid: PeriodGrid, snapshots: Snapshots, among: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the groups of these snapshots that have the same lines in service, and the same matrices."""
    is_out = snapshots.line_limit < 0
    keys = np.vstack([is_out[is_out.any(axis=1)], grid.pattern[snapshots.period]])[:, among]
    order = np.lexsort(keys)
    is_new = np.diff(keys[:, order], axis=1).any(axis=0)
    if len(among):
        yield from np.split(among[order], np.flatnonzero(is_new) + 1)


class _SearchMatrices:
    """What the search needs of one network. Small matrices are dense, which makes their products quicker."""

    def __init__(self, grid: PeriodGrid, topology: Topology, matrices: GridMatrices) -> None:
        self.topology = topology
        self.islands = int(topology.island.max()) + 1
        self.generators = slice(grid.outputs.stop)
        """The pools, and the holders' outputs."""
        buses = len(topology.island)
        by_island = sparse.csr_array((np.ones(buses), (topology.island, np.arange(buses))))
        self.by_island = _compact(by_island)
        """[island, bus]"""
        self.balance = _compact(by_island @ matrices.injection)
        """[island, column]"""
        self.members = self.balance[:, self.generators]
        self.injection, self.on_columns, self.on_lines = map(_compact, matrices)

    @cached_property
    def pairs(self) -> Any:
        """[pair of islands, column]: the product of the column's entries in the two balances."""
        first, second = np.divmod(np.arange(self.islands**2), self.islands)
        return self.balance[first] * self.balance[second]


def _compact(matrix: sparse.csr_array) -> Any:
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _DENSE_ENTRIES else matrix


class _DispatchSearch:
    """For snapshots that have one network. A point is [column, snapshot], in MW above the lower limits."""

    def __init__(self, grid: PeriodGrid, network: _SearchMatrices, snapshots: Snapshots) -> None:
        period = snapshots.period
        self._network = network
        # The arrays below lose the snapshots that pass.
        self._room = snapshots.upper - snapshots.lower
        self._fixed = network.injection @ snapshots.lower - grid.load[:, period]
        """[bus, snapshot]: the injections at the lower limits, less the load."""
        self._need = -(network.by_island @ self._fixed)
        self._line_limit = np.abs(snapshots.line_limit)
        at_lower = network.on_columns @ snapshots.lower
        self._least_total = grid.least_total[:, period] - at_lower
        self._most_total = grid.most_total[:, period] - at_lower

    def passed(self) -> np.ndarray:
        """Return whether a dispatch was found for each snapshot."""
        network = self._network
        left = np.arange(self._room.shape[1])
        has_passed = np.zeros(len(left), bool)
        point = self._room / 2
        last_success = 0
        for step in range(_MOST_STEPS):
            imbalance = self._rebalance(point)
            flows = network.topology.flows(network.injection @ point + self._fixed)
            totals = network.on_columns @ point + network.on_lines @ flows
            passes = (np.abs(imbalance) <= TOLERANCE).all(axis=0)
            passes &= (np.abs(flows) <= self._line_limit).all(axis=0)
            passes &= ((totals >= self._least_total) & (totals <= self._most_total)).all(axis=0)
            has_passed[left[passes]] = True
            left = left[~passes]
            last_success = step if passes.any() else last_success
            if len(left) < 2 or step - last_success >= _PATIENCE or network.islands > _MOST_ISLANDS:
                break
            self._keep(~passes)
            point = self._stepped(*(array[:, ~passes] for array in (point, imbalance, flows, totals)))
        return has_passed

    def _keep(self, which: np.ndarray) -> None:
        self._room = self._room[:, which]
        self._fixed = self._fixed[:, which]
        self._need = self._need[:, which]
        self._line_limit = self._line_limit[:, which]
        self._least_total = self._least_total[:, which]
        self._most_total = self._most_total[:, which]

    def _rebalance(self, point: np.ndarray) -> np.ndarray:
        """Move each island's generators in place, in proportion to their room. Returns each one's lack."""
        network = self._network
        output = point[network.generators]
        spare = self._room[network.generators] - output
        lack = self._need - network.balance @ point
        raised = (lack / np.maximum(network.members @ spare, 1e-12)).clip(0, 1)
        lowered = (-lack / np.maximum(network.members @ output, 1e-12)).clip(0, 1)
        output += spare * (network.members.T @ raised) - output * (network.members.T @ lowered)
        return np.asarray(self._need - network.balance @ point)

    def _stepped(
        self, point: np.ndarray, imbalance: np.ndarray, flows: np.ndarray, totals: np.ndarray
    ) -> np.ndarray:
        """Return the nearest point that balances each island, and removes the sum of the violations."""
        network = self._network
        overload = flows - flows.clip(-self._line_limit, self._line_limit)
        excess = totals - totals.clip(self._least_total, self._most_total)
        to_remove = (_OVERSHOOT * overload**2 + _MARGIN * overload * flows).sum(axis=0)
        to_remove += (_OVERSHOOT * excess**2 + _MARGIN * np.abs(excess * totals)).sum(axis=0)
        on_lines = sparse.csr_array((overload + network.on_lines.T @ excess).T)
        gradient = (
            network.injection.T @ network.topology.shift_factors(on_lines).T + network.on_columns.T @ excess
        )
        # An island that lacks power aims to import more than it needs, since its generators can give way.
        output = network.members @ point[network.generators]
        extra = np.minimum((_OVERSHOOT - 1) * imbalance + _MARGIN * output, output)
        to_import = imbalance + np.where(imbalance > TOLERANCE, extra, 0.0)

        room = self._room
        weight = point * (room - point) / np.maximum(room, 1e-12) + _MOBILITY * room
        count = network.islands
        normal = np.zeros((point.shape[1], count + 1, count + 1))
        normal[:, :count, :count] = (network.pairs @ weight).T.reshape(-1, count, count)
        normal[:, count, :count] = normal[:, :count, count] = (network.balance @ (weight * gradient)).T
        normal[:, count, count] = (weight * gradient**2).sum(axis=0)
        diagonal = np.arange(count + 1)
        normal[:, diagonal, diagonal] = normal[:, diagonal, diagonal] * (1 + 1e-9) + 1e-12
        multipliers = np.linalg.solve(normal, np.vstack([to_import, -to_remove]).T[:, :, None])[:, :, 0].T
        step = weight * (network.balance.T @ multipliers[:count] + gradient * multipliers[count])
        return np.asarray((point + step).clip(0, room))

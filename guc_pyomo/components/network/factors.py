"""Shift factors (PTDF) and outage factors (LODF) of a DC network, from one sparse factorisation."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from guc_pyomo.errors import ModelError

CHUNK = 128
"""Right-hand sides to a solve. No dense matrix of lines x lines is ever held."""

SMALL_FACTOR = 2e-3
"""Screening bounds the outage factors under this instead of keeping them. What it returns is exact."""


class Topology:
    """The network with some lines out. Those have a susceptance of 0."""

    def __init__(
        self,
        buses: int,
        ends: np.ndarray,
        susceptance: np.ndarray,
        shift: np.ndarray,
        outages: Sequence[Sequence[int]],
    ) -> None:
        self._buses = buses
        self._ends = ends
        self._outages = outages
        self.in_service = susceptance != 0
        self.island = self._islands(self.in_service)
        count = len(susceptance)
        entries = np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends.ravel())
        self.incidence = sparse.csr_array(entries, shape=(count, buses))
        """[line, bus]: 1 where the line begins, and -1 where it ends."""
        self.other_buses = np.delete(np.arange(buses), np.unique(self.island, return_index=True)[1])
        """All but the first bus of each island, which is its reference."""
        self._may_circulate = np.flatnonzero((susceptance < 0) | (susceptance * shift != 0))
        self._by_angle = sparse.csr_array(self.incidence[:, self.other_buses] * susceptance[:, None])
        self._driven = -susceptance * shift
        self._exact: dict[int, np.ndarray] = {}

    def _islands(self, lines: np.ndarray) -> np.ndarray:
        if not lines.any():  # spares a one-bus case the import
            return np.arange(self._buses)
        from scipy.sparse.csgraph import connected_components

        graph = sparse.coo_array((np.ones(lines.sum()), tuple(self._ends[:, lines])), (self._buses,) * 2)
        return np.asarray(connected_components(graph, directed=False)[1])

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        matrix = sparse.csc_array(self.incidence[:, self.other_buses].T @ self._by_angle)
        try:
            return splu(
                matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True}
            )
        except RuntimeError:
            raise ModelError(
                "the lines' reactances cancel round a loop, so that no flow is determined"
            ) from None

    def _angles(self, injections: np.ndarray) -> np.ndarray:
        return np.asarray(self._factors.solve(injections)) if len(self.other_buses) else injections

    def flows(self, injections: np.ndarray) -> np.ndarray:
        """[line, k] from [bus, k]. The references make up any imbalance."""
        driven = self._driven[:, None]
        return np.asarray(self.shifted_flows(injections - (self._driven @ self.incidence)[:, None]) + driven)

    def shifted_flows(self, changes: np.ndarray) -> np.ndarray:
        """Return [line, k]: what these changes [bus, k] of the injections add to the flows."""
        return np.asarray(self._by_angle @ self._angles(changes[self.other_buses]))

    def island_totals(self, values: np.ndarray) -> np.ndarray:
        """Return [bus, k]: the sum of these values [bus, k] over the bus's island."""
        totals = np.zeros((self.island.max() + 1, values.shape[1]))
        np.add.at(totals, self.island, values)
        return totals[self.island]

    def shift_factors(self, weights: sparse.csr_array | np.ndarray) -> np.ndarray:
        """[k, bus]: what a MW injected adds to each weighted sum of flows, given as [k, line]."""
        factors = np.zeros((weights.shape[0], self._buses))
        by_angle = weights @ self._by_angle
        by_angle = by_angle if isinstance(by_angle, np.ndarray) else by_angle.toarray()
        factors[:, self.other_buses] = self._angles(by_angle.T).T
        return factors

    def largest_flows(self, supply: np.ndarray) -> np.ndarray:
        """Return a limit that no flow can pass, for each of these totals of the buses' net injections.

        On lines with a positive reactance and no phase shift, power never flows in a circle. So none of those
        carries more than the supply, plus what the other lines feed into them.
        """
        others = sparse.eye_array(len(self.in_service), format="csr")[self._may_circulate]
        shares = sum(
            np.ptp(self.shift_factors(others[first : first + CHUNK]), axis=1).sum()
            for first in range(0, others.shape[0], CHUNK)
        )
        driven = np.abs(others @ self.flows(np.zeros((self._buses, 1)))).sum()
        return np.asarray((1 + shares) * supply + driven)

    @cached_property
    def secured(self) -> list[tuple[int, np.ndarray]]:
        """The contingencies that trip any line and split no island: each one's number, and those lines."""
        if not self._outages:
            return []
        import networkx as nx

        graph = nx.MultiGraph(self._ends[:, self.in_service].T.tolist())
        bridges = set(map(frozenset, nx.bridges(graph)))
        islands = self.island.max()
        secured = []
        for c, lines in enumerate(self._outages):
            tripped = [line for line in dict.fromkeys(lines) if self.in_service[line]]
            if len(tripped) == 1:
                splits = frozenset(self._ends[:, tripped[0]].tolist()) in bridges
            else:
                left = self.in_service & ~np.isin(np.arange(len(self.in_service)), tripped)
                splits = self._islands(left).max() > islands
            if tripped and not splits:
                secured.append((c, np.array(tripped)))
        return secured

    @cached_property
    def _screen(self) -> tuple[np.ndarray, np.ndarray, sparse.csr_array, sparse.csr_array]:
        """Over the tripped lines of one contingency after another: those lines; where each contingency
        begins; the transfers that cancel their flows; and the sizes of the outage factors that are not small.
        """
        groups = [lines for _, lines in self.secured]
        tripped = np.concatenate(groups)
        starts = np.cumsum([0, *map(len, groups)])
        transfers = []
        sizes = []
        for first in range(0, len(groups), CHUNK):
            chunk = groups[first : first + CHUNK]
            lines = np.concatenate(chunk)
            local = starts[first : first + len(chunk) + 1] - starts[first]
            shares = self._by_angle @ self._angles(self.incidence[lines][:, self.other_buses].toarray().T)
            owner = np.repeat(np.arange(len(chunk)), np.diff(local))
            together = owner[:, None] == owner
            transfers.append(
                sparse.csr_array(np.linalg.inv(np.eye(len(lines)) - together * shares[lines]) * together)
            )
            factors = np.abs(
                shares @ transfers[-1] if len(lines) > len(chunk) else shares * transfers[-1].diagonal()
            )
            factors[lines[:, None], np.arange(len(lines))] *= ~together
            row, column = np.nonzero(factors > SMALL_FACTOR)
            sizes.append(sparse.csr_array((factors[row, column], (row, column)), factors.shape))
        return tripped, starts, sparse.block_diag(transfers, "csr"), sparse.hstack(sizes, "csr")

    def outage_factors(self, lines: Sequence[int]) -> list[np.ndarray]:
        """For each line, the share that it takes up of each tripped line's flow."""
        tripped, starts, transfers, _ = self._screen
        new = [line for line in lines if line not in self._exact]
        for first in range(0, len(new), CHUNK):
            chunk = new[first : first + CHUNK]
            shares = self.shift_factors(sparse.eye_array(len(self.in_service), format="csr")[chunk])
            factors = (shares[:, self._ends[0, tripped]] - shares[:, self._ends[1, tripped]]) @ transfers
            for line, row in zip(chunk, factors, strict=True):
                own = np.logical_or.reduceat(tripped == line, starts[:-1])  # there it carries nothing
                self._exact[line] = np.where(np.repeat(own, np.diff(starts)), -1.0 * (tripped == line), row)
        return [self._exact[line] for line in lines]

    def weights(self, line: int, k: int | None) -> tuple[np.ndarray, np.ndarray]:
        """The lines and weights that give a line's flow after the kth secured contingency, or intact."""
        if k is None:
            return np.array([line]), np.ones(1)
        tripped, starts = self._screen[:2]
        own = slice(starts[k], starts[k + 1])
        return np.r_[line, tripped[own]], np.r_[1.0, self.outage_factors([line])[0][own]]

    def worst(self, flows: np.ndarray, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[line, k]: the largest flow after any contingency, and that one's place in `secured`.

        The flow is 0 where a bound shows that it keeps within `limits`.
        """
        worst = np.zeros(flows.shape)
        cause = np.zeros(flows.shape, int)
        if not self.secured:
            return worst, cause
        tripped, starts, _, sizes = self._screen
        lost = flows[tripped]
        single = len(tripped) == len(self.secured)
        most = np.abs(lost).max(axis=1)
        reach = np.maximum(
            sparse.csr_array(sizes * most).max(axis=1).toarray().ravel(), SMALL_FACTOR * most.max()
        )
        doubtful = np.abs(flows) + np.diff(starts).max() * reach[:, None] > limits
        lines = np.flatnonzero(doubtful.any(axis=1) & self.in_service).tolist()
        for line, factors in zip(lines, self.outage_factors(lines), strict=True):
            room = (limits[line] - np.abs(flows[line])).min()
            near = np.flatnonzero(np.abs(factors) * most >= room) if single else np.arange(len(self.secured))
            if len(near):
                change = (
                    factors[near, None] * lost[near]
                    if single
                    else np.add.reduceat(factors[:, None] * lost, starts[:-1])
                )
                after = flows[line] + change
                largest = np.abs(after).argmax(axis=0)
                worst[line] = after[largest, np.arange(after.shape[1])]
                cause[line] = near[largest]
        return worst, cause

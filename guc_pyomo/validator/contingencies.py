"""The flows that a network allows: intact, and after each contingency by line outage distribution factors.

Losing lines is the same as keeping them and sending across each a transfer that it alone carries. Those
factors are worked out for a few contingencies at a time, and are never kept.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from guc_pyomo.validator.factors import Factors

_CHUNK = 128
"""Contingencies solved at once."""
_CELLS = 2**20
"""Post-contingency flows worked out at once."""


def topology(
    n_buses: int, lines: np.ndarray, start: np.ndarray, end: np.ndarray, reactance: np.ndarray
) -> "CheckedTopology":
    """The same network gives the same object, so that a solve's many schedules share its factors."""
    return _remembered(n_buses, np.array([lines, start, end, reactance], dtype=float).tobytes())


@lru_cache(maxsize=8)
def _remembered(n_buses: int, data: bytes) -> "CheckedTopology":
    lines, start, end, reactance = np.frombuffer(data).reshape(4, -1)
    return CheckedTopology(n_buses, lines.astype(int), start.astype(int), end.astype(int), reactance)


@dataclass
class CheckedTopology:
    """The lines in service. Contingencies name lines by their positions in the case."""

    n_buses: int
    lines: np.ndarray
    start: np.ndarray
    end: np.ndarray
    reactance: np.ndarray

    @cached_property
    def _position(self) -> dict[int, int]:
        return {line: k for k, line in enumerate(self.lines.tolist())}

    def _in_service(self, lines: Sequence[int]) -> list[int]:
        return [self._position[line] for line in lines if line in self._position]

    def _islands(self, kept: Any) -> tuple[int, np.ndarray]:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        ends = self.start[kept], self.end[kept]
        return connected_components(
            sparse.coo_array((np.ones(len(ends[0])), ends), (self.n_buses,) * 2), directed=False
        )

    @cached_property
    def _is_bridge(self) -> np.ndarray:
        """The lines on no loop."""
        import networkx as nx

        pairs = list(zip(self.start.tolist(), self.end.tolist(), strict=True))
        bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(pairs))))
        return np.array([frozenset(pair) in bridges for pair in pairs])

    def is_split_by(self, contingency: Sequence[int]) -> bool:
        lost = self._in_service(contingency)
        if len(lost) < 2:
            return bool(lost and self._is_bridge[lost[0]])
        return self._islands(np.delete(np.arange(len(self.lines)), lost))[0] > self._n_islands

    @cached_property
    def _n_islands(self) -> int:
        return self._islands(slice(None))[0]

    def _matrices(self, kept: np.ndarray, reactance: np.ndarray) -> tuple[Any, Any, Factors]:
        """These lines' incidence matrix, its rows over the reactances, and the susceptances' factors."""
        from scipy import sparse

        entries = (
            np.repeat([1.0, -1.0], len(kept)),
            (np.tile(kept, 2), np.r_[self.start[kept], self.end[kept]]),
        )
        references = np.unique(self._islands(kept)[1], return_index=True)[1]
        incidence = sparse.csc_array(entries, (len(self.lines), self.n_buses))
        incidence = sparse.csr_array(incidence[:, np.delete(np.arange(self.n_buses), references)])
        weighted = sparse.csr_array(sparse.diags_array(1 / reactance) @ incidence)
        return incidence, weighted, Factors(incidence.T @ weighted)

    @cached_property
    def _loops(self) -> tuple[Any, Any, Factors]:
        """A transfer across a line stays off the bridges, so those and the buses beyond them are left out."""
        return self._matrices(np.flatnonzero(~self._is_bridge), self.reactance)

    @cached_property
    def _fit(self) -> tuple[Any, Any, Factors]:
        return self._matrices(np.arange(len(self.lines)), np.abs(self.reactance))

    def unexplained(self, flow: np.ndarray) -> np.ndarray:
        """The MW on each line that no bus angles account for.

        The angles are the least-squares fit to reactance x flow, weighted by 1 / |reactance|. With positive
        reactances they are those of the DC power flow with the same injections.
        """
        incidence, weighted, factors = self._fit
        residual = np.sign(self.reactance)[:, None] * flow
        for _ in range(2):  # the second pass removes the rounding left where reactances differ widely
            residual = residual - weighted @ factors.solve(incidence.T @ residual)
        return residual

    def _transfers(self, lost: Sequence[int] | np.ndarray) -> np.ndarray:
        """[line, lost line]: the flows when 1 MW is sent from one end of a lost line to the other."""
        incidence, weighted, factors = self._loops
        return weighted @ factors.solve(incidence[lost].T.toarray(order="C"))

    def worst_excess(
        self, contingencies: Sequence[Sequence[int]], flow: np.ndarray, limit: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """[line, period]: the most by which a contingency takes a flow past its limit, and which does."""
        worst = np.zeros(flow.shape)
        culprit = np.zeros(flow.shape, dtype=int)
        if np.isinf(limit).all():
            return worst, culprit
        secured = {
            k: lost
            for k, lines in enumerate(contingencies)
            if (lost := self._in_service(lines)) and not self.is_split_by(lines)
        }
        for lines, causes, after in self._flows_at_risk(secured, flow, (limit - np.abs(flow)).min(axis=1)):
            excess = np.abs(after) - limit[lines]
            row, t = np.nonzero(excess > worst[lines])
            np.maximum.at(worst, (lines[row], t), excess[row, t])
            is_worst = excess[row, t] == worst[lines[row], t]
            culprit[lines[row[is_worst]], t[is_worst]] = causes[row[is_worst]]
        return worst, culprit

    def _flows_at_risk(
        self, secured: dict[int, list[int]], flow: np.ndarray, margin: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Pairs of a line and a contingency that may use up its least margin, with their flows by period."""
        singles = np.array([(k, lost[0]) for k, lost in secured.items() if len(lost) == 1]).reshape(-1, 2)
        for first in range(0, len(singles), _CHUNK):
            causes, lost = singles[first : first + _CHUNK].T
            shares = self._transfers(lost)
            own = (lost, np.arange(len(lost)))
            sent = flow[lost] / (1 - shares[own])[:, None]
            reach = np.abs(shares)
            reach *= np.abs(sent).max(axis=1)
            at_risk = reach > margin[:, None]
            at_risk[own] = False
            pairs = np.flatnonzero(at_risk)
            for part in np.array_split(pairs, 1 + len(pairs) * flow.shape[1] // _CELLS):
                line, k = np.divmod(part, len(lost))
                yield line, causes[k], flow[line] + shares[line, k, None] * sent[k]
        for cause, several in secured.items():
            if len(several) > 1:
                shares = self._transfers(several)
                after = flow + shares @ np.linalg.solve(np.eye(len(several)) - shares[several], flow[several])
                after[several] = 0.0
                yield np.arange(len(flow)), np.full(len(flow), cause), after

"""Branch and price, on how many units of a size are on in a period.

The duality gap comes from large units that the master runs in part. Holding one of them off only hands
its share to a twin; holding their count moves the bound at once, and the DP prices a count like any row.
"""

import heapq
from collections.abc import Callable
from itertools import count
from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.decomposition.master import Master, Mix, P
from guc_pyomo.decomposition.run import Run

ALIKE = 1.25
"""Units whose p_max are within this ratio are counted together."""
SMALL_PART = P("LEAF", 0.05)
"""A dive ends when no count is further from whole than this share of the largest unit."""
PATIENCE = int(P("PAT", 150))
"""The tree is given up when this many nodes have not closed a tenth of what is missing."""


class Node(NamedTuple):
    bound: float
    number: int
    limits: dict[int, tuple[float, float]]
    """By the number of the master's count."""
    mix: Mix


def size_classes(p_max: np.ndarray) -> np.ndarray:
    """[size, unit]: whether the unit is of that size."""
    label, top, classes = np.zeros(len(p_max), int), inf, -1
    for i in np.argsort(-p_max):
        if p_max[i] * ALIKE < top:
            top, classes = p_max[i], classes + 1
        label[i] = classes
    return label == np.arange(classes + 1)[:, None]


class Tree:
    """Takes the master over. `settle` makes a schedule from the mix at the end of a dive."""

    def __init__(self, run: Run, master: Master, settle: Callable[[Mix], None]) -> None:
        self._run, self._master, self._settle, self._numbers = run, master, settle, count()
        self._members = size_classes(run.problem.p_max)
        self._size = (self._members @ run.problem.p_max / self._members.sum(axis=1))[:, None]
        self._counts: dict[tuple[int, int], int] = {}
        self._open = [Node(master.value, next(self._numbers), {}, master.mix())]
        self._floor = inf
        """The least bound of the nodes in which every count is whole."""

    def search(self) -> None:
        run, missing, node = self._run, inf, None
        for nodes in count(1):
            if run.reached or not (node or self._open) or (run.best is not None and self._floor < run.target):
                return
            if nodes % PATIENCE == 0:
                if not run.target - run.bound < 0.9 * missing:
                    return
                missing = run.target - run.bound
            node = self._visit(node or heapq.heappop(self._open), diving=node is not None)
            bounds = [other.bound for other in (node, *self._open[:1]) if other is not None]
            run.raise_bound(min([*bounds, self._floor, run.cost]) if bounds or run.best else -inf)
            run.record("tree")

    def _visit(self, node: Node, diving: bool) -> Node | None:
        """Returns the child to dive into, if one is worth it, and leaves the rest open."""
        counts = self._members @ node.mix.shares
        parts = np.abs(counts - np.round(counts))
        parts[parts < 1e-4] = 0.0
        nearly_whole = (parts * self._size).max() <= SMALL_PART * self._size.max()
        if (diving and nearly_whole) or not parts.any():
            self._settle(node.mix)
            if parts.any():
                heapq.heappush(self._open, node)
            else:
                self._floor = min(self._floor, node.bound)
            return None
        children = sorted(self._children(node, counts, parts))
        dive = children.pop(0) if children and children[0].bound < self._run.target else None
        for child in children:
            heapq.heappush(self._open, child)
        return dive

    def _children(self, node: Node, counts: np.ndarray, parts: np.ndarray) -> list[Node]:
        run, master = self._run, self._master
        score = parts * (self._size + 1e-9)
        size = int(score.max(axis=1).argmax())
        ties = np.flatnonzero(score[size] > 0.999 * score[size].max())
        t = int(ties[len(ties) // 2])
        if (size, t) not in self._counts:
            self._counts[size, t] = master.add_count(self._members[size], t)
        row, children = self._counts[size, t], []
        least, most = node.limits.get(row, (-inf, inf))
        for ends in ((max(least, ceil(counts[size, t])), most), (least, min(most, floor(counts[size, t])))):
            if ends[0] <= ends[1]:
                limits = node.limits | {row: ends}
                master.restart(node.mix.prices, limits)
                master.converge(run.gap * P("NT", 0.1), run.target)
                bound = max(master.value, node.bound)
                children.append(Node(bound, next(self._numbers), limits, master.mix()))
        return children

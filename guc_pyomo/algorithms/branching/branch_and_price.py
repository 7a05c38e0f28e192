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

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp.layout import ON

ALIKE = 1.25
"""Units whose p_max are within this ratio are counted together."""
SINGLE = 0.6
"""On a network, a single unit is branched on too, at this discount to a count."""
SMALL_PART = 0.04
"""A dive ends when no count is further from whole than this share of the largest unit."""
PATIENCE = 150
"""The tree is given up when this many nodes have not closed a tenth of what is missing."""
SETTLE_EVERY = 12
"""Nodes between searches for a schedule, where no dive ends. A search that gains little doubles that."""
NODE_ITERATIONS = 40
PLUNGE_STEPS, APART = 30, 6

Limits = dict[int, tuple[float, float]]
"""By the number of the master's count."""


class Node(NamedTuple):
    bound: float
    number: int
    limits: Limits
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
    """Takes the master over. Its methods are given `settle`, which makes a schedule from a node's mix."""

    def __init__(self, run: Run, master: Master) -> None:
        self._run, self._master, self._numbers = run, master, count()
        self._members = size_classes(run.problem.fleet.p_max)
        sizes = (self._members @ run.problem.fleet.p_max / self._members.sum(axis=1))[:, None] + 1e-9
        self._size = sizes / sizes.max()
        if run.problem.case.has("lines"):  # then a twin at another bus is no substitute
            p_max = run.problem.fleet.p_max
            self._members = np.vstack([self._members, np.eye(len(p_max), dtype=bool)])
            self._size = np.r_[self._size, SINGLE * p_max[:, None] / sizes.max()]
        is_integer = run.problem.series(run.problem.system.integer)[:, ON]
        self._countable = self._members[:, :, None] & is_integer
        """[size, unit, period]: a count is whole only over units whose commitment is an integer."""
        self._rows: dict[tuple[int, int], int] = {}
        self._open = [Node(master.value, next(self._numbers), {}, master.mix())]
        self._gains, self._tries = np.zeros((2, len(self._members), run.problem.periods))
        """What branching on each count has done to the bound so far."""
        self._wait = self._pause = 0
        """Nodes until the next cuts, and between the last two. Cuts that gain little double that."""
        self._diving: Node | None = None
        self._floor = inf
        """The least bound of the nodes in which every count is whole."""

    @property
    def least_leaf(self) -> float:
        """The tree's bound: no schedule costs less than the least of its leaves."""
        return min(
            [self._floor, *(node.bound for node in (self._diving, *self._open[:1]) if node is not None)]
        )

    def plunge(self, settle: Callable[[Mix], None]) -> None:
        """Only for a schedule: round several counts at once, far enough apart not to interfere, and again."""
        node = self._open[0]
        for _ in range(PLUNGE_STEPS):
            counts, parts = self._parts(node)
            if parts.max() <= SMALL_PART or node.bound >= self._run.ledger.target:
                break
            limits, least = node.limits, max(SMALL_PART, 0.3 * parts.max())
            while parts.max() >= least:
                size, t = _largest(parts)
                parts[:, max(0, t - APART) : t + APART + 1] = 0.0
                limits = self._limited(limits, size, t, counts[size, t], up=counts[size, t] % 1 > 0.4)
            node = self._solve(node, limits, cut=False)
        if node is not self._open[0]:
            settle(node.mix)

    def search(self, settle: Callable[[Mix], None]) -> None:
        run, missing, node, small = self._run, inf, None, SMALL_PART
        every = due = SETTLE_EVERY
        for nodes in count(1):
            if (
                run.ledger.reached
                or not (node or self._open)
                or (run.ledger.incumbent is not None and self._floor < run.ledger.target)
            ):
                return
            if nodes % PATIENCE == 0:
                if not run.ledger.target - run.ledger.bound < 0.9 * missing:
                    return
                missing = run.ledger.target - run.ledger.bound
            if node is None:
                node, small = heapq.heappop(self._open), SMALL_PART
            counts, parts = self._parts(node)
            if parts.max() <= small:
                settle(node.mix)
                small = parts.max() / 3
            elif nodes >= due:
                cost = run.ledger.cost
                settle(node.mix)
                has_paid = run.ledger.cost < cost - 0.1 * run.ledger.allowed(run.ledger.bound)
                every = SETTLE_EVERY if has_paid else 2 * every
                due = nodes + every
            if not parts.any():
                self._floor, node = min(self._floor, node.bound), None
            else:
                node = self._branch(node, counts, parts, dive=small > SMALL_PART / 6)
            self._diving = node
            if self.least_leaf < inf or run.ledger.incumbent is not None:
                run.ledger.raise_bound(min(self.least_leaf, run.ledger.cost))
            run.record("tree")

    def _parts(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        """[size, period]: the counts, and how far each is from whole, in largest units."""
        counts = np.einsum("sut,ut->st", self._countable, node.mix.shares)
        parts = np.abs(counts - np.round(counts))
        return counts, np.where(parts < 1e-4, 0.0, parts) * self._size

    def _branch(self, node: Node, counts: np.ndarray, parts: np.ndarray, dive: bool) -> Node | None:
        """Returns the child to dive into, if one is worth it, and leaves the rest open."""
        known = self._tries > 0
        rates = self._gains / np.maximum(self._tries, 1)
        usual = rates[known].mean() if known.any() else 0.0
        size, t = _largest(parts * (np.where(known, rates, usual) + 0.1 * usual) if usual else parts)
        sides = [self._limited(node.limits, size, t, counts[size, t], up) for up in (True, False)]
        children = sorted(self._solve(node, limits) for limits in sides)
        less, more = (min(child.bound, self._run.ledger.target) - node.bound for child in children)
        self._gains[size, t] += max(0.0, 0.7 * less + 0.3 * more) / parts[size, t] if more < inf else 0.0
        self._tries[size, t] += 1
        chosen = children.pop(0) if dive and children[0].bound < self._run.ledger.target else None
        for child in children:
            heapq.heappush(self._open, child)
        return chosen

    def _limited(self, limits: Limits, size: int, t: int, now: float, up: bool) -> Limits:
        if (size, t) not in self._rows:
            self._rows[size, t] = self._master.add_count(self._countable[size, :, t], t)
        row = self._rows[size, t]
        least, most = limits.get(row, (-inf, inf))
        level = min(max(ceil(now) if up else floor(now), least), most)
        return limits | {row: (level, most) if up else (least, level)}

    def _solve(self, parent: Node, limits: Limits, cut: bool = True) -> Node:
        run, master = self._run, self._master
        master.restart(parent.mix.prices, limits)
        master.converge(run.gap * 0.3, iterations=NODE_ITERATIONS)
        self._wait -= cut
        if cut and self._wait < 0:
            before = master.value
            if master.cut(run.gap / 10):
                has_paid = master.value - before > 0.1 * run.ledger.allowed(before)
                self._wait = self._pause = 0 if has_paid else 2 * self._pause + 1
        return Node(max(master.value, parent.bound), next(self._numbers), limits, master.mix())


def _largest(parts: np.ndarray) -> tuple[int, int]:
    """The middle of the periods that tie, since they are mostly one run of one unit."""
    size = int(parts.max(axis=1).argmax())
    ties = np.flatnonzero(parts[size] >= 0.999 * parts[size].max())
    return size, int(ties[len(ties) // 2])

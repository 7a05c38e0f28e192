"""Branch and price (Barnhart and others, 1998). `choices.py` says what is branched on."""

import heapq
from collections.abc import Callable
from itertools import count
from math import ceil, floor, inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.algorithms.bounds.columns import Mix
from guc_pyomo.algorithms.bounds.master import Master
from guc_pyomo.algorithms.branching.choices import Choices, Counts, Limits
from guc_pyomo.algorithms.run import Run

NEARLY_WHOLE = 0.04
"""A node is searched for a schedule once no count is further from whole than this share of the largest
size."""
PATIENCE = 150
"""The tree is given up, for a MIP, when this many nodes have not closed a tenth of the remaining gap."""
NODE_ITERATIONS = 40
"""The most iterations of the master at a node. Stopping early leaves the node's bound valid, but weaker."""
PLUNGE_STEPS = 30
"""The most nodes of a plunge."""
PERIODS_APART = 6
"""A plunge rounds at once the counts that are more periods apart than this, as they hardly affect each
other."""

AtNode = Callable[[Mix, bool], None]
"""Is shown each node's mix, and whether that is nearly whole, so that it can look for schedules."""


class Node(NamedTuple):
    bound: float
    number: int
    """It breaks ties in the heap."""
    limits: Limits
    mix: Mix


class Tree:
    """The branch-and-price tree. Once it starts, `master.value` bounds only the current node."""

    def __init__(self, run: Run, master: Master, choices: Choices | None = None) -> None:
        """By default it branches on counts."""
        self._run = run
        self._master = master
        self._choices = choices or Counts(run.problem)
        self._numbers = count()
        self._open = [Node(master.value, next(self._numbers), {}, master.mix())]
        self._current: Node | None = None
        """The node from which the search is descending. It is not in `_open`."""
        self._least_unbranchable = inf
        """The least bound of the nodes in which every count is whole, and which cannot be branched on."""
        self._gains, self._branchings = np.zeros((2, *self._choices.shape))
        """The pseudocosts: what branching on each count has added to the bound, and how often it was
        tried."""
        self._nodes_until_cuts = self._nodes_between_cuts = 0

    @property
    def least_leaf(self) -> float:
        """The tree's bound: no schedule costs less than the least of its leaves."""
        nodes = (node for node in (self._current, *self._open[:1]) if node is not None)
        return min([self._least_unbranchable, *(node.bound for node in nodes)])

    @property
    def limits(self) -> Limits:
        """Those of the node that `search` is showing."""
        assert self._current is not None
        return self._current.limits

    def plunge(self, at_node: AtNode) -> Mix | None:
        """Round several counts at each step, with no backtracking.

        Returns a nearly whole mix, if it has moved.
        """
        node = self._open[0]
        for _ in range(PLUNGE_STEPS):
            counts, distances = self._choices.at(node.mix)
            if distances.max() <= NEARLY_WHOLE or node.bound >= self._run.best.target:
                break
            at_node(node.mix, False)
            if self._run.is_done:
                break
            limits = node.limits
            least = max(NEARLY_WHOLE, 0.3 * distances.max())
            while distances.max() >= least:
                k, t = _largest(distances)
                distances[:, max(0, t - PERIODS_APART) : t + PERIODS_APART + 1] = 0.0
                limits = self._limited(limits, k, t, counts[k, t], is_up=counts[k, t] % 1 > 0.4)
            node = self._solve(node, limits, may_cut=False)
        return None if node is self._open[0] else node.mix

    def search(self, at_node: AtNode, patience: int = PATIENCE) -> None:
        """Search best first, with depth-first descents, until the gap closes or stops shrinking.

        A further call goes on from there.
        """
        run = self._run
        best = self._run.best
        remaining = inf
        nearly_whole = NEARLY_WHOLE
        for nodes in count(1):
            if not self.can_close_gap():
                return
            if nodes % patience == 0:
                if not best.target - best.bound < 0.9 * remaining:
                    return
                remaining = best.target - best.bound
            if self._current is None:
                self._current = heapq.heappop(self._open)
                nearly_whole = NEARLY_WHOLE
            node = self._current
            counts, distances = self._choices.at(node.mix)
            at_node(node.mix, distances.max() <= nearly_whole)
            if run.is_done:
                return
            if distances.max() <= nearly_whole:
                nearly_whole = distances.max() / 3  # the descent goes on a little further, and then ends
            if distances.any():
                self._current = self._branch(
                    node, counts, distances, may_descend=nearly_whole > NEARLY_WHOLE / 6
                )
            else:
                self._least_unbranchable = min(self._least_unbranchable, node.bound)
                self._current = None
            if self.least_leaf < inf or best.incumbent is not None:
                best.raise_bound(min(self.least_leaf, best.cost))
            run.record("tree")

    def can_close_gap(self) -> bool:
        """Not if a node under the target cannot be branched on: the bound would never pass that node's."""
        best = self._run.best
        is_stuck = best.incumbent is not None and self._least_unbranchable < best.target
        return not self._run.is_done and bool(self._current or self._open) and not is_stuck

    def _branch(
        self, node: Node, counts: np.ndarray, distances: np.ndarray, may_descend: bool
    ) -> Node | None:
        """Solve both children. Return the better if it is worth a descent, and leave the rest open."""
        target = self._run.best.target
        k, t = self._choose(distances)
        sides = [self._limited(node.limits, k, t, counts[k, t], is_up) for is_up in (True, False)]
        children = sorted(self._solve(node, limits) for limits in sides)
        less, more = (min(child.bound, target) - node.bound for child in children)
        self._gains[k, t] += max(0.0, 0.7 * less + 0.3 * more) / distances[k, t] if more < inf else 0.0
        self._branchings[k, t] += 1
        chosen = children.pop(0) if may_descend and children[0].bound < target else None
        for child in children:
            if child.bound < inf:
                heapq.heappush(self._open, child)
        return chosen

    def _choose(self, distances: np.ndarray) -> tuple[int, int]:
        """The count with the largest expected gain: its distance from whole, times its pseudocost."""
        is_known = self._branchings > 0
        pseudocosts = self._gains / np.maximum(self._branchings, 1)
        mean = pseudocosts[is_known].mean() if is_known.any() else 0.0
        return _largest(
            distances * (np.where(is_known, pseudocosts, mean) + 0.1 * mean) if mean else distances
        )

    def _limited(self, limits: Limits, k: int, t: int, value: float, is_up: bool) -> Limits:
        """The limits, with this count at least its value rounded up, or at most its value rounded down."""
        least, most = limits.get((k, t), (-inf, inf))
        level = min(max(ceil(value) if is_up else floor(value), least), most)
        return limits | {(k, t): (level, most) if is_up else (least, level)}

    def _solve(self, parent: Node, limits: Limits, may_cut: bool = True) -> Node:
        master = self._master
        if not self._choices.impose(master, parent.mix.prices, limits):
            return Node(inf, next(self._numbers), limits, parent.mix)
        master.converge(self._run.gap * 0.3, iterations=NODE_ITERATIONS)
        if may_cut and self._choices.has_cuts:
            self._cut()
        return Node(max(master.value, parent.bound), next(self._numbers), limits, master.mix())

    def _cut(self) -> None:
        """Add cuts at every node while they pay.

        Each round that gains little doubles the wait for the next.
        """
        run = self._run
        master = self._master
        before = self._master.value
        self._nodes_until_cuts -= 1
        if self._nodes_until_cuts < 0 and master.add_cuts(run.gap / 10):
            has_paid = master.value - before > 0.1 * run.best.allowance(before)
            self._nodes_until_cuts = self._nodes_between_cuts = (
                0 if has_paid else 2 * self._nodes_between_cuts + 1
            )


def _largest(scores: np.ndarray) -> tuple[int, int]:
    """The class and period of the largest score.

    Of periods that tie, as in one unit's run, it is the middle one.
    """
    k = int(scores.max(axis=1).argmax())
    ties = np.flatnonzero(scores[k] >= 0.999 * scores[k].max())
    return k, int(ties[len(ties) // 2])

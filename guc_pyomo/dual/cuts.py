"""The cutting-plane model: for each component, the least of the planes that support it from above."""

from typing import Any

import numpy as np

from guc_pyomo.dual.oracle import Indices, Matrix, Vector
from guc_pyomo.dual.protocol import Problem, Step
from guc_pyomo.dual.solvers import BASIC

_UNUSED = 1e-6  # an interior-point solver leaves about this weight on a cut that does not bind
_CUT = np.dtype(
    [
        ("owner", np.intp),  # the component
        ("height", float),  # the value at the centre
        ("weight", float),  # the share of its component in the last subproblem's solution
        ("signature", float),  # equal for equal slopes
        ("seen", np.intp),  # the last iteration at which the oracle returned it
        ("used", np.intp),  # the last iteration at which it was returned or had weight
        ("status", np.intp),  # in the last LP's basis
    ]
)


class Cuts:
    """Planes written about a centre. A model of one component is dense; one of several is sparse."""

    def __init__(self, problem: Problem, split: bool) -> None:
        first = problem.first
        self.components = len(first.values) if split else 1
        self.center = first.point
        self.iteration = first.iteration
        self.table = np.zeros(0, dtype=_CUT)
        self.slopes = self._stored(np.zeros((0, len(first.point))))
        self.column_status: list[Any] | None = None
        self._probe = np.random.default_rng(0).uniform(1, 2, len(first.point))
        self.add(first)

    def __len__(self) -> int:
        return len(self.table)

    def _stored(self, slopes: Matrix) -> Matrix:
        if self.components == 1:
            return slopes
        from scipy.sparse import csr_array

        return csr_array(slopes)

    def add(self, step: Step) -> None:
        """Add an evaluation's cuts. One that is already there is renewed."""
        if self.components == 1:
            owners = np.zeros(1, np.intp)
            values = step.values.sum()
            slopes = step.subgradient[None]
        else:
            owners = step.indices
            values = step.values
            slopes = self._stored(step.subgradients)
        new = np.zeros(len(owners), dtype=_CUT)
        new["owner"] = owners
        new["status"] = BASIC
        new["height"] = values + slopes @ (self.center - step.point)
        new["signature"] = slopes @ self._probe
        new["seen"] = new["used"] = self.iteration = step.iteration

        incoming = np.full(self.components, np.nan)
        incoming[owners] = new["signature"]
        old = np.flatnonzero(self.table["signature"] == incoming[self.table["owner"]])
        repeats = np.searchsorted(owners, self.table["owner"][old])
        for column in ("height", "seen", "used"):
            self.table[column][old] = new[column][repeats]
        fresh = np.setdiff1d(np.arange(len(new)), repeats)
        self.table = np.concatenate([self.table, new[fresh]])
        if self.components == 1:
            self.slopes = np.vstack([self.slopes, slopes[fresh]])
        else:
            from scipy.sparse import vstack

            self.slopes = vstack([self.slopes, slopes[fresh]], format="csr")

    def move(self, center: Vector) -> None:
        """Write the same planes about another centre."""
        self.table["height"] += self.slopes @ (center - self.center)
        self.center = center

    def value(self, point: Vector) -> float:
        """The model at `point`. A component that has no cut counts as zero."""
        least = np.full(self.components, np.inf)
        np.minimum.at(least, self.table["owner"], self.table["height"] + self.slopes @ (point - self.center))
        return float(least[least < np.inf].sum())

    def lowest(self) -> tuple[Indices, Indices]:
        """Each modelled component's lowest cut at the centre, and each cut's position in that list."""
        order = np.lexsort((self.table["height"], self.table["owner"]))
        owners, starts = np.unique(self.table["owner"][order], return_index=True)
        return order[starts], np.searchsorted(owners, self.table["owner"])

    def weigh(self, weights: Vector) -> None:
        """Record a subproblem's multipliers, scaled to sum to one in each component."""
        owners = self.table["owner"]
        weights = np.maximum(weights, 1e-300)
        self.table["weight"] = weights / np.bincount(owners, weights)[owners]
        self.table["used"][self.table["weight"] > _UNUSED] = self.iteration

    def keep(self, chosen: Any) -> None:
        """Drop every cut but those that the mask `chosen` marks."""
        if not chosen.all():
            self.table = self.table[chosen]
            self.slopes = self.slopes[np.flatnonzero(chosen)]

    def make_room(self, memory: int) -> None:
        """Shrink so that one more evaluation fits in `memory` cuts, leaving the last solution optimal.

        The cuts that have gone unused longest are dropped. If that is not enough, the lightest are merged
        (Brännlund, Kiwiel and Lindberg, section 4). Every component keeps a cut.
        """
        room = max(memory - self.components, self.components)
        excess = len(self) - room
        if excess <= 0:
            return
        unused = np.flatnonzero(self.table["weight"] <= _UNUSED)
        oldest = unused[np.argsort(self.table["used"][unused], kind="stable")[:excess]]
        self.keep(~np.isin(np.arange(len(self)), oldest))
        if len(self) > room:
            self._merge(len(self) - room)

    def _merge(self, count: int) -> None:
        """Fold `count` light cuts into the next heavier ones of their components."""
        from scipy.sparse import csr_array

        order = np.lexsort((self.table["weight"], self.table["owner"]))
        table = self.table[order]
        has_heavier = np.flatnonzero(table["owner"][:-1] == table["owner"][1:])
        stays = np.ones(len(table), dtype=bool)
        stays[has_heavier[np.argsort(table["weight"][has_heavier], kind="stable")[:count]]] = False
        target = np.cumsum(stays) - stays
        weights = np.bincount(target, table["weight"])
        mix = csr_array((table["weight"] / weights[target], (target, order)))
        heights = mix @ self.table["height"]
        self.slopes = mix @ self.slopes
        self.table = table[stays]
        self.table["height"] = heights
        self.table["weight"] = weights
        self.table["signature"] = self.slopes @ self._probe

    def default_memory(self) -> int:
        """N + 10 cuts, as in the level paper, up to 250; and several more for each further component."""
        return min(len(self.center) + 10, 250) + 8 * (self.components - 1)

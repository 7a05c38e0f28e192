"""A polyhedral relaxation of a program's nonlinear terms, which makes lower bounds valid for the exact model.

Each equation result = f(arguments) is replaced by cuts: planes that lie above or below f over the *box*,
which is the ranges of its arguments. Cuts are added where solutions violate the equations, and narrower boxes
allow tighter cuts. See Tawarmalani and Sahinidis, "A polyhedral branch-and-cut approach to global
optimization" (2005).
"""

from copy import copy
from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.nonlinear.probing import Prober
from guc_pyomo.solvers.nonlinear.terms import Terms
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.ranges import propagate

ABOVE, BELOW = 1, -1
"""The side of a function on which a cut lies."""

NEGLIGIBLE = 1e-5
"""A cut is added only if it is violated by this share of the result's magnitude. A smaller share gives a
tighter bound, and more rows.
"""

PROBING_ROWS = 5e5
"""The budget of one round of probing, as the sum of the rows of its LPs. A larger one narrows more boxes."""


class Reformulation(NamedTuple):
    """Valid inequalities that tighten the relaxation, and the extra terms that appear in them.

    The extra terms' result columns are fixed at zero in the exact program. Only the relaxation frees them.
    """

    rows: Rows
    terms: tuple[Terms, ...]


class Envelope:
    """The cuts and the boxes so far. They serve any program with the same first columns and terms.

    The first cuts from above are tight at `near`, a good solution, or else in the middle of each box.
    """

    def __init__(
        self, program: Program, more: Reformulation | None = None, near: np.ndarray | None = None
    ) -> None:
        self._program = program
        self._extra_terms = () if more is None else more.terms
        self.terms = (*program.terms, *self._extra_terms)
        self.lower, self.upper = (ends.copy() for ends in program.ranges())
        self._prober: Prober | None = None
        self.cuts: list[Rows] = [] if more is None else [more.rows]
        for terms in self._extra_terms:
            self.lower[terms.result], self.upper[terms.result] = terms.image(*self._box(terms))
        for terms in self.terms:
            self._add_first_cuts(terms, near)

    def _add_first_cuts(self, terms: Terms, near: np.ndarray | None) -> None:
        low, high = self._box(terms)
        low, high = (
            np.where(np.isfinite(low), low, np.minimum(high - 1, -1)),
            np.where(np.isfinite(high), high, np.maximum(low + 1, 1)),
        )
        middle = (low + high) / 2
        everything = np.arange(len(low))
        point = middle if near is None else _clipped(near[terms.arguments], low, high)
        is_extra = any(terms is extra for extra in self._extra_terms)
        self._add_cuts(terms, everything, point, ABOVE)
        self._add_cuts(terms, everything, point if is_extra else middle, BELOW)
        for share in terms.first_tangents:
            self._add_cuts(terms, everything, low + share * (high - low), BELOW)

    def within(self, column: int, lower: float, upper: float) -> "Envelope":
        """A copy for one branch of a spatial search, in which this column lies in lower..upper."""
        part = copy(self)
        part.lower = self.lower.copy()
        part.upper = self.upper.copy()
        part.cuts = list(self.cuts)
        part._prober = None
        part.lower[column], part.upper[column] = lower, upper
        if not part._propagate():
            part.cuts.append(Rows.of([(np.zeros(1, int), 0.0)], -inf, -1.0))  # 0 <= -1
        return part

    def narrow(self, reduced_costs: np.ndarray, room: float) -> None:
        """Reduced-cost tightening. `room` is the incumbent's cost less the bound that gave these costs.

        In a schedule as good as the incumbent, no column is further from its cheaper bound than room /
        |reduced cost|. From here on, the relaxation holds for those schedules only, which is enough for a
        lower bound.
        """
        width = len(reduced_costs)
        slope = reduced_costs
        lower = self.lower[:width].copy()
        upper = self.upper[:width].copy()
        with np.errstate(divide="ignore", invalid="ignore"):
            self.upper[:width] = np.where(slope > 0, np.fmin(upper, lower + room / slope), upper)
            self.lower[:width] = np.where(slope < 0, np.fmax(lower, upper + room / slope), lower)
        self._propagate()

    def probe(self, x: np.ndarray, clock: Clock) -> bool:
        """Tighten, by LPs, the boxes of the terms that x violates most. True if any became narrower."""
        self._prober = self._prober or Prober(self._program, self.lower, self.upper)
        exact = self._program.terms
        violations = [np.nan_to_num(np.abs(terms.excess(x)), nan=inf) for terms in exact]
        columns = np.concatenate([terms.arguments.ravel() for terms in exact])
        weights = np.concatenate(
            [np.repeat(m, t.arguments.shape[1]) for m, t in zip(violations, exact, strict=True)]
        )
        order = np.argsort(-weights, kind="stable")[: (weights > 1e-2 * weights.max()).sum()]
        is_narrower = self._prober.probe(columns[order], PROBING_ROWS, clock)
        self._propagate()
        return is_narrower

    def _propagate(self) -> bool:
        return propagate(self._program, self._program.rows, self.lower, self.upper)

    def _box(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        return self.lower[terms.arguments], self.upper[terms.arguments]

    def relax(self, program: Program) -> Program:
        """The program with its terms replaced by the cuts so far, which follow its own rows."""
        if not self.terms:
            return program
        lower, upper = program.lower.copy(), program.upper.copy()
        for terms in self._extra_terms:
            lower[terms.result], upper[terms.result] = -inf, inf
        for terms in self.terms:
            for columns in (terms.result, terms.arguments):
                lower[columns] = np.maximum(lower[columns], self.lower[columns])
                upper[columns] = np.minimum(upper[columns], self.upper[columns])
        implied = np.array([self.lower, self.upper])
        return program.replace(lower=lower, upper=upper, terms=(), implied=implied).with_rows(*self.cuts)

    def separate(self, x: np.ndarray) -> Rows:
        """Add cuts that x violates, and return them."""
        known = len(self.cuts)
        for terms in self.terms:
            low, high = self._box(terms)
            points = _clipped(x[terms.arguments], low, high)
            excess = x[terms.result] - terms.derivative(points)
            for side in (ABOVE, BELOW):
                which = np.flatnonzero(side * excess > self._negligible(terms, x))
                self._add_cuts(terms, which, points[which], side, x)
        return Rows.stack(self.cuts[known:], self._program.width)

    def _negligible(self, terms: Terms, x: np.ndarray) -> np.ndarray:
        return 1e-6 + NEGLIGIBLE * np.abs(x[terms.result])

    @np.errstate(invalid="ignore")
    def _add_cuts(
        self, terms: Terms, which: np.ndarray, points: np.ndarray, side: int, x: np.ndarray | None = None
    ) -> None:
        """Add a cut on this side of each term in `which`, tight near its point.

        If x is given, only the cuts that it violates are added.
        """
        if not len(which):
            return
        low, high = (end[which] for end in self._box(terms))
        slopes, intercepts = terms.planes(which, low, high, points, side)
        slopes, intercepts = _without_tiny_slopes(slopes, intercepts, low, high, side)
        useful = np.isfinite(intercepts)
        if x is not None:
            plane = intercepts + (slopes * x[terms.arguments[which]]).sum(axis=1)
            useful &= side * (x[terms.result[which]] - plane) > self._negligible(terms, x)[which]
        which = which[useful]
        slopes = slopes[useful]
        intercepts = intercepts[useful]
        if len(which):
            entries = [
                (terms.result[which], side),
                *zip(terms.arguments[which].T, -side * slopes.T, strict=True),
            ]
            self.cuts.append(Rows.of(entries, -inf, side * intercepts))


def _clipped(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The nearest points in the boxes, but just above a lower bound of zero, where a log is infinite."""
    return np.clip(points, low + 1e-9 * (low == 0), high)


def _without_tiny_slopes(
    slopes: np.ndarray, intercepts: np.ndarray, low: np.ndarray, high: np.ndarray, side: int
) -> tuple[np.ndarray, np.ndarray]:
    """Replace each tiny slope by its worst case over the box.

    A solver would simply drop such a coefficient, which could make the cut invalid.
    """
    tiny = (np.abs(slopes) < 1e-8) & (slopes != 0)
    worst = np.where(tiny, np.where(side * slopes > 0, high, low), 0.0)
    return np.where(tiny, 0.0, slopes), intercepts + (slopes * worst).sum(axis=1)

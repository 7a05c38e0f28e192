"""A linear relaxation of a program's nonlinear terms, valid everywhere and refined where it is used."""

from copy import copy
from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.nonlinear.probing import Prober
from guc_pyomo.solvers.nonlinear.terms import Terms
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.ranges import propagate

NEGLIGIBLE = 1e-5
"""A cut has to move a result by this share of its size."""

PROBING = 5e5
"""The rows of all the LPs in a round of probing."""


class Reformulation(NamedTuple):
    """Rows that every schedule meets, over further terms whose columns the exact program holds at zero."""

    rows: Rows
    terms: tuple[Terms, ...]


class Envelope:
    """Serves any program that begins with the same columns and has the same terms.

    The first cuts from above are tight at `near`, a good solution, or else in the middle of each box.
    """

    def __init__(
        self, program: Program, more: Reformulation | None = None, near: np.ndarray | None = None
    ) -> None:
        self._program, self._further = program, () if more is None else more.terms
        self.terms = (*program.terms, *self._further)
        self.lower, self.upper = (ends.copy() for ends in program.ranges())
        self._prober: Prober | None = None
        self.cuts: list[Rows] = [] if more is None else [more.rows]
        for terms in self._further:
            self.lower[terms.result], self.upper[terms.result] = terms.image(*self._box(terms))
        for terms in self.terms:
            low, high = self._box(terms)
            low, high = (
                np.where(np.isfinite(low), low, np.minimum(high - 1, -1)),
                np.where(np.isfinite(high), high, np.maximum(low + 1, 1)),
            )
            middle, everything = (low + high) / 2, np.arange(len(low))
            point = middle if near is None else np.clip(near[terms.arguments], low + 1e-9 * (low == 0), high)
            self._cut(terms, everything, point, 1)
            self._cut(terms, everything, point if any(terms is t for t in self._further) else middle, -1)

    def within(self, column: int, lower: float, upper: float) -> "Envelope":
        """A relaxation of the part in which this column lies in lower..upper."""
        part = copy(self)
        part.lower, part.upper, part.cuts = self.lower.copy(), self.upper.copy(), list(self.cuts)
        part._prober = None
        part.lower[column], part.upper[column] = lower, upper
        if not part._propagate():
            part.cuts.append(Rows.of([(np.zeros(1, int), 0.0)], -inf, -1.0))  # 0 <= -1
        return part

    def narrow(self, reduced_costs: np.ndarray, room: float) -> None:
        """Reduced-cost tightening. `room` is the incumbent's cost less the bound that these costs belong to.

        No schedule as good as the incumbent has a column further from its cheaper end than room / its reduced
        cost. From here on, the relaxation holds for those schedules only, which is enough for a bound.
        """
        width = len(reduced_costs)
        slope, lower, upper = reduced_costs[:width], self.lower[:width].copy(), self.upper[:width].copy()
        with np.errstate(divide="ignore", invalid="ignore"):
            self.upper[:width] = np.where(slope > 0, np.fmin(upper, lower + room / slope), upper)
            self.lower[:width] = np.where(slope < 0, np.fmax(lower, upper + room / slope), lower)
        self._propagate()

    def probe(self, x: np.ndarray, clock: Clock) -> bool:
        """Tighten the boxes of the terms that x misses most. True if any became narrower."""
        exact, self._prober = (
            self._program.terms,
            self._prober or Prober(self._program, self.lower, self.upper),
        )
        misses = [np.nan_to_num(np.abs(terms.excess(x)), nan=inf) for terms in exact]
        columns = np.concatenate([terms.arguments.ravel() for terms in exact])
        weights = np.concatenate(
            [np.repeat(m, t.arguments.shape[1]) for m, t in zip(misses, exact, strict=True)]
        )
        order = np.argsort(-weights, kind="stable")[: (weights > 1e-2 * weights.max()).sum()]
        is_narrower = self._prober.probe(columns[order], PROBING, clock)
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
        for terms in self._further:
            lower[terms.result], upper[terms.result] = -inf, inf
        for terms in self.terms:
            for columns in (terms.result, terms.arguments):
                lower[columns] = np.maximum(lower[columns], self.lower[columns])
                upper[columns] = np.minimum(upper[columns], self.upper[columns])
        implied = np.array([self.lower, self.upper])
        return program.replace(lower=lower, upper=upper, terms=(), implied=implied).with_rows(*self.cuts)

    def separate(self, x: np.ndarray) -> Rows:
        """New cuts that x breaks."""
        known = len(self.cuts)
        for terms in self.terms:
            low, high = self._box(terms)
            points = np.clip(x[terms.arguments], low + 1e-9 * (low == 0), high)
            excess = x[terms.result] - terms.derivative(points)
            for side in (1, -1):
                which = np.flatnonzero(side * excess > self._negligible(terms, x))
                self._cut(terms, which, points[which], side, x)
        return Rows.stack(self.cuts[known:], self._program.width)

    def _negligible(self, terms: Terms, x: np.ndarray) -> np.ndarray:
        return 1e-6 + NEGLIGIBLE * np.abs(x[terms.result])

    @np.errstate(invalid="ignore")
    def _cut(
        self, terms: Terms, which: np.ndarray, points: np.ndarray, side: int, x: np.ndarray | None = None
    ) -> None:
        if not len(which):
            return
        low, high = (end[which] for end in self._box(terms))
        slopes, intercepts = terms.planes(which, low, high, points, side)
        # Solvers drop tiny coefficients, which would move the plane the wrong way.
        tiny = (np.abs(slopes) < 1e-8) & (slopes != 0)
        worst = np.where(tiny, np.where(side * slopes > 0, high, low), 0.0)
        intercepts, slopes = intercepts + (slopes * worst).sum(axis=1), np.where(tiny, 0.0, slopes)
        useful = np.isfinite(intercepts)
        if x is not None:
            plane = intercepts + (slopes * x[terms.arguments[which]]).sum(axis=1)
            useful &= side * (x[terms.result[which]] - plane) > self._negligible(terms, x)[which]
        which, slopes, intercepts = which[useful], slopes[useful], intercepts[useful]
        if len(which):
            entries = [
                (terms.result[which], side),
                *zip(terms.arguments[which].T, -side * slopes.T, strict=True),
            ]
            self.cuts.append(Rows.of(entries, -inf, side * intercepts))

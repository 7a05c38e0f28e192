"""A linear relaxation of a program's nonlinear terms, valid everywhere and refined where it is used."""

from contextlib import suppress
from copy import copy
from math import inf

import numpy as np

from guc_pyomo.solvers.clock import Clock, Stopped
from guc_pyomo.solvers.nonlinear.terms import Terms
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.ranges import Prober, propagate

NEGLIGIBLE = 1e-5
"""A cut has to move a result by this share of its size."""


class Envelope:
    """Serves any program that begins with the same columns and has the same terms."""

    def __init__(self, program: Program) -> None:
        self.terms = program.terms
        self.lower, self.upper = program.lower.copy(), program.upper.copy()
        self.cuts: list[Rows] = []
        self._program = program
        self._prober: Prober | None = None
        if not self.terms:
            return
        self._propagate()
        self.lower[self.lower < -1e12], self.upper[self.upper > 1e12] = -inf, inf  # too large for a solver
        for terms in self.terms:
            low, high = self._box(terms)
            low, high = (
                np.where(np.isfinite(low), low, np.minimum(high - 1, -1)),
                np.where(np.isfinite(high), high, np.maximum(low + 1, 1)),
            )
            everything = np.arange(len(low))
            for share, side in ((0.5, 1), (0.5, -1)):
                self._cut(terms, everything, low + share * (high - low), side)

    def within(self, column: int, lower: float, upper: float) -> "Envelope":
        """A relaxation of the part in which this column lies in lower..upper."""
        part = copy(self)
        part.lower, part.upper, part.cuts, part._prober = (
            self.lower.copy(),
            self.upper.copy(),
            list(self.cuts),
            None,
        )
        part.lower[column], part.upper[column] = lower, upper
        part._propagate()
        return part

    def _propagate(self) -> None:
        if not propagate(self._program, self._program.rows, self.lower, self.upper):
            self.cuts.append(Rows.of([(np.zeros(1, int), 0.0)], -inf, -1.0))  # 0 <= -1

    def _box(self, terms: Terms) -> tuple[np.ndarray, np.ndarray]:
        return self.lower[terms.arguments], self.upper[terms.arguments]

    def relax(self, program: Program) -> Program:
        """The program with its terms replaced by the cuts so far, which follow its own rows."""
        if not self.terms:
            return program
        lower, upper = program.lower.copy(), program.upper.copy()
        for terms in self.terms:
            for columns in (terms.result, terms.arguments):
                lower[columns] = np.maximum(lower[columns], self.lower[columns])
                upper[columns] = np.minimum(upper[columns], self.upper[columns])
        return program.replace(lower=lower, upper=upper, terms=()).with_rows(*self.cuts)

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

    def narrow(self, x: np.ndarray, clock: Clock) -> bool:
        """Shrink the boxes of the terms that x misses most, until the clock stops. True if any was tried."""
        if self._prober is None:
            self._prober = Prober(self._rows_among_arguments(), self.lower, self.upper)
        columns, weights = [], []
        for terms in self.terms:
            excess = np.nan_to_num(np.abs(terms.excess(x)), nan=inf)
            missed = excess > self._negligible(terms, x)
            columns.append(terms.arguments[missed].ravel())
            weights.append(np.repeat(excess[missed], terms.arguments.shape[1]))
        order = np.concatenate(columns)[np.argsort(-np.concatenate(weights), kind="stable")]
        order = order[~self._prober.settled[order].all(axis=1)]
        with suppress(Stopped):
            for column in order:
                self._prober.probe(column, clock)
        return len(order) > 0

    def _rows_among_arguments(self) -> Rows:
        """The rows with no term's result in them: for hydro, the water balances, one group for each river."""
        results = np.zeros(self._program.width)
        for terms in self.terms:
            results[terms.result] = 1.0
        rows = self._program.rows
        return rows.take(abs(rows.matrix) @ results == 0)

"""Outer approximation of squared costs by tangents, since HiGHS solves no mixed-integer QP.

Each squared column x gets an epigraph column, which pays the square's cost and lies above tangents to x^2.
The tangents never exceed the square, so the LP's bound is valid for the QP. Adding tangents at each solution
closes the difference (Kelley, 1960).

A column may have a *switch*: a binary u such that x is 0 when u is 0, as a unit's commitment is for its
power. The tangent at a is then x^2 >= 2 a x - a^2 u, which is tighter where u is fractional. This is the
perspective cut of Frangioni and Gentile (2006).
"""

from math import inf

import numpy as np

from guc_pyomo.solvers.program import NO_SWITCH, Program, Reduction, Rows

UNBOUNDED_SIZE = 100.0
"""The magnitude that is assumed for a column with an infinite bound: about that of a unit's MW."""


class SquareEpigraphs:
    """The epigraph columns of one program. In the LP, they follow the program's free columns.

    An epigraph column holds x^2 / size, so that its magnitude is that of x.
    """

    def __init__(self, program: Program, reduction: Reduction) -> None:
        self._reduction = reduction
        self._switch = program.switch
        self._upper = program.upper
        self.squared = reduction.kept[program.square[reduction.kept] > 0]
        """The program's free columns that have a squared cost."""
        ends = np.abs([program.lower[self.squared], program.upper[self.squared]])
        self.size = np.where(np.isfinite(ends).all(axis=0), ends.max(axis=0, initial=1e-6), UNBOUNDED_SIZE)
        """The largest magnitude of each squared column x."""

    def tangents(self, which: np.ndarray, points: np.ndarray) -> Rows:
        """The LP's rows for tangents at these points. `which` gives each one's position in `squared`."""
        columns = self.squared[which]
        size = self.size[which]
        reduction = self._reduction
        switch = self._switch[columns]
        position = np.where(switch == NO_SWITCH, -1, reduction.position[switch])
        # Where the switch is absent or fixed, its term is a constant, and moves into the row's limit.
        constant = np.where(position >= 0, 0.0, np.where(switch == NO_SWITCH, 1.0, reduction.fixed[switch]))
        entries = [
            (len(reduction.kept) + which, np.ones(len(which))),
            (reduction.position[columns], -2 * points / size),
            (np.maximum(position, 0), np.where(position >= 0, points**2 / size, 0.0)),
        ]
        return Rows.of(entries, -constant * points**2 / size, inf)

    def even_points(
        self, program: Program, counts: np.ndarray | int, lower: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The arguments of `tangents` for `counts` evenly spaced points from `lower` to each upper bound."""
        low, high = lower[self.squared], program.upper[self.squared]
        # On an unbounded side, the last tangent must be steeper than the linear cost, or the LP is unbounded.
        far = self.size + np.abs(program.cost[self.squared]) / program.square[self.squared]
        low, high = np.where(np.isfinite(low), low, -far), np.where(np.isfinite(high), high, far)
        counts = np.broadcast_to(counts, len(low))
        which = np.repeat(np.arange(len(low)), counts)
        step = np.arange(len(which)) - np.repeat(np.cumsum(counts) - counts, counts)
        return which, low[which] + (high - low)[which] * step / np.maximum(counts[which] - 1, 1)

    def errors(self, values: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
        """By how much the LP's solution understates each square, and the point of the deepest cut.

        An error below the share `noise` of the column's size counts as zero.
        """
        x = self._reduction.restore(values)
        switch = self._switch[self.squared]
        on = np.where(switch == NO_SWITCH, 1.0, np.maximum(x[switch], 1e-6))
        points = np.minimum(x[self.squared] / on, self._upper[self.squared])
        modelled = values[len(self._reduction.kept) :] * self.size
        errors = 2 * points * x[self.squared] - points**2 * on - modelled
        return np.where(errors > noise * self.size, errors, 0), points


def with_tangent_rows(program: Program, count: int) -> Program:
    """A linear relaxation, in which each square is a further column above `count` evenly spaced tangents."""
    if not program.square.any():
        return program
    epigraphs = SquareEpigraphs(program, reduction := program.reduced())
    squared = epigraphs.squared
    size = epigraphs.size
    rows = epigraphs.tangents(*epigraphs.even_points(program, count, program.lower))
    highest = np.max(np.square(program.ranges()), axis=0)[squared] / size
    wider = program.with_columns(0.0, highest, program.square[squared] * size)
    places = np.r_[reduction.kept, program.width : wider.width]
    offset = program.offset + program.square @ reduction.fixed**2
    return wider.with_rows(rows.moved(places, wider.width)).replace(
        square=np.zeros(wider.width), offset=offset
    )

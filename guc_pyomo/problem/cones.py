"""Keep convex constraints by their tangents, which come in as lazy rows (Kelley, 1960).

A *cone* is u^2 <= s x b over three columns, with s, b >= 0. For any slope r, the row s >= 2 r u - r^2 b holds
throughout the cone, and touches it where u = r b. So the model stays linear, and every bound is valid.
"""

from dataclasses import replace
from math import inf

import numpy as np

from guc_pyomo.problem.lazy import LazyRows
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Program
from guc_pyomo.solvers.ranges import with_implied_ranges
from guc_pyomo.solvers.scaling import TYPICAL, Scaling

FIRST_TANGENTS = 12
"""For each cone. More make every LP larger, and fewer need more rounds of lazy rows."""
MOST_FIRST_TANGENTS = 600
"""For all cones together, unless that leaves each with fewer than three."""
IN_A_SCHEDULE = 1e-6
IN_A_RELAXATION = 1e-2
"""A tangent is added if it is violated by this much. The columns are scaled to a size of about 100."""
STEEPEST = 1e3
FLATTEST = 1e-4
"""The slopes are kept between these, so that a solver can tell all three entries of a tangent from 0."""


class Cones(LazyRows):
    adds_rows = True

    def __init__(self, cones: np.ndarray, names: list[str]) -> None:
        """`cones` is [cone, (u, s, b)], and `names` are those of the Constraints that they come from."""
        self.names = names
        self._cones = cones
        self._touched = np.zeros(0, int)
        self._slopes = np.zeros(0)
        """For each tangent so far: its cone, and its slope."""

    def separate(self, x: np.ndarray, duals: np.ndarray | None, is_schedule: bool, growth: Growth) -> None:
        u, s, b = x[self._cones].T
        # This slope is u / b on the cone itself, and stays finite where b is 0.
        slopes = 2 * u / np.maximum(np.hypot(2 * u, s - b) - (s - b), 1e-12)
        slopes = np.sign(slopes) * np.clip(np.abs(slopes), FLATTEST, STEEPEST)
        excess = 2 * slopes * u - slopes**2 * b - s
        # If a tangent that is there already is violated nearly as much, a solver's tolerance is to blame.
        known = np.zeros(len(excess))
        own = self._touched
        np.maximum.at(known, own, 2 * self._slopes * u[own] - self._slopes**2 * b[own] - s[own])
        which = np.flatnonzero(excess - known > (IN_A_SCHEDULE if is_schedule else IN_A_RELAXATION))
        self.add_tangents(which, slopes[which], growth)

    def add_tangents(self, which: np.ndarray, slopes: np.ndarray, growth: Growth) -> None:
        for cone, slope in zip(which.tolist(), slopes.tolist(), strict=True):
            row = growth.row("tangent", 0.0, inf)
            growth.enter(row, self._cones[cone], np.array([-2 * slope, 1.0, slope**2]))
        self._touched = np.r_[self._touched, which]
        self._slopes = np.r_[self._slopes, slopes]


def cone_scaling(program: Program, cones: np.ndarray) -> Scaling:
    """Return the scaling, by powers of two, that gives each cone's u and b a size of about TYPICAL.

    The scale of s follows from those, so that the cone keeps its form.
    """
    columns = np.ones(program.width)
    if len(cones):
        sizes = np.abs(with_implied_ranges(program).ranges()).max(axis=0)
        u, s, b = cones.T
        sizes[b] = np.where(np.isfinite(sizes[b]), sizes[b], sizes[u] ** 2 / sizes[s].clip(1e-9, 1e12))
        sizes[u] = np.fmin(sizes[u], np.sqrt(sizes[s] * sizes[b].clip(1e-12)))
        is_known = np.isfinite(sizes) & (sizes > 1e-5)
        powers = 2.0 ** np.round(np.log2(np.where(is_known, sizes, TYPICAL) / TYPICAL))
        columns[u] = powers[u]
        columns[b] = powers[b]
        columns[s] = powers[u] ** 2 / powers[b]
    return Scaling(np.zeros(program.width), columns, np.ones(program.rows.size))


def with_cones(problem: Problem, cones: np.ndarray, names: list[str]) -> Problem:
    """Return the Problem with the cones as a lazy family, and with some tangents over each one's range."""
    if not len(cones):
        return problem
    lower, upper = problem.system.ranges()
    count = int(np.clip(MOST_FIRST_TANGENTS // len(cones), 3, FIRST_TANGENTS))
    family = Cones(cones, names)
    growth = Growth(problem.system)
    for k, (u, s, b) in enumerate(cones.tolist()):
        most_b = float(np.clip(upper[b], 1.0, 10 * TYPICAL))
        least_u, most_u = np.clip([lower[u], upper[u]], -2 * TYPICAL, 2 * TYPICAL)
        if most_u - least_u < 1e-3 < least_u:  # u is a constant, and b ranges from where s is at its most
            least_b = np.clip(max(lower[b], most_u**2 / max(upper[s], 1e-9)), most_b / 50, most_b)
            slopes = most_u / np.geomspace(least_b, most_b, count)
        else:
            slopes = np.linspace(least_u, most_u, count) / most_b
        slopes = np.unique(slopes[np.abs(slopes) > FLATTEST])
        family.add_tangents(np.full(len(slopes), k), slopes, growth)
    return replace(problem.grown(growth), lazy=(*problem.lazy, family))

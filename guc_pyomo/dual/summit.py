"""The linear subproblem: the highest point of the model, within the bounds or within a search box."""

from dataclasses import dataclass

import numpy as np

from guc_pyomo.dual.cuts import Cuts
from guc_pyomo.dual.oracle import Vector
from guc_pyomo.dual.protocol import Problem, SubproblemError, first_slope, total
from guc_pyomo.dual.solvers import CuttingPlaneLp, solve_lp


@dataclass(frozen=True, eq=False)
class Summit:
    """A maximiser of the model."""

    point: Vector
    value: float
    weights: Vector
    """The multiplier of each cut."""


def summit(cuts: Cuts, lower: Vector, upper: Vector, rise: float) -> Summit | None:
    """The model's maximum, or None if it has none. `rise` is a rough size of its gain over the centre."""
    from scipy import sparse

    lowest, group = cuts.lowest()
    heights = cuts.table["height"]
    count = len(cuts)
    size = len(cuts.center)
    # Each variable is in a unit that puts its slopes well clear of the solver's tolerances.
    slopes = sparse.csr_array(cuts.slopes)
    steepest = abs(slopes).max(axis=0).toarray().ravel()
    length = 1e3 * rise / np.maximum(steepest, 1e-9 * steepest.max())
    membership = sparse.csr_array((np.ones(count), (np.arange(count), group)))
    free = np.full(len(lowest), np.inf)
    program = CuttingPlaneLp(
        cost=np.r_[np.zeros(size), -np.ones(len(lowest))],
        rows=sparse.hstack([slopes * (-length / rise), membership], format="csr"),
        limits=(heights - heights[lowest[group]]) / rise,
        lower=np.r_[(lower - cuts.center) / length, -free],
        upper=np.r_[(upper - cuts.center) / length, free],
    )
    basis = None if cuts.column_status is None else (cuts.column_status, cuts.table["status"].tolist())
    vertex = solve_lp(program, basis)
    if vertex is None:
        return None
    cuts.column_status = vertex.column_status
    cuts.table["status"] = vertex.row_status
    value = float(heights[lowest].sum() + rise * vertex.x[size:].sum())
    return Summit(cuts.center + length * vertex.x[:size], value, vertex.multipliers)


class SearchBox:
    """The compact set that Kelley's method and the plain level method need.

    A variable without close bounds is held within a radius of ours. The radius grows whenever the model is
    nearly exhausted inside the box and still climbs at its side.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.radius = 2 * problem.scale / np.sqrt(len(problem.lower))
        self.gap = problem.scale * first_slope(problem)
        self._place(problem.first.point, total(problem.first))

    def _place(self, anchor: Vector, value: float) -> None:
        self.anchor = anchor
        self.anchor_value = value
        lower, upper = self.problem.lower, self.problem.upper
        radius = np.where(upper - lower > 1e3 * self.problem.scale, self.radius, np.inf)
        self.lower, self.upper = np.maximum(lower, anchor - radius), np.minimum(upper, anchor + radius)

    def summit(self, cuts: Cuts, best_point: Vector, best_value: float) -> Summit | None:
        """The model's maximum in the box, or None once that proves `best_value` good enough."""
        problem = self.problem
        allowed = problem.allowed_gap(best_value)
        for _ in range(60):
            top = summit(cuts, self.lower, self.upper, self.gap)
            if top is None:
                raise SubproblemError("the LP solver found no maximum in a bounded box")
            gap = top.value - best_value
            precision = 1e-4 * self.gap
            self.gap = max(gap, allowed, precision)
            if max(gap, allowed) < precision:
                continue  # solved in too coarse a unit to be trusted
            slope = cuts.slopes.T @ top.weights
            ours = np.where(slope > 0, self.upper < problem.upper, self.lower > problem.lower)
            beyond = self.radius * float(np.abs(slope[ours]).sum())  # what a box twice as wide might add
            if gap + beyond <= allowed and self.radius * first_slope(problem) > 1e3 * allowed:
                return None
            if gap <= allowed and not ours.any():
                return None
            if gap > allowed and (gap > beyond or gap > 0.1 * (best_value - self.anchor_value)):
                return top
            self.radius *= 4
            self._place(best_point, best_value)
        raise SubproblemError("the search box grew without end")

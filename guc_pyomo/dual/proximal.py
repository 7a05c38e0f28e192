"""The quadratic subproblem: climb the model, but stay near its centre."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from guc_pyomo.dual.cuts import Cuts
from guc_pyomo.dual.oracle import Matrix, Vector
from guc_pyomo.dual.planes import Plane
from guc_pyomo.dual.protocol import Problem, SubproblemError
from guc_pyomo.dual.solvers import CuttingPlaneLp, solve_qp

_DENSE_COLUMNS = 300
_VAST = 1e4  # expected moves


@dataclass(frozen=True, eq=False)
class Trial:
    """A subproblem's solution, and the mix of cuts that holds it in place."""

    point: Vector
    value: float
    """The model at `point`."""
    step: float
    """The t for which `point` is the projection of `center + t * plane.slope`."""
    plane: Plane
    ceiling: float
    """What `plane` proves of the function near the centre, however roughly the subproblem was solved."""


def climb(problem: Problem, cuts: Cuts, step: float, rise: float) -> Trial:
    """Maximise `model(x) - |x - center|^2 / (2 * step)`. `rise` is a rough size of the model's gain."""
    for shorter in (1.0, 30.0):
        with suppress(SubproblemError):  # a shorter step is a better conditioned QP
            return _solve(problem, cuts, step / shorter, rise, price=1.0, level=math.inf)
    return _solve(problem, cuts, step / 1e3, rise, price=1.0, level=math.inf)


def reach(problem: Problem, cuts: Cuts, level: float, step: float, max_step: float) -> Trial:
    """The point nearest the centre at which the model reaches `level`. `step` is a rough size of its t.

    This is the exact penalty form (3) of the level paper, which always has a solution: if the level would
    take a step beyond `max_step`, or cannot be reached, the trial falls short of it.
    """
    rise = max(level - cuts.value(cuts.center), 1e-3 * problem.allowed_gap(level), 1e-15 * abs(level))
    return _solve(problem, cuts, step, rise, price=max_step / step, level=level)


def _solve(problem: Problem, cuts: Cuts, step: float, rise: float, price: float, level: float) -> Trial:
    """Solve in units of the expected move and rise, so that the solver's tolerances are relative ones."""
    length = math.sqrt(step * rise)
    lowest, group = cuts.lowest()
    others = np.setdiff1d(np.arange(len(cuts)), lowest)
    heights = cuts.table["height"]
    # Each cut is written as a difference from its component's lowest: such rows are sparse, and a component
    # with one cut needs none.
    lead = cuts.slopes[lowest].sum(axis=0) * (length / rise)
    differences = (cuts.slopes[others] - cuts.slopes[lowest[group[others]]]) * (length / rise)
    clearances = (heights[others] - heights[lowest[group[others]]]) / rise
    # A cut that only a vast move could bring into play does nothing but spoil the conditioning.
    near = np.flatnonzero(clearances <= _VAST * np.sqrt((differences * differences).sum(axis=1)))
    others = others[near]
    differences = differences[near]
    clearances = clearances[near]
    cap = (level - heights[lowest].sum()) / rise
    low, high = (problem.lower - cuts.center) / length, (problem.upper - cuts.center) / length
    owners = np.unique(group[others], return_inverse=True)[1]

    def solve(lead: Vector, differences: Matrix, low: Vector, high: Vector) -> tuple[Vector, Vector]:
        program = _program(lead, differences, owners, clearances, low, high, price, cap)
        x, multipliers = solve_qp(program, (np.arange(len(program.cost)) < len(lead)).astype(float))
        return x[: len(lead)], multipliers

    if cuts.components == 1 and len(lead) > 2 * len(cuts) + 50:
        move, multipliers = _solve_in_span(solve, np.vstack([lead, differences]), low, high)
    else:
        move, multipliers = solve(lead, differences, low, high)

    share = max(float(multipliers[-1]), 1e-12)
    weights = np.zeros(len(cuts))
    weights[others] = multipliers[:-1] / share
    weights[lowest] = 1 - np.bincount(group, weights)
    cuts.weigh(weights)
    weights = cuts.table["weight"]
    # An interior-point solution stops just short of the bounds that bind.
    point = np.where(move < low + 1e-8, problem.lower, cuts.center + length * move)
    point = np.where(move > high - 1e-8, problem.upper, point)
    plane = Plane(float(weights @ heights), cuts.slopes.T @ weights)
    step = step * share
    return Trial(point, cuts.value(point), step, plane, plane.ceiling(problem, cuts.center, step))


def _solve_in_span(
    solve: Callable[..., tuple[Vector, Vector]], rows: Vector, low: Vector, high: Vector
) -> tuple[Vector, Vector]:
    """With few cuts in many variables: where no bound binds, the move lies in the span of the slopes."""
    explicit = (low == 0) | (high == 0)
    while True:
        implicit = rows[:, ~explicit]
        mix, coordinates = _span(implicit)
        free = np.full(coordinates.shape[1], np.inf)
        reduced = np.hstack([coordinates, rows[:, explicit]])
        x, multipliers = solve(
            reduced[0], reduced[1:], np.r_[-free, low[explicit]], np.r_[free, high[explicit]]
        )
        move = np.empty(len(low))
        move[~explicit] = (mix @ x[: len(free)]) @ implicit
        move[explicit] = x[len(free) :]
        if not (~explicit & ((move < low) | (move > high))).any():
            return move, multipliers
        explicit |= (2 * move < low) | (2 * move > high)


def _span(rows: Vector) -> tuple[Vector, Vector]:
    """An orthonormal basis `mix.T @ rows` of the rows' span: `mix`, and the rows' coordinates in it."""
    gram = rows @ rows.T
    sizes = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    kept = values > 1e-14 * values[-1]
    roots = np.sqrt(values[kept])
    vectors = vectors[:, kept]
    return vectors / roots / sizes[:, None], vectors * roots * sizes[:, None]


def _program(
    lead: Vector,
    differences: Matrix,
    owners: np.ndarray,
    clearances: Vector,
    low: Vector,
    high: Vector,
    price: float,
    cap: float,
) -> CuttingPlaneLp:
    """The linear part, in the move u, each component's fall r below its lowest cut, and the gain z.

    Maximise price * z, with z <= cap, z <= lead @ u + sum(r), r <= 0 and r <= clearance + difference @ u.
    """
    from scipy import sparse

    count = len(owners)
    falls = int(owners.max(initial=-1)) + 1
    last = np.r_[-lead, -np.ones(falls), 1.0]
    if isinstance(differences, np.ndarray) and len(last) <= _DENSE_COLUMNS:
        rows = np.vstack([np.hstack([-differences, np.eye(falls + 1)[owners]]), last])
    else:
        membership = sparse.csr_array((np.ones(count), (np.arange(count), owners)), shape=(count, falls + 1))
        rows = sparse.vstack(
            [sparse.hstack([-sparse.csr_array(differences), membership]), sparse.csr_array([last])]
        )
    return CuttingPlaneLp(
        cost=np.r_[np.zeros(len(last) - 1), -price],
        rows=rows,
        limits=np.r_[clearances, 0.0],
        lower=np.r_[low, np.full(falls + 1, -np.inf)],
        upper=np.r_[high, np.zeros(falls), cap],
    )

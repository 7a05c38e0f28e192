"""A local optimum by successive linearisation (Beltran's thesis, section 3.4).

Each step replaces the nonlinear terms by their tangents at the last point, and solves the resulting QP.
Penalised slacks keep the QP feasible. A proximal term, the weighted squared distance from the last point,
takes the place of a trust region. The method needs only the convex solvers, so it runs where Ipopt is not
installed.
"""

from enum import Enum, auto
from math import inf

import numpy as np

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.convex import solve_screened
from guc_pyomo.solvers.dense_rows import without_small_entries
from guc_pyomo.solvers.program import Program, Rows, Solution, Status

STEPS = 60
"""The most QPs in one solve. If they run out, the last feasible point is returned."""
FREE_STEPS = 30
"""After this many steps, the damping rises at every step, which gives up further gains for feasibility."""

ACCURACY = 1e-5
"""The largest violation of a term that counts as feasible. A smaller one takes more steps."""
FIRST_DAMPING = 0.1
"""The proximal weight at first, as a share of the terms' curvature. A smaller one takes longer steps, which
may overshoot.
"""
FINISHING_DAMPING = 1e3
"""The proximal weight of steps that only make a nearly optimal point feasible."""


class Steps(Enum):
    """With many dense rows, a solve by ROUGH steps and then one by FINISHING steps beats one by EXACT
    steps.
    """

    EXACT = auto()
    ROUGH = auto()
    """Each leaves out the small entries of the dense rows, so the solution may miss those rows slightly."""
    FINISHING = auto()
    """They are exact and short."""


def _term_count(program: Program) -> int:
    return sum(len(terms.result) for terms in program.terms)


def _finite(values: np.ndarray) -> np.ndarray:
    return np.nan_to_num(values, posinf=1e9, neginf=-1e9)


def linearised(program: Program, x: np.ndarray, penalty: float) -> Program:
    """Replace each term by its tangent at x, with two slack columns that cost `penalty`."""
    count = _term_count(program)
    slack = program.width + np.arange(2 * count).reshape(2, count)
    rows = []
    for terms in program.terms:
        points = x[terms.arguments]
        slopes = np.clip(np.nan_to_num(terms.gradient(points)), -1e7, 1e7)
        slopes[np.abs(slopes) < 1e-9] = 0.0
        intercepts = _finite(terms.derivative(points)) - (slopes * points).sum(axis=1)
        over, under = slack[:, : len(intercepts)]
        slack = slack[:, len(intercepts) :]
        entries = [
            (terms.result, 1.0),
            (over, -1.0),
            (under, 1.0),
            *zip(terms.arguments.T, -slopes.T, strict=True),
        ]
        rows.append(Rows.of(entries, intercepts, intercepts))
    return program.with_columns(0.0, inf, np.full(2 * count, penalty)).with_rows(*rows).replace(terms=())


def violation(program: Program, x: np.ndarray) -> float:
    """The largest violation of a term at x, as a multiple of the allowed one. Up to 1 is feasible."""
    shares = [np.abs(t.excess(x)) / (ACCURACY + 1e-9 * np.abs(x[t.result])) for t in program.terms]
    return float(np.nan_to_num(np.concatenate(shares), nan=inf).max())


def solve_by_linearisation(
    program: Program, start: np.ndarray, clock: Clock, tolerance: float = 1e-6, steps: Steps = Steps.EXACT
) -> Solution:
    """A local optimum of the exact program. It stops when a step changes the cost by the share `tolerance`.

    When the cost rises, or stalls at an infeasible point, more damping shortens the steps. If it stalls with
    a slack in use, the slacks' penalty rises instead.
    """
    x = np.clip(start, program.lower, program.upper)
    count = _term_count(program)
    prices = np.full(count, program.price)
    penalty = 100 * program.price
    damping = FINISHING_DAMPING if steps is Steps.FINISHING else FIRST_DAMPING
    value = inf
    duals = None
    best = Solution(Status.UNFINISHED)
    for step in range(STEPS):
        stated = without_small_entries(program, x, duals) if steps is Steps.ROUGH else program
        solution = linearised_step(stated, x, clock, penalty, damping * _curvature(program, x, prices))
        if solution.x is None or solution.duals is None:
            return solution if step == 0 else best  # only the linear rows can make it infeasible
        x = solution.x[: program.width]
        prices = solution.duals[program.rows.size :][:count]
        duals = solution.duals[: program.rows.size]
        excess = _finite(np.concatenate([terms.excess(x) for terms in program.terms]))
        # To first order, this is what x would cost once it is corrected to satisfy the terms.
        before = value
        value = program.value(x) - prices @ excess
        negligible = tolerance * max(abs(value), program.price)
        has_stalled = abs(before - value) <= negligible or step >= FREE_STEPS or steps is Steps.FINISHING
        if violation(program, x) <= 1:
            best = Solution(Status.OPTIMAL, x, duals, program.value(x))
            if has_stalled:
                break
        if has_stalled and solution.x[program.width :].max() > ACCURACY:  # a slack is in use
            if penalty >= 1e6 * program.price:
                break
            penalty = 30 * penalty
            value = inf
        elif has_stalled or value > before:
            damping *= 30 if has_stalled else 4
    return best


def linearised_step(
    program: Program, x: np.ndarray, clock: Clock, penalty: float, pull: np.ndarray | None = None
) -> Solution:
    """Solve the QP of the tangents at x. `pull` is the proximal weight of each column."""
    if pull is None:
        pull = FIRST_DAMPING * _curvature(program, x, np.full(_term_count(program), program.price))
    tangent = linearised(program, x, penalty)
    pull, centre = (np.pad(each, (0, tangent.width - program.width)) for each in (pull, x))
    tangent = tangent.replace(cost=tangent.cost - 2 * pull * centre, square=tangent.square + pull)
    return solve_screened(tangent, centre, clock)


@np.errstate(invalid="ignore")
def _curvature(program: Program, x: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """[column]: a diagonal that dominates the Hessian at x of the terms, weighted by their prices."""
    lower, upper = program.ranges()
    width = np.where(np.isfinite(upper - lower), upper - lower, np.maximum(np.abs(x), 10.0))
    width = np.maximum(width, 1e-3 * (np.abs(x) + 1))
    diagonal = np.zeros(program.width)
    weights = np.abs(prices) + 1e-2 * program.price
    for terms in program.terms:
        own = weights[: len(terms.result)]
        weights = weights[len(terms.result) :]
        points = x[terms.arguments]
        widths = width[terms.arguments]
        axes = range(terms.arguments.shape[1])
        for i in axes:
            curvature = (
                sum(np.abs(terms.derivative(points, i, j)) * widths[:, j] for j in axes) / widths[:, i]
            )
            least = 1e-6 * (np.abs(x[terms.result]) + 1) / widths[:, i] ** 2
            np.add.at(
                diagonal, terms.arguments[:, i], own * (np.nan_to_num(curvature).clip(0, 1e6) / 2 + least)
            )
    return diagonal

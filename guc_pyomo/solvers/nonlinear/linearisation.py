"""Successive linearisation (Beltran's thesis, section 3.4), with a proximal term for the trust region."""

from math import inf

import numpy as np

from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.convex import solve_screened
from guc_pyomo.solvers.program import Program, Rows, Solution, Status

STEPS = 60
PATIENT_STEPS = 30
"""After these the steps are shortened whatever they gain, so that they end on the curves."""

ACCURACY = 1e-5
FIRST_DAMPING = 0.1


def linearised(program: Program, x: np.ndarray, penalty: float) -> Program:
    """The terms as their tangents at x, which two added columns each may miss at a price."""
    count = sum(len(terms.result) for terms in program.terms)
    slack = program.width + np.arange(2 * count).reshape(2, count)
    rows = []
    for terms in program.terms:
        points = x[terms.arguments]
        slopes = np.clip(np.nan_to_num(terms.gradient(points)), -1e7, 1e7)
        slopes[np.abs(slopes) < 1e-9] = 0.0
        level = np.nan_to_num(terms.derivative(points), posinf=1e9, neginf=-1e9) - (slopes * points).sum(
            axis=1
        )
        (over, under), slack = slack[:, : len(level)], slack[:, len(level) :]
        entries = [
            (terms.result, 1.0),
            (over, -1.0),
            (under, 1.0),
            *zip(terms.arguments.T, -slopes.T, strict=True),
        ]
        rows.append(Rows.of(entries, level, level))
    return program.with_columns(0.0, inf, np.full(2 * count, penalty)).with_rows(*rows).replace(terms=())


def miss(program: Program, x: np.ndarray) -> float:
    """How far x is from the curves, in units of ACCURACY."""
    shares = [np.abs(t.excess(x)) / (ACCURACY + 1e-9 * np.abs(x[t.result])) for t in program.terms]
    return float(np.nan_to_num(np.concatenate(shares), nan=inf).max())


def solve_by_linearisation(
    program: Program, start: np.ndarray, clock: Clock, tolerance: float = 1e-6
) -> Solution:
    """A local optimum on the exact curves, to within this share of the cost.

    Each step is a QP: the tangents, and a pull towards the last point by the curvature that they leave out.
    """
    x, count = np.clip(start, program.lower, program.upper), sum(len(terms.result) for terms in program.terms)
    prices, penalty = np.full(count, program.price), 100 * program.price
    damping, value, best = FIRST_DAMPING, inf, Solution(Status.UNFINISHED)
    for step in range(STEPS):
        solution = linearised_step(program, x, clock, penalty, damping * _curvature(program, x, prices))
        if solution.x is None or solution.duals is None:
            return solution if step == 0 else best  # only the linear rows can make it infeasible
        x, prices = solution.x[: program.width], solution.duals[program.rows.size :][:count]
        excess = np.nan_to_num(
            np.concatenate([terms.excess(x) for terms in program.terms]), posinf=1e9, neginf=-1e9
        )
        # What x would cost once it is moved onto the curves, to first order.
        before, value = value, program.value(x) - prices @ excess
        slack = tolerance * max(abs(value), program.price)
        settled = abs(before - value) <= slack or step >= PATIENT_STEPS
        if miss(program, x) <= 1:
            best = Solution(Status.OPTIMAL, x, solution.duals[: program.rows.size], program.value(x))
            if settled:
                break
        if settled and solution.x[program.width :].max() > ACCURACY:  # it pays to miss a tangent
            if penalty >= 1e6 * program.price:
                break
            penalty, value = 30 * penalty, inf
        elif settled or value > before:
            damping *= 30 if settled else 4
    return best


def linearised_step(
    program: Program, x: np.ndarray, clock: Clock, penalty: float, pull: np.ndarray | None = None
) -> Solution:
    """The tangents at x, with this weight on each column's squared distance from it."""
    if pull is None:
        pull = FIRST_DAMPING * _curvature(
            program, x, np.full(sum(len(t.result) for t in program.terms), program.price)
        )
    tangent = linearised(program, x, penalty)
    pull, centre = (np.pad(each, (0, tangent.width - program.width)) for each in (pull, x))
    tangent = tangent.replace(cost=tangent.cost - 2 * pull * centre, square=tangent.square + pull)
    return solve_screened(tangent, centre, clock)


@np.errstate(invalid="ignore")
def _curvature(program: Program, x: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """[column]: a diagonal that outweighs the Hessian of the priced terms at x."""
    lower, upper = program.ranges()
    width = np.where(np.isfinite(upper - lower), upper - lower, np.maximum(np.abs(x), 10.0))
    width = np.maximum(width, 1e-3 * (np.abs(x) + 1))
    diagonal, weights = np.zeros(program.width), np.abs(prices) + 1e-2 * program.price
    for terms in program.terms:
        own, weights = weights[: len(terms.result)], weights[len(terms.result) :]
        points, widths, axes = x[terms.arguments], width[terms.arguments], range(terms.arguments.shape[1])
        for i in axes:
            bend = sum(np.abs(terms.derivative(points, i, j)) * widths[:, j] for j in axes) / widths[:, i]
            least = 1e-6 * (np.abs(x[terms.result]) + 1) / widths[:, i] ** 2
            np.add.at(diagonal, terms.arguments[:, i], own * (np.nan_to_num(bend).clip(0, 1e6) / 2 + least))
    return diagonal

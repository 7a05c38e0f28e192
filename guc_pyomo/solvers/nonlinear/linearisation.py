"""Successive linearisation on HiGHS, inside a shrinking trust region (Beltran's thesis, section 3.4)."""

from math import inf

import numpy as np

from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Rows, Solution, Status

STEPS = 80
PATIENT_STEPS = 25
"""After these the region shrinks for every column, so that the steps end on the curves."""
ACCURACY = 1e-5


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
    """A local optimum on the exact curves, from a `start` that meets the linear rows."""
    columns = np.unique(np.concatenate([terms.arguments.ravel() for terms in program.terms]))
    x = np.clip(start, program.lower, program.upper)
    width = (program.upper - program.lower)[columns]
    radius = 0.25 * np.where(np.isfinite(width), width, np.maximum(np.abs(x[columns]), 10.0))
    penalty, value, last_step, basis = 1e3 * program.price, inf, np.zeros(len(columns)), None
    tangents: list[tuple[np.ndarray, np.ndarray]] = []
    best = Solution(Status.UNFINISHED)
    for count in range(STEPS):
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[columns] = np.maximum(lower[columns], x[columns] - radius - 1e-6)
        upper[columns] = np.minimum(upper[columns], x[columns] + radius + 1e-6)
        highs = Highs(linearised(program.replace(lower=lower, upper=upper), x, penalty))
        highs.spread_tangents(4)
        for which, points in tangents:
            highs.add_tangents(which, points)
        if basis is not None:
            highs.start_from(basis)
        solution = highs.solve(clock)
        if solution.status is Status.INFEASIBLE and count < 3:
            radius = radius * 8
            continue
        if solution.x is None or solution.duals is None:
            break
        basis, size = highs.basis, tolerance * max(abs(solution.value), program.price)
        missed, points = highs.shortfalls()
        if len(which := np.flatnonzero(missed > size / max(len(missed), 1))):
            tangents.append((which, points[which]))
        step, x = solution.x[columns] - x[columns], solution.x[: program.width]
        change, value = abs(value - program.value(x)), program.value(x)
        stuck = solution.x[program.width :].max() > ACCURACY / 10
        if miss(program, x) <= 1:
            if best.x is None or value < best.value:
                best = Solution(Status.OPTIMAL, x, solution.duals[: program.rows.size], value)
            if max(change, missed.sum()) <= 2 * size:
                break
        pressing = np.abs(step) >= 0.99 * radius
        if stuck and not pressing.any() and change <= size:
            if penalty >= 1e6 * program.price:
                break
            penalty *= 30
        onward = pressing & (step * last_step >= 0)
        if stuck:
            radius = np.where(onward, 2 * radius, np.where(pressing, radius / 2, radius))
        else:
            settled = change <= size or count >= PATIENT_STEPS
            radius = radius / 4 if settled else np.where(onward, radius, radius / 2)
        last_step = step
    return best

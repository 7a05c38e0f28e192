"""Infeasibility that shows without a solver: a period's load against all that can be on, or has to be."""

import numpy as np
from scipy import sparse

from guc_pyomo.components.reserves.products import products_of, requirement_row
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Rows
from guc_pyomo.tables.wording import periods_text, some

TOLERANCE = 1e-4
"""MW."""


def quick_causes(problem: Problem) -> str:
    """Empty if these checks find nothing."""
    return some(_contradictions(problem) or _shortages(problem), 6, "; ")


def _contradictions(problem: Problem) -> list[str]:
    system = problem.system
    decisions = problem.subproblems.decisions
    names = problem.subproblems.names
    clashes = system.lower[decisions.columns] > system.upper[decisions.columns]
    return [
        f"{periods_text(np.flatnonzero(periods) + 1)}: {names[owner]} is held both on and off"
        for owner, periods in zip(decisions.owner, clashes, strict=True)
        if periods.any()
    ]


def _shortages(problem: Problem) -> list[str]:
    subproblems = problem.subproblems
    model = problem.binding.model
    periods = range(1, problem.periods + 1)
    states = subproblems.fixed_states(problem.system)
    bounds = subproblems.bounds_in(problem.system, states)
    short, over = _misses(problem, problem.balance_rows(), bounds)
    reserves = {
        product.name: _misses(
            problem, [problem.rows([requirement_row(model, product, t)]) for t in periods], bounds
        )[0]
        for product in products_of(problem.case)
    }

    def held(t: int, state: int) -> str:
        return "".join(group.why_held(own, t - 1, state) for group, own in subproblems.by_group(states))

    causes = []
    for t in periods:
        if short[t - 1] > TOLERANCE:
            causes.append(f"period {t}: load exceeds available capacity by {short[t - 1]:.6g} MW{held(t, 0)}")
        if over[t - 1] > TOLERANCE:
            causes.append(f"period {t}: minimum generation exceeds load by {over[t - 1]:.6g} MW{held(t, 1)}")
        causes += [
            f"period {t}: {name} reserve is short by at least {missing[t - 1]:.6g} MW{held(t, 0)}"
            for name, missing in reserves.items()
            if missing[t - 1] > TOLERANCE
        ]
    return causes


def _misses(
    problem: Problem, sets: list[np.ndarray], bounds: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """By how much the sum of each set of rows has to be short of its limit, and over it.

    Row -1 is skipped.
    """
    rows = problem.system.rows
    sets = [np.unique(each[each >= 0]) for each in sets]
    starts = np.cumsum([0, *map(len, sets)])
    adder = sparse.csr_array((np.ones(starts[-1]), np.concatenate(sets), starts), (len(sets), rows.size))
    summed = Rows(adder @ rows.matrix, adder @ rows.lower, adder @ rows.upper)
    summed.matrix.eliminate_zeros()
    least, most = summed.reach(*bounds)
    return summed.lower - most, least - summed.upper

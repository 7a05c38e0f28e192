"""Spatial branch and bound: close a small nonlinear model's gap by splitting the ranges of its terms.

The linear relaxation of a term gets tighter as the ranges of its arguments get narrower (McCormick, 1976).
Each node is a MIP on the relaxation over one box of those ranges.
"""

import heapq
from itertools import count
from math import inf

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.mip import Effort, MipSearch
from guc_pyomo.errors import Infeasible
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.nonlinear.terms import Terms

NODES = 120
"""The most boxes that are solved. Past that, each split gains too little for its MIP."""
PATIENCE = 10
LEFT_OPEN = 0.8
"""The search ends if PATIENCE splits leave more than this share of the gap that was left to close."""
CUT_ROUNDS = 3
"""The LPs with which to tell whether the relaxation is what holds the bound down."""
MOST_TERMS = 60
"""With more, no affordable number of splits would move the bound."""


def _has_few_terms(run: Run) -> bool:
    return sum(len(terms.result) for terms in run.problem.system.terms) <= MOST_TERMS


def is_gap_in_terms(run: Run) -> bool:
    """Whether the incumbent's commitment is good enough, and the relaxed terms alone leave the gap open.

    No MIP's bound can then close it: each has that commitment's relaxed dispatch among its solutions.
    """
    best = run.best
    problem = run.problem
    if run.is_done or best.incumbent is None or _has_few_terms(run):
        return False
    program = assemble(problem, run.clock, problem.commitment(best.incumbent.x))
    whole = np.flatnonzero(program.integer)
    program = program.fixed(whole, problem.completed(best.incumbent.x)[whole])
    for _ in range(CUT_ROUNDS):
        relaxed = solve_convex(run.envelope.relax(program), run.clock, proof=False)
        if relaxed.x is None or relaxed.value > min(best.target, best.bound + best.allowance(best.cost) / 2):
            return False
        run.envelope.separate(relaxed.x)
    if (least := (best.cost - relaxed.value) / max(abs(best.cost), 1e-9)) <= run.gap * 1.1:
        return False
    best.obstacle = f"the relaxation of the nonlinear terms alone leaves a gap of {least:.3%}"
    return True


def branch_on_terms(run: Run) -> None:
    if run.is_done or not run.problem.system.terms or not _has_few_terms(run):
        return
    exact = run.problem.system.terms
    order = count()
    boxes: list[tuple[float, int, Envelope, np.ndarray | None]] = []

    def explore(envelope: Envelope, bound: float) -> None:
        search = MipSearch(run, "branching", effort=Effort(0.25, 2), envelope=envelope).solve()
        if search.bound < inf:
            heapq.heappush(boxes, (max(bound, search.bound), next(order), envelope, search.x))

    explore(run.envelope, run.best.bound)
    remaining = inf
    for splits in range(NODES // 2):
        if not boxes:
            break
        run.best.raise_bound(boxes[0][0])
        if splits % PATIENCE == 0 and run.best.incumbent is not None:
            if run.best.target - run.best.bound > LEFT_OPEN * remaining:
                return
            remaining = run.best.target - run.best.bound
        bound, _, envelope, x = boxes[0]
        if run.is_done or x is None or (column := _column_to_split(envelope, exact, x)) is None:
            return
        heapq.heappop(boxes)
        low, high = envelope.lower[column], envelope.upper[column]
        middle = float(np.clip(x[column], 0.7 * low + 0.3 * high, 0.3 * low + 0.7 * high))
        explore(envelope.within(column, low, middle), bound)
        explore(envelope.within(column, middle, high), bound)
    if boxes:
        run.best.raise_bound(boxes[0][0])
    elif run.best.incumbent is None:
        raise Infeasible


@np.errstate(invalid="ignore")
def _column_to_split(envelope: Envelope, exact: tuple[Terms, ...], x: np.ndarray) -> int | None:
    """In the term that x misses most, the argument along which it bends most."""
    misses = [np.nan_to_num(np.abs(terms.excess(x))) for terms in exact]
    batch = int(np.argmax([miss.max() for miss in misses]))
    terms = exact[batch]
    k = int(misses[batch].argmax())
    low, high = envelope.lower[terms.arguments], envelope.upper[terms.arguments]
    width = np.nan_to_num(high - low, posinf=0.0)
    middle = np.where(width > 0, low + width / 2, x[terms.arguments])
    axes = range(width.shape[1])
    bends = [
        sum(abs(terms.derivative(middle, i, j)[k]) * width[k, j] for j in axes) * width[k, i] for i in axes
    ]
    # Both factors of a product bend it alike, so take the one that is further from its limits.
    room = np.minimum(x[terms.arguments] - low, high - x[terms.arguments])[k] / np.maximum(width[k], 1e-12)
    scores = np.nan_to_num(np.array(bends) * (0.05 + room), posinf=0.0)
    return (
        int(terms.arguments[k, scores.argmax()])
        if misses[batch][k] > 1e-6 and width[k, scores.argmax()] > 1e-6
        else None
    )

"""Close what is left of a small nonlinear model's gap by splitting the boxes of its terms."""

import heapq
from itertools import count
from math import inf

import numpy as np

from guc_pyomo.algorithms.branching.mip_search import MipSearch
from guc_pyomo.algorithms.run import Run
from guc_pyomo.errors import Infeasible
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.solvers.convex import solve_convex
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.nonlinear.terms import Terms

NODES, CUT_ROUNDS = 120, 3
MOST_TERMS = 60
"""With more, no affordable number of splits would move the bound."""


def _has_few_terms(run: Run) -> bool:
    return sum(len(terms.result) for terms in run.problem.system.terms) <= MOST_TERMS


def is_gap_in_terms(run: Run) -> bool:
    """Whether the incumbent's commitment is good enough, and the relaxed terms alone leave the gap open.

    No MIP's bound can then close it: each has that commitment's relaxed dispatch among its solutions.
    """
    ledger, problem = run.ledger, run.problem
    if ledger.reached or ledger.incumbent is None or _has_few_terms(run):
        return False
    program = assemble(problem, run.clock, problem.commitment(ledger.incumbent.x))
    whole = np.flatnonzero(program.integer)
    program = program.fixed(whole, problem.completed(ledger.incumbent.x)[whole])
    for _ in range(CUT_ROUNDS):
        relaxed = solve_convex(run.envelope.relax(program), run.clock, proof=False)
        if relaxed.x is None or relaxed.value > min(
            ledger.target, ledger.bound + ledger.allowed(ledger.cost) / 2
        ):
            return False
        run.envelope.separate(relaxed.x)
    if (least := (ledger.cost - relaxed.value) / max(abs(ledger.cost), 1e-9)) <= run.gap * 1.1:
        return False
    ledger.obstacle = f"the relaxation of the nonlinear terms alone leaves a gap of {least:.3%}"
    return True


def branch_on_terms(run: Run) -> None:
    if run.ledger.reached or not run.problem.system.terms or not _has_few_terms(run):
        return
    exact, order = run.problem.system.terms, count()
    parts: list[tuple[float, int, Envelope, np.ndarray | None]] = []

    def explore(envelope: Envelope, bound: float) -> None:
        search = MipSearch(run, "branching", gap=run.gap / 4, envelope=envelope).solve(rounds=2)
        if search.bound < inf:
            heapq.heappush(parts, (max(bound, search.bound), next(order), envelope, search.x))

    explore(run.envelope, run.ledger.bound)
    for _ in range(NODES // 2):
        if not parts:
            break
        run.ledger.raise_bound(parts[0][0])
        bound, _, envelope, x = parts[0]
        if run.ledger.reached or x is None or (column := _column_to_split(envelope, exact, x)) is None:
            return
        heapq.heappop(parts)
        low, high = envelope.lower[column], envelope.upper[column]
        middle = float(np.clip(x[column], 0.7 * low + 0.3 * high, 0.3 * low + 0.7 * high))
        explore(envelope.within(column, low, middle), bound)
        explore(envelope.within(column, middle, high), bound)
    if parts:
        run.ledger.raise_bound(parts[0][0])
    elif run.ledger.incumbent is None:
        raise Infeasible


@np.errstate(invalid="ignore")
def _column_to_split(envelope: Envelope, exact: tuple[Terms, ...], x: np.ndarray) -> int | None:
    """In the term that x misses most, the argument along which it bends most."""
    misses = [np.nan_to_num(np.abs(terms.excess(x))) for terms in exact]
    batch = int(np.argmax([miss.max() for miss in misses]))
    terms, k = exact[batch], int(misses[batch].argmax())
    low, high = envelope.lower[terms.arguments], envelope.upper[terms.arguments]
    width = np.nan_to_num(high - low, posinf=0.0)
    middle, axes = np.where(width > 0, low + width / 2, x[terms.arguments]), range(width.shape[1])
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

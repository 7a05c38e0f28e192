"""A bound from the LP relaxation of the whole model, and schedules from small MIPs round its solution.

This is RENS (Berthold, 2014). HiGHS has it too, but only after its root cuts, which take minutes on a large
fleet.
"""

from collections.abc import Iterator, Mapping

import numpy as np

from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.mip import Effort
from guc_pyomo.algorithms.search.restriction import Restriction, with_tangents
from guc_pyomo.algorithms.search.sub_mip import FOR_A_SCHEDULE, search_neighbourhoods, switches, widened
from guc_pyomo.solvers.convex import is_huge, solve_convex
from guc_pyomo.solvers.highs import Highs

WHOLE = 1e-2
"""A share this near to 0 or 1 counts as whole. An interior-point solution comes no nearer."""

WORK = 300
"""The most checkpoints for each small MIP. With more, the whole MIP would be the better use of the time."""


def search_near_relaxation(
    run: Run, options: Mapping[str, object] | None = None, until_first: bool = False
) -> None:
    """`options` are a user's for HiGHS. With `until_first`, no wider MIP follows one that has a schedule."""
    if (x := _solve_relaxation(run, options or {})) is None:
        return
    commitment = run.problem.commitment(x)
    is_fractional = np.abs(run.problem.shares(x) - commitment) > WHOLE
    effort = Effort(0.25, 2, lambda _, work: work > WORK, FOR_A_SCHEDULE, options or {})
    search_neighbourhoods(
        run,
        "recovery",
        commitment,
        _neighbourhoods(commitment, is_fractional),
        effort,
        lambda: run.is_done or (until_first and run.best.incumbent),
    )


def _solve_relaxation(run: Run, options: Mapping[str, object]) -> np.ndarray | None:
    while True:
        program = run.envelope.relax(Restriction().program(run))
        # Squares stay with HiGHS, whose perspective tangents are far tighter than the QP for a unit on in
        # part.
        if is_huge(program) and not program.square.any():
            solution = solve_convex(program, run.clock, proof=False)
        else:
            solution = with_tangents(run, Highs(program, False, **options), run.gap).solve(
                run.clock, proof=False
            )
        run.best.raise_bound(solution.bound)
        run.record("relaxation")
        if solution.x is None or not run.add_lazy_rows(
            solution.x[: run.problem.system.width], solution.duals
        ):
            return solution.x


def _neighbourhoods(commitment: np.ndarray, is_fractional: np.ndarray) -> Iterator[np.ndarray]:
    """What to free, each more than the last."""
    yield is_fractional
    at_switch = switches(commitment)
    at_switch |= np.roll(at_switch, -1, axis=1)  # both sides of each
    near = widened(is_fractional, 3) | (at_switch & is_fractional.any(axis=0))
    yield near
    yield near | widened(at_switch, 2) | is_fractional.any(axis=1, keepdims=True)

"""A bound and a schedule from the LP relaxation and small MIPs round its solution (Berthold's RENS).

HiGHS comes to the same idea only after its root cuts, which take minutes on a large fleet.
"""

from collections.abc import Iterator
from math import inf

import numpy as np

from guc_pyomo.algorithms.branching.mip_search import HEURISTIC, MipSearch
from guc_pyomo.algorithms.primal.repair import widened
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp.layout import FREE, ON

WHOLE = 1e-2
"""An interior-point solution is only this close to its integers."""

WORK = 300
"""The most checkpoints for each of the small MIPs."""


def search_round_relaxation(run: Run, **options: object) -> None:
    """`options` are the user's for HiGHS."""
    if (x := MipSearch(run, "relaxation", excluded=inf).relax(**options)) is None:
        return
    shares = run.problem.series(x)[:, ON]
    on = np.round(shares).astype(np.int8)
    for free in _neighbourhoods(on, np.abs(shares - on) > WHOLE):
        if not run.ledger.reached:
            search = MipSearch(
                run,
                "recovery",
                np.where(free, FREE, on),
                gap=run.gap / 4,
                should_stop=lambda _, work: work > WORK,
            )
            search.solve(2, HEURISTIC, **options)


def _neighbourhoods(on: np.ndarray, fractional: np.ndarray) -> Iterator[np.ndarray]:
    """[unit, period]: what to free, each more than the last."""
    yield fractional
    switches = np.diff(on, axis=1, append=on[:, -1:]) != 0
    switches |= np.roll(switches, 1, axis=1)  # both sides of each
    near = widened(fractional, 3) | (switches & fractional.any(axis=0))
    yield near
    yield near | widened(switches, 2) | fractional.any(axis=1, keepdims=True)

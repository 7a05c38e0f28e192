"""A bound and a schedule for the whole MIP, from its LP relaxation and small MIPs round that.

HiGHS comes to the same idea only after its root cuts, which take minutes on a large fleet.
"""

from collections.abc import Iterator
from math import inf

import numpy as np
from scipy.ndimage import maximum_filter1d

from guc_pyomo.algorithms.branching.mip_search import HEURISTIC, Search
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp import FREE, ON
from guc_pyomo.solvers.program import Program

WHOLE = 1e-2
"""An interior-point solution is only this close to its integers."""
LEAST_SECONDS = 10.0
"""The small MIPs share this, or twice the time that it took to get to them."""


def head_start(run: Run, program: Program, **options: object) -> None:
    """`program` is the whole model, and `options` are the user's for HiGHS."""
    if (x := Search(run, program, "relaxation", excluded=inf).relax(**options)) is None:
        return
    shares = run.problem.series(x)[:, ON]
    on = np.round(shares).astype(np.int8)
    clock = run.clock.within(max(LEAST_SECONDS, 2 * run.clock.elapsed), share=0.5)
    for free in _neighbourhoods(on, np.abs(shares - on) > WHOLE):
        if run.reached or clock.remaining <= 0:
            return
        part = run.assembler.assemble(np.where(free | ~run.problem.on_dp[:, None], FREE, on))
        Search(run, part, "recovery", gap=run.gap / 4).solve(clock, rounds=2, **HEURISTIC | options)


def _neighbourhoods(on: np.ndarray, mixed: np.ndarray) -> Iterator[np.ndarray]:
    """[unit, period]: what to free, each more than the last."""
    yield mixed
    switches = np.diff(on, axis=1, append=on[:, -1:]) != 0
    switches |= np.roll(switches, 1, axis=1)  # both sides of each
    near = maximum_filter1d(mixed, 7, axis=1) | (switches & mixed.any(axis=0))
    yield near
    yield near | maximum_filter1d(switches, 5, axis=1) | mixed.any(axis=1, keepdims=True)

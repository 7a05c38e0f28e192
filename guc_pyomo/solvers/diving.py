"""A quick solution of a MIP, by fixing its LP's integers one after another.

HiGHS runs its own heuristics only after its cuts, which can take a hundred times as long as the LP.
"""

from math import inf

import numpy as np

from guc_pyomo.solvers.clock import Clock
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Solution

SURE = 0.8
"""A fraction above this is rounded up without trying the other way."""


def dive(highs: Highs, first: np.ndarray, clock: Clock) -> np.ndarray | None:
    """`highs` holds the LP relaxation, and is spent afterwards. The integers in `first` are fixed first."""
    integers = np.flatnonzero(highs.program.integer)

    def fixed(column: int, level: float) -> Solution:
        highs.fix(column, level)
        return highs.solve(clock, proof=False)

    x = highs.solve(clock, proof=False).x
    while x is not None:
        for columns in (first, integers):
            parts = x[columns] - np.floor(x[columns] + 1e-6)
            if parts.max(initial=0.0) > 1e-6:
                break
        else:
            return x
        ties = columns[parts > parts.max() - 1e-6]
        column = int(ties[len(ties) // 2])
        below = float(np.floor(x[column]))
        best = fixed(column, below + 1)
        if best.x is None or parts.max() < SURE:
            down = fixed(column, below)
            if down.x is not None and down.value < (inf if best.x is None else best.value):
                best = down
            else:
                highs.fix(column, below + 1)
        x = best.x
    return None

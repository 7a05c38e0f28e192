"""Share a shortage among zones: each sheds the same share of its load, as far as the network allows.

The total stays the least. The largest share is made as small as possible, then the next largest, and so on.
That is known as max-min fairness, and it has only one solution.
"""

from typing import Any

import numpy as np
from scipy import sparse

from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Rows

NOISE = 1e-5
"""MW. A smaller amount in an LP's solution is taken for 0."""


class FairSharing:
    """The dispatch LP, with these columns after its own.

    - For each zone: the MW that it sheds; its load; and its *exemption*, which is the MW by which it may
      exceed the largest share once its own is settled.
    - The total that is shed.
    - The largest share, as MW of the whole load. It is minimised.
    """

    def __init__(self, dispatch: Rows, served: slice, members: sparse.csr_array, clock: Clock) -> None:
        """`served` are the dispatch's columns of served load by bus, and `members` is [zone, bus]."""
        self._served = served
        self._members = members
        self._clock = clock
        count = members.shape[0]
        first = dispatch.matrix.shape[1]
        self._shed, self._load, self._exempt = first + np.arange(3 * count).reshape(3, count)
        self._total = first + 3 * count
        self._width = self._total + 2
        identity = sparse.eye_array(self._width, format="csr")
        by_zone = members @ identity[served] + identity[self._shed] - identity[self._load]
        in_all = sparse.csr_array(np.ones((1, count))) @ identity[self._shed] - identity[[self._total]]
        sums = Rows(sparse.csr_array(sparse.vstack([by_zone, in_all])), *np.zeros((2, count + 1)))
        largest = np.full(count, self._width - 1)
        within_share = Rows.of([(self._shed, 1.0), (self._exempt, -1.0), (largest, -1.0)], -np.inf, 0.0)
        self._rows = Rows.stack([dispatch, sums, within_share], self._width)
        self._basis: Any = None

    def shares(self, lower: np.ndarray, upper: np.ndarray, shed: np.ndarray) -> np.ndarray:
        """Return the MW that each zone sheds.

        Args:
            lower: The lower bounds of the dispatch's columns.
            upper: Their upper bounds. That of a bus's served load is its load.
            shed: The MW that each bus sheds in one dispatch that has the least total.
        """
        load = self._members @ upper[self._served]
        nothing = np.zeros(len(load))
        lower = np.r_[lower, nothing, load, nothing, 0.0, 0.0]
        upper = np.r_[upper, load, load, nothing, shed.sum(), np.inf]
        highs = self._solver(load)
        fairest = self._members @ shed
        is_open = load > 0
        while is_open.any():
            highs.set_bounds(np.arange(self._width), lower, upper)
            x = highs.solve(self._clock, proof=False, with_duals=False).x
            self._clock.check()
            if x is None:  # rounding has left no room to move
                break
            self._basis = highs.own_basis()
            fairest = x[self._shed]
            # A zone whose row has a price cannot shed less in any solution with this largest share.
            is_settled = is_open & (np.abs(highs.last_duals()[-len(load) :]) > 1e-7)
            if fairest[is_open].max() <= NOISE or not is_settled.any():
                break
            upper[self._shed[is_settled]] = fairest[is_settled].clip(0)
            upper[self._exempt[is_settled]] = np.inf
            is_open &= ~is_settled
        fairest = np.where(fairest > min(NOISE, fairest.max() / 2), fairest, 0.0)
        return np.asarray(fairest * shed.sum() / fairest.sum())

    def _solver(self, load: np.ndarray) -> Highs:
        """Return the LP for these loads of the zones, with the last basis."""
        matrix = self._rows.matrix.copy()
        matrix.data[matrix.indices == self._width - 1] = -load / load.sum()
        program = Program.linear(
            self._rows._replace(matrix=matrix), np.zeros(self._width), np.ones(self._width)
        )
        program.cost[-1] = 1.0
        highs = Highs(program, presolve="off")
        highs.resume(self._basis)
        return highs

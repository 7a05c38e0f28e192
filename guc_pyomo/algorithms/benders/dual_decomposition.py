"""A bound that counts the scenarios' integer commitments, where the scenarios share only sizes.

Benders cuts come from each scenario's LP relaxation, so they leave its whole integrality gap. Here each
scenario chooses sizes of its own, at prices whose weighted sum is zero, and is solved as an ordinary case.
The weighted sum of those bounds is a bound on the whole. This is the dual decomposition of Carøe and Schultz
(1999), with the prices that are best for the LP relaxation.
"""

from collections.abc import Sequence
from math import inf

import numpy as np
from scipy import sparse

from guc_pyomo.algorithms.benders import batches
from guc_pyomo.algorithms.benders.recourse import BendersCuts
from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Rows


class DualDecomposition:
    def __init__(self, run: TwoStageRun, first: Program) -> None:
        """`first` is the master's first stage, which begins with the sizes."""
        self._run = run
        self._first = first
        self._constants = list[np.ndarray]()
        self._slopes = list[np.ndarray]()
        """For each round of cuts: [scenario] and [scenario, size], without the scenarios' weights."""

    @staticmethod
    def suits(run: TwoStageRun) -> bool:
        """Return whether the scenarios share only sizes. An edited model's costs cannot be given prices."""
        whole = run.whole
        return (
            whole.is_linked and not whole.layout.size and not whole.is_edited and len(whole.case.thermal) > 0
        )

    def note(self, cuts: Sequence[BendersCuts]) -> None:
        """Keep one round's cuts, which has those of each scenario."""
        weights = self._run.whole.weights
        self._constants.append(np.array([own.constant.sum() for own in cuts]) / weights)
        self._slopes.append(np.array([own.slopes.sum(axis=0) for own in cuts]) / weights[:, None])

    def raise_bound(self, weights: np.ndarray) -> None:
        """Solve each scenario at its prices. `weights` are the probabilities, or risk-adjusted ones."""
        run = self._run
        if (slopes := self._best_slopes(weights)) is None:
            return
        prices = slopes - weights @ slopes
        counts = {
            name: own for name, own, weight in zip(run.whole.names, prices, weights, strict=True) if weight
        }
        found = run.scenarios.call_all(batches.bounds_at_prices, run.clock, counts, is_repeated=False)
        bounds = np.array([bound for batch in found for bound in batch])
        run.best.raise_bound(float(weights[weights > 0] @ bounds))
        run.record("dual")

    def _best_slopes(self, weights: np.ndarray) -> np.ndarray | None:
        """Return [scenario, size]: the mix of each scenario's slopes that the best sizes' duals give."""
        first = self._first
        slopes = np.array(self._slopes)
        rounds, count, _ = slopes.shape
        on_sizes = sparse.csr_array(-slopes.reshape(rounds * count, -1) / first.price)
        on_sizes.resize((rounds * count, first.width))
        on_costs = sparse.vstack([sparse.eye_array(count)] * rounds)
        limits = np.ravel(self._constants) / first.price
        cuts = Rows(sparse.csr_array(sparse.hstack([on_sizes, on_costs])), limits, np.full(len(limits), inf))
        highs = Highs(first.with_columns(-inf, inf, first.price * weights).with_rows(cuts))
        if highs.solve(self._run.clock, proof=False, with_duals=False).x is None:
            return None
        shares = highs.last_duals()[-len(limits) :].reshape(rounds, count).clip(1e-12)
        return np.asarray(np.einsum("rk,rks->ks", shares / shares.sum(axis=0), slopes))

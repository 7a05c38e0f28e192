"""The radar multiplier method of Beltran's thesis, with each of its choices open."""

import logging
from collections import deque
from dataclasses import dataclass
from math import inf
from numbers import Real
from typing import Literal

import numpy as np

from guc_pyomo import dual as maximisers
from guc_pyomo.algorithms.augmented.penalty import Penalty, natural_weights
from guc_pyomo.algorithms.augmented.sweeps import Augmented
from guc_pyomo.algorithms.bounds.ascent import ascend, stalled
from guc_pyomo.algorithms.bounds.initial_prices import relaxation_prices, starting_prices
from guc_pyomo.algorithms.bounds.lagrangian import Duplication, RowPrices, moved_costs
from guc_pyomo.algorithms.primal.price_repair import patch
from guc_pyomo.algorithms.primal.repair import repair, try_commitment
from guc_pyomo.algorithms.run import Run
from guc_pyomo.components.thermal.dp import POWER, RESERVE_DOWN, RESERVE_UP
from guc_pyomo.dual.checks import check_choice, check_count, check_positive
from guc_pyomo.dual.methods import read_method
from guc_pyomo.dual.stopping import StoppingRule
from guc_pyomo.errors import SolverError
from guc_pyomo.problem.problem import Problem

log = logging.getLogger("guc_pyomo")

Moved = tuple[np.ndarray, np.ndarray]

FIRST_PENALTY, LAST_PENALTY = 0.1, 3.0
"""In the units of `natural_weights`. With no cap, the commitment freezes short of the load."""
STEADY = 12
"""A commitment that has stood for this many sweeps has been found."""
STALL = 25
"""Phase 1 makes way for phase 2 when this many steps have gained next to nothing."""
CYCLE = 40
"""This many sweeps with no new commitment are a cycle."""
ATTEMPTS = 3


@dataclass(frozen=True)
class RadarMultiplier:
    """Phase 1 maximises the Lagrangian dual for the bound. Phase 2 augments it to reach a schedule."""

    dual: str | maximisers.Method = "radar"
    """Phase 1's maximiser: a name in `guc_pyomo.dual.METHODS`, or a method object."""
    relaxation: Literal["classical", "duplication"] = "classical"
    """Phase 1 prices the system's rows, or every duplicated variable."""
    alpha: float = 1.0
    """The share of fuel cost on the units' side of a duplication."""
    start: Literal["merit", "lp", "zero"] = "merit"
    """The first multipliers: from the merit order, from the LP relaxation, or zero."""
    steps: int = 150
    """Phase 1's most evaluations."""
    stop: StoppingRule | None = None
    phases: Literal["both", "bound", "schedule"] = "both"
    sweep: Literal["bcd", "app"] = "bcd"
    """Block coordinate descent, or the auxiliary problem principle."""
    update: Literal["multiplier", "radar-gradient"] = "multiplier"
    penalty: float | None = None
    """The first penalty parameter, per MW squared and the same for every copy. None scales it to the case."""
    growth: float = 1.1
    reserve_growth: float | None = None
    """Gives the reserves' copies a penalty of their own, which grows by this factor (section 8.2.3)."""
    tolerance: float = 1e-4
    """Phase 2 has converged when no copy differs by more than this."""
    sweeps: int = 400
    safeguards: bool = True
    """Cap the penalty, hurry stuck multipliers, keep the best commitment, repair a short one, and retry."""

    def __post_init__(self) -> None:
        read_method(self.dual)
        check_choice("relaxation", self.relaxation, ("classical", "duplication"))
        check_choice("start", self.start, ("merit", "lp", "zero"))
        check_choice("phases", self.phases, ("both", "bound", "schedule"))
        check_choice("sweep", self.sweep, ("bcd", "app"))
        check_choice("update", self.update, ("multiplier", "radar-gradient"))
        check_count(1, steps=self.steps, sweeps=self.sweeps)
        check_positive(penalty=self.penalty, tolerance=self.tolerance)
        check_positive(growth=self.growth, reserve_growth=self.reserve_growth)
        if not isinstance(self.alpha, Real) or not 0 <= self.alpha <= 1:
            raise ValueError(f"alpha must be between 0 and 1, not {self.alpha!r}")

    def run(self, run: Run) -> None:
        problem = run.problem
        moved = run.subproblems.moved = moved_costs(problem, self.alpha)
        prices = starting_prices(run)
        if run.prices is None and self.start != "merit":
            prices = relaxation_prices(run) if self.start == "lp" else np.zeros(len(prices))
        multiplier = None
        if self.phases != "schedule":
            prices, multiplier = self._bound(run, prices, moved)
        if self.phases == "bound" or run.reached:
            return
        if multiplier is None:
            multiplier = self._duplicated(run, prices, moved)
        self._schedule(run, prices, multiplier, moved)

    def _duplicated(self, run: Run, prices: np.ndarray, moved: Moved) -> np.ndarray:
        """The multipliers at which each unit chooses as it does at these prices with all of its fuel cost."""
        multiplier = run.problem.link.T @ prices
        if self.alpha == 1 or not prices.any():
            return multiplier
        return multiplier - moved[0] - 2 * moved[1] * run.units.solve(-multiplier).x

    def _bound(self, run: Run, prices: np.ndarray, moved: Moved) -> tuple[np.ndarray, np.ndarray | None]:
        """The best prices, and the best multipliers if it was those that were searched."""
        if not len(prices):  # nothing links the units to the system, so the dual is one number
            alone = RowPrices(run, prices)
            alone.keep(prices, alone.evaluate(prices, np.arange(len(alone)))[0].sum())
            return prices, None
        oracle: RowPrices | Duplication
        if self.relaxation == "classical":
            oracle, run.subproblems.moved = RowPrices(run, prices), None
        else:
            oracle = Duplication(run, self._duplicated(run, prices, moved), moved)
        clock = run.clock.within(share=1.0 if self.phases == "bound" else 0.4)

        impatient = self.safeguards and self.phases == "both" and self.stop is None

        def enough() -> bool:
            return clock.remaining <= 0 or (impatient and stalled(run, STALL, 0.02))

        point = ascend(run, oracle, self.dual, self.steps, self.stop, enough)
        run.subproblems.moved = moved
        if isinstance(oracle, RowPrices):
            return prices if run.prices is None else run.prices, None
        return prices, oracle.multipliers(point)

    def _schedule(self, run: Run, prices: np.ndarray, multiplier: np.ndarray, moved: Moved) -> None:
        problem = run.problem
        recent: deque[np.ndarray] = deque(maxlen=2 * STEADY)
        for attempt in range(ATTEMPTS if self.safeguards else 1):
            # A softer penalty takes longer, and tends to a cheaper commitment.
            penalties = self._penalties(problem, moved, 3.0**-attempt)
            state = Augmented(run, multiplier, moved)
            try:
                self._iterate(run, state, penalties, recent)
            except SolverError as error:
                log.warning("Phase 2 broke down: %s", error)
            try_commitment(run, state.units, "repair")
            if self.safeguards and not run.reached:
                patch(run, state.units, prices)
            if run.best is None and self.safeguards:
                on = problem.commitment(state.units)
                repair(run, on, np.any([other != on for other in (on, *recent)], axis=0))
            elif run.best is None:
                log.warning("Phase 2 ended on a commitment with no dispatch; safeguards=True would repair it")
            if run.reached:
                return

    def _penalties(self, problem: Problem, moved: Moved, softness: float) -> list[Penalty]:
        """The power's comes first."""
        weights, first, cap = natural_weights(problem), FIRST_PENALTY, LAST_PENALTY
        if self.penalty is not None:
            first, cap = self.penalty, max(self.penalty, cap * weights.max(initial=0.0))
            weights = (weights > 0).astype(float)
        first, cap = first * softness, cap * softness if self.safeguards else inf
        reserves = np.zeros(len(weights), bool)
        problem.series(reserves)[:, [RESERVE_UP, RESERVE_DOWN]] = True
        if self.reserve_growth is None or not weights[reserves].any():
            return [Penalty(weights, first, self.growth, cap)]
        # The thesis's K: it makes the system as stiff in the reserves as its fuel cost makes it in power.
        floor = 2 * problem.series(moved[1])[:, POWER].mean() / weights[reserves & (weights > 0)].mean()
        return [
            Penalty(weights * ~reserves, first, self.growth, cap),
            Penalty(weights * reserves, first, self.reserve_growth, cap, floor),
        ]

    def _iterate(
        self, run: Run, state: Augmented, penalties: list[Penalty], recent: deque[np.ndarray]
    ) -> None:
        steady, feasible = 0, False
        first_seen: dict[bytes, int] = {}
        patience = run.clock.within(share=0.5)
        for count in range(self.sweeps):
            c = np.sum([penalty.columns for penalty in penalties], axis=0)
            state.sweep(c, simultaneous=self.sweep == "app")
            on = run.problem.commitment(state.units)
            steady = steady + 1 if recent and np.array_equal(on, recent[-1]) else 0
            recent.append(on)
            feasible &= steady > 0
            if self.safeguards and (steady == 1 or count % 10 == 9):
                feasible |= try_commitment(run, state.units, "augmented")
            infeasibility = float(np.abs(state.mismatch).max(initial=0.0))
            run.record("augmented", state.value, infeasibility, penalties[0].parameter)
            # A commitment may be feasible long before the multipliers have had their say.
            agreed = (
                feasible
                and np.abs(state.mismatch).sum() <= 0.01 * np.abs(state.system[run.problem.shared]).sum()
            )
            first_seen.setdefault(on.tobytes(), count)
            if self.safeguards and run.best is None and patience.remaining <= 0:
                return  # while there is still time for a repair
            if penalties[0].is_capped and count - max(first_seen.values()) > CYCLE:
                return
            if run.reached or infeasibility < self.tolerance or (agreed and steady >= STEADY):
                return
            state.update(
                c,
                radar=self.update == "radar-gradient",
                hurry=self.safeguards and self.alpha == 1 and steady > 0 and not agreed,
            )
            for penalty in penalties:
                penalty.update(state.mismatch)

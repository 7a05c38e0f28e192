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
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices, refine_envelope, relaxation_prices
from guc_pyomo.algorithms.bounds.lagrangian import Duplication, RowPrices
from guc_pyomo.algorithms.engine import ArrayEngine, fuel_shares
from guc_pyomo.algorithms.primal.first_schedule import dispatch_fixed_commitment, first_schedule
from guc_pyomo.algorithms.primal.price_repair import repair_by_prices
from guc_pyomo.algorithms.primal.repair import improve_by_mip, repair_by_mip, try_commitment
from guc_pyomo.algorithms.pyomo_engine import PyomoEngine
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.settings import Settings
from guc_pyomo.components.thermal.dp.layout import AWARDS, POWER, RESERVE_DOWN, RESERVE_UP
from guc_pyomo.dual.checks import check_choice, check_count, check_positive
from guc_pyomo.dual.methods import read_method
from guc_pyomo.dual.stopping import StoppingRule
from guc_pyomo.errors import SolverError

log = logging.getLogger("guc_pyomo")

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
class RadarMultiplier(Settings):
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
    """Cap the penalty, hurry stuck multipliers, keep the best commitment, repair a short one, retry,
    and search round the best."""
    engine: Literal["arrays", "pyomo"] = "arrays"
    """What is solved: arrays compiled from the model, or the Pyomo subproblems of `decompose` themselves."""
    system_solver: str | None = None
    unit_solver: str | None = None
    """The name of a Pyomo solver for that side's subproblems. Naming one chooses the engine "pyomo"."""

    @property
    def solves_parts(self) -> bool:
        return self.engine == "pyomo" or bool(self.system_solver or self.unit_solver)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("engine", self.engine, ("arrays", "pyomo"))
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
        if (
            self.safeguards
            and self.phases == "both"
            and not self.solves_parts
            and dispatch_fixed_commitment(run)
        ):
            return
        is_given, prices = run.dual is not None, merit_prices(run)
        if self.safeguards and self.phases == "both":
            first_schedule(run, prices)
        refine_envelope(run)
        if not is_given and self.start != "merit":
            prices = relaxation_prices(run) if self.start == "lp" else np.zeros(len(prices))
        recent: deque[np.ndarray] = deque(maxlen=2 * STEADY)
        priced, multiplier = None, None
        for attempt in range(ATTEMPTS if self.safeguards else 1):
            if self.phases != "schedule" and priced is not run.problem:  # again if lazy rows have come in
                priced, (prices, multiplier) = run.problem, self._bound(run, prices)
            if self.phases == "bound" or run.ledger.reached:
                return
            # A softer penalty takes longer, and tends to a cheaper commitment.
            self._schedule(run, prices, multiplier, 3.0**-attempt, recent)
            if run.ledger.reached:
                return
        if self.safeguards:
            # Where the duality gap is wide, the units that the prices leave marginal are the ones to rethink.
            near = [run.units.solve(-markup * run.problem.multiplier(prices)).x for markup in (0.9, 1.1)]
            improve_by_mip(run, [*recent, *map(run.problem.commitment, near)])

    def _engine(self, run: Run, alpha: float) -> ArrayEngine:
        shares, source = fuel_shares(run.problem, alpha), run.problem.binding.source
        if source is not None and source.unit_models:
            return PyomoEngine(run, shares, self.system_solver, self.unit_solver)
        return ArrayEngine(run, shares)

    def _duplicated(self, engine: ArrayEngine, prices: np.ndarray) -> np.ndarray:
        """The multipliers at which each unit chooses as it does at these prices with all of its fuel cost."""
        multiplier, (cost, square) = engine.run.problem.multiplier(prices), engine.shares
        if self.alpha == 1 or not prices.any():
            return multiplier
        return np.asarray(multiplier - cost - 2 * square * engine.run.units.solve(-multiplier).x)

    def _bound(self, run: Run, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The best prices, and the best multipliers if it was those that were searched."""
        oracle: RowPrices | Duplication
        if self.relaxation == "classical" or not len(run.problem.linking):
            oracle = RowPrices(run, prices, self._engine(run, 1.0))
        else:
            oracle = Duplication(engine := self._engine(run, self.alpha), self._duplicated(engine, prices))
        if not len(oracle.start):  # nothing links the units to the system, so the dual is one number
            oracle.keep(oracle.start, oracle(oracle.start)[0])
            return prices, None
        clock = run.clock.within(share=1.0 if self.phases == "bound" else 0.4)
        impatient = self.safeguards and self.phases == "both" and self.stop is None

        def should_stop(values: list[float]) -> bool:
            return clock.remaining <= 0 or (impatient and stalled(run, values, STALL, 0.02))

        point = ascend(run, oracle, self.dual, self.steps, self.stop, should_stop)
        if isinstance(oracle, RowPrices):
            return prices if run.dual is None else run.dual.prices, None
        return prices, oracle.multipliers(point)

    def _schedule(
        self,
        run: Run,
        prices: np.ndarray,
        multiplier: np.ndarray | None,
        softness: float,
        recent: deque[np.ndarray],
    ) -> None:
        engine = self._engine(run, self.alpha)
        state = Augmented(engine, self._duplicated(engine, prices) if multiplier is None else multiplier)
        try:
            self._iterate(engine, state, softness, recent)
        except SolverError as error:
            log.warning("Phase 2 broke down: %s", error)
        try_commitment(run, state.units, "repair")
        on = run.problem.commitment(state.units)
        if self.safeguards and not run.ledger.reached:
            repair_by_prices(run, on, prices)
        if run.ledger.incumbent is None and self.safeguards:
            repair_by_mip(run, on, np.any([other != on for other in (on, *recent)], axis=0))
        elif run.ledger.incumbent is None:
            log.warning("Phase 2 ended on a commitment with no dispatch; safeguards=True would repair it")

    def _penalties(self, engine: ArrayEngine, softness: float) -> list[Penalty]:
        """The power's comes first."""
        problem = engine.run.problem
        weights, first, cap = natural_weights(problem), FIRST_PENALTY, LAST_PENALTY
        if self.penalty is not None:
            first, cap = self.penalty, max(self.penalty, cap * weights.max(initial=0.0))
            weights = (weights > 0).astype(float)
        first, cap = first * softness, cap * softness if self.safeguards else inf
        reserves = np.zeros(len(weights), bool)
        problem.series(reserves)[:, [RESERVE_UP, RESERVE_DOWN]] = problem.series(reserves)[:, AWARDS:] = True
        if self.reserve_growth is None or not weights[reserves].any():
            return [Penalty(weights, first, self.growth, cap)]
        # The thesis's K: it makes the system as stiff in the reserves as its fuel cost makes it in power.
        floor = (
            2 * problem.series(engine.shares[1])[:, POWER].mean() / weights[reserves & (weights > 0)].mean()
        )
        return [
            Penalty(weights * ~reserves, first, self.growth, cap),
            Penalty(weights * reserves, first, self.reserve_growth, cap, floor),
        ]

    def _iterate(
        self, engine: ArrayEngine, state: Augmented, softness: float, recent: deque[np.ndarray]
    ) -> None:
        run, steady, feasible = engine.run, 0, False
        first_seen: dict[bytes, int] = {}
        patience, penalties, shared = (
            run.clock.within(share=0.5),
            self._penalties(engine, softness),
            run.problem.shared,
        )
        for count in range(self.sweeps):
            if len(run.problem.shared) > len(shared):  # a lazy row has more variables duplicated
                shared = run.problem.shared
                for penalty, wider in zip(penalties, self._penalties(engine, softness), strict=False):
                    penalty.weights = wider.weights
            c = np.sum([penalty.columns for penalty in penalties], axis=0)
            state.sweep(c, simultaneous=self.sweep == "app")
            on, mismatch = run.problem.commitment(state.units), np.abs(state.mismatch)
            steady = steady + 1 if recent and np.array_equal(on, recent[-1]) else 0
            recent.append(on)
            feasible &= steady > 0
            grew = run.tighten(state.point())
            if self.safeguards and (steady == 1 or count % 10 == 9):
                feasible |= try_commitment(run, state.units, "augmented")
            run.record("augmented", state.value, float(mismatch.max(initial=0.0)), penalties[0].parameter)
            # A commitment may be feasible long before the multipliers have had their say.
            agreed = feasible and mismatch.sum() <= 0.01 * np.abs(state.system[shared]).sum()
            first_seen.setdefault(on.tobytes(), count)
            if self.safeguards and run.ledger.incumbent is None and patience.remaining <= 0:
                return  # while there is still time for a repair
            if penalties[0].is_capped and count - max(first_seen.values()) > CYCLE:
                return
            if (
                run.ledger.reached
                or (not grew and mismatch.max(initial=0.0) < self.tolerance)
                or (agreed and steady >= STEADY)
            ):
                return
            hurry = self.safeguards and self.alpha == 1 and steady > 0 and not agreed
            state.update(c, radar=self.update == "radar-gradient", hurry=hurry)
            for penalty in penalties:
                penalty.update(state.mismatch)

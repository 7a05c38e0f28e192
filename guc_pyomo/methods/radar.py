"""The radar multiplier method of Beltran's thesis (chapters 6 to 8), with each of its choices open.

Phase 1 maximises the Lagrangian dual, which gives the bound and good multipliers. Phase 2 starts from those
multipliers, and adds a growing penalty until the system and the units agree on a schedule. The method never
branches, so it cannot close a duality gap.
"""

import logging
from collections import deque
from dataclasses import dataclass, fields
from math import inf
from numbers import Real
from typing import ClassVar, Literal

import numpy as np

from guc_pyomo import dual as maximisers
from guc_pyomo.algorithms.augmented.penalty import Penalty, natural_weights
from guc_pyomo.algorithms.augmented.sweeps import Augmented, Update
from guc_pyomo.algorithms.benders.two_stage_run import TwoStageRun
from guc_pyomo.algorithms.bounds.ascent import ascend, has_stalled
from guc_pyomo.algorithms.bounds.initial_prices import merit_prices, refine_envelope, relaxation_prices
from guc_pyomo.algorithms.bounds.lagrangian import Duplication, RowPrices
from guc_pyomo.algorithms.engines.arrays import ArrayEngine, fuel_shares
from guc_pyomo.algorithms.engines.pyomo_models import PyomoEngine
from guc_pyomo.algorithms.run import Run
from guc_pyomo.algorithms.search.first_schedule import dispatch_fixed_commitment, prices_with_first_schedule
from guc_pyomo.algorithms.search.price_repair import repair_by_prices
from guc_pyomo.algorithms.search.repair import improve_by_mip, repair_by_mip, try_commitment
from guc_pyomo.algorithms.thresholds import Thresholds
from guc_pyomo.dual.checks import check_choice, check_count, check_positive
from guc_pyomo.dual.methods import read_method
from guc_pyomo.dual.stopping import StoppingRule
from guc_pyomo.errors import ModelError, SolverError
from guc_pyomo.methods.mip import Mip
from guc_pyomo.methods.two_stage import decompose_by_scenario
from guc_pyomo.problem.scenarios.joined import on_in_any_scenario
from guc_pyomo.subproblems.group import Role

log = logging.getLogger("guc_pyomo")

OF_PHASE_1 = ("dual", "start", "steps", "stop", "phases")
"""The options that apply to a case with scenarios."""
FIRST_PENALTY = 0.1
LAST_PENALTY = 3.0
"""The first and the largest penalty parameter, in the units of `natural_weights`.

Without the cap, the penalty grows so large that the commitment stops changing before it meets the load.
"""
STEADY = 12
"""A feasible commitment is taken as final once it has lasted this many sweeps. More rarely change it."""
STALL = 25
"""Phase 1 ends when this many steps have gained under 2% of the asked gap. More would delay phase 2."""
CYCLE = 40
"""At the largest penalty, phase 2 ends after this many sweeps with no new commitment, as it is cycling."""
FIRST_REPAIR = 4
"""The commitment of this sweep is repaired if it has no dispatch. So is one twice as late, and so on."""
ATTEMPTS = 3
"""The most runs of phase 2. Each has a third of the penalty of the run before.

A smaller penalty takes more sweeps, and tends to give a cheaper schedule.
"""


@dataclass(frozen=True)
class RadarMultiplier(Thresholds):
    """Phase 1 maximises the Lagrangian dual for the bound. Phase 2 augments it to reach a schedule.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> result = guc.solve(case, guc.RadarMultiplier(dual="bundle", sweeps=50), gap=0.05)
    """

    tightens_subproblems: ClassVar[bool] = False  # it solves exactly the subproblems that `decompose` shows

    dual: str | maximisers.Method = "radar"
    """Phase 1's maximiser: a name in `guc_pyomo.dual.METHODS`, or a method object."""
    relaxation: Literal["classical", "duplication"] = "classical"
    """Phase 1 prices the system's rows, or every duplicated variable."""
    alpha: float = 1.0
    """The share of fuel cost on the units' side of a duplication."""
    start: Literal["merit", "lp", "zero"] = "merit"
    """The first multipliers: from the merit order, from the LP relaxation, or zero."""
    steps: int = 150
    """The most evaluations of the dual function in phase 1."""
    stop: StoppingRule | None = None
    """A rule that ends phase 1 before that."""
    phases: Literal["both", "bound", "schedule"] = "both"
    sweep: Literal["bcd", "app"] = "bcd"
    """Block coordinate descent, or the auxiliary problem principle."""
    update: Literal["multiplier", "radar-gradient"] | Update = "multiplier"
    """Phase 2 moves the multipliers by penalty x mismatch, or by a radar step in that direction. Or it calls
    your function `update(multiplier, mismatch, penalty, sweep)`, which returns the new multipliers."""
    penalty: float | None = None
    """The first penalty parameter, per MW squared and the same for every copy. None scales it to the case."""
    growth: float = 1.1
    """The factor by which the penalty parameter grows when the mismatch fails to fall."""
    reserve_growth: float | None = None
    """Gives the reserves' copies a penalty of their own, which grows by this factor (section 8.2.3)."""
    tolerance: float = 1e-4
    """Phase 2 has converged when no copy differs by more than this."""
    sweeps: int = 400
    """The most sweeps in one run of phase 2."""
    safeguards: bool = True
    """Whether to add safeguards to the method of the thesis.

    They cap the penalty, speed up multipliers that are stuck, dispatch commitments along the way, and repair
    a commitment that has no dispatch. They also retry with a smaller penalty, and search round the incumbent
    by small MIPs.
    """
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
        if not callable(self.update):
            check_choice("update", self.update, ("multiplier", "radar-gradient"))
        check_count(1, steps=self.steps, sweeps=self.sweeps)
        check_positive(penalty=self.penalty, tolerance=self.tolerance)
        check_positive(growth=self.growth, reserve_growth=self.reserve_growth)
        if not isinstance(self.alpha, Real) or not 0 <= self.alpha <= 1:
            raise ValueError(f"alpha must be between 0 and 1, not {self.alpha!r}")

    def run(self, run: Run) -> None:
        if isinstance(run, TwoStageRun):
            self._solve_scenarios(run)
            return
        is_complete = self.safeguards and self.phases == "both"
        if is_complete and not self.solves_parts and dispatch_fixed_commitment(run):
            return
        prices = self._first_prices(run, wants_schedule=is_complete)
        recent: deque[np.ndarray] = deque(maxlen=2 * STEADY)
        bounded_problem = None
        multiplier = None
        for attempt in range(ATTEMPTS if self.safeguards and run.problem.is_power_system else 1):
            # Phase 1 is run again only if lazy rows have made a new Problem since its last run.
            if self.phases != "schedule" and bounded_problem is not run.problem:
                bounded_problem = run.problem
                prices, multiplier = self._bound(run, prices)
            if self.phases == "bound" or run.is_done:
                return
            self._schedule(run, prices, multiplier, 3.0**-attempt, recent)
            if run.is_done:
                return
        if self.safeguards:
            # Search among the marginal decisions: those that change when the prices move by a tenth.
            near = [run.pricer.solve(-markup * run.problem.multiplier(prices)).x for markup in (0.9, 1.1)]
            improve_by_mip(run, [*recent, *map(run.problem.commitment, near)])

    def _solve_scenarios(self, run: TwoStageRun) -> None:
        """Run phase 1 on the extensive form. Benders decomposition then takes the place of phase 2."""
        self._refuse_options_of_phase_2()
        if self.phases != "schedule":
            # Phase 1 finds no schedule, so it leaves the scenarios apart, and shares only the bound.
            side = run.side_run(run.extensive_form())
            side.best = run.best
            side.history = run.history
            prices, _ = self._bound(side, self._first_prices(side, wants_schedule=False))
            if self.phases == "bound":
                return
            if run.start is None:
                answers = side.pricer.solve(-side.problem.multiplier(prices))
                run.start = on_in_any_scenario(side.problem, answers.x)
        if decompose_by_scenario(run):
            Mip(head_start=False).run(run)

    def _refuse_options_of_phase_2(self) -> None:
        usual = RadarMultiplier()
        allowed = {*OF_PHASE_1, *(field.name for field in fields(Thresholds))}
        for name in (field.name for field in fields(self)):
            if name not in allowed and getattr(self, name) != getattr(usual, name):
                raise ModelError(
                    f"the option {name} of the radar multiplier method needs a case without scenarios; "
                    f"with them, its options are {', '.join(OF_PHASE_1)}"
                )

    def _first_prices(self, run: Run, wants_schedule: bool) -> np.ndarray:
        """The prices to start from. The merit order is solved for any `start`, to find lazy rows and cuts."""
        were_given = run.dual is not None
        prices = prices_with_first_schedule(run) if wants_schedule else merit_prices(run)
        refine_envelope(run)
        if were_given or self.start == "merit":
            return prices
        return relaxation_prices(run) if self.start == "lp" else np.zeros(len(prices))

    def _engine(self, run: Run, alpha: float) -> ArrayEngine:
        shares = fuel_shares(run.problem, alpha)
        source = run.problem.binding.source
        if source is not None and source.unit_models and (run.problem.is_power_system or self.solves_parts):
            return PyomoEngine(run, shares, self.system_solver, self.unit_solver)
        return ArrayEngine(run, shares)

    def _duplicated(self, engine: ArrayEngine, prices: np.ndarray) -> np.ndarray:
        """Turn prices of the linking rows into multipliers of the duplicated variables.

        With alpha under 1, a unit bears only a part of its fuel cost. Its multipliers are lowered by the
        marginal cost of the rest, so that it chooses the same output as at these prices.
        """
        multiplier = engine.run.problem.multiplier(prices)
        cost, square = engine.shares
        if self.alpha == 1 or not prices.any():
            return multiplier
        return np.asarray(multiplier - cost - 2 * square * engine.run.pricer.solve(-multiplier).x)

    def _bound(self, run: Run, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Phase 1. Returns the best prices, and under duplication the best multipliers too."""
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
            return clock.remaining <= 0 or (impatient and has_stalled(run, values, STALL, 0.02))

        point = ascend(run, oracle, self.dual, self.steps, self.stop, should_stop)
        if isinstance(oracle, RowPrices):
            return prices if run.dual is None else run.dual.prices, None
        return prices, oracle.multipliers(point)

    def _schedule(
        self,
        run: Run,
        prices: np.ndarray,
        multiplier: np.ndarray | None,
        penalty_factor: float,
        recent: deque[np.ndarray],
    ) -> None:
        """Phase 2, and the repair of its commitment. `recent` gathers the commitments of the last sweeps."""
        engine = self._engine(run, self.alpha)
        state = Augmented(engine, self._duplicated(engine, prices) if multiplier is None else multiplier)
        try:
            self._iterate(engine, state, prices, penalty_factor, recent)
        except SolverError as error:
            log.warning("Phase 2 broke down: %s", error)
        try_commitment(run, state.answers, "repair")
        on = run.problem.commitment(state.answers)
        if self.safeguards and not run.is_done:
            repair_by_prices(run, on, prices)
        if run.best.incumbent is None and self.safeguards:
            repair_by_mip(run, on, np.any([other != on for other in (on, *recent)], axis=0))
        elif run.best.incumbent is None:
            log.warning("Phase 2 ended on a commitment with no dispatch; safeguards=True would repair it")

    def _penalties(self, engine: ArrayEngine, penalty_factor: float) -> list[Penalty]:
        """One penalty for all copies, or one for the rest and a second for the reserves."""
        problem = engine.run.problem
        weights = natural_weights(problem)
        first = FIRST_PENALTY
        cap = LAST_PENALTY
        if self.penalty is not None:
            first = self.penalty
            cap = max(self.penalty, cap * weights.max(initial=0.0))
            weights = (weights > 0).astype(float)
        first = first * penalty_factor
        cap = cap * penalty_factor if self.safeguards else inf
        reserves = problem.subproblems.has_role(Role.RESERVE, Role.AWARD)
        if self.reserve_growth is None or not weights[reserves].any():
            return [Penalty(weights, first, self.growth, cap)]
        # The floor is the thesis's K. It gives reserves the curvature that the fuel cost gives to power.
        floor = (
            2
            * engine.shares[1][problem.subproblems.outputs].mean()
            / weights[reserves & (weights > 0)].mean()
        )
        return [
            Penalty(weights * ~reserves, first, self.growth, cap),
            Penalty(weights * reserves, first, self.reserve_growth, cap, floor),
        ]

    def _iterate(
        self,
        engine: ArrayEngine,
        state: Augmented,
        prices: np.ndarray,
        penalty_factor: float,
        recent: deque[np.ndarray],
    ) -> None:
        """Sweep and update the multipliers until the two sides agree, or the commitment has settled."""
        run = engine.run
        penalties = self._penalties(engine, penalty_factor)
        shared = engine.run.problem.shared
        commitments = _Commitments(recent)
        next_repair = FIRST_REPAIR
        half_time = run.clock.within(share=0.5)
        for count in range(self.sweeps):
            if len(run.problem.shared) > len(shared):  # a lazy row has more variables duplicated
                shared = run.problem.shared
                for penalty, wider in zip(penalties, self._penalties(engine, penalty_factor), strict=False):
                    penalty.weights = wider.weights
            by_column = np.sum([penalty.columns for penalty in penalties], axis=0)
            state.sweep(by_column, simultaneous=self.sweep == "app")
            commitments.add(run.problem.commitment(state.answers))
            mismatch = np.abs(state.mismatch)
            has_new_rows = run.add_lazy_rows(state.point())
            if self.safeguards and (commitments.steady_for == 1 or count % 10 == 9):
                commitments.is_feasible |= try_commitment(run, state.answers, "augmented")
            if self.safeguards and count == next_repair:
                next_repair = 2 * count + 1
                if not commitments.is_feasible and not run.is_done:
                    repair_by_prices(run, run.problem.commitment(state.answers), prices)
            run.record("augmented", state.value, float(mismatch.max(initial=0.0)), penalties[0].parameter)

            # A commitment may be feasible long before the multipliers converge, so that alone is no stop.
            nearly_agree = (
                commitments.is_feasible and mismatch.sum() <= 0.01 * np.abs(state.system[shared]).sum()
            )
            has_converged = not has_new_rows and mismatch.max(initial=0.0) < self.tolerance
            has_settled = nearly_agree and commitments.steady_for >= STEADY
            is_cycling = penalties[0].is_capped and commitments.since_new > CYCLE
            needs_mip = run.best.incumbent is None or not run.problem.is_power_system
            needs_repair_now = self.safeguards and needs_mip and half_time.remaining <= 0
            if run.is_done or has_converged or has_settled or is_cycling or needs_repair_now:
                return
            is_stuck = self.safeguards and self.alpha == 1 and commitments.steady_for > 0 and not nearly_agree
            if callable(self.update):
                state.update_by(self.update, by_column, count)
            else:
                state.update(by_column, radar=self.update == "radar-gradient", accelerate=is_stuck)
            for penalty in penalties:
                penalty.update(state.mismatch)


class _Commitments:
    """Follows the commitment from sweep to sweep."""

    def __init__(self, recent: deque[np.ndarray]) -> None:
        self._recent = recent
        self._seen = set[bytes]()
        self.steady_for = self.since_new = 0
        """The sweeps since the commitment last changed, and since the last one that was new."""
        self.is_feasible = False
        """Whether the present commitment is known to have a dispatch."""

    def add(self, commitment: np.ndarray) -> None:
        is_same = bool(self._recent) and np.array_equal(commitment, self._recent[-1])
        self.steady_for, self.is_feasible = (self.steady_for + 1, self.is_feasible) if is_same else (0, False)
        self.since_new = self.since_new + 1 if commitment.tobytes() in self._seen else 0
        self._recent.append(commitment)
        self._seen.add(commitment.tobytes())

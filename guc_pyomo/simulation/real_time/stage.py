"""The stage that dispatches each period of the actual case, under the day-ahead plan."""

from collections.abc import Callable
from functools import cached_property
from math import ceil

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import mean_scenario
from guc_pyomo.components.levels import LevelKind, SafeLevels
from guc_pyomo.components.registry import level_kinds
from guc_pyomo.components.thermal.later_limits import limits_may_change, reach_of
from guc_pyomo.components.thermal.trajectories import start_periods
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.simulation.edit_costs import Carried
from guc_pyomo.simulation.progress import moment
from guc_pyomo.simulation.real_time.expectation import Expectation, with_forecast_of
from guc_pyomo.simulation.real_time.step import RealTimeSettings, RealTimeStep
from guc_pyomo.simulation.real_time.targets import DayAheadTargets
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.simulation.stage import FeedForward, SimulationStage, StageOutcome
from guc_pyomo.simulation.steering.coarse import size_per_period
from guc_pyomo.simulation.steering.recovery import NEAR_SIZE


class RealTime(SimulationStage):
    def __init__(self, actual: Case, settings: SimulationSettings, clock: Clock, lookahead: float) -> None:
        """`lookahead` is in hours."""
        super().__init__(actual, settings, clock)
        self._lookahead = ceil(min(lookahead / actual.period_hours, actual.n_periods) - 1e-9)
        self._carried: list[Carried] | None = None

    def begin(self, opened: Case, stages: list[SimulationStage]) -> None:
        super().begin(opened, stages)
        self._opened = opened
        self._forecast = mean_scenario(stages[0].rest)
        self._ratio = opened.n_periods // self._forecast.n_periods
        self._carried = None if self.done.periods else []

    @cached_property
    def _real_time(self) -> RealTimeSettings:
        case = self._opened
        has_later_limits = level_kinds(case) or case.has_constraints
        longest_tail = NEAR_SIZE // size_per_period(case) if has_later_limits else 0
        lead = int(start_periods(case)[case.column("thermal", "quick_start").astype(bool)].max(initial=0))
        edit = self.settings.edit
        return RealTimeSettings(
            self.case, self._lookahead, lead, longest_tail, edit, self.done.result, self.clock
        )

    @cached_property
    def _safe_levels(self) -> dict[LevelKind, SafeLevels]:
        """Over the whole horizon, by the actual case's limits and the forecast's inflows."""
        kinds = level_kinds(self._opened)
        known = with_forecast_of([kind.table for kind in kinds], self._forecast, self._opened)
        return {kind: kind.safe_levels(known) for kind in kinds}

    def run(self, handed: FeedForward | None, show: Callable[[int], None]) -> StageOutcome:
        """A planned outage needs a ramp down, so a step with no schedule is tried again with those known."""
        assert handed is not None
        done = self.first - 1
        kept = min(self.settings.periods(self._forecast)[0] * self._ratio, self.rest.n_periods)
        safe = {kind: own._replace(least=own.least[:, done:]) for kind, own in self._safe_levels.items()}
        targets = DayAheadTargets(handed, self.rest, safe)
        periods = self._periods_to_expect(kept, targets.periods)
        expectation = Expectation(self._forecast, self._opened, done, periods, targets.periods)

        def dispatched() -> RealTimeStep:
            step = RealTimeStep(self.rest, targets, expectation, self._real_time, self._carried)
            step.run(kept, lambda decided: show(done + decided))
            return step

        step = dispatched()
        if step.cause and expectation.has_surprises:
            expectation.foresee_planned_limits()
            step = dispatched()
            if not step.cause:
                step.warnings.append(
                    f"from {moment(self.case, self.first)}, the units' actual outages and limits were taken "
                    "as known for one step, since a unit could not otherwise have met them within its ramps "
                    "and minimum times. Mark an outage as forced if it comes without warning"
                )
        self._carried = step.carried
        part = self.part_of(step.result(), step.done, step.warnings) if step.done else None
        if not step.cause:
            return StageOutcome(part)
        when = moment(self.case, min(self.first + step.done, self.case.n_periods))
        message = f"The dispatch at {when} has no schedule. Below, that is period 1.\n{step.cause}"
        return StageOutcome(part, stop=Result(status="no_solution", message=message))

    def _periods_to_expect(self, kept: int, planned: int) -> int:
        """Return how far a step may look: for a tail, and for limits that a unit has to prepare for."""
        settings = self._real_time
        beyond = 1 + int(start_periods(self.case).max(initial=0))
        if limits_may_change(self.case) or limits_may_change(self._forecast):
            beyond += int(reach_of(self.rest.window(1, planned)).max(initial=0))
        return min(max(planned + beyond, kept + settings.longest_tail), self.rest.n_periods)

    def move_on(self, happened: Result, last: SimulationStage) -> None:
        self.rest = self.rest.after(happened, int(happened.buses["period"].max()))

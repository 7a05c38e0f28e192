"""The loop over the days: commit a day ahead, then dispatch each period against what really happened."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.case.scenarios import mean_scenario
from guc_pyomo.components.storage import with_cycles_opened
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.results import Result
from guc_pyomo.results.collect import completed
from guc_pyomo.results.periods import between
from guc_pyomo.results.scenarios import expected
from guc_pyomo.results.totals import months
from guc_pyomo.simulation.day_ahead import (
    DayAhead,
    held_as_needed,
    in_each_scenario,
    in_state_of,
    planned_part,
)
from guc_pyomo.simulation.loop import Simulation
from guc_pyomo.simulation.plan import with_planned_cycles
from guc_pyomo.simulation.progress import moment
from guc_pyomo.simulation.real_time.expectation import Expectation
from guc_pyomo.simulation.real_time.guidance import Guidance
from guc_pyomo.simulation.real_time.pairing import periods_in_one
from guc_pyomo.simulation.real_time.stage import RealTime, RealTimeSettings
from guc_pyomo.simulation.saving import Folder
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.simulation.stitch import Stitched, kept_part


class TwoStages(Simulation):
    """The result is of the actual case. Each saved window carries its own part of the day-ahead result."""

    def __init__(
        self,
        forecast: Case,
        actual: Case,
        lookahead: float,
        settings: SimulationSettings,
        folder: Folder | None,
        clock: Clock,
    ) -> None:
        self._forecast = forecast
        self._ratio = periods_in_one(forecast, actual)
        self._lookahead = ceil(min(lookahead / actual.period_hours, actual.n_periods) - 1e-9)
        self._planned = Stitched(forecast)
        self._ends = list[int]()
        super().__init__(actual, settings, folder, clock)

    def _add(self, part: Result) -> None:
        assert part.day_ahead is not None
        self._planned.add(part.day_ahead)
        self.done.add(part)
        self._ends.append(self.done.periods)

    def advance(self, show: Callable[[int], None]) -> Result | None:
        try:
            forecast, actual = self._with_cycles_opened()
            stage = DayAhead(forecast, self._settings, self._clock, self._planned.result)
            forecast = in_each_scenario(forecast, lambda own: held_as_needed(own, actual))
            earlier = self.done.result()
            total = self._case.n_periods
            for first, last in zip([0, *self._ends], self._ends, strict=False):  # those that were saved
                if last < total:
                    forecast, actual = _after(
                        forecast, actual, between(earlier, first + 1, last, renumber=True)
                    )
            while self.done.periods < total:
                first = self.done.periods
                if isinstance(outcome := self._next_step(stage, forecast, actual, show), str):
                    return Result(status="no_solution", message=outcome)
                if outcome.cost is None:
                    return self._stopped(outcome, "day-ahead window", self._ratio)
                if self.done.periods < total:
                    part = between(outcome, first + 1, self.done.periods, renumber=True)
                    forecast, actual = _after(forecast, actual, part)
        except Stopped:
            return self._interrupted()
        return None

    def _with_cycles_opened(self) -> tuple[Case, Case]:
        """A cyclic store starts and ends at the energy that a plan on the forecast chooses."""
        forecast = self._forecast
        actual = self._case
        if not (forecast.column("storage", "cyclic").any() or actual.column("storage", "cyclic").any()):
            return forecast, actual
        planned = with_planned_cycles(mean_scenario(forecast), self._clock).storage
        energy = planned["energy_initial"].fillna(planned["energy_min"])

        def opened(case: Case) -> Case:
            return changed(case, with_cycles_opened(case, energy[case.storage.index].to_numpy()))

        return in_each_scenario(forecast, opened), opened(actual)

    def _next_step(
        self, stage: DayAhead, forecast: Case, actual: Case, show: Callable[[int], None]
    ) -> Result | str:
        """The step's part of the result; or a day-ahead result with no schedule; or why real time stopped."""
        clock = self._clock
        first = self.done.periods
        began = self._clock.elapsed
        kept = min(self._settings.periods(self._forecast)[0], forecast.n_periods)
        clock.check()
        decision = stage.decide(forecast, kept, actual)
        if clock.interrupted:
            raise Stopped
        if (plan := decision.result).cost is None:
            return plan
        labels = months(self._forecast.timestamps, self._forecast.n_periods, self._forecast.period_hours)
        coarse = first // self._ratio
        planned = planned_part(forecast, decision, coarse + 1, labels[coarse:][:kept], clock.elapsed - began)
        window = mean_scenario(forecast.window(1, int(plan.buses["period"].max())))
        real_time, warnings = self._dispatch(window, expected(plan), actual, kept * self._ratio, show)
        if real_time.done:
            labels = self._months[first:][: real_time.done]
            part = kept_part(actual, real_time.decision(), first + 1, labels, clock.elapsed - began)
            part.windows = part.windows.assign(
                status=plan.status, gap=np.nan if plan.gap is None else plan.gap
            )
            part.day_ahead = planned
            part.warnings = [*part.warnings, *warnings, *plan.warnings]
            if self._folder is not None and not real_time.cause:
                self._folder.save(part)
            self._add(part)
        if real_time.cause:
            when = moment(self._case, min(self.done.periods + 1, self._case.n_periods))
            return f"The dispatch at {when} has no schedule. Below, that is period 1.\n{real_time.cause}"
        return part

    def _dispatch(
        self, window: Case, plan: Result, actual: Case, kept: int, show: Callable[[int], None]
    ) -> tuple[RealTime, list[str]]:
        """Dispatch one day-ahead step against the actual values. Returns the dispatches and any warnings.

        A unit has to ramp down before an outage. So the step is tried again with the outages known in
        advance, if it has no schedule otherwise.
        """
        guidance = Guidance(window, plan, actual)
        first = self.done.periods
        setting = RealTimeSettings(
            self._case, self._lookahead, self._settings.edit, self.done.result, self._clock
        )
        for foresees in (False, True):
            expectation = Expectation(window, actual.window(1, guidance.periods), foresees)
            real_time = RealTime(actual, guidance, expectation, setting)
            real_time.run(kept, lambda done: show(first + done))
            if not (real_time.cause and expectation.has_surprises):
                break
        told = (
            f"from {moment(self._case, first + 1)}, the units' actual outages and limits were taken as known "
            "for one step, since a unit could not otherwise have met them within its ramps and minimum times"
        )
        return real_time, [told] if foresees and not real_time.cause else []

    def _completed(self) -> Result:
        periods = self._planned.periods
        case = mean_scenario(self._forecast.window(1, periods or None))
        planned = completed(case, self._planned.result())
        planned.message = (
            "These are the day-ahead schedules. Each starts from the state that real time had reached"
        )
        planned.method = self._method
        planned.seconds = float(planned.windows["seconds"].sum())
        result = replace(self.done.result(), day_ahead=planned if periods else None)
        is_whole = periods * self._ratio == self.done.periods
        return completed(
            self._case.window(1, self.done.periods or None), result, case if is_whole and periods else None
        )


def _after(forecast: Case, actual: Case, happened: Result) -> tuple[Case, Case]:
    actual = actual.after(happened, int(happened.buses["period"].max()))
    return in_state_of(forecast, happened, actual), actual

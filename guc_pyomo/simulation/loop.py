"""The one loop of a simulation, and the result that its steps add up to.

In each step every stage runs in turn, and hands a feed-forward to the next. What the last stage decides is
what has happened, and all the stages start their next step from that state.
"""

from collections.abc import Callable
from dataclasses import replace

from guc_pyomo.case import CaseError
from guc_pyomo.case.scenarios import in_each_scenario, mean_scenario
from guc_pyomo.methods import method_name, read_method
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.results import Result, validate
from guc_pyomo.results.case_values import with_case_values
from guc_pyomo.results.collect import completed
from guc_pyomo.results.periods import between
from guc_pyomo.simulation.progress import moment
from guc_pyomo.simulation.saving import Folder
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.simulation.stage import SimulationStage
from guc_pyomo.simulation.steering.plan import cycle_levels, with_cycles_at
from guc_pyomo.tables.wording import counted


class Simulation:
    """The result is of the last stage's case. A step's part of it has the stage before as its `day_ahead`."""

    def __init__(
        self, stages: list[SimulationStage], settings: SimulationSettings, folder: Folder | None, clock: Clock
    ) -> None:
        self._stages = stages
        self._settings = settings
        self._folder = folder
        self._clock = clock
        self._case = stages[-1].case
        self.done = stages[-1].done
        self._method = method_name(read_method(settings.method))
        self._saved = [] if folder is None else list(folder.windows())
        for part in self._saved:
            self._add(part)
        self._earlier_seconds = float(self.done.result().windows["seconds"].sum())

    def advance(self, show: Callable[[int], None] | None = None, until: int | None = None) -> Result | None:
        """Run the steps up to the period `until`, or to the end. Returns the reason, if it stops sooner."""
        show = show or (lambda done: None)
        try:
            self._begin()
            while self._saved:
                self._move_on(self._saved.pop(0))
            while self.done.periods < (until or self._case.n_periods):
                self._clock.check()
                part, stop = self._step(show)
                if part is not None:
                    if self._folder is not None and stop is None:
                        self._folder.save(part)
                    self._add(part)
                    show(self.done.periods)
                if part is None or stop is not None:
                    return stop
                self._move_on(part)
        except Stopped:
            message = f"The run was interrupted at {moment(self._case, self.done.periods + 1)}."
            return Result(status="no_solution", message=message)
        except _Stranded as error:
            first = moment(self._case, self.done.periods + 1)
            return Result(status="no_solution", message=f"The window from {first} has no schedule.\n{error}")
        return None

    def _begin(self) -> None:
        """Unless one window sees the whole horizon, a plan chooses the level of each cyclic store."""
        stages = self._stages
        first = stages[0].case
        is_one_solve = len(stages) == 1 and sum(self._settings.periods(first)) >= first.n_periods
        has_cycles = any(stage.case.column("storage", "cyclic").any() for stage in stages)
        opens_cycles = has_cycles and not (is_one_solve and self._settings.edit is None)
        energy = cycle_levels(mean_scenario(first), self._clock) if opens_cycles else None
        for stage in stages:
            opened = stage.case
            if energy is not None:
                opened = in_each_scenario(opened, lambda own: with_cycles_at(own, energy))
            stage.begin(opened, stages)

    def _step(self, show: Callable[[int], None]) -> tuple[Result | None, Result | None]:
        """Run each stage once. Returns the last stage's part, and the reason to stop if there is one."""
        began = self._clock.elapsed
        handed = None
        earlier = None
        for stage in self._stages:
            part, handed, stop = stage.run(handed, show)
            if part is None:
                return None, stop
            part.windows = part.windows.assign(seconds=self._clock.elapsed - began)
            if earlier is not None:
                part.windows = part.windows.assign(
                    status=earlier.windows["status"], gap=earlier.windows["gap"]
                )
                part.warnings = [*part.warnings, *earlier.warnings]
                part.day_ahead = earlier
            earlier = part
        return part, stop

    def _add(self, part: Result | None) -> None:
        for stage in reversed(self._stages):
            assert part is not None
            stage.done.add(part)
            part = part.day_ahead

    def _move_on(self, part: Result) -> None:
        first, last = part.windows[["first", "last"]].to_numpy()[0].tolist()
        if last == self._case.n_periods:
            return
        happened = between(part, first, last, renumber=True)
        try:
            for stage in reversed(self._stages):
                stage.move_on(happened, self._stages[-1])
        except CaseError as error:  # an edit may have let a unit run into its outage
            raise _Stranded(str(error)) from None

    def _completed(self) -> Result:
        """Return the last stage's result, with that of a stage before it as its `day_ahead`."""
        case = self._case.window(1, self.done.periods or None)
        result = self.done.result()
        first = self._stages[0]
        if len(self._stages) == 1 or not first.done.periods:
            return completed(case, result)
        forecast = mean_scenario(first.case.window(1, first.done.periods))
        planned = result.day_ahead = completed(forecast, first.done.result())
        planned.message = (
            "These are the day-ahead schedules. Each starts from the state that real time had reached"
        )
        with_case_values(first.case, planned)
        planned.method = self._method
        planned.seconds = float(planned.windows["seconds"].sum())
        is_whole = first.done.periods * self._case.n_periods == self.done.periods * first.case.n_periods
        return completed(case, result, forecast if is_whole else None)

    def result(self, stop: Result | None) -> Result:
        done = self.done
        folder = self._folder
        result = with_case_values(self._case, self._completed())
        result.method = self._method
        stop = stop or self._judge(result)
        result.seconds = self._earlier_seconds + self._clock.elapsed
        if stop is None:
            if folder is not None:
                folder.finish(result)
            return result
        result.message = message = stop.message
        if done.periods:
            message += f"\nThe schedule of the first {counted(done.periods, 'period')} is kept"
            message += (
                "." if folder is None else f" in {folder.partial}; the same command resumes from there."
            )
            if folder is not None:
                result.write(folder.partial)
        result = replace(result, status=stop.status, cost=None, message=message)
        if folder is not None:
            folder.stop(result)
        return result

    def _judge(self, result: Result) -> Result | None:
        """Give the whole schedule the validator's cost, and the status that it has earned."""
        check = validate(self._case, replace(result, cost=None))
        bound = self.done.lower_bound
        if not check.ok and not result.edited:
            return Result(
                status="no_solution", message=f"The windows do not join into a valid schedule: {check}"
            )
        if not check.ok:
            result.warnings.append(f"judged by the case alone, without the edits: {check.violations[0]}")
        windows = result.windows
        result.cost = check.cost + self._added_cost(result)
        short = int((windows["status"] != "optimal").sum())
        result.message = f"Simulated in {counted(len(windows), 'window')}"
        result.message += f", {short:,} of them short of the gap" if short else ", each within the gap"
        if bound is not None and not result.edited:
            result.lower_bound = min(bound, check.cost)
            proved = max(self._settings.gap, windows["gap"].iloc[0] if not short else 0.0)
            if result.gap is not None and result.gap <= proved + 1e-9:
                result.status = "optimal"
        return None

    def _added_cost(self, result: Result) -> float:
        """What the edit added to the cost. Warns of saved windows that have no record of it."""
        added = result.windows.reindex(columns=["edit_cost"])["edit_cost"].astype(float)
        if self._settings.edit is not None and added.isna().any():
            result.warnings.append(
                f"any cost that the edit added up to period {result.windows['last'][added.isna()].max()} is "
                "left out, because an earlier release saved those windows; start again to include it"
            )
        return float(added.sum())


class _Stranded(Exception):
    """The state after a step is one from which the case cannot go on."""

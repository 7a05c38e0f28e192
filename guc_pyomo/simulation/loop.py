"""The loop over the windows, and the result that they add up to."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from guc_pyomo.case import Case, CaseError
from guc_pyomo.methods import method_name, read_method
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.results import Result, validate
from guc_pyomo.results.collect import completed
from guc_pyomo.results.periods import between
from guc_pyomo.results.totals import months
from guc_pyomo.simulation.deciding import Decider, Decision
from guc_pyomo.simulation.plan import with_planned_cycles
from guc_pyomo.simulation.progress import moment
from guc_pyomo.simulation.saving import Folder
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.simulation.stitch import Stitched, kept_part
from guc_pyomo.tables.wording import counted


class Simulation:
    def __init__(self, case: Case, settings: SimulationSettings, folder: Folder | None, clock: Clock) -> None:
        self._case = case
        self._settings = settings
        self._folder = folder
        self._clock = clock
        self._step = settings.periods(case)[0]
        self._months = months(case.timestamps, case.n_periods, case.period_hours)
        self.done = Stitched(case)
        self._method = method_name(read_method(settings.method))
        for part in folder.windows() if folder is not None else ():
            self._add(part)
        self._earlier_seconds = float(self.done.result().windows["seconds"].sum())

    def _add(self, part: Result) -> None:
        self.done.add(part)

    @cached_property
    def _decider(self) -> Decider:
        return Decider(self._case, self._settings, self._clock, self.done.result)

    def advance(self, show: Callable[[int], None]) -> Result | None:
        """Solve the windows that are left. Returns the reason, if that stops short of the end."""
        case = self._case
        done = self.done
        total = self._case.n_periods
        try:
            if sum(self._settings.periods(case)) < total or self._settings.edit is not None:
                case = with_planned_cycles(case, self._clock)
        except Stopped:
            return self._interrupted()
        rest = case
        earlier = None
        while done.periods < total:
            began = self._clock.elapsed
            first = done.periods + 1
            kept = min(self._step, total - done.periods)
            try:
                self._clock.check()
                if earlier is not None:
                    rest = rest.after(earlier, self._step)
                elif done.periods:
                    rest = case.after(done.result(), done.periods)
            except Stopped:
                return self._interrupted()
            except CaseError as error:  # an edit may have let a unit run into its outage
                return self._stopped(Result(status="no_solution", message=str(error)))
            try:
                decision = self._decide(rest, kept, earlier)
            except Stopped:
                return self._interrupted()
            result = decision.result
            if self._clock.interrupted and result.status != "optimal":
                return self._interrupted()
            if result.cost is None:
                return self._stopped(result)
            part = kept_part(
                rest, decision, first, self._months[first - 1 :][:kept], self._clock.elapsed - began
            )
            if first == 1 and _length(result) == total:
                part.lower_bound = result.lower_bound
            if self._folder is not None:
                self._folder.save(part)
            done.add(part)
            show(done.periods)
            earlier = result
        return None

    def _decide(self, rest: Case, kept: int, earlier: Result | None) -> Decision:
        is_unedited = self._settings.edit is None
        if is_unedited and earlier is not None and _length(earlier) == self._step + rest.n_periods:
            # That window saw to the end, so there is nothing new to see.
            return Decision(between(earlier, self._step + 1, _length(earlier), renumber=True))
        return self._decider.decide(rest, kept, earlier)

    def _interrupted(self) -> Result:
        message = f"The run was interrupted at {moment(self._case, self.done.periods + 1)}."
        return Result(status="no_solution", message=message)

    def _stopped(self, window: Result, kind: str = "window", ratio: int = 1) -> Result:
        """Only the first window can prove the case infeasible: a later one inherits earlier decisions.

        The window's own periods are `ratio` times as long as the case's.
        """
        first = self.done.periods + 1
        proved = window.status == "infeasible" and first == 1 and self._settings.edit is None
        lines = [f"The {kind} from {moment(self._case, first)} has no schedule.", window.message]
        if first > 1:
            lines.append(f"The window's period 1 is the case's period {(first - 1) // ratio + 1}.")
            if window.status == "infeasible":
                lines.append(
                    "The window starts from the decisions of the earlier ones, so the case itself may still "
                    "have a schedule. A longer look-ahead may help."
                )
        return Result(status="infeasible" if proved else "no_solution", message="\n".join(lines))

    def _completed(self) -> Result:
        return completed(self._case.window(1, self.done.periods or None), self.done.result())

    def result(self, stop: Result | None) -> Result:
        done = self.done
        folder = self._folder
        result = self._completed()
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


def _length(result: Result) -> int:
    return int(result.buses["period"].max())

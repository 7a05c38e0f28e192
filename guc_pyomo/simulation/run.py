"""The loop over the windows."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from guc_pyomo.case import Case, CaseError, read_case
from guc_pyomo.methods import method_name, read_method
from guc_pyomo.results import Result, validate
from guc_pyomo.results.collect import completed
from guc_pyomo.results.files import is_workbook
from guc_pyomo.results.periods import between, months
from guc_pyomo.results.workbook import ensure_workbook_writable
from guc_pyomo.running.solve import Location
from guc_pyomo.simulation.deciding import Decider, Decision
from guc_pyomo.simulation.plan import with_planned_cycles
from guc_pyomo.simulation.progress import moment, progress_bar
from guc_pyomo.simulation.saving import Folder, case_checksum, edit_checksum
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.simulation.stitch import Stitched, kept_part
from guc_pyomo.simulation.unit_limits import refuse_unseen_trajectories
from guc_pyomo.simulation.window import Edit
from guc_pyomo.solvers.clock import Clock, Stopped
from guc_pyomo.tables.wording import counted


def simulate(
    case: Case | Location,
    step: float = 24,
    lookahead: float = 24,
    gap: float = 0.01,
    edit: Edit | None = None,
    *,
    method: Any = "auto",
    time_limit: float | None = None,
    out: Location | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> Result:
    """Solve a long horizon as a chain of windows, which is known as a rolling horizon.

    Args:
        case: A case, or its path.
        step: The hours that each window decides.
        lookahead: The hours that it sees beyond those.
        gap: The gap at which each window's solve stops.
        edit: A function that is called as `edit(model, window)` on each window's model, with its `Window`.
        method: The method of each window's solve, as in `solve`.
        time_limit: Seconds for each window's solve.
        out: A folder for the result. Each window is saved there as it ends, and the same call resumes.
            With "year.xlsx", the folder is "year", and the workbook is written beside it.
        progress: Show a bar with the date and the time left.
        threads: The most cores to use.

    Returns:
        The schedule of the whole case. A run that is interrupted, or that meets a window with no schedule,
            has no cost. Its message then has the date and the cause, and its tables hold the periods before.

    Examples:
        >>> case = guc.example("three-bus").window(1, 4)
        >>> guc.simulate(case, step=2, lookahead=1).windows["first"].tolist()
        [1, 3]
    """
    settings, clock = SimulationSettings(step, lookahead, gap, edit, method, time_limit, threads), Clock()
    if not isinstance(case, Case | str | PathLike):
        raise TypeError(f"simulate takes a Case or its path, not {type(case).__name__}; give edits as `edit`")
    case = (case if isinstance(case, Case) else read_case(case)).replace()  # checks edits made in place
    refuse_unseen_trajectories(case, *settings.periods(case))
    if out is not None and is_workbook(out):
        ensure_workbook_writable(Path(out), case)
        options: dict[str, Any] = {
            "method": method,
            "time_limit": time_limit,
            "progress": progress,
            "threads": threads,
        }
        result = simulate(case, step, lookahead, gap, edit, out=Path(out).with_suffix(""), **options)
        result.write(out)
        return result
    folder = None if out is None else Folder(Path(out), _identity(case, settings), time_limit)
    with clock.interruptible(), ExitStack() as stack:
        if folder is not None:
            stack.enter_context(folder.claimed())
            if (finished := folder.finished()) is not None:
                return finished
        run = _Simulation(case, settings, folder, clock)
        with ExitStack() as bar:
            show = bar.enter_context(progress_bar(case, run.done.periods)) if progress else lambda done: None
            stop = run.advance(show)
        return run.result(stop)


def _identity(case: Case, settings: SimulationSettings) -> dict[str, Any]:
    return {
        "case": case_checksum(case),
        **{name: float(getattr(settings, name)) for name in ("step", "lookahead", "gap")},
        "method": repr(read_method(settings.method)),
        "edit": None if settings.edit is None else edit_checksum(settings.edit),
    }


class _Simulation:
    def __init__(self, case: Case, settings: SimulationSettings, folder: Folder | None, clock: Clock) -> None:
        self._case, self._settings, self._folder, self._clock = case, settings, folder, clock
        self._step = settings.periods(case)[0]
        self._months = months(case.timestamps, case.n_periods, case.period_hours)
        self.done = Stitched(case)
        self._decider = Decider(case, settings, clock, self.done.result)
        for part in folder.windows() if folder is not None else ():
            self.done.add(part)
        self._earlier_seconds = float(self.done.result().windows["seconds"].sum())

    def advance(self, show: Callable[[int], None]) -> Result | None:
        """Solve the windows that are left. Returns the reason, if that stops short of the end."""
        case, done, total = self._case, self.done, self._case.n_periods
        try:
            if sum(self._settings.periods(case)) < total or self._settings.edit is not None:
                case = with_planned_cycles(case, self._clock)
        except Stopped:
            return self._interrupted()
        rest, earlier = case, None
        while done.periods < total:
            began, first, kept = self._clock.elapsed, done.periods + 1, min(self._step, total - done.periods)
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

    def _stopped(self, window: Result) -> Result:
        """Only the first window can prove the case infeasible: a later one inherits earlier decisions."""
        first = self.done.periods + 1
        proved = window.status == "infeasible" and first == 1 and self._settings.edit is None
        lines = [f"The window from {moment(self._case, first)} has no schedule.", window.message]
        if first > 1:
            lines.append(f"The window's period 1 is the case's period {first}.")
            if window.status == "infeasible":
                lines.append(
                    "The window starts from the decisions of the earlier ones, so the case itself may still "
                    "have a schedule. A longer look-ahead may help."
                )
        return Result(status="infeasible" if proved else "no_solution", message="\n".join(lines))

    def result(self, stop: Result | None) -> Result:
        done, folder = self.done, self._folder
        result = completed(self._case.window(1, done.periods or None), done.result())
        result.method = method_name(read_method(self._settings.method))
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
        check, bound = validate(self._case, replace(result, cost=None)), self.done.lower_bound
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

"""The stage that commits the units: a chain of windows, each with a look-ahead.

It is the only stage of a plain simulation. Before real time it works on the forecast, which may have
scenarios.
"""

from collections.abc import Callable
from functools import cached_property

from guc_pyomo.case import Case
from guc_pyomo.processes.clock import Stopped
from guc_pyomo.results import Result
from guc_pyomo.results.periods import between
from guc_pyomo.results.scenarios import expected
from guc_pyomo.simulation.feedback import in_longer_periods, in_state_of, with_what_is_known
from guc_pyomo.simulation.progress import moment
from guc_pyomo.simulation.solve_window import SolvedWindow, WindowSolver
from guc_pyomo.simulation.stage import FeedForward, SimulationStage, StageOutcome
from guc_pyomo.simulation.steering.budgets import with_prices_of_targets
from guc_pyomo.simulation.steering.softening import softenings, with_prices_of
from guc_pyomo.simulation.stops import remedy
from guc_pyomo.simulation.warm import warm_start


class DayAhead(SimulationStage):
    """Before real time, each window depends only on its state, so a resumed run commits the same units."""

    _earlier: Result | None = None
    """The last window with its look-ahead, if that is what happened."""

    def begin(self, opened: Case, stages: list[SimulationStage]) -> None:
        super().begin(opened, stages)
        self._opened = opened
        self._last = stages[-1]
        self._step = self.settings.periods(self.case)[0]

    @cached_property
    def _solver(self) -> WindowSolver:
        is_last = self._last is self
        start = self.rest if is_last else self._opened
        return WindowSolver(self._opened, start, self.settings, self.clock, self._so_far, replans=is_last)

    def _so_far(self) -> Result:
        ratio = self._last.case.n_periods // self.case.n_periods
        return in_longer_periods(self._last.done.result(), ratio, self._last.case)

    def run(self, handed: FeedForward | None, show: Callable[[int], None]) -> StageOutcome:
        rest = self.rest
        kept = min(self._step, rest.n_periods)
        earlier = self._earlier
        if (
            self.settings.edit is None
            and earlier is not None
            and _length(earlier) == self._step + rest.n_periods
        ):
            # That window saw to the end, so there is nothing new to see.
            self._earlier = between(earlier, self._step + 1, _length(earlier), renumber=True)
            return StageOutcome(self.part_of(self._earlier, kept, []))
        window, result, warnings = self._solve(kept)
        if self.clock.interrupted and result.status != "optimal":
            raise Stopped
        if result.cost is None:
            return StageOutcome(None, stop=self._stopped(window.case, result))
        part = self.part_of(result, kept, warnings)
        if self._last is self:
            self._earlier = result
            if self.first == 1 and _length(result) == self.case.n_periods:
                part.lower_bound = result.lower_bound
            return StageOutcome(part)
        part.warnings += result.warnings
        plan = expected(result)
        if plan.has("constraint_values"):
            plan.constraint_values = with_prices_of_targets(plan.constraint_values)
        return StageOutcome(part, FeedForward(window.plain, plan, window.budgets))

    def _solve(self, kept: int) -> SolvedWindow:
        """Solve the next window. A plan may miss a limit, since only real time can show it impossible."""
        last = self._last
        if last is self:
            length = min(kept + self.settings.periods(self.case)[1], self.rest.n_periods)
            start = None if self._earlier is None else warm_start(self._earlier, self._step, length)
            return self._solver.solve(self.rest, kept, start)
        rest = with_what_is_known(self.rest, last.rest, last.case)
        solved = self._solver.solve(rest, kept, None)
        if solved.result.status == "infeasible" and (eased := with_prices_of(last.case, rest)) is not None:
            rest = eased
            solved = self._solver.solve(rest, kept, None)
            solved.warnings.append("a day-ahead window had a schedule only at the actual case's penalties")
        if solved.result.status == "infeasible":
            for softening in list(softenings(rest)):
                rest = softening.apply(rest)
            eased_window = self._solver.solve(rest, kept, None)
            when = moment(self.case, self.first)
            eased_window.warnings.append(
                f"the day-ahead window from {when} had to plan on missing a hard limit"
            )
            solved = solved if eased_window.result.cost is None else eased_window
        return solved

    def _stopped(self, window: Case, result: Result) -> Result:
        """Only the first window can prove the case infeasible: a later one inherits earlier decisions."""
        is_last = self._last is self
        is_infeasible = result.status == "infeasible"
        kind = "window" if is_last else "day-ahead window"
        lines = [f"The {kind} from {moment(self.case, self.first)} has no schedule.", result.message]
        if self.first > 1:
            lines.append(f"The window's period 1 is the case's period {self.first}.")
        if is_infeasible and self.first > 1:
            lines.append(
                "The window starts from the decisions of the earlier ones, so the case itself may still "
                "have a schedule. A longer look-ahead may help."
            )
        if is_infeasible and is_last and self.settings.edit is None:
            lines.append(remedy(window))
        is_proved = is_infeasible and is_last and self.first == 1 and self.settings.edit is None
        return Result(
            status="infeasible" if is_proved else "no_solution", message="\n".join(filter(None, lines))
        )

    def move_on(self, happened: Result, last: SimulationStage) -> None:
        if last is self:
            self.rest = self.rest.after(self._earlier or happened, _length(happened))
        else:
            self.rest = in_state_of(self.rest, happened, last.rest)


def _length(result: Result) -> int:
    return int(result.buses["period"].max())

"""Dispatch the periods of one day-ahead step, one after another, on as few models as possible."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from pyomo.common.gc_manager import PauseGC

from guc_pyomo.case import Case, CaseError
from guc_pyomo.case.horizon import changed
from guc_pyomo.components.base.tables import Frames
from guc_pyomo.components.levels import overlay
from guc_pyomo.components.registry import level_kinds
from guc_pyomo.components.thermal.following import UnitPlan, follow_commitment, holding_starts_begun
from guc_pyomo.components.thermal.holds import holds_of, restarting
from guc_pyomo.components.thermal.later_limits import unseen_changes
from guc_pyomo.components.thermal.trajectories import start_periods
from guc_pyomo.problem.compile.template import WindowCompiler
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.results.periods import one_after_another
from guc_pyomo.running.tuning import one_blas_thread
from guc_pyomo.simulation.edit_costs import Carried
from guc_pyomo.simulation.real_time.edits import RealTimeEdit, WatchedWindow
from guc_pyomo.simulation.real_time.expectation import UNIT_LIMITS, Expectation, Values
from guc_pyomo.simulation.real_time.inputs import Inputs
from guc_pyomo.simulation.real_time.model import Dispatch, DispatchModel, DispatchView, compiled
from guc_pyomo.simulation.real_time.tables import dispatched
from guc_pyomo.simulation.real_time.targets import DayAheadTargets
from guc_pyomo.simulation.steering.budgets import BudgetTarget, blocks_cut_short, with_budget_targets
from guc_pyomo.simulation.stops import any_schedule, remedy
from guc_pyomo.simulation.window import Edit
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.wording import some

DISPATCHES = 48
"""The most dispatches that one model serves. With more, there are fewer models, but each dispatch is slower.

An edited model takes longer to build, and so serves twice as many.
"""


@dataclass(frozen=True)
class RealTimeSettings:
    """What stays the same through a run. Lengths are in the actual case's periods."""

    whole: Case
    lookahead: int
    lead: int
    """The longest start-up trajectory of a quick-start unit. A dispatch has to see the start of any."""
    longest_tail: int
    edit: Edit | None
    so_far: Callable[[], Result]
    clock: Clock
    compiler: WindowCompiler = field(default_factory=lambda: WindowCompiler(LazyThresholds()))


class _UnitsPlanned(NamedTuple):
    made: int
    """The period at which the plan was made."""
    limits: Values
    """The units' limits that were expected then."""
    plan: UnitPlan


class RealTimeStep:
    """Its periods are counted from 0, at the start of `rest`, which is what is left of the actual case."""

    def __init__(
        self,
        rest: Case,
        targets: DayAheadTargets,
        expectation: Expectation,
        settings: RealTimeSettings,
        carried: list[Carried] | None,
    ) -> None:
        """`carried` is as in `EditCosts.counted`."""
        self._rest = rest
        self._targets = targets
        self._expectation = expectation
        self._settings = settings
        self._first = settings.whole.n_periods - rest.n_periods + 1
        self.carried = carried
        self.done = 0
        """How many periods are decided."""
        self.cause = ""
        """Why the next period has no schedule, if it has none."""
        self.warnings: list[str] = []
        self._parts: list[Result] = []
        self._units: _UnitsPlanned | None = None
        self._most = DISPATCHES if settings.edit is None else 2 * DISPATCHES
        self._count = self._most
        """How many dispatches the next model is built for."""
        self._reach = 0
        """The period up to which the next model has to reach for its tail."""
        self._longest_start = int(start_periods(rest).max(initial=0))
        self._may_start = self._starts_that_no_trip_cuts_short()

    def run(self, kept: int, show: Callable[[int], None]) -> None:
        while self.done < kept and not self.cause:
            self._settings.clock.check()
            with PauseGC(), one_blas_thread():
                self._serve(min(self._count, kept - self.done))
            show(self.done)

    def result(self) -> Result:
        """Return the periods that are decided."""
        return one_after_another(self._parts)

    def _starts_that_no_trip_cuts_short(self) -> np.ndarray:
        """Return [unit, period]: whether a start's trajectory would be clear of the actual forced outages.

        Only this is known of them in advance, since a schedule cannot hold a start that fails half way.
        """
        case = self._rest.window(1, self._expectation.periods)
        lengths = start_periods(case)
        is_barred = restarting(holds_of(case).trips, lengths) & (lengths > 0)[:, None]
        planned = self._targets.commitment
        starts = (
            np.diff(planned.astype(int), axis=1, prepend=case.column("thermal", "initial_hours")[:, None] > 0)
            > 0
        )
        if len(names := case.thermal.index[(starts & is_barred[:, : planned.shape[1]]).any(axis=1)]):
            self.warnings.append(
                f"a planned start of {some([quoted(name) for name in names])} was put off before its "
                "trajectory began, since a forced outage would have cut that short"
            )
        return ~is_barred

    # One model

    def _serve(self, count: int) -> None:
        """Build a model for `count` dispatches, and solve as many of them as it can serve."""
        settings = self._settings
        first = self.done
        end = max(
            min(first + count + settings.lookahead, self._targets.periods), first + count + settings.lead
        )
        end += self._longest_start  # a planned start after that has a trajectory before it
        length = min(max(end + 1, self._reach), self._expectation.periods) - first
        values = self._expectation.at(first, first + length)
        window = self._window(values)
        edit = self._edit(window, count)
        problem, places = compiled(window, edit, settings.compiler, settings.clock)
        inputs = Inputs(problem, places, self._expectation, values, edit)
        if problem.system.terms or (edit is not None and count > 1 and edit.is_for_one_dispatch(problem)):
            count = 1
        units = self._unit_plan(length)
        model = DispatchModel(
            problem, units, self._targets, edit, first, self._rest.n_periods, settings.clock
        )
        prices: list[dict[str, float]] = []
        dispatch = None
        while len(prices) < count:
            now = len(prices)
            if (dispatch := self._dispatch(model, inputs, now, dispatch)) is None:
                break
            model.decide(dispatch, now)
            prices.append(dispatch.budget_prices)
        if not prices:
            if first + length >= self._reach:
                self.cause = self._explain(units)
            return
        if len(prices) == count and not problem.system.terms:
            self._count = min(2 * self._count, self._most)
        elif problem.system.terms or not self._expectation.forced_outages_change(first + len(prices)):
            # Where a model could not take new values, the next one will probably not either.
            self._count = max(len(prices), self._count // 4)
        model.problem = inputs.as_it_happened(model.problem, self._expectation.applied(window, inputs.values))
        self._finish(dispatched(model, prices, edit), edit)

    def _window(self, values: Values) -> Case:
        """Return the case of a model. Unless it ends the horizon, targets stand for its final levels."""
        length = values["load"].shape[1]
        window = self._expectation.applied(self._rest.window(1, length), values)
        if length == self._rest.n_periods:
            return window
        tables: Frames = {}
        for kind in level_kinds(window):
            nothing = np.zeros(len(window.names(kind.table)))
            tables |= kind.ending_at(window, nothing, nothing + np.nan, nothing)
        if window.has_built_in("future_cost"):
            tables["future_cost"] = window.future_cost.iloc[:0]
        return changed(window, tables)

    def _edit(self, case: Case, count: int) -> RealTimeEdit | None:
        settings = self._settings
        if settings.edit is None:
            return None
        first = self._first + self.done
        parts = list(self._parts)

        def so_far() -> Result:
            return one_after_another([settings.so_far(), *parts])

        window = WatchedWindow(case, settings.whole, first, first + count - 1, so_far, "real-time")
        return RealTimeEdit(settings.edit, window)

    def _dispatch(
        self, model: DispatchModel, inputs: Inputs, now: int, before: Dispatch | None
    ) -> Dispatch | None:
        """Solve period `now` of the model. Returns None if that takes another model, or has no schedule."""
        settings = self._settings
        first = self.done
        length = model.problem.periods
        seen = max(min(now + settings.lookahead, self._targets.periods - 1 - first), now + settings.lead)
        view = DispatchView(
            now, min(seen, length - 1), is_exact=settings.lookahead >= self._targets.periods - 1
        )
        if now and not self._has_unit_plan(first + now):
            return None
        problem = model.problem
        end = length if first + length <= self._reach + 1 else min(view.last + 2, length)
        if (moved := inputs.moved(problem, now, self._expectation.at(first + now, first + end))) is None:
            return None
        model.problem = moved
        if before is not None and moved is problem and before.view.is_exact and before.view.last == view.last:
            return before  # nothing is new, so its schedule is still the best
        dispatch = model.solve(view)
        if dispatch is None:  # what is only expected must not stop the present period
            dispatch = model.solve(view._replace(last=min(now + settings.lead, length - 1)))
        if dispatch is None:
            return None
        ends = [end for end in dispatch.at_risk_until if end - now <= settings.longest_tail]
        if not ends:
            return dispatch
        self._reach = max(self._reach, first + max(ends))
        if max(ends) > length:
            return None
        if (
            moved := inputs.moved(model.problem, now, self._expectation.at(first + now, first + length))
        ) is None:
            return None
        model.problem = moved
        return model.solve(dispatch.view._replace(has_tail=True)) or model.solve(dispatch.view)

    def _finish(self, part: Result, edit: RealTimeEdit | None) -> None:
        decided = int(part.buses["period"].max())
        if edit is not None:
            part.added_costs, warnings, self.carried = edit.costs.counted(decided, self.carried)
            self.warnings += warnings
        self._parts.append(part)
        self.done += decided
        try:
            if decided < self._rest.n_periods:
                self._rest = self._rest.after(part, decided)
                assert self._units is not None
                held = self._units.plan.held[:, self.done - self._units.made :]
                self._rest = changed(self._rest, holding_starts_begun(self._rest, held))
        except CaseError as error:
            self.cause = str(error)

    # The units

    def _has_unit_plan(self, now: int) -> bool:
        """Return whether the units' limits are expected to be what they were when their plan was made."""
        if self._units is None:
            return False
        made, before, _ = self._units
        limits = self._expectation.at(now, self._expectation.periods, UNIT_LIMITS)
        return all(np.array_equal(limits[name], before[name][:, now - made :]) for name in limits)

    def _unit_plan(self, length: int) -> UnitPlan:
        """Return the units' plan for a model. In a tail, they are free after the day-ahead window."""
        now = self.done
        planned = self._targets.periods - now
        units = self._units
        if (
            units is None
            or not self._has_unit_plan(now)
            or units.made + units.plan.held.shape[1] < now + length
        ):
            limits = self._expectation.at(now, self._expectation.periods, UNIT_LIMITS)
            case = self._expectation.applied(self._rest.window(1, self._expectation.periods - now), limits)
            periods = max(unseen_changes(case, planned, planned)[1], length, min(planned + 1, case.n_periods))
            may_start = self._may_start[:, now : now + periods]
            commitment = self._targets.commitment[:, now:]
            plan = follow_commitment(case.window(1, periods), commitment, may_start, self._settings.clock)
            units = self._units = _UnitsPlanned(now, limits, plan)
        plan = units.plan.part(now - units.made, now - units.made + length)
        return plan.free_from(planned) if self._reach > self._targets.periods else plan

    def _explain(self, units: UnitPlan) -> str:
        """Return why the next period has no schedule, and which prices would give it one."""
        case = self._window(self._expectation.at(self.done, self.done + 1))
        is_off = units.held[:, :1] == 0
        is_stated = ~np.isnan(units.held[:, 0])
        tables = overlay(case, "thermal", "commitment", is_stated, units.held[:, :1])
        stands_by = is_off & np.isnan(case.values("thermal", "commitment"))
        tables |= overlay(case, "thermal", "standby", stands_by[:, 0], 1.0 * stands_by)
        # The lower limit of a block that goes on is not due yet.
        going_on = [BudgetTarget(*block, np.nan, np.nan, 0.0) for block in blocks_cut_short(self._rest, 1)]
        case = with_budget_targets(changed(case, tables), going_on)
        if (verdict := any_schedule(case)).status == "infeasible":
            return f"{verdict.message}\n{remedy(case)}".strip()
        return "The edit, or a unit's need to meet its later commitment and limits, leaves no schedule"

"""Dispatch the periods of one day-ahead step, one after another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from guc_pyomo.case import Case, CaseError
from guc_pyomo.case.horizon import changed
from guc_pyomo.components.levels import overlay
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.results.periods import one_after_another
from guc_pyomo.running.solve import solve
from guc_pyomo.simulation.deciding import Decision
from guc_pyomo.simulation.edit_costs import AddedCosts, EditCosts
from guc_pyomo.simulation.levels import RESERVOIRS, kinds_in
from guc_pyomo.simulation.real_time.expectation import UNIT_LIMITS, Expectation, Values
from guc_pyomo.simulation.real_time.guidance import Guidance, PlanPacer
from guc_pyomo.simulation.real_time.stretch import Stretch, serves_many
from guc_pyomo.simulation.real_time.units import UnitPlan, plan_units
from guc_pyomo.simulation.window import Edit, Window

DISPATCHES = 96
"""The most dispatches that one model serves. With more, fewer models are built, but each is larger."""


class RealTimeSettings(NamedTuple):
    """What stays the same through a run."""

    whole: Case
    lookahead: int
    edit: Edit | None
    so_far: Callable[[], Result]
    clock: Clock


class RealTime:
    """Its periods are counted from 0, at the start of `rest`, the actual case from the step's first period
    on.
    """

    def __init__(
        self, rest: Case, guidance: Guidance, expectation: Expectation, setting: RealTimeSettings
    ) -> None:
        self._rest = rest
        self._guidance = guidance
        self._expectation = expectation
        self._setting = setting
        self._first = setting.whole.n_periods - rest.n_periods + 1
        self.done = 0
        """How many periods are decided."""
        self.cause = ""
        """Why the next period has no schedule, if it has none."""
        self._parts: list[Result] = []
        self._added = AddedCosts(np.zeros(0), [])
        self._units: tuple[int, Values, UnitPlan] | None = None
        """The period at which the units' plan was made, the limits that were expected then, and the plan."""
        self._count = DISPATCHES if setting.edit is None and serves_many(rest.window(1, 1)) else 1
        steps = rest.trajectories["hours"].max() if rest.has_built_in("trajectories") else 0.0
        self._lead = int(np.ceil(steps / rest.period_hours))
        """A model has to reach as far as a start whose trajectory begins in the periods that it decides."""

    def run(self, kept: int, show: Callable[[int], None]) -> None:
        while self.done < kept and not self.cause:
            self._setting.clock.check()
            self._advance(min(self._count, kept - self.done))
            show(self.done)

    def decision(self) -> Decision:
        """Of the periods that are decided."""
        return Decision(one_after_another(self._parts), None if self._setting.edit is None else self._added)

    def _advance(self, count: int) -> None:
        lookahead = self._setting.lookahead
        stretch, window = self._stretch(count, lookahead)
        if not stretch.dispatch(lookahead):  # what is only expected must not stop the present period
            stretch, window = self._stretch(count := 1, lookahead := 0)
            if not stretch.dispatch(lookahead):
                self.cause = self._explain(window)
                return
        # A start-up trajectory that has begun commits its unit. The case for the next model states that.
        while stretch.done < count and not stretch.has_free_unit_on_trajectory:
            now = self.done + stretch.done
            values = self._expectation.at(now, min(now + 1 + lookahead, self.done + window.n_periods))
            if not (self._has_units_plan(now) and stretch.update(values) and stretch.dispatch(lookahead)):
                break
        # Where a model could not take new values, the next one will probably not either.
        self._count = min(2 * stretch.done, DISPATCHES) if stretch.serves_many else 1
        self._finish(stretch, window)

    def _finish(self, stretch: Stretch, window: Case) -> None:
        load = window.load.copy()
        happened = self._expectation.happened(self.done, self.done + stretch.done)
        load.iloc[: stretch.done] = happened["load"].T
        part = stretch.result(changed(window, {"load": load}))
        if self._setting.edit is not None:
            added = self._edit_costs.added()
            warnings = list(dict.fromkeys([*self._added.warnings, *added.warnings]))
            self._added = AddedCosts(np.r_[self._added.by_period, added.by_period], warnings)
        self._parts.append(part)
        if stretch.has_free_unit_on_trajectory:
            self._units = None
        self.done += stretch.done
        try:
            if stretch.done < self._rest.n_periods:
                self._rest = self._rest.after(part, stretch.done)
        except CaseError as error:
            self.cause = str(error)

    def _has_units_plan(self, now: int) -> bool:
        """Whether the units' limits are expected to be what they were when their plan was made."""
        if self._units is None:
            return False
        made, before, _ = self._units
        limits = self._expectation.at(now, self._guidance.periods, UNIT_LIMITS)
        return all(np.array_equal(limits[name], before[name][:, now - made :]) for name in limits)

    def _units_plan(self, length: int) -> UnitPlan:
        now = self.done
        end = self._guidance.periods
        if not self._has_units_plan(now):
            limits = self._expectation.at(now, end, UNIT_LIMITS)
            case = self._expectation.applied(self._rest.window(1, end - now), limits)
            self._units = now, limits, plan_units(case, self._guidance.commitment[:, now:])
        assert self._units is not None
        return self._units[2].part(now - self._units[0], now - self._units[0] + length)

    def _stretch(self, count: int, lookahead: int) -> tuple[Stretch, Case]:
        now = self.done
        guidance = self._guidance
        clock = self._setting.clock
        length = min(count + max(lookahead, self._lead), guidance.periods - now)
        values = self._expectation.at(now, now + length)
        units = self._units_plan(length)
        rest = self._rest
        window = self._expectation.applied(rest.window(1, length), values)
        # A commitment of 0 in the case would bar offline reserve, so `Stretch` holds units off by bounds.
        is_barred = window.values("thermal", "commitment") == 0
        window = _with_held(window, np.where((units.held == 0) & ~is_barred, np.nan, units.held))
        ends_horizon = length == rest.n_periods
        window = PlanPacer(guidance, now, clock).paced(rest, _with_open_end(window, ends_horizon))
        levels = [plan.part(now, now + length) for plan in guidance.levels]
        edit = None if self._setting.edit is None else lambda model: self._edit(model, window)
        stretch = Stretch(window, units, levels, ends_horizon, edit, clock)
        if count > 1 and not stretch.serves_many:
            return self._stretch(1, lookahead)
        stretch.begin(self._expectation, values)
        return stretch, window

    def _edit(self, model: Any, case: Case) -> None:
        setting = self._setting
        period = self._first + self.done
        assert setting.edit is not None

        def so_far() -> Result:
            return one_after_another([setting.so_far(), *self._parts])

        self._edit_costs = EditCosts(model, setting.whole, 1)
        setting.edit(model, Window(case, setting.whole, period, period, so_far, "real-time"))
        self._edit_costs.note_edit()

    def _explain(self, window: Case) -> str:
        verdict = solve(
            _with_held(window, self._units_plan(window.n_periods).held), "mip", gap=1.0, time_limit=60
        )
        if verdict.status == "infeasible":
            return verdict.message
        return "The edit, or a unit's need to meet its later commitment and limits, leaves no schedule"


def _with_held(window: Case, held: np.ndarray) -> Case:
    is_stated = ~np.isnan(held).all(axis=1) | window.thermal.index.isin(window.thermal_commitment.columns)
    return changed(window, overlay(window, "thermal", "commitment", is_stated, held))


def _with_open_end(window: Case, keeps_values: bool) -> Case:
    """The window with no final levels, for which the plan's floors stand.

    Its values of water give way too.
    """
    tables: dict[str, pd.DataFrame] = {}
    for kind in kinds_in(window):
        values = {"water_value": 0.0} if kind is RESERVOIRS and not keeps_values else {}
        tables[kind.table] = getattr(window, kind.table).assign(**{f"{kind.level}_final": 0.0}, **values)
    if window.has_built_in("future_cost") and not keeps_values:
        tables["future_cost"] = window.future_cost.iloc[:0]
    return changed(window, tables)

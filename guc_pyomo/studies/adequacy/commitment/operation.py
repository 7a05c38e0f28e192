"""Simulate some days of a sample: commit each a day ahead, and then dispatch it against its trips."""

import gc
from dataclasses import dataclass, replace

import pandas as pd

from guc_pyomo.case import Case
from guc_pyomo.case.horizon import changed
from guc_pyomo.case.outages import outages_within
from guc_pyomo.components.registry import level_kinds
from guc_pyomo.components.thermal.later_limits import refuse_unseen_trajectories
from guc_pyomo.components.thermal.response import state_after_trips
from guc_pyomo.errors import ModelError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.simulation.day_ahead import DayAhead
from guc_pyomo.simulation.loop import Simulation
from guc_pyomo.simulation.real_time.stage import RealTime
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.simulation.steering.softening import with_load_first
from guc_pyomo.studies.adequacy.failures import with_more_outages


@dataclass(frozen=True)
class OperatingRules:
    """The arguments of `simulate` that a study may set."""

    day_ahead: SimulationSettings
    dispatch_lookahead: float


class Operation:
    """For one weather year, which serves as its own forecast."""

    def __init__(self, year: Case, rules: OperatingRules) -> None:
        self.case = with_load_first(year)
        self._settings = replace(rules.day_ahead, threads=1)
        self._dispatch_lookahead = rules.dispatch_lookahead
        self.step, self._lookahead = self._settings.periods(year)
        refuse_unseen_trajectories(year, self.step, self._lookahead)

    def whole(self, outages: pd.DataFrame, clock: Clock) -> Result:
        """Return the result of the whole horizon, as `simulate` would."""
        run = self._simulation(self.case, outages, outages["first"] == 1, clock)
        result = run.result(run.advance())
        clock.check()
        return result

    def part(self, outages: pd.DataFrame, first: int, last: int, plan: Result | None, clock: Clock) -> Result:
        """Return the tables of the periods from `first` to `last`, numbered from 1.

        A part of the horizon needs `plan`, the result with no outages. It starts from the plan's state,
        except that a unit which has tripped is off.

        Raises:
            ModelError: A period has no schedule.
        """
        end = min(last + self._lookahead, self.case.n_periods)
        case = self.case
        if plan is not None and first > 1:
            case = case.after(plan, first - 1)
            earlier = outages[outages["first"] < first]
            earlier = earlier.assign(first=earlier["first"] - first + 1, last=earlier["last"] - first + 1)
            case = changed(case, state_after_trips(case, earlier))
        if plan is not None and end < self.case.n_periods:
            case = self._ending_as(plan, case.window(1, end - first + 1), end)
        outages = outages[(outages["last"] >= first) & (outages["first"] <= end)].reset_index(drop=True)
        has_begun = outages["first"] < max(first, 2)
        run = self._simulation(case, outages_within(outages, first, end), has_begun, clock)
        stop = run.advance(until=last - first + 1)
        clock.check()
        if stop is not None:
            raise ModelError(stop.message)
        result = run.done.result()
        del run
        gc.collect()  # its models are full of cycles, and a worker makes no full collection by itself
        return result

    def _simulation(
        self, case: Case, outages: pd.DataFrame, has_begun: pd.Series, clock: Clock
    ) -> Simulation:
        """A sample starts from its steady state, so the outages that it begins with are no surprise."""
        day_ahead = DayAhead(with_more_outages(case, outages[has_begun]), self._settings, clock)
        real_time = RealTime(
            with_more_outages(case, outages), self._settings, clock, self._dispatch_lookahead
        )
        return Simulation([day_ahead, real_time], self._settings, None, clock)

    def _ending_as(self, plan: Result, case: Case, end: int) -> Case:
        """Return a part of the horizon whose final levels are those that the plan has in the period `end`."""
        tables = {}
        for kind in level_kinds(case):
            final = kind.in_result(self.case, plan, end)[:, -1].clip(0, kind.limits(case)[1][:, -1])
            tables[kind.table] = getattr(case, kind.table).assign(**{f"{kind.level}_final": final})
        return changed(case, tables)

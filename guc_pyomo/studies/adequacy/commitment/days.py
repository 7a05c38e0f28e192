"""Find the load that samples shed at the `commitment` level, by simulating only the days that are at risk.

The *plan* is the simulation with no forced outages. A day passes the screen if, in each of its periods, the
power that the plan could add would make up for every device that is out. It has one period to add that power
where a device has just failed, and otherwise two. That is no proof, since a sample's own commitment differs
from the plan's. So some samples are simulated in full too, as an audit.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.case.scenarios import mean_scenario
from guc_pyomo.components.thermal.response import periods_after_a_trip, power_at_short_notice
from guc_pyomo.errors import ModelError
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.results.costs import by_bus
from guc_pyomo.simulation.steering.penalties import dearest_price
from guc_pyomo.simulation.steering.softening import with_load_first
from guc_pyomo.studies.adequacy.commitment.operation import OperatingRules, Operation
from guc_pyomo.studies.adequacy.commitment.schedule import ScheduleGrid, output_of
from guc_pyomo.studies.adequacy.failures import Failures, SampledOutages
from guc_pyomo.studies.adequacy.scope import dispatched_constraints, outside_tables
from guc_pyomo.studies.adequacy.tally import Shortages
from guc_pyomo.studies.adequacy.zones import LoadZones
from guc_pyomo.tables.long import wide_array

_NOISE = 1e-3
"""MW. The validator allows this much, so less shed load is taken for none."""
_NO_SAMPLE = -1
"""The plan's number, under which no device has an outage."""


def may_screen(case: Case, rules: OperatingRules) -> bool:
    """Return whether the screen of days could save time, and sees all that can make this case shed load."""
    if rules.day_ahead.periods(case)[0] >= case.n_periods:
        return False
    if rules.day_ahead.edit is not None or outside_tables(case):
        return False
    if case.n_minus_1 or case.has("contingencies"):
        return False
    priced = with_load_first(mean_scenario(case))
    rivals = [dearest_price(priced), *priced.reserve_products["shortfall_price"].dropna()]
    if case.has_constraints:
        rivals += case.constraints["price"].drop(dispatched_constraints(case)).fillna(np.inf).tolist()
    return priced.shed_price is not None and bool(max(rivals) < priced.shed_price)


class CommitmentLevel:
    """For one weather year."""

    def __init__(self, year: Case, failures: Failures, rules: OperatingRules) -> None:
        self._operation = Operation(year, rules)
        self._case = self._operation.case
        self._failures = failures
        self._zones = LoadZones(year)
        self._plan: _Plan | None = None

    def in_full(self, outages: SampledOutages, sample: int, clock: Clock) -> Shortages:
        """Return the load that one sample sheds when all its days are simulated."""
        if not len(outages.device):
            shed = self._planned(outages, clock).shed
        else:
            shed = self._shed_between(outages, sample, 0, self._case.n_periods, None, clock)
        return _shortages(sample, shed)

    def screened(self, outages: SampledOutages, sample: int, clock: Clock) -> Shortages:
        """Return the load that one sample sheds on the days that do not pass the screen."""
        plan = self._planned(outages, clock)
        if not len(outages.device):
            return _shortages(sample, plan.shed)
        step = self._operation.step
        is_simulated = plan.days_at_risk(outages, step, clock)
        shed = np.zeros(plan.shed.shape)
        for first_day, end_day in _stretches(is_simulated):
            first = first_day * step
            end = min(end_day * step, outages.periods)
            shed[:, first:end] = self._shed_between(outages, sample, first, end, plan.result, clock)
        return _shortages(sample, shed)

    def _planned(self, outages: SampledOutages, clock: Clock) -> "_Plan":
        if self._plan is None:
            result = self._operation.whole(outages.as_rows().iloc[:0], clock)
            if result.cost is None:
                raise ModelError(f"the case has no schedule even with no forced outage.\n{result.message}")
            shed = self._shed_by_zone(result, outages, _NO_SAMPLE, 0, clock)
            self._plan = _Plan(self._case, self._failures, result, shed)
        return self._plan

    def _shed_between(
        self, outages: SampledOutages, sample: int, first: int, end: int, plan: Result | None, clock: Clock
    ) -> np.ndarray:
        """Simulate these periods, counted from 0. Returns the MW shed, as [zone, period]."""
        try:
            result = self._operation.part(outages.as_rows(), first + 1, end, plan, clock)
        except ModelError as error:
            raise ModelError(
                f"sample {sample} has no schedule when run from period {first + 1}.\n{error}"
            ) from None
        return self._shed_by_zone(result, outages, sample, first, clock)

    def _shed_by_zone(
        self, result: Result, outages: SampledOutages, sample: int, first: int, clock: Clock
    ) -> np.ndarray:
        """Return the MW shed, as [zone, period of the result].

        Where costs tie, a dispatch sheds at any bus. So the total is shared anew, as at the `dispatch` level.
        """
        periods = int(result.buses["period"].max())
        case = self._case.window(first + 1, first + periods)
        shed = by_bus(case, result, "shed").clip(0)
        total = shed.sum(axis=0)
        total[total < _NOISE] = 0.0
        if not case.has_network:
            return self._zones.in_proportion(total, first + np.arange(periods))
        by_zone = self._zones.members @ np.where((shed > _NOISE / len(shed)) & (total > 0), shed, 0.0)
        if total.any() and len(by_zone) > 1:
            grid = ScheduleGrid(case, self._failures, output_of(case, result))
            for t in np.flatnonzero(total).tolist():
                fair = grid.least_shed(t, outages.cells_at(np.array([sample]), np.array([first + t])), clock)
                # The totals differ if something else sheds the load, such as a contingency.
                if abs(fair.sum() - total[t]) <= 10 * _NOISE and fair.any():
                    by_zone[:, t] = fair * total[t] / fair.sum()
        return np.asarray(by_zone)


class _Plan:
    """The simulation with no forced outages, and the screen that it gives."""

    def __init__(self, case: Case, failures: Failures, result: Result, shed: np.ndarray) -> None:
        self.result = result
        self.shed = shed
        """[zone, period]"""
        self._case = case
        self._failures = failures

    def days_at_risk(self, outages: SampledOutages, step: int, clock: Clock) -> np.ndarray:
        """Return whether each day of one sample has to be simulated. A day has `step` periods."""
        lasting = self._until_recovered(outages)
        day_starts = np.arange(0, outages.periods, step)
        # A simulation that starts from the plan's state meets all its outages in its first period.
        is_sudden = np.isin(np.arange(outages.periods), np.r_[outages.start, day_starts])
        at_once, afterwards = self._grids
        is_short = at_once.is_short(lasting, is_sudden, clock) | afterwards.is_short(
            lasting, ~is_sudden, clock
        )
        at_risk = np.logical_or.reduceat(is_short | self.shed.any(axis=0), day_starts)
        at_risk[:-1] |= is_short[day_starts[1:]]  # such a day cannot start from the plan's state
        return np.asarray(at_risk)

    @cached_property
    def _grids(self) -> list[ScheduleGrid]:
        """With a notice of one period, and of two. Stores and reservoirs give only their planned power."""
        case = self._case
        planned = output_of(case, self.result)
        is_on = wide_array(self.result.thermal, "unit", case.thermal.index, "on", case.n_periods) > 0.5
        units = [power_at_short_notice(case, is_on, planned["thermal"], notice) for notice in (1, 2)]
        return [ScheduleGrid(case, self._failures, planned | {"thermal": most}) for most in units]

    @cached_property
    def _recovery(self) -> tuple[np.ndarray, np.ndarray]:
        """As `periods_after_a_trip`, by row of `Failures`. Only a thermal unit needs any time."""
        unit = self._failures.places({"thermal": 0})
        min_down, climbing = periods_after_a_trip(self._case)
        return np.append(min_down, 0)[unit], np.append(climbing, 0)[unit]

    def _until_recovered(self, outages: SampledOutages) -> SampledOutages:
        """Return the outages, with each unit's made to last until it could be back at its full power."""
        min_down, climbing = (periods[outages.device] for periods in self._recovery)
        end = np.minimum(np.maximum(outages.end, outages.start + min_down) + climbing, outages.periods)
        return SampledOutages(
            self._failures, outages.periods, outages.sample, outages.device, outages.start, end
        )


def _stretches(is_marked: np.ndarray) -> Iterator[tuple[int, int]]:
    """Yield the first item and the end of each unbroken run of marked items."""
    edges = np.flatnonzero(np.diff(is_marked, prepend=False, append=False)).tolist()
    yield from zip(edges[::2], edges[1::2], strict=True)


def _shortages(sample: int, shed: np.ndarray) -> Shortages:
    periods = shed.shape[1]
    return Shortages.of(np.full(periods, sample), np.arange(periods), shed)

"""The AC dispatch of a case without scenarios: as it was committed, or with more units where it fails."""

import logging
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from guc_pyomo.case import Case
from guc_pyomo.case.changes import with_commitment
from guc_pyomo.case.scenarios import probabilities
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.results import Result, validate
from guc_pyomo.results.collect import with_time
from guc_pyomo.results.tables import built_in
from guc_pyomo.running.solve import solve
from guc_pyomo.studies.ac.devices import DeviceSide
from guc_pyomo.studies.ac.network import Edit, NetworkSide
from guc_pyomo.studies.ac.optimal_flow import FlowSolution, OptimalFlow
from guc_pyomo.studies.ac.repair import relief_by_unit, with_more_units
from guc_pyomo.studies.ac.tables import checked_result
from guc_pyomo.studies.ac.violations import SoftFlow, in_words, solve_with_slacks
from guc_pyomo.studies.redispatch.tables import checked_ledger, redispatch_tables
from guc_pyomo.tables.errors import quoted
from guc_pyomo.tables.long import long_table, rounded
from guc_pyomo.tables.wording import counted, periods_text, some
from guc_pyomo.validator.audit import Audit, Ledger

log = logging.getLogger("guc_pyomo")

LOCAL_OPTIMUM = "The AC dispatch is a local optimum. A cheaper one may exist, so there is no lower bound"
PATIENCE = 3
"""A repair gives up after this many rounds in a row that do not lower the penalties."""
NOTICEABLE = 1e-3
"""MW of shed load."""
_OF_NETWORK = (
    "balance",
    "load",
    "loss",
    "capacity",
    "emergency_capacity",
    "kirchhoff",
    "cost",
    "lower_bound",
)
"""The kinds of violation that an AC dispatch does not inherit from its schedule."""


class AcDispatch:
    def __init__(self, case: Case, edit: Edit | None, clock: Clock) -> None:
        self._case = case
        self._clock = clock
        self._network = NetworkSide(case, edit)
        self._devices = DeviceSide(case, clock)
        self._before: Ledger | None = None
        """The record of the schedule that was given."""

    def close(self) -> None:
        self._devices.close()

    def as_committed(self, schedule: Result | None) -> Result:
        if schedule is None:
            on = self._devices.everything_on()
            if self._devices.needs_schedule(on) and (schedule := self._dc_dispatch(on)).cost is None:
                cause = "With every unit on, there is no DC dispatch for the stores and the water to follow"
                return Result(status="no_solution", message=f"{cause}. {schedule.message}")
        else:
            on = self._commitment(schedule)
        if (flow := self._flow(on, schedule)) is None:
            return self._outcome(None)
        solution = flow.solve(self._clock)
        if solution is not None and (solution.is_optimal or self._clock.remaining <= 0):
            return self._result(solution)
        return self._outcome(solve_with_slacks(self._case, flow, self._clock))

    def repaired(self, schedule: Result, may_start: np.ndarray) -> Result:
        """Commit more of the units that `may_start`, until nothing fails or no further unit helps."""
        given = best_on = self._commitment(schedule)
        best: SoftFlow | None = None
        failures = 0
        with suppress(Stopped):
            for on, soft in self._rounds(given, schedule, may_start):
                added = counted(int((on > given).sum()), "more unit-period")
                log.info("With %s, the AC dispatch has %s", added, counted(len(soft.violations), "violation"))
                if best is None or _rank(soft) < _rank(best):
                    best = soft
                    best_on = on
                    failures = 0
                elif (failures := failures + 1) == PATIENCE:
                    break
        if best is None:
            self._clock.check()
        is_added = best_on > given
        units = counted(int(is_added.any(axis=1).sum()), "more unit")
        tried = f", even with {units} on" if is_added.any() else ", and no further unit would help"
        if self._clock.remaining <= 0:
            tried = ", and the time for the repair ran out"
        elif not may_start.all():
            tried += " (the scenarios share the commitment of every unit that is not quick_start)"
        result = self._outcome(best, tried)
        if result.cost is not None and is_added.any():
            self._report_repairs(result, is_added)
        return result

    def _rounds(
        self, on: np.ndarray, schedule: Result, may_start: np.ndarray
    ) -> Iterator[tuple[np.ndarray, SoftFlow]]:
        """Yield each commitment with its flow. Each has the units that the flow before it asked for."""
        devices = self._devices
        flow = self._flow(on, schedule)
        while flow is not None and (soft := solve_with_slacks(self._case, flow, self._clock)) is not None:
            yield on, soft
            penalties = soft.penalties + self._cost_of_more_shedding(soft.solution, schedule)
            if not (penalties.any() and may_start.any()):
                return
            relief = relief_by_unit(self._case, devices, self._network, on, soft.solution)
            relief[~may_start] = 0.0
            more = with_more_units(devices, on, relief, penalties)
            if (more == on).all():
                return
            flow = self._flow(more, schedule)
            if flow is None:  # some unit breaks a constraint, so each is tried
                more = with_more_units(
                    devices, on, relief, penalties, lambda on: devices.held(on, schedule) is not None
                )
                flow = self._flow(more, schedule) if (more != on).any() else None
            if flow is not None:
                flow.continue_from(soft.solution)
            on = more

    def _commitment(self, schedule: Result) -> np.ndarray:
        self._before = checked_ledger(self._case, schedule, "the result")
        return Audit(self._before, "thermal", "thermal", "unit").read("on")[0] > 0.5

    def _dc_dispatch(self, on: np.ndarray) -> Result:
        case = self._case.replace(n_minus_1=False, contingencies=None)
        states = Result(status="feasible", period_hours=case.period_hours)
        if len(on):
            states.thermal = long_table(case.n_periods, "unit", case.names("thermal"), on=on)
            case = with_commitment(case, states, np.ones(len(on), bool))
        self._clock.check()
        return solve(case, time_limit=None if np.isinf(self._clock.remaining) else self._clock.remaining / 2)

    def _flow(self, on: np.ndarray, schedule: Result | None) -> OptimalFlow | None:
        held = self._devices.held(on, schedule)
        return None if held is None else OptimalFlow(self._devices, self._network, held, on)

    def _cost_of_more_shedding(self, solution: FlowSolution, schedule: Result) -> np.ndarray:
        """Return [period]: the cost of the load that is shed beyond the schedule's."""
        case = self._case
        shed = solution.of_network[self._network.grid("shed")].sum(axis=0)
        planned = (
            schedule.buses.groupby("period")["shed"]
            .sum()
            .reindex(range(1, case.n_periods + 1), fill_value=0.0)
        )
        more = shed - planned.to_numpy()
        return np.where(more > NOTICEABLE, case.period_hours * (case.shed_price or 0.0) * more, 0.0)

    # Results

    def _outcome(self, soft: SoftFlow | None, tried: str = "") -> Result:
        """Return the result of a flow with slacks. `tried` is added to the sentence on a failure."""
        if soft is None:
            return Result(status="no_solution", message=f"No AC solution exists: {self._fault_of_devices()}")
        if soft.violations.empty or not soft.solution.is_optimal:
            return self._result(soft.solution)
        periods = periods_text(soft.violations["period"].unique())
        message = f"No AC solution was found in {periods}{tried}:\n{in_words(soft.violations)}"
        tables = with_time(self._case, built_in({"ac_violations": soft.violations}))
        return Result(status="no_solution", message=message, tables=tables)

    def _fault_of_devices(self) -> str:
        if self._before is None:
            return "with every unit on, a limit is broken that is not the network's"
        faults = (
            fault
            for fault in validate(self._case, self._before.result).violations
            if fault.kind not in _OF_NETWORK
        )
        where = next((f" ({fault})" for fault in faults), "")
        return f"the commitment or the stores' schedule breaks a limit that is not the network's{where}"

    def _result(self, solution: FlowSolution) -> Result:
        case = self._case
        result, verdict = checked_result(case, self._devices, self._network, solution)
        stop = "the time ran out" if self._clock.remaining <= 0 else f"Ipopt stopped ({solution.message})"
        if not verdict.ok:
            cause = f"the dispatch was rejected ({verdict.violations[0]})" if solution.is_optimal else stop
            if self._network.is_edited and self._clock.remaining > 0:
                cause += ". The edit's limits may contradict each other, or those of the voltages"
            return Result(status="no_solution", message=f"No AC solution was found: {cause}")
        result.message = LOCAL_OPTIMUM
        if not solution.is_optimal:
            result.message = f"The AC dispatch keeps every limit, but is not yet a local optimum: {stop}"
            result.warnings.append("the result has no prices, because it is not a local optimum")
        if self._before is not None:
            moves = redispatch_tables(case, self._before, result, {})["redispatch"]
            result.tables.update(with_time(case, built_in({"redispatch": moves})))
        return result

    def _report_repairs(self, result: Result, is_added: np.ndarray) -> None:
        """Give the result the table `repairs`."""
        case = self._case
        assert self._before is not None and result.cost is not None
        after = checked_ledger(case, result, "the AC dispatch")
        costs = [
            sum(each.amounts for each in ledger.charges if each.table == "thermal")
            for ledger in (self._before, after)
        ]
        columns = result.thermal[["period", "unit", "power", "reactive"]]
        table = columns.assign(cost=rounded(np.subtract(costs[1], costs[0])).T.ravel())[is_added.T.ravel()]
        result.tables.update(with_time(case, built_in({"repairs": table.reset_index(drop=True)})))


def repairs_in_words(case: Case, result: Result) -> str:
    """Return a sentence on the table `repairs`. With scenarios, its cost is the expected one."""
    table = result.repairs
    names = some([quoted(name) for name in table["unit"].unique()])
    periods = counted(len(table), "more unit-period")
    weights = table["scenario"].map(probabilities(case)) if case.has_scenarios else 1.0
    total = f"{(weights * table['cost']).sum():,.2f} {case.currency}".strip()
    if case.has_scenarios:
        return f"The repair commits {names} for {periods} in all scenarios, which cost an expected {total}"
    return f"The repair commits {names} for {periods}, which cost {total} to start and run"


def _rank(soft: SoftFlow) -> tuple[bool, bool, float]:
    """Return what orders the flows from the best to the worst."""
    return not soft.solution.is_optimal, not soft.violations.empty, soft.value

"""The day-ahead stage: commit on the forecast, from the state that real time has reached."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from guc_pyomo.blocks.model import build_model
from guc_pyomo.case import Case
from guc_pyomo.case.horizon import after, changed
from guc_pyomo.case.scenarios import in_each_scenario, mean_scenario, probabilities
from guc_pyomo.components.levels import overlay
from guc_pyomo.components.registry import outside_components, present
from guc_pyomo.components.rules import otherwise
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.results.scenarios import each_result, expected, joined_tables
from guc_pyomo.results.validation import validate
from guc_pyomo.simulation.budgets import Pacer
from guc_pyomo.simulation.deciding import Decider, Decision
from guc_pyomo.simulation.edit_costs import AddedCosts
from guc_pyomo.simulation.settings import SimulationSettings
from guc_pyomo.simulation.stitch import kept_part
from guc_pyomo.simulation.targets import Planner, with_targets
from guc_pyomo.simulation.window import Window

_LEVELS = ("on", "energy", "volume")
"""The columns of a schedule that hold at the end of a period. The others are averaged over it."""


class DayAhead:
    """Each window depends on nothing but its state, so a run that resumes commits just as it would have."""

    def __init__(
        self, case: Case, settings: SimulationSettings, clock: Clock, so_far: Callable[[], Result]
    ) -> None:
        self._case = case
        self._settings = settings
        self._clock = clock
        self._so_far = so_far
        self._step, self._lookahead = settings.periods(case)
        self._planner = Planner(mean_scenario(case), self._step + self._lookahead, clock)

    def decide(self, rest: Case, kept: int, actual: Case) -> Decision:
        """If the forecast has no schedule from this state, it may fall short at the actual case's prices."""
        decision = self._decide(rest, kept)
        if decision.result.status == "infeasible" and (eased := _with_prices_of(actual, rest)) is not None:
            decision = self._decide(eased, kept)
            decision.result.warnings.append(
                "a day-ahead window had a schedule only at the actual case's penalties"
            )
        return decision

    def _decide(self, rest: Case, kept: int) -> Decision:
        settings = self._settings
        case = self._case
        if not case.has_scenarios:
            return Decider(case, settings, self._clock, self._so_far, self._planner).decide(rest, kept, None)
        length = min(kept + self._lookahead, rest.n_periods)
        first = case.n_periods - rest.n_periods + 1
        targets = self._planner.targets(rest.n_periods - length)
        pacer = Pacer(self._clock)
        paced = in_each_scenario(rest, lambda own: pacer.paced(own, own.window(1, length)))
        for firm in (True, False):
            problem = window = with_targets(paced, targets, firm)
            if settings.edit is not None:
                told = Window(window, case, first, first + kept - 1, self._so_far)
                settings.edit(problem := build_model(window), told)
            if (result := settings.solve(problem, None)).cost is not None or not targets:
                break
        if settings.edit is None or result.cost is None:
            return Decision(result)
        return Decision(result, _added_costs(window, result, kept))


def _added_costs(window: Case, result: Result, kept: int) -> AddedCosts:
    """Return the expected cost that an edit adds to a window with scenarios, in even shares by period."""
    assert result.cost is not None
    added = result.cost - validate(window, replace(result, cost=None, lower_bound=None)).cost
    warnings = []
    if kept < window.n_periods and abs(added) > 1e-6 * abs(result.cost):
        warnings.append(
            "with scenarios, each day-ahead window counts the cost that the edit adds in proportion to the "
            "share of its periods that it decides"
        )
    return AddedCosts(np.full(kept, added / window.n_periods), warnings)


def _with_prices_of(actual: Case, case: Case) -> Case | None:
    """None if the actual case prices nothing more."""
    eased = changed(case, {})
    is_new = False
    for name in ("shed_price", "surplus_price"):
        if getattr(case, name) is None and getattr(actual, name) is not None:
            setattr(eased, name, getattr(actual, name))
            is_new = True
    own = case.reserve_products["shortfall_price"]
    theirs = actual.reserve_products["shortfall_price"]
    if theirs.notna().any() and own.isna().any():
        eased.reserve_products = case.reserve_products.assign(
            shortfall_price=own.fillna(theirs).fillna(theirs.min())
        )
        is_new = True
    return eased if is_new else None


def planned_part(rest: Case, decision: Decision, first: int, months: np.ndarray, seconds: float) -> Result:
    """As `kept_part`. With scenarios, it holds expected values."""
    result = decision.result
    if not rest.has_scenarios:
        return kept_part(rest, decision, first, months, seconds)
    parts = {
        n: kept_part(rest.scenario(n), Decision(own, decision.added_costs), first, months, seconds)
        for n, own in each_result(result)
    }
    part = expected(replace(next(iter(parts.values())), tables=joined_tables(parts, probabilities(rest))))  # type: ignore[arg-type]
    part.windows = part.windows.assign(status=result.status, gap=np.nan if result.gap is None else result.gap)
    part.cost = float(part.windows["cost"].iloc[0])
    return part


def in_state_of(forecast: Case, happened: Result, actual: Case) -> Case:
    """The forecast after the periods in `happened`, in the state that they left.

    `actual` is in that state.
    """
    ratio = round(forecast.period_hours / actual.period_hours)
    coarse = _coarse(happened, ratio, actual)
    periods = forecast.n_periods - actual.n_periods // ratio
    return in_each_scenario(forecast, lambda own: _with_state(after(own, coarse, periods, "thermal"), actual))


def _coarse(result: Result, ratio: int, case: Case) -> Result:
    tables = {}
    for component in (c for c in present(case) if c.variables and result.has(c.output)):
        frame = getattr(result, component.output)
        numbers = [name for name in frame.select_dtypes("number") if name != "period"]
        is_flow = (
            set(component.injection) if component in outside_components() else set(numbers) - set(_LEVELS)
        )
        groups = frame.groupby([(frame["period"] - 1) // ratio + 1, component.key], sort=False)
        tables[component.output] = groups.agg(
            {n: "mean" if n in is_flow else "last" for n in numbers}
        ).reset_index()
    return Result(status="feasible", tables=tables)


def _with_state(case: Case, actual: Case) -> Case:
    """The units' state and the budgets' use, which are exact only in the actual case's periods."""
    state = actual.thermal.reindex(case.thermal.index)[["initial_hours", "initial_power", "initial_p_min"]]
    tables = {"thermal": case.thermal.assign(**{str(name): state[name] for name in state})}
    if case.has_constraints and actual.has_constraints:
        is_same = case.constraints["hours"] == actual.constraints["hours"].reindex(case.constraints.index)
        used = actual.constraints["used"].reindex(case.constraints.index)
        tables["constraints"] = case.constraints.assign(used=case.constraints["used"].mask(is_same, used))
    return held_as_needed(changed(case, tables), actual)


def held_as_needed(case: Case, actual: Case) -> Case:
    """Hold a unit on while it cannot stop in the actual case's shorter periods, and where that case holds it
    on.
    """
    ratio = round(case.period_hours / actual.period_hours)
    rows = actual.thermal.index.get_indexer(case.thermal.index)
    near = actual.window(1, min(actual.n_periods, ratio * round(np.ceil(168 / case.period_hours))))
    ramp, power = (near.column("thermal", name)[rows] for name in ("ramp_down", "initial_power"))
    limit = otherwise(
        near.column("thermal", "shutdown_limit"),
        near.column("thermal", "p_min") + near.period_hours * near.column("thermal", "ramp_down"),
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        hours = np.nan_to_num((power - limit[rows] - 1e-6) / ramp, nan=0.0)
    is_on = np.arange(case.n_periods) * case.period_hours < hours[:, None]
    stated = (near.values("thermal", "commitment")[rows] == 1).reshape(
        len(rows), near.n_periods // ratio, ratio
    )
    is_on[:, : stated.shape[1]] |= stated.any(axis=2)
    own = case.values("thermal", "commitment")
    p_max = np.minimum(case.values("thermal", "p_max"), case.available("thermal"))
    is_on &= np.isnan(own) & (p_max > 0) & (p_max >= case.values("thermal", "p_min"))
    return changed(case, overlay(case, "thermal", "commitment", is_on.any(axis=1), np.where(is_on, 1.0, own)))

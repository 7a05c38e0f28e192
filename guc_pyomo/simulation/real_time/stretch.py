"""The model of some periods of real time, and the dispatches that are solved on it.

A model as built, with linear rows and a network that is stated in full, serves many dispatches. Any other
serves one: that of an edit, of head curves, of lazy limits, or of a budget that has to be paced.
"""

from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from guc_pyomo.blocks.model import build_model
from guc_pyomo.case import Case
from guc_pyomo.components.registry import outside_components
from guc_pyomo.problem.assembly import assemble
from guc_pyomo.problem.compile.from_case import compile_case
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.lazy import Modes
from guc_pyomo.problem.network.congestion import congestion_table, with_interfaces
from guc_pyomo.problem.network.data import limit_count
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.solution import ModelSolution
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock
from guc_pyomo.results import Result
from guc_pyomo.results.collect import price_tables, schedule_tables, unweighted_prices
from guc_pyomo.results.periods import between
from guc_pyomo.simulation.real_time.expectation import Expectation, Values
from guc_pyomo.simulation.real_time.guidance import LevelPlan
from guc_pyomo.simulation.real_time.idle_units import IdleUnits
from guc_pyomo.simulation.real_time.inputs import Inputs
from guc_pyomo.simulation.real_time.rolling import RollingProgram
from guc_pyomo.simulation.real_time.units import UnitPlan
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.nonlinear.local import solve_locally
from guc_pyomo.solvers.program import Program, Rows, Solution
from guc_pyomo.subproblems.group import FREE, Role

MOST_LIMITS = 1000
"""Of flows, in one period. A network with more, as under N-1, has its limits brought in lazily."""
_IDLE_RESERVE = 1e-5
"""A free unit's reserve costs this share of the typical price. Reserve that nothing needs could keep it from
stopping."""


def serves_many(case: Case) -> bool:
    """Whether a model of this case may serve many dispatches, as far as that is known before compiling it."""
    has_budgets = case.has_constraints and case.constraints["hours"].notna().any()
    has_outside_devices = any(case.has(component.table) for component in outside_components())
    is_small = limit_count(case) <= MOST_LIMITS * case.n_periods
    return is_small and not has_budgets and not has_outside_devices


class Stretch:
    """Its periods are counted from 0. `levels` and `units` have to begin where `case` does."""

    def __init__(
        self,
        case: Case,
        units: UnitPlan,
        levels: list[LevelPlan],
        ends_horizon: bool,
        edit: Callable[[Any], None] | None,
        clock: Clock,
    ) -> None:
        self._units = units
        self._levels = levels
        self._ends_horizon = ends_horizon
        self._clock = clock
        thresholds = LazyThresholds(lazy_lines=MOST_LIMITS * case.n_periods)
        with PauseGC():
            if edit is None:
                self.problem = compile_case(case, clock, thresholds)
            else:
                edit(model := build_model(case, lazy_security=limit_count(case) > thresholds.lazy_lines))
                self.problem = compile_model(Source(model, model.origin), clock, thresholds)
        is_linear = not self.problem.system.terms and all(
            isinstance(lazy, Modes) for lazy in self.problem.lazy
        )
        self.serves_many = edit is None and is_linear and serves_many(case)
        self.inputs: Inputs | None = None
        self.done = 0

    def begin(self, expectation: Expectation, values: Values) -> None:
        """`values` are those that the case was given."""
        if self.serves_many:
            self.inputs = Inputs(self.problem, expectation, values)
        self._state()

    def update(self, values: Values) -> bool:
        """Take the next dispatch's expectation. False if this model cannot."""
        return self.inputs is not None and self.inputs.update(self._rolling, self.done, values)

    # Stating the program

    def _state(self) -> None:
        problem = self.problem
        self._exact = program = self._with_levels(self._with_units(problem))
        if program.terms:
            program = Envelope(problem.system, problem.reformulation, None).relax(program)
        periods = np.zeros(program.width, int)
        if self.serves_many:
            periods = problem.column_periods(program.width)
            for columns in self._level_columns:
                periods[columns] = np.arange(problem.periods)
        self._rolling = RollingProgram(
            program, periods, IdleUnits(problem, program) if self.serves_many else None
        )
        self._is_decision = np.ones(program.width, bool)
        self._is_decision[: len(problem.owner)] = ~problem.subproblems.has_role(Role.TRANSITION)
        self._x = np.zeros(program.width)
        self._duals = np.zeros(problem.system.rows.size)

    def _with_units(self, problem: Problem) -> Program:
        system = problem.system.copy()
        plan = self._units
        columns = problem.binding.fleet.columns_of
        power = columns("power")
        reserve = columns("reserve_up")
        system.upper[power] = np.minimum(system.upper[power], plan.most)
        system.lower[power] = np.maximum(system.lower[power], np.minimum(plan.least, system.upper[power]))
        system.upper[columns("start")] *= plan.may_start
        system.upper[columns("stop")] *= plan.may_stop
        system.upper[columns("on")[plan.held == 0]] = 0.0
        cost = system.cost.copy()
        cost[reserve[np.isnan(plan.held)]] += _IDLE_RESERVE * system.price
        problem = replace(problem, system=system.replace(cost=cost))
        states = problem.subproblems.fixed_states(system)
        if problem.edits.is_edited:  # an edit may ask for what a unit cannot do, so its rows have to say so
            states[:] = FREE
        stopping = np.flatnonzero(np.isfinite(plan.with_reserve[:, -1]))
        last = Rows.of(
            [(power[stopping, -1], 1.0), (reserve[stopping, -1], 1.0)], -inf, plan.with_reserve[stopping, -1]
        )
        return assemble(problem, self._clock, states).with_rows(last)

    def _with_levels(self, program: Program) -> Program:
        """Each level gets three slacks in each period: below the plan, below its floor, and above its
        ceiling.
        """
        problem = self.problem
        binding = self.problem.binding
        self._level_columns = list[np.ndarray]()
        self._targets = list[tuple[np.ndarray, np.ndarray, LevelPlan]]()
        for plan in self._levels:
            variables = [
                plan.kind.in_model(binding.model, name) for name in problem.case.names(plan.kind.table)
            ]
            level = np.array(
                [[binding.column_of[id(v)] for v in by_period.values()] for by_period in variables]
            )
            scale = binding.column_scale[level].ravel()
            breach = plan.breach_price.repeat(problem.periods)
            for limit, sign, prices in (
                (plan.level, 1, 0 * breach),
                (plan.floor, 1, breach),
                (plan.ceiling, -1, breach),
            ):
                slack = program.width + np.arange(level.size)
                rows = Rows.of([(level.ravel(), sign * scale), (slack, 1.0)], sign * limit.ravel(), inf)
                program = program.with_columns(0.0, inf, prices).with_rows(rows)
                self._level_columns.append(slack.reshape(level.shape))
            self._targets.append((level, self._level_columns[-3], plan))
        return program

    def _costs(self, last: int) -> np.ndarray:
        """The plan counts only at the end of the look-ahead, and not at the end of the horizon."""
        cost = self._exact.cost.copy()
        for level, miss, plan in (
            () if self._ends_horizon and last == self.problem.periods - 1 else self._targets
        ):
            cost[miss[:, last]] = plan.miss_price
            cost[level[:, last]] -= plan.value[:, last] * self.problem.binding.column_scale[level[:, last]]
        return cost

    # Dispatching

    def dispatch(self, lookahead: int) -> bool:
        """Decide the next period. False if it has no schedule."""
        now = self.done
        last = (
            min(now + lookahead, self.problem.periods - 1) if self.serves_many else self.problem.periods - 1
        )
        while (solution := self._solve(now, last)) is not None:
            assert solution.x is not None and solution.duals is not None
            problem = self.problem
            rolling = self._rolling
            width = self.problem.system.width
            is_now = rolling.periods[: len(solution.x)] == now
            self.problem = problem.tightened((solution.x * is_now)[:width], None, is_schedule=True)
            if self.problem is problem:
                x = np.where(rolling.integer[: len(solution.x)], solution.x.round(), solution.x)
                self._x[: len(x)][is_now] = x[is_now]
                is_of_now = rolling.latest[: len(self._duals)] == now
                self._duals[is_of_now] = solution.duals[: len(self._duals)][is_of_now]
                rolling.fix(now, self._x)
                self.done += 1
                return True
            if self.serves_many:  # a store's modes have become integer
                rolling.integer[:width] = self.problem.system.integer
            else:
                self._state()
        return False

    @property
    def has_free_unit_on_trajectory(self) -> bool:
        """Whether a quick-start unit is on a trajectory in the last period that was decided."""
        fleet = self.problem.binding.fleet
        on_trajectories = fleet.series(self._x)[:, fleet.trajectory, self.done - 1].sum(axis=1)
        return bool(((on_trajectories > 1e-6) & np.isnan(self._units.held).any(axis=1)).any())

    def _solve(self, now: int, last: int) -> Solution | None:
        rolling = self._rolling
        exact = self._exact
        cost = self._costs(last)
        rolling.cost[: len(cost)] = cost
        solution = rolling.solve(now, last if self.serves_many else 0, self._is_decision, self._clock)
        if solution is None or solution.x is None or not exact.terms:
            return solution
        x = solution.x[: exact.width]
        integers = np.flatnonzero(exact.integer)
        program = exact.replace(cost=cost).fixed(integers, x[integers].round())
        local = solve_locally(program, x.clip(program.lower, program.upper), self._clock, 1e-6, "linearise")
        self._clock.check()
        if local.x is None:
            return None
        duals = np.full(exact.rows.size, np.nan) if local.duals is None else local.duals
        return Solution(local.status, local.x[: exact.width], duals)

    def result(self, case: Case) -> Result:
        """The periods that have been decided. `case` has their actual values."""
        problem = replace(self.problem, case=case)
        if self.inputs is not None:
            self.inputs.load_params()
            # The problem still has the bounds of the first dispatch, so it takes those that have moved since.
            system = problem.system.copy()
            moved = self.inputs.movable
            system.lower[moved], system.upper[moved] = self._rolling.lower[moved], self._rolling.upper[moved]
            problem = replace(problem, system=system)
        x = self._x[: problem.system.width]
        solution = ModelSolution(problem, problem.completed(x), self._duals)
        tables = schedule_tables(case, solution) | price_tables(case, solution)
        tables["congestion"] = congestion_table(solution)
        if case.has_constraints:
            tables["congestion"] = with_interfaces(
                tables["congestion"], case, solution, tables["constraint_values"]
            )
        if case.has("price_divisors"):
            tables |= unweighted_prices(case, tables)
        if problem.binding.source is not None:
            solution.load()
        return between(Result(status="feasible", edited=problem.edits.is_edited, tables=tables), 1, self.done)

"""The model of some periods of real time, and the dispatches that are solved on it.

A dispatch opens its own period and its look-ahead. The periods before are fixed at their solutions. The
columns of later periods cost nothing and stay free within their bounds, so the rows that reach them hold as
far as they can. Where a dispatch may have put a later limit at risk, it is solved again with the *tail*: all
the rows of the later periods, still at no cost.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from guc_pyomo.blocks.model import build_window_model
from guc_pyomo.case import Case
from guc_pyomo.components.thermal.following import UnitPlan
from guc_pyomo.dispatch.losses import FOR_PRICES, with_exact_losses
from guc_pyomo.dispatch.rolling import PartSolver, RollingDispatcher, SoftLimit, SubProgram
from guc_pyomo.dispatch.timeline import timeline_of
from guc_pyomo.problem.additions import added_rows
from guc_pyomo.problem.assembly import assemble, stated_constraints
from guc_pyomo.problem.compile.from_model import compile_model
from guc_pyomo.problem.compile.parameters import ParameterPlaces
from guc_pyomo.problem.compile.template import WindowCompiler
from guc_pyomo.problem.compile.thresholds import LazyThresholds
from guc_pyomo.problem.network.data import limit_count
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.source import Source
from guc_pyomo.processes.clock import Clock
from guc_pyomo.simulation.real_time.advice import Advice, Adviser, with_budget_rows
from guc_pyomo.simulation.real_time.edits import RealTimeEdit
from guc_pyomo.simulation.real_time.idle_units import IdleUnits
from guc_pyomo.simulation.real_time.targets import DayAheadTargets
from guc_pyomo.simulation.steering.penalties import BELOW_SHEDDING
from guc_pyomo.solvers.nonlinear.envelope import Envelope
from guc_pyomo.solvers.nonlinear.local import solve_locally
from guc_pyomo.solvers.program import Program, Rows, Solution
from guc_pyomo.subproblems.group import FREE, NO_PERIOD, Role

FEW_COLUMNS = 1500
"""A dispatch of no more columns is solved as a MIP. A larger one is rounded, in its own period alone."""
_IDLE_RESERVE = 1e-5
"""A free unit's reserve costs this share of the typical price. Reserve that nothing needs could keep it from
stopping."""
_ROUNDING = np.linspace(2e-7, 5e-6, 25).tolist()
"""Up to half of the tightest of the validator's tolerances."""
_IN_THE_TAIL = (1 - BELOW_SHEDDING) / 2
"""Shedding in the tail costs this share of its price. With a missed target, that is still less than now."""
_LATER = 1 - 1e-5
"""Shedding in the look-ahead costs this share of its price, so that a store serves certain load first."""


def compiled(
    case: Case, edit: RealTimeEdit | None, compiler: WindowCompiler, clock: Clock
) -> tuple[Problem, ParameterPlaces | None]:
    """Return a model's Problem, and the places of its parameters if they are known from an earlier model."""
    if edit is None:
        problem = with_budget_rows(compiler.compile(case, clock))
        places = compiler.last_places()
        return problem, None if places is None else places.within(problem)
    thresholds = LazyThresholds()
    edit(model := build_window_model(case, lazy_security=limit_count(case) > thresholds.lazy_lines))
    problem = compile_model(Source(model, model.origin), clock, thresholds, finds_structure=False)
    return with_budget_rows(problem), None


class DispatchView(NamedTuple):
    """What one dispatch sees. Its periods are the model's, counted from 0."""

    now: int
    last: int
    """The end of the look-ahead."""
    has_tail: bool = False
    is_exact: bool = False
    """Whether a MIP settles the integers of the whole look-ahead, however large it is."""


class Dispatch(NamedTuple):
    view: DispatchView
    x: np.ndarray
    """It is zero in the columns that the dispatch did not see."""
    duals: np.ndarray
    budget_prices: dict[str, float]
    at_risk_until: list[int]
    """As in `Adviser.at_risk_until`."""


class DispatchModel:
    """It begins in period `first` of the step. `left` periods of the horizon are left from there."""

    def __init__(
        self,
        problem: Problem,
        units: UnitPlan,
        targets: DayAheadTargets,
        edit: RealTimeEdit | None,
        first: int,
        left: int,
        clock: Clock,
    ) -> None:
        self._clock = clock
        self._hard_price = targets.penalties.hard * problem.case.period_hours
        self._has_budgets = bool(targets.budgets)
        self._envelope = (
            Envelope(problem.system, problem.reformulation, None) if problem.system.terms else None
        )
        held = _with_units_held(problem, units)
        assembled = _assembled(held, problem, clock)
        self._unit_rows = range(problem.system.rows.size, assembled.rows.size)
        self._idle = None if problem.system.terms else IdleUnits(held, assembled)
        self._periods = held.column_periods(assembled.width)
        self._of_all_periods = np.zeros(assembled.width, bool)
        if edit is not None:
            self._of_all_periods = edit.date_columns(problem, self._periods)
        labels = [*problem.labels, *stated_constraints(problem)]
        labels += [None] * (assembled.rows.size - len(labels))
        self.problem = replace(
            problem,
            system=assembled,
            labels=tuple(labels),
            dormant=problem.dormant[:0],
            lazy_periods=self._periods[:0],
        )
        """Its system is the whole program, with the units' own rows. Lazy rows are added after those."""
        self._is_decision = ~problem.subproblems.has_role(Role.TRANSITION)
        self._starts = problem.binding.fleet.columns_of("start")[np.isnan(units.held).any(axis=1)]
        self._on_trajectories = bool(
            (problem.binding.fleet.has_trajectory & np.isnan(units.held).any(axis=1)).any()
        )
        self.x = np.zeros(assembled.width)
        self.duals = np.zeros(assembled.rows.size)
        """These two hold the periods that are decided."""
        self._dispatcher = RollingDispatcher()
        self._last_seen = -1
        self._state()
        self._adviser = Adviser(self.problem, self.timeline.column_period, targets, first, left)
        self._is_users = np.zeros(0, bool)
        if edit is not None:
            self._note_edited_rows()

    def _relaxed(self) -> Program:
        system = self.problem.system
        return system if self._envelope is None else self._envelope.relax(system)

    def _state(self) -> None:
        """Work out what follows from the program's shape, which changes when lazy rows come in."""
        problem = self.problem
        program = self._relaxed()
        periods = np.r_[self._periods, problem.lazy_periods]
        more = program.width - len(periods)
        periods = np.pad(periods, (0, more), constant_values=NO_PERIOD)
        self.timeline = timeline_of(program, periods, _padded(self._of_all_periods, program.width))
        self.x = _padded(self.x, program.width)
        self.duals = _padded(self.duals, program.rows.size)
        binding = problem.binding
        if problem.grid is not None:
            shed = problem.grid.shed_columns()
        else:
            shed = [binding.column_of.get(id(v), -1) for v in binding.model.network.shed.values()]
        self._shed = np.setdiff1d(shed, -1).astype(int)
        blocks = binding.model.constraint.values() if problem.case.has_constraints else ()
        violations = [binding.column_of.get(id(v), -1) for block in blocks for v in block.violation.values()]
        self._violations = np.setdiff1d(violations, -1).astype(int)

    def _note_edited_rows(self) -> None:
        """If an edit ties periods together, a dispatch keeps all of its later rows in sight."""
        labels = self.problem.labels
        added = set(map(id, added_rows(self.problem)))
        is_users = np.array([id(row) in added for row in labels])
        timeline = self.timeline
        spans = (timeline.row_first_period < timeline.row_last_period) | timeline.row_lasts
        if (is_users & spans[: len(labels)]).any():
            self._is_users = is_users

    def solve(self, view: DispatchView) -> Dispatch | None:
        """Return the dispatch, or None if it has no schedule. Nothing is decided until `decide`."""
        advice = self._adviser.advice(view.now, view.last, self.x)
        if view.last == self._last_seen + 1:
            self._dispatcher.extend_basis(self.timeline, view.last)
        self._last_seen = view.last
        while (solution := self._solve_with_idle_units(view, advice)) is not None:
            assert solution.x is not None and solution.duals is not None
            rows = len(self.duals)
            if not self._tighten(view, solution.x, solution.duals[:rows]):
                prices = self._adviser.budget_prices(advice, view.now, solution.duals)
                at_risk = self._adviser.at_risk_until(advice, view.last, solution.x)
                return Dispatch(view, solution.x, solution.duals[:rows], prices, at_risk)
        return None

    def decide(self, dispatch: Dispatch, now: int) -> None:
        """Fix period `now` as the dispatch has it.

        Its later periods are kept until the next dispatch, since a start there has a trajectory before it.
        """
        system = self.problem.system
        timeline = self.timeline
        period = timeline.column_period[: system.width]
        columns = np.flatnonzero((period >= now) | (period == NO_PERIOD))
        x = dispatch.x[columns].clip(system.lower[columns], system.upper[columns])
        self.x[columns] = np.where(system.integer[columns], x.round(), x)
        rows = np.flatnonzero(timeline.row_last_period == now)
        self.duals[rows] = dispatch.duals[rows]
        if self._idle is not None:
            self._idle.send_home(dispatch.x, slice(now, dispatch.view.last + 1))

    def _tighten(self, view: DispatchView, x: np.ndarray, duals: np.ndarray) -> bool:
        """Bring in the lazy rows that a solution violates. Returns whether there were any."""
        problem = self.problem
        end = problem.periods if view.has_tail else view.last + 1
        period = self.timeline.column_period[: problem.system.width]
        x = x[: problem.system.width] * (period >= view.now) * (period < end)
        focused = replace(
            problem, lazy=tuple(family.focused(range(view.now, end)) for family in problem.lazy)
        )
        tighter = focused.tightened(x, duals, is_schedule=True)
        if tighter is focused:
            return False
        self.problem = tighter
        if self._envelope is not None:  # the envelope's rows come last, and so have new numbers
            self._dispatcher = RollingDispatcher()
        self._state()
        return True

    def _solve_with_idle_units(self, view: DispatchView, advice: Advice) -> Solution | None:
        whole = self._program(view, advice)
        idle = self._idle
        seen = slice(view.now, None if view.has_tail else view.last + 1)
        while True:
            part = self._part(whole, view, advice.limits)
            solver = self._dispatcher.relaxation(part, self._clock)
            if solver is None and view.has_tail and not (idle and idle.is_left_out.any()):
                part = self._with_elastic_tail(part, view)
                solver = RollingDispatcher().relaxation(part, self._clock)
            if solver is not None and self._calls_in(whole, part, solver.relaxed, advice, seen):
                continue
            solution = None if solver is None else self._with_integers(solver, part, view)
            is_new = solver is None or solution is not solver.relaxed
            # No prices can show that a start would pay in a MIP, where it may let another unit stop.
            priced = None if self._is_solved_as_mip(part, view) else solution
            if not (is_new and self._calls_in(whole, part, priced, advice, seen)):
                break
        if solution is None and not view.has_tail:
            solution = self._within_rounding(part, view)
        if solution is not None and self._envelope is not None:
            solution = self._on_curves(part, solution, view)
        if solution is not None and self.problem.lossy_grids:
            solution = self._with_exact_losses(part, solution, view)
        return None if solution is None else part.widened(solution, whole)

    def _calls_in(
        self, whole: Program, part: SubProgram, solution: Solution | None, advice: Advice, seen: slice
    ) -> bool:
        """Bring in the resting units that might pay at a solution's prices. Returns whether any came."""
        if self._idle is None or not self._idle.is_left_out.any():
            return False
        if solution is None or solution.duals is None:
            return self._idle.call_in(None, seen)
        gains = solution.duals[: len(part.rows)] @ whole.rows.matrix[part.rows] - whole.cost
        for limit, dual in zip(advice.limits, solution.duals[len(part.rows) :], strict=True):
            gains[limit.columns] += dual * limit.weights
        return self._idle.call_in(gains, seen)

    def _program(self, view: DispatchView, advice: Advice) -> Program:
        """Return the whole program, with the past fixed, and with the costs that this dispatch counts."""
        program = self._relaxed()
        period = self.timeline.column_period
        is_past = (period < view.now) & (period != NO_PERIOD)
        lower = np.where(is_past, self.x, program.lower)
        upper = np.where(is_past, self.x, program.upper)
        cost = program.cost * (period <= view.last)
        later = self._shed[period[self._shed] > view.now]
        cost[later] *= _LATER
        if view.has_tail and self._has_budgets:
            # A budget that is only kept by shedding load later, or by paying its penalty, is not kept.
            for columns, share in ((self._shed, _IN_THE_TAIL), (self._violations, 1.0)):
                in_tail = columns[period[columns] > view.last]
                cost[in_tail] = share * program.cost[in_tail]
        if self._on_trajectories and not view.has_tail:  # a start that is out of sight would give free power
            unseen = self._starts[:, view.last + 1 :]
            upper[unseen] = lower[unseen]
        cost -= self._adviser.earnings(advice, view.last, program.width)
        return program.replace(
            lower=lower, upper=upper, cost=cost, square=program.square * (period <= view.last)
        )

    def _part(self, whole: Program, view: DispatchView, limits: list[SoftLimit]) -> SubProgram:
        timeline = self.timeline
        adviser = self._adviser
        end = self.problem.periods if view.has_tail else view.last
        has_begun = timeline.row_first_period <= end
        has_begun[: len(self._is_users)] |= self._is_users
        has_begun[adviser.rows] = timeline.row_last_period[adviser.rows] <= end
        has_begun[adviser.unfinished_rows] = False
        is_active = has_begun & ((timeline.row_last_period >= view.now) | timeline.row_lasts)
        period = timeline.column_period
        is_open = ((period >= view.now) & (period <= view.last)) | (period == NO_PERIOD)
        if self._envelope is not None:  # the nonlinear terms need all their columns
            is_open[:] = True
        if self._idle is not None:
            is_resting = self._idle.leave_out(is_active, is_open)
            whole = whole.replace(upper=np.where(is_resting & (period >= view.now), whole.lower, whole.upper))
        return SubProgram.of(whole, np.flatnonzero(is_active), is_open, limits)

    def _within_rounding(self, part: SubProgram, view: DispatchView) -> Solution | None:
        """Solve with room for rounding in the state, which matters where earlier dispatches left none.

        The rows get the least room that is enough, since the next dispatch lacks whatever this one uses.
        """
        rows = part.program.rows
        is_loosened = _padded(self._is_of_system(part), rows.size)

        def solved(room: float) -> Solution | None:
            loose = Rows(rows.matrix, rows.lower - room * is_loosened, rows.upper + room * is_loosened)
            eased = part._replace(program=part.program.replace(rows=loose))
            solver = RollingDispatcher().relaxation(eased, self._clock)
            return None if solver is None else self._with_integers(solver, eased, view)

        if solved(_ROUNDING[-1]) is None:
            return None
        return next(filter(None, map(solved, _ROUNDING)))

    def _is_of_system(self, part: SubProgram) -> np.ndarray:
        return (part.rows < self._unit_rows.start) | (part.rows >= self._unit_rows.stop)

    def _with_elastic_tail(self, part: SubProgram, view: DispatchView) -> SubProgram:
        """Let the tail miss limits at a high price. What is only expected must not stop the present."""
        is_in_tail = self.timeline.row_last_period[part.rows] > view.last
        rows = np.flatnonzero(is_in_tail & self._is_of_system(part))
        return part._replace(program=part.program.elastic(rows, np.full(len(rows), self._hard_price)))

    def _is_solved_as_mip(self, part: SubProgram, view: DispatchView) -> bool:
        is_small = (self.timeline.column_period[part.columns] <= view.last).sum() <= FEW_COLUMNS
        return bool(is_small or view.is_exact or self._on_trajectories)

    def _with_integers(self, solver: PartSolver, part: SubProgram, view: DispatchView) -> Solution | None:
        program = part.program
        periods = self.timeline.column_period[part.columns]
        count = len(part.columns)
        is_due = periods <= view.last
        if view.has_tail:  # a relaxed mode would let a level recover in a way that it cannot
            is_due |= part.columns >= self.problem.binding.fleet.width
        is_free = program.integer[:count] & (program.lower < program.upper)[:count] & is_due
        if self._is_solved_as_mip(part, view):
            return solver.optimal(np.flatnonzero(is_free))
        needed = np.flatnonzero(is_free & (periods <= view.now))
        columns = part.columns[needed]
        is_decision = np.append(self._is_decision, True)[np.minimum(columns, len(self._is_decision))]
        return solver.rounded(needed[is_decision], needed) or solver.optimal(needed)

    def _held(self, part: SubProgram, x: np.ndarray, view: DispatchView) -> Program:
        """Return the part with its integers as in x, and with the true curves for their relaxation."""
        system = self.problem.system
        program = part.program
        cuts = np.flatnonzero(part.rows >= system.rows.size)
        if system.terms:
            program = program.replace(
                rows=program.rows.emptied(cuts), terms=system.terms, implied=system.implied
            )
        is_seen = _padded(self.timeline.column_period[part.columns] <= view.last, program.width)
        integers = np.flatnonzero(program.integer & is_seen)
        # A rounded dispatch has whole decisions only in its first period.
        return program.fixed(integers, x[integers].round() if system.terms else x[integers])

    def _with_exact_losses(self, part: SubProgram, relaxed: Solution, view: DispatchView) -> Solution | None:
        """Return a dispatch whose losses are exact to the end of its look-ahead, and relaxed in any tail."""
        assert relaxed.x is not None
        (placed,) = self.problem.lossy_grids
        columns, rows = part.places()
        placed = placed._replace(
            columns=columns[placed.columns], rows=rows[placed.rows], periods=range(view.now, view.last + 1)
        )

        def solve(step: Program, near: np.ndarray) -> Solution:
            if step.terms:
                return solve_locally(step, near, self._clock, 1e-6, self._dispatcher.nonlinear)
            return self._dispatcher.solve(step, self._clock)

        exact = with_exact_losses(self._held(part, relaxed.x, view), [placed], relaxed, solve, FOR_PRICES)
        self._clock.check()
        return None if exact.x is None else exact

    def _on_curves(self, part: SubProgram, relaxed: Solution, view: DispatchView) -> Solution | None:
        """Return a local optimum on the true curves, with the integers of the relaxation's solution."""
        assert relaxed.x is not None
        exact = self._held(part, relaxed.x, view)
        start = relaxed.x.clip(exact.lower, exact.upper)
        local = solve_locally(exact, start, self._clock, 1e-6, self._dispatcher.nonlinear)
        self._clock.check()
        if local.x is None:
            return None
        duals = np.full(exact.rows.size, np.nan) if local.duals is None else local.duals[: exact.rows.size]
        return Solution(local.status, local.x[: exact.width], duals)


def _with_units_held(problem: Problem, units: UnitPlan) -> Problem:
    """Return the problem with the units' plan as bounds. A state that an edit has fixed stays."""
    system = problem.system.copy()
    columns = problem.binding.fleet.columns_of
    power = columns("power")
    on = columns("on")
    is_held = ~np.isnan(units.held) & (system.lower[on] < system.upper[on])
    system.lower[on[is_held]] = system.upper[on[is_held]] = units.held[is_held]
    system.upper[power] = np.minimum(system.upper[power], np.maximum(units.most, system.lower[power]))
    least = np.where(system.upper[on] > 0, np.minimum(units.least, system.upper[power]), 0.0)
    system.lower[power] = np.maximum(system.lower[power], least)
    system.upper[columns("start")] *= units.may_start
    system.upper[columns("stop")] *= units.may_stop
    cost = system.cost.copy()
    cost[columns("reserve_up")[np.isnan(units.held)]] += _IDLE_RESERVE * system.price
    return replace(problem, system=system.replace(cost=cost))


def _assembled(held: Problem, problem: Problem, clock: Clock) -> Program:
    """Return the whole program. A unit whose states are known needs few rows, unless an edit chose them."""
    states = held.subproblems.fixed_states(held.system)
    if problem.edits.is_edited:
        fleet = problem.binding.fleet
        on = fleet.columns_of("on")
        lower, upper = (ends.ravel()[on] for ends in fleet.bounds())
        is_edited = ((problem.system.lower[on] != lower) | (problem.system.upper[on] != upper)).any(axis=1)
        states[np.isin(held.subproblems.decisions.columns[:, 0], on[is_edited, 0])] = FREE
    return assemble(held, clock, states)


def _padded(vector: np.ndarray, size: int) -> np.ndarray:
    return np.pad(vector[:size], (0, max(0, size - len(vector))))

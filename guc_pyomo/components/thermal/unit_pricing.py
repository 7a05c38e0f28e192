"""Answer prices for the units on the DP, with the budgets and the ramp costs that they have been given."""

from math import inf

import numpy as np

from guc_pyomo.components.thermal.budgets import budgets_of
from guc_pyomo.components.thermal.dp.solver import DynamicProgram, Extras
from guc_pyomo.components.thermal.fleet import Fleet
from guc_pyomo.components.thermal.ramp_costs import RampCosts
from guc_pyomo.components.thermal.series import STOP
from guc_pyomo.components.thermal.unit import Unit
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import FREE, Answers, PricingOptions, Question


class DpPricing:
    """The `Pricing` of some units of a fleet. `members` are their numbers."""

    def __init__(
        self,
        fleet: Fleet,
        members: np.ndarray,
        program: Program,
        options: PricingOptions,
        ramp_costs: RampCosts | None,
    ) -> None:
        self._fleet = fleet
        self._members = members
        self._ramp_costs = ramp_costs
        self._added = None if ramp_costs is None else ramp_costs.for_dp(program)
        budgets = budgets_of(fleet, members, program) if options.may_tighten else {}
        extras = Extras({} if self._added is None else self._added.curves, budgets)
        bounds = fleet.series(program.lower), fleet.series(program.upper)
        self._dp = DynamicProgram(
            fleet, *bounds, lambda: options.clock().check(), options.threads, extras=extras
        )
        self._is_inexact = np.array([_has_capped_award_in_ramp(unit) for unit in fleet.units])
        """[unit]: whether the DP's value may be less than the cost of its schedule."""
        self._is_inexact[list(extras.budgets)] = True

    def __call__(self, question: Question, answers: Answers) -> None:
        series = self._fleet.series
        which = question.which
        states = None
        if question.states is not None:
            states = np.full((len(self._fleet.units), self._fleet.periods), FREE, np.int8)
            states[self._members] = question.states
        cost = series(question.cost)
        if self._added is not None:
            cost = cost.copy()
            cost[:, STOP, 0] += self._added.of_first_stop
        values = self._dp.solve(cost, series(question.square), states, which, series(answers.x)).values
        if self._ramp_costs is not None and self._added is not None:
            values += self._added.when_idle
            self._ramp_costs.complete(answers.x, np.isin(np.arange(len(values)), which))
        answers.costs[which] = answers.bounds[which] = values[which]
        if len(inexact := which[self._is_inexact[which] & np.isfinite(values[which])]):
            answers.costs[inexact] = self._costs(question, answers.x, inexact)

    def _costs(self, question: Question, x: np.ndarray, units: np.ndarray) -> np.ndarray:
        """Return the costs of these units' schedules in x."""
        cost, square, own = (
            self._fleet.series(values)[units] for values in (question.cost, question.square, x)
        )
        costs = ((cost + square * own) * own).sum(axis=(1, 2))
        if self._ramp_costs is not None:
            paid = self._ramp_costs.columns
            amounts = (question.cost[paid] + question.square[paid] * x[paid]) * x[paid]
            costs += np.bincount(self._ramp_costs.units, amounts, len(self._fleet.units))[units]
        return np.asarray(costs)


def _has_capped_award_in_ramp(unit: Unit) -> bool:
    """Return whether the DP values an award as if no ramp held it.

    That gives a valid bound, and a feasible schedule.
    """
    is_held = {
        "up": unit.up_in_ramp and unit.ramp_up < inf,
        "down": unit.down_in_ramp and unit.ramp_down < inf,
    }
    return any(is_held[award.direction] and award.cap < unit.span for award in unit.awards)

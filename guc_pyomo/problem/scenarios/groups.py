"""One scenario's subproblems and lazy rows, as they appear in the Problem that joins all the scenarios."""

from collections.abc import Sequence

import numpy as np

from guc_pyomo.problem.lazy import LazyRows
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.growth import Growth
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import Answers, Group, Offers, Pricing, PricingOptions, Question


class ScenarioGroup(Group):
    """A group whose columns and subproblems have higher numbers, and whose costs have a weight."""

    def __init__(
        self, group: Group, part: Problem, weight: float, first_column: int, first_member: int
    ) -> None:
        """`part` is the scenario's own Problem, to which `group` belongs."""
        self._group = group
        self._system = part.system
        self._weight = weight
        self._columns = slice(first_column, first_column + part.subproblems.width)
        self._members = slice(first_member, first_member + part.subproblems.count)
        self.members = group.members + first_member
        self.names = group.names
        self.capacities = group.capacities
        self.columns = group.columns._replace(
            numbers=group.columns.numbers + first_column, owner=group.columns.owner + first_member
        )
        self.decisions = group.decisions._replace(
            columns=group.decisions.columns + first_column, owner=group.decisions.owner + first_member
        )
        self.is_quick = group.is_quick
        self.is_quick_if_relaxed = group.is_quick_if_relaxed
        self.constraints = group.constraints

    def pricing(self, program: Program, options: PricingOptions) -> Pricing:
        own_pricing = self._group.pricing(self._system, options)
        columns = self._columns
        members = self._members

        def answer(question: Question, answers: Answers) -> None:
            own = question._replace(
                which=question.which - members.start,
                cost=question.cost[columns] / self._weight,
                square=question.square[columns] / self._weight,
            )
            own_pricing(own, Answers(answers.x[columns], answers.costs[members], answers.bounds[members]))
            answers.costs[question.which] *= self._weight
            answers.bounds[question.which] *= self._weight

        return answer

    def offers(self, program: Program) -> Offers | None:
        offers = self._group.offers(self._system)
        if offers is None:
            return None
        return Offers(
            offers.owner + self._members.start,
            offers.columns + self._columns.start,
            offers.sizes,
            offers.prices * self._weight,
        )

    def narrow_to_states(self, lower: np.ndarray, upper: np.ndarray, states: np.ndarray) -> None:
        self._group.narrow_to_states(lower[self._columns], upper[self._columns], states)


class ScenarioLazyRows(LazyRows):
    """Says what kinds of lazy rows the scenarios have. Each scenario's own Problem brings its rows in."""

    def __init__(self, parts: Sequence[Problem]) -> None:
        families = [family for part in parts for family in part.lazy]
        self.adds_rows = any(family.adds_rows for family in families)
        self.adds_costs = any(family.adds_costs for family in families)
        self.is_soft = any(family.is_soft for family in families)

    def separate(self, x: np.ndarray, duals: np.ndarray | None, is_schedule: bool, growth: Growth) -> None:
        raise TypeError("the lazy rows of joined scenarios are brought in by JoinedProblem.tightened")

"""All the groups of subproblems as one, so that an algorithm never asks what kind of subproblem it has."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from guc_pyomo.errors import Infeasible
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import (
    FREE,
    NO_PERIOD,
    Answers,
    Decisions,
    Group,
    PricingOptions,
    Question,
    Role,
)

SYSTEM = -1
"""The owner of a column that belongs to no subproblem."""


def _joined_decisions(groups: Sequence[Group], periods: int) -> Decisions:
    """The decisions of all the groups, sorted by subproblem."""
    # The empty start gives the arrays their shapes and types when there is no group.
    empty = Decisions(np.zeros((0, periods), int), np.zeros((0, periods)), np.zeros(0, int), np.zeros(0, str))
    joined = Decisions(*map(np.concatenate, zip(empty, *(group.decisions for group in groups), strict=True)))
    order = np.argsort(joined.owner, kind="stable")
    return Decisions(*(array[order] for array in joined))


class Subproblems:
    """The groups' descriptions joined into arrays by column, by subproblem and by decision.

    Arrays by column have the `width` that the system had when it was compiled. Columns that lazy rows add
    later belong to no subproblem.
    """

    def __init__(self, groups: Sequence[Group], width: int, periods: int) -> None:
        self.groups = tuple(groups)
        self.width = width
        self.periods = periods
        self.count = sum(len(group.members) for group in groups)
        self.owner = np.full(width, SYSTEM)
        self.role = np.full(width, Role.OTHER, np.int8)
        self.period = np.full(width, NO_PERIOD)
        """`owner`, `role` and `period` are by column."""
        self.capacities = np.zeros(self.count)
        self.names = np.full(self.count, "", object)
        self.group_of = np.zeros(self.count, int)
        """`capacities`, `names` and `group_of` are by subproblem."""
        for k, group in enumerate(groups):
            index = group.columns.numbers
            members = group.members
            self.owner[index], self.role[index], self.period[index] = group.columns[1:]
            self.capacities[members] = group.capacities
            self.names[members] = group.names
            self.group_of[members] = k

        self.decisions = _joined_decisions(groups, periods)
        """In the order of their subproblems."""
        self._decisions_of = [
            np.flatnonzero(self.group_of[self.decisions.owner] == k) for k in range(len(groups))
        ]

    @cached_property
    def is_quick(self) -> np.ndarray:
        """[subproblem]: whether an exact answer is so cheap that an algorithm may ask for hundreds."""
        return np.array([group.is_quick for group in self.groups], bool)[self.group_of]

    @property
    def slow_count(self) -> int:
        """How many subproblems take an LP or a MIP even for a relaxed answer."""
        return sum(len(g.members) for g in self.groups if not (g.is_quick or g.is_quick_if_relaxed))

    def free_states(self) -> np.ndarray:
        return np.full(self.decisions.columns.shape, FREE, np.int8)

    def by_group(self, states: np.ndarray) -> Iterator[tuple[Group, np.ndarray]]:
        """Each group, with its own part of an array [decision, period]."""
        return ((group, states[rows]) for group, rows in zip(self.groups, self._decisions_of, strict=True))

    def has_role(self, *roles: Role) -> np.ndarray:
        """[column]: whether it has one of these roles."""
        return np.isin(self.role, roles, kind="table")

    @cached_property
    def outputs(self) -> np.ndarray:
        """The columns that are power."""
        return np.flatnonzero(self.role == Role.OUTPUT)

    def totals(self, values: np.ndarray) -> np.ndarray:
        """[subproblem]: the sum of a vector over its columns."""
        starts = self._owner_starts
        count, length = self._equal_runs
        # The sum of a two-dimensional array is faster than `reduceat`, and the units' series are one.
        of_equal_runs = values[: count * length].reshape(count, length).sum(axis=1)
        sums = np.r_[of_equal_runs, np.add.reduceat(values[: self.width], starts[count:])]
        return np.bincount(self.owner[starts] + 1, sums, self.count + 1)[1:]

    @cached_property
    def _owner_starts(self) -> np.ndarray:
        """The columns at which the owner changes. Summing between them is faster than column by column."""
        return np.flatnonzero(np.diff(self.owner, prepend=SYSTEM - 1))

    @cached_property
    def _equal_runs(self) -> tuple[int, int]:
        """How many of the first runs have one length, and that length."""
        lengths = np.diff(self._owner_starts, append=self.width)
        return (int(np.cumprod(lengths == lengths[0]).sum()), int(lengths[0])) if len(lengths) else (0, 0)

    def any_of_each(self, by_decision: np.ndarray) -> np.ndarray:
        """[subproblem]: whether an array [decision, period] is true anywhere among its decisions."""
        return np.bincount(self.decisions.owner, by_decision.any(axis=1), self.count) > 0

    def at_decisions(self, columns: np.ndarray) -> np.ndarray:
        """[decision, period]: whether its subproblem has one of these columns in that period."""
        table = np.zeros((self.count, self.periods + 1), bool)  # the last column takes NO_PERIOD
        table[self.owner[columns], self.period[columns]] = True
        return table[self.decisions.owner, :-1]

    def at_columns(self, by_decision: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """For each of these columns: whether `by_decision` is true in its subproblem and its period."""
        table = np.zeros((self.count, self.periods + 1), bool)
        decision, t = np.nonzero(by_decision)
        table[self.decisions.owner[decision], t] = True
        return table[self.owner[columns], self.period[columns]]

    def bounds_in(self, program: Program, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each column can be while the decisions are in `states`."""
        lower = program.lower.copy()
        upper = program.upper.copy()
        columns = self.decisions.columns
        is_held = (states != FREE) & program.integer[columns]
        lower[columns[is_held]] = upper[columns[is_held]] = states[is_held]
        for group, own_states in self.by_group(states):
            group.narrow_to_states(lower, upper, own_states)
        return lower, upper

    def fixed_states(self, program: Program) -> np.ndarray:
        """The states in which the program's own bounds hold the decisions."""
        lower, upper = program.lower[self.decisions.columns], program.upper[self.decisions.columns]
        return np.where(
            (lower >= 0) & (upper == 0), 0, np.where((lower == 1) & (upper == 1), 1, FREE)
        ).astype(np.int8)


class Pricer:
    """Solves the subproblems at given prices. Each group answers for its own."""

    def __init__(self, subproblems: Subproblems, program: Program, options: PricingOptions) -> None:
        self._subproblems = subproblems
        self._pricings = [group.pricing(program, options) for group in subproblems.groups]
        self._cost, self._square = program.cost[: subproblems.width], program.square[: subproblems.width]
        self.may_relax = False
        """Whether a subproblem that is held in no state may answer by its LP relaxation."""

    def solve(
        self,
        extra_cost: np.ndarray,
        extra_square: np.ndarray | None = None,
        states: np.ndarray | None = None,
        which: np.ndarray | None = None,
    ) -> Answers:
        """Minimise each subproblem's own cost plus extra_cost x + extra_square x^2.

        The answers' `costs` leave the extra terms out, and their `bounds` include them. Both are infinite for
        a subproblem that cannot keep its `states`. With no `states`, an infeasible subproblem raises
        Infeasible. Only the subproblems in `which` are solved, by default all.
        """
        subproblems = self._subproblems
        which = np.arange(subproblems.count) if which is None else which
        cost = self._cost + extra_cost
        square = self._square if extra_square is None else self._square + extra_square
        answers = Answers(np.zeros(len(cost)), np.zeros(subproblems.count), np.zeros(subproblems.count))
        held = None if states is None else [own_states for _, own_states in subproblems.by_group(states)]
        for k, pricing in enumerate(self._pricings):
            if len(own := which[subproblems.group_of[which] == k]):
                pricing(
                    Question(own, cost, square, None if held is None else held[k], self.may_relax), answers
                )
        if states is None and np.isposinf(answers.bounds).any():
            raise Infeasible
        x = answers.x
        extra = extra_cost * x if extra_square is None else (extra_cost + extra_square * x) * x
        return answers._replace(costs=answers.costs - subproblems.totals(extra))

"""What the algorithms may ask of a group of subproblems.

A *subproblem* is a part of the model that is solved alone once the rows that link it to the system have
prices, such as one thermal unit. A *group* holds many subproblems of one kind, so that it can answer for all
of them in one vectorised call. Subproblems are numbered from 0 across all groups.

A *decision* is a series of binary columns, one for each period, such as a unit's `on`. The algorithms branch
on decisions, round them and hold them. An array of *states* is [decision, period], and holds each decision
at 1 or 0, or leaves it `FREE`. A *commitment* is such an array with nothing free.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.pool import WorkerPool
from guc_pyomo.solvers.program import Program, Rows

FREE = -1
"""In an array of states: this decision may be 0 or 1 in this period."""

NO_PERIOD = -1
"""The period of a column that belongs to the whole horizon."""


class Role(IntEnum):
    """What a column means, as far as an algorithm needs to know."""

    OTHER = 0
    OUTPUT = 1
    """Power, in MW."""
    RESERVE = 2
    """The total reserve in one direction, in MW."""
    AWARD = 3
    """The part of a total reserve that goes to one reserve product, in MW."""
    DECISION = 4
    TRANSITION = 5
    """A binary that follows from the decisions, such as a start."""
    COST = 6
    """An amount of money. It may be given a price, but no quadratic penalty."""


class OwnedColumns(NamedTuple):
    """The columns of a group's subproblems. Each array has one entry for each column."""

    numbers: np.ndarray
    """The column's number in the program."""
    owner: np.ndarray
    """The number of the column's subproblem."""
    role: np.ndarray
    period: np.ndarray
    """Counted from 0, or NO_PERIOD."""


class Decisions(NamedTuple):
    """The binary series that the algorithms round, hold and branch on."""

    columns: np.ndarray
    """[decision, period]"""
    sizes: np.ndarray
    """[decision, period]: the MW that the decision switches."""
    owner: np.ndarray
    """[decision]: its subproblem."""
    kind: np.ndarray
    """[decision]: a name, such as "on". Decisions of one kind and size can stand in for each other."""


class Offers(NamedTuple):
    """A rough supply curve for the merit order: blocks of MW at a price, with no link between periods."""

    owner: np.ndarray
    """[offer]: its subproblem."""
    columns: np.ndarray
    """[offer, period]: the output that it supplies."""
    sizes: np.ndarray
    """[offer, period, block]: in MW."""
    prices: np.ndarray
    """[offer, period, block]: the cost of a MW over the period. The cheapest block comes first."""


class OutputRange(NamedTuple):
    """A range of power to which a heuristic narrows the subproblems, which makes its MIP smaller.

    A group is given arrays by column, and reads only the entries of its outputs.
    """

    low: np.ndarray
    high: np.ndarray


class Answers(NamedTuple):
    """The subproblems' best answers to some prices."""

    x: np.ndarray
    """Zero outside the columns of the subproblems that were solved."""
    costs: np.ndarray
    """[subproblem]: the cost of its schedule."""
    bounds: np.ndarray
    """[subproblem]: a lower bound on its optimum. Like the cost, it is infinite if there is no schedule."""


class Question(NamedTuple):
    """A request to minimise cost x + square x^2 over each of some subproblems. Both vectors are by column."""

    which: np.ndarray
    """The subproblems, all of one group."""
    cost: np.ndarray
    square: np.ndarray
    states: np.ndarray | None
    """[decision, period], for the group's own decisions only. None leaves them all free."""
    may_relax: bool
    """Whether the answer of an LP relaxation will do. Its bound is valid too, and it is much faster."""


Pricing = Callable[[Question, Answers], None]
"""Writes the answers to a question. It may keep a solver's state between calls."""


class PricingOptions(NamedTuple):
    clock: Callable[[], Clock]
    """Returns the clock that is in force. It is a function because the clock changes during a solve."""
    accuracy: float
    """The relative gap to which a subproblem has to be solved."""
    new_pool: Callable[[], WorkerPool]
    """Returns a pool on the solve's executor, if it has one. The pool is closed when the solve ends."""
    threads: int
    """The most cores to use at once, unless an executor is given."""
    checks_solvers: bool = False
    """Whether every answer of a subproblem's own solver is compared with that of its MIP."""
    may_tighten: bool = True
    """Whether a subproblem may also keep linking rows that bear on it alone, such as a unit's budgets."""


class SolverChoice(NamedTuple):
    """What solves one subproblem, in words."""

    solver: str
    reason: str


class StateLimits(Protocol):
    """What a capacity cut needs to know: the most that each subproblem can give in each operating state.

    In each period, each subproblem is in exactly one of a few operating states, such as off, just started, or
    running freely. These are finer than the 0 and 1 in an array of states.
    """

    def columns(self, t: int) -> np.ndarray:
        """[subproblem, k]: the columns of period t that `most` accounts for."""

    def shares(self, t: int, x: np.ndarray) -> np.ndarray:
        """[subproblem, state]: how far a fractional solution is in each state. Each row sums to 1."""

    def most(self, t: int, entries: np.ndarray) -> np.ndarray:
        """[subproblem, state]: the largest value of `entries` x `columns(t)` that the state allows."""

    def linear_form(self, t: int, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Write a value for each [subproblem, state] as a linear expression in the program's columns.

        For any schedule, the expression is the sum of the values of the states that the subproblems are in.
        Returns its columns, coefficients and constant.
        """


class Group(ABC):
    """Subproblems of one kind. A new kind sets the attributes below and implements `pricing`.

    The other methods have defaults, which suit subproblems whose rows are all in `stated_rows`.
    """

    members: np.ndarray
    """The numbers of its subproblems, in rising order."""
    names: Sequence[str]
    """[member]: as a message would call it, such as "unit Coal"."""
    capacities: np.ndarray
    """[member]: its size in MW."""
    columns: OwnedColumns
    decisions: Decisions

    is_quick: bool = False
    """Whether an exact answer is so cheap that an algorithm may ask for hundreds of them."""
    is_quick_if_relaxed: bool = False
    """Whether that is so of an answer to a question that `may_relax`."""
    stated_rows: Rows = Rows.stack([], 0)
    """The subproblems' own rows, where they were compiled from the model."""
    constraints: Sequence[Any] = ()
    """The Pyomo constraint behind each of `stated_rows`."""

    # Compiling

    def prepared(self, program: Program) -> Program:
        """The program with what the subproblems' own rows imply for their columns' bounds and types."""
        return program

    def without_unused(self, program: Program, is_used: np.ndarray) -> Program:
        """The program with optional columns held at zero where no row and no cost has a use for them."""
        return program

    # Answers to prices

    @abstractmethod
    def pricing(self, program: Program, options: PricingOptions) -> Pricing:
        """A solver for the subproblems, within the program's bounds."""

    def solvers(self, program: Program) -> list[SolverChoice]:
        """Return what solves each member, and why."""
        return [SolverChoice("", "")] * len(self.members)

    @property
    def is_ready(self) -> bool:
        """False while answers are still far slower than they will be, as during a compilation."""
        return True

    def offers(self, program: Program) -> Offers | None:
        """The subproblems' supply curves. If None, they give no power in the merit order."""
        return None

    # Rows

    def with_own_rows(self, program: Program, states: np.ndarray, outputs: OutputRange | None) -> Program:
        """The program with the rows that are not in `stated_rows`, and any further columns that they need.

        The program's bounds already hold the decisions in `states`. A subproblem with no free decision may
        have its power narrowed to `outputs`.
        """
        return program

    def complete(self, x: np.ndarray) -> None:
        """Set, in place, the columns of a schedule that follow from its decisions and outputs."""
        return

    # Limits by state

    def narrow_to_states(self, lower: np.ndarray, upper: np.ndarray, states: np.ndarray) -> None:
        """Narrow the columns' bounds, in place, to what they can be with the decisions in these states."""
        return

    def state_limits(self, program: Program) -> StateLimits | None:
        """The limits for capacity cuts. If None, a cut treats the group's columns as continuous."""
        return None

    def why_held(self, states: np.ndarray, t: int, state: int) -> str:
        """For a message about infeasibility: which members are held in this state in period t, and why."""
        return ""

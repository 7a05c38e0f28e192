"""Solvers that take the place of one block's MIP, and the checks on those that a user has written.

A bound is valid only if every answer is optimal, which cannot be proved without solving the MIP. So each
answer is checked for feasibility and against the solver's earlier answers. A sample of them, which
grows ever thinner, is checked against the MIP too.
"""

from abc import ABC, abstractmethod
from collections import deque
from math import inf

import numpy as np

from guc_pyomo.errors import ModelError
from guc_pyomo.solvers.block import BlockAnswer
from guc_pyomo.solvers.knapsack import Knapsack
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import FREE, SolverChoice

TOLERANCE = 1e-5
"""By how much an answer may miss a row or a bound."""
ROUNDING = 1e-6
"""The share of a cost's size by which an answer may be dearer than another, and still count as optimal."""
REMEMBERED = 20
"""How many of a solver's last answers each new one is compared with."""


class OwnSolver(ABC):
    """Its vectors are by the block's own columns, in rising order."""

    choice: SolverChoice

    @abstractmethod
    def solve(self, cost: np.ndarray, held: np.ndarray) -> BlockAnswer | None:
        """Minimise a linear cost, with each column `held` at 0 or 1 or left FREE.

        Returns None to leave this question to the MIP.
        """

    def needs_check(self, is_asked_for: bool, may_sample: bool) -> bool:
        """Return whether the last answer is to be compared with the MIP's, on request or as a sample."""
        return False

    def check(self, cost: np.ndarray, own: BlockAnswer, other: BlockAnswer, source: str) -> None:
        """Raise ModelError if another feasible answer, which came from `source`, is cheaper than its own."""
        return


def answer_of(cost: np.ndarray, x: np.ndarray | None) -> BlockAnswer:
    """Return an optimal x as an answer. None stands for an infeasible block."""
    value = inf if x is None else float(cost @ x)
    return BlockAnswer(np.zeros(len(cost)) if x is None else x, value, value)


class KnapsackSolver(OwnSolver):
    choice = SolverChoice("knapsack DP", "it is one inequality over binaries, with small whole weights")

    def __init__(self, knapsack: Knapsack, block: Program) -> None:
        self._knapsack = knapsack
        self._block = block

    def solve(self, cost: np.ndarray, held: np.ndarray) -> BlockAnswer:
        lower = np.maximum(self._block.lower, held == 1)
        upper = np.minimum(self._block.upper, held != 0)
        return answer_of(cost, self._knapsack.solve(cost, lower, upper))


class UsersSolver(OwnSolver):
    """A solver that is not taken on trust. `labels` has the constraint behind each of the rows."""

    def __init__(self, name: str, block: Program, labels: list[object]) -> None:
        self.name = name
        """As a message begins, such as "the solver of subproblem 3"."""
        self.block = block
        self._labels = labels
        self._earlier = deque[np.ndarray](maxlen=REMEMBERED)
        self._answer_count = 0
        self._next_check = 1

    def checked(self, cost: np.ndarray, held: np.ndarray, x: np.ndarray) -> BlockAnswer:
        """Return the answer x, which has to keep the block's bounds. Raises ModelError if it is faulty."""
        block = self.block
        if len(broken := np.flatnonzero(~(block.rows.excess(x) <= TOLERANCE))):
            name = getattr(self._labels[broken[0]], "name", "of the subproblem")
            raise ModelError(f"{self.name} gave values that break the constraint {name}")
        answer = answer_of(cost, x)
        if self._earlier:
            earlier = np.array(self._earlier)
            is_allowed = ((held == FREE) | (earlier == held)).all(axis=1)
            cheapest = np.where(is_allowed, earlier @ cost, inf).argmin()
            if is_allowed[cheapest]:
                self.check(cost, answer, answer_of(cost, earlier[cheapest]), "one of its own earlier answers")
        self._earlier.append(x)
        return answer

    def is_out_of_domain(self, x: np.ndarray) -> np.ndarray:
        """Return [column]: whether x is outside its bounds, or is not whole where it has to be."""
        block = self.block
        is_within = (block.lower - TOLERANCE <= x) & (x <= block.upper + TOLERANCE)
        return np.asarray(~is_within | (block.integer & (np.abs(x - x.round()) > TOLERANCE)))

    def needs_check(self, is_asked_for: bool, may_sample: bool) -> bool:
        self._answer_count += 1
        is_sampled = may_sample and self._answer_count >= self._next_check
        if is_sampled:
            self._next_check = 10 * self._answer_count
        return is_asked_for or is_sampled

    def check(self, cost: np.ndarray, own: BlockAnswer, other: BlockAnswer, source: str) -> None:
        size = np.abs(cost) @ np.maximum(np.abs(own.x), np.abs(other.x)) + self.block.price
        if own.value > other.value + ROUNDING * size:
            found = "no solution" if own.value == inf else f"a solution that costs {own.value:.10g}"
            raise ModelError(
                f"{self.name} is not exact: it gave {found}, and {source} costs {other.value:.10g}. "
                "It has to give the optimum for costs of any sign, or else no bound would be valid"
            )

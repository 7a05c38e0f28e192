"""The general kind of subproblem: a block of compiled rows, which HiGHS solves as a small MIP."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.solvers.block import BlockAnswer, BlockRequest
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.ranges import with_implied_ranges
from guc_pyomo.subproblems.group import (
    FREE,
    Answers,
    Decisions,
    Group,
    OwnedColumns,
    Pricing,
    PricingOptions,
    Question,
)
from guc_pyomo.subproblems.workers import BlockWorkers

log = logging.getLogger("guc_pyomo")

OwnSolver = Callable[[np.ndarray, np.ndarray], np.ndarray | None]
"""A component's own solver for one block.

It takes the linear costs of the block's columns and the states of its decisions. It returns the optimal
values of the columns, or None if the block is infeasible in those states.
"""


class MipBlock(NamedTuple):
    """One subproblem's own rows, over the columns of the whole program."""

    rows: Rows
    constraints: list[Any]
    """The Pyomo constraint behind each row."""
    reason: str = ""
    """For the log: why the block's faster solver cannot be used, such as "its block was edited"."""
    own_solver: OwnSolver | None = None


class MipBlocks(Group):
    """A group of MIP blocks. Nothing is assumed about them beyond their rows."""

    def __init__(
        self,
        blocks: dict[int, MipBlock],
        names: Sequence[str],
        capacities: np.ndarray,
        columns: OwnedColumns,
        decisions: Decisions,
    ) -> None:
        """The keys of `blocks` are the subproblems' numbers, in rising order."""
        self.blocks = blocks
        self.members = np.array(list(blocks), dtype=int)
        self.names = names
        self.capacities = capacities
        self.columns = columns
        self.decisions = decisions
        width = max(block.rows.matrix.shape[1] for block in blocks.values())
        self.stated_rows = Rows.stack([block.rows for block in blocks.values()], width)
        self.constraints = [constraint for block in blocks.values() for constraint in block.constraints]
        self.is_quick = all(block.own_solver is not None for block in blocks.values())

    def pricing(self, program: Program, options: PricingOptions) -> Pricing:
        for name, block in zip(self.names, self.blocks.values(), strict=True):
            if block.reason:
                log.info("%s is solved as a MIP block: %s", name[0].upper() + name[1:], block.reason)
        return _BlockPricing(self, program, options)


def _block_program(group: MipBlocks, program: Program, columns: dict[int, np.ndarray], i: int) -> Program:
    """Return subproblem i's own rows and columns as a program."""
    return with_implied_ranges(program.part(group.blocks[i].rows, columns[i]))


class _BlockPricing:
    """Answers prices by a block's own solver if it has one and the cost is linear, and otherwise by HiGHS."""

    def __init__(self, group: MipBlocks, program: Program, options: PricingOptions) -> None:
        self._group = group
        self._model_square = program.square
        self._columns = {i: np.sort(group.columns.numbers[group.columns.owner == i]) for i in group.blocks}
        self._workers = BlockWorkers(partial(_block_program, group, program, self._columns), options)

    def __call__(self, question: Question, answers: Answers) -> None:
        found = {}
        requests = {}
        for i in question.which.tolist():
            own_solver = self._group.blocks[i].own_solver
            columns = self._columns[i]
            if own_solver is not None and not question.square[columns].any():
                cost = question.cost[columns]
                x = own_solver(cost, self._states(i, question))
                value = inf if x is None else float(cost @ x)
                found[i] = BlockAnswer(np.zeros(len(cost)) if x is None else x, value, value)
            else:
                requests[i] = self._request(i, question)
        for i, answer in (found | self._workers.solve(requests)).items():
            answers.x[self._columns[i]], answers.costs[i], answers.bounds[i] = answer

    def _states(self, i: int, question: Question) -> np.ndarray:
        """[decision, period]: the states of subproblem i's decisions."""
        decisions = self._group.decisions
        states = np.full(decisions.columns.shape, FREE) if question.states is None else question.states
        return np.asarray(states[decisions.owner == i])

    def _request(self, i: int, question: Question) -> BlockRequest:
        """The question for subproblem i alone, in the numbering of its own columns."""
        decisions = self._group.decisions
        columns = self._columns[i]
        states = self._states(i, question)
        places = np.searchsorted(columns, decisions.columns[decisions.owner == i])
        held = dict(zip(places[states != FREE].tolist(), states[states != FREE].tolist(), strict=True))
        # A square beyond the model's own is a penalty of the augmented Lagrangian, which needs no bound.
        has_penalty = bool((question.square[columns] > self._model_square[columns]).any())
        may_relax = question.may_relax and question.states is None
        return BlockRequest(question.cost[columns], question.square[columns], held, has_penalty, may_relax)

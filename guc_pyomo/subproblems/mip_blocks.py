"""The general kind of subproblem: a block of compiled rows, which HiGHS solves as a small MIP."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from guc_pyomo.solvers.block import BlockRequest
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
    SolverChoice,
)
from guc_pyomo.subproblems.own_solvers import OwnSolver
from guc_pyomo.subproblems.workers import BlockWorkers

log = logging.getLogger("guc_pyomo")

MOST_SAMPLES = 4
"""The most answers to one question that are checked by a MIP without being asked. Each costs a slow solve."""


class MipBlock(NamedTuple):
    """One subproblem's own rows, over the columns of the whole program."""

    rows: Rows
    constraints: list[Any]
    """The Pyomo constraint behind each row."""
    reason: str = ""
    """For the log: why the block's faster solver cannot be used, such as "its block was edited"."""
    own_solver: OwnSolver | None = None


def by_kind_of_solver(blocks: dict[int, MipBlock]) -> list[dict[int, MipBlock]]:
    """Divide blocks into those that need a MIP and the rest, since a group is quick only as a whole."""
    kinds = ({i: b for i, b in blocks.items() if (b.own_solver is None) == needs} for needs in (True, False))
    return [alike for alike in kinds if alike]


class MipBlocks(Group):
    """A group of MIP blocks. Nothing is assumed about them beyond their rows."""

    has_tight_relaxation = False
    """Whether the blocks' LP relaxations are so nearly exact that they may answer if `may_relax` is set."""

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

    def solvers(self, program: Program) -> list[SolverChoice]:
        return [
            SolverChoice("HiGHS", block.reason or "it has no faster solver")
            if block.own_solver is None
            else block.own_solver.choice
            for block in self.blocks.values()
        ]


def _block_program(group: MipBlocks, program: Program, columns: dict[int, np.ndarray], i: int) -> Program:
    """Return subproblem i's own rows and columns as a program."""
    return with_implied_ranges(program.part(group.blocks[i].rows, columns[i]))


class _BlockPricing:
    """Answers prices by a block's own solver if it has one and the cost is linear, and otherwise by HiGHS."""

    def __init__(self, group: MipBlocks, program: Program, options: PricingOptions) -> None:
        self._group = group
        self._model_square = program.square
        self._is_binary = program.integer & (program.lower >= 0) & (program.upper <= 1)
        self._may_relax = group.has_tight_relaxation and not group.is_quick
        self._checks_solvers = options.checks_solvers
        self._columns = {i: np.sort(group.columns.numbers[group.columns.owner == i]) for i in group.blocks}
        self._decisions = {i: np.flatnonzero(group.decisions.owner == i) for i in group.blocks}
        self._places = {
            i: np.searchsorted(self._columns[i], group.decisions.columns[own])
            for i, own in self._decisions.items()
        }
        """For each block, [decision, period]: the decision's place among the block's columns."""
        self._workers = BlockWorkers(partial(_block_program, group, program, self._columns), options)

    def __call__(self, question: Question, answers: Answers) -> None:
        found = {}
        requests = {}
        for i in question.which.tolist():
            own_solver = self._group.blocks[i].own_solver
            held = np.full(len(self._columns[i]), FREE)
            if question.states is not None:
                held[self._places[i]] = question.states[self._decisions[i]]
            request = self._request(i, question, held)
            if own_solver is None or request.square.any():
                requests[i] = request
                continue
            if (answer := own_solver.solve(request.cost, held)) is not None:
                found[i] = answer
            if answer is None or own_solver.needs_check(self._checks_solvers, len(requests) < MOST_SAMPLES):
                requests[i] = request
        for i, answer in self._workers.solve(requests).items() if requests else ():
            if i in found and (own_solver := self._group.blocks[i].own_solver) is not None:
                own_solver.check(requests[i].cost, found[i], answer, "the solution of its MIP")
            found.setdefault(i, answer)
        for i, answer in found.items():
            answers.x[self._columns[i]], answers.costs[i], answers.bounds[i] = answer

    def _request(self, i: int, question: Question, held: np.ndarray) -> BlockRequest:
        """Return the question for subproblem i alone, in the numbering of its own columns."""
        columns = self._columns[i]
        places = np.flatnonzero(held != FREE)
        cost = question.cost[columns]
        square = question.square[columns]
        # A square beyond the model's own is a penalty of the augmented Lagrangian, which needs no bound.
        has_penalty = bool((square > self._model_square[columns]).any())
        may_relax = question.may_relax and question.states is None and self._may_relax
        if not may_relax:  # a binary equals its square
            cost = cost + square * self._is_binary[columns]
            square = square * ~self._is_binary[columns]
        fixed = dict(zip(places.tolist(), held[places].tolist(), strict=True))
        return BlockRequest(cost, square, fixed, has_penalty, may_relax)

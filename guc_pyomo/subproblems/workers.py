"""Solve MIP blocks in this process, or on workers that keep the blocks between calls."""

from collections.abc import Callable
from functools import partial
from math import inf

from guc_pyomo.processes.clock import Clock
from guc_pyomo.processes.executors import can_start_processes
from guc_pyomo.solvers.block import BlockAnswer, BlockRequest, BlockSolver
from guc_pyomo.solvers.program import Program
from guc_pyomo.subproblems.group import PricingOptions

PATIENCE = 3.0
"""The seconds of solving in this process after which local worker processes are started.

Starting them takes about as long, so a smaller value would slow down short solves.
"""
MOST_NODES = 1000
"""For each solve of a block. One hard block would otherwise hold up every iteration."""


class BlockWorkers:
    """Solves the blocks of one group. With no executor, it starts local processes once that would pay."""

    def __init__(self, program_of: Callable[[int], Program], options: PricingOptions) -> None:
        """`program_of` is given a subproblem's number, and states its block. It is called once for each."""
        self._program_of = program_of
        self._options = options
        self._pool = options.new_pool()
        self._stated = set[int]()
        may_start_processes = options.threads > 1 and can_start_processes()
        self._seconds_until_workers = PATIENCE if may_start_processes else inf

    def solve(self, requests: dict[int, BlockRequest]) -> dict[int, BlockAnswer]:
        """Return the answer to each subproblem's request."""
        clock = self._options.clock()
        if self._seconds_until_workers < 0 and len(requests) > 1:
            self._pool.cores = self._options.threads
            self._seconds_until_workers = inf
        for i in sorted(requests.keys() - self._stated):
            self._pool.hold(i, partial(_new_solver, self._program_of(i), self._options.accuracy))
            self._stated.add(i)
        began = clock.elapsed
        arguments = {i: (request,) for i, request in requests.items()}
        answers = self._pool.call(_solve, clock, arguments, is_repeated=False)
        self._seconds_until_workers -= clock.elapsed - began
        return answers


def _new_solver(program: Program, accuracy: float, clock: Clock) -> BlockSolver:
    return BlockSolver(program, accuracy, MOST_NODES)


def _solve(solver: BlockSolver, clock: Clock, request: BlockRequest) -> BlockAnswer:
    return solver.solve(request, clock)

"""A small MIP that is solved many times with different costs, as a Lagrangian subproblem is.

The LP relaxation is solved first, from the last basis. It is often integral, which saves the far slower
branch and bound. Squared costs are approximated by tangents (see `tangents.py`).
"""

from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.errors import SolverError
from guc_pyomo.processes.clock import Clock, Stopped
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Solution, Status

NO_LIMIT = 2**31 - 1
TANGENT_ROUNDS = 8
"""The most solves of the LP while tangents are added. The MIP gets at least as many. More rounds give a
tighter bound, and take longer.
"""
TANGENTS = 10
"""The tangents that each square starts with. More of them save rounds, and make every LP larger."""
# These models are small and nearly integral, so HiGHS's heuristics only cost time.
OPTIONS = dict.fromkeys(
    [f"mip_heuristic_run_{name}" for name in ("feasibility_jump", "rins", "rens", "root_reduced_cost")], False
)


class BlockRequest(NamedTuple):
    cost: np.ndarray
    square: np.ndarray
    held: dict[int, int]
    """Columns to fix, and their values."""
    rough: bool = False
    """Whether to add no further tangents to the squared costs. That suffices if no bound is needed."""
    relaxed: bool = False
    """Whether to solve only the LP relaxation."""


class BlockAnswer(NamedTuple):
    x: np.ndarray
    value: float
    bound: float
    """Infinite, like the value, if there is no solution."""


class BlockSolver:
    """Keeps its LP, with its basis and tangents, for as long as only the linear costs change."""

    def __init__(self, program: Program, accuracy: float, most_nodes: int = NO_LIMIT) -> None:
        """A search that has a solution stops after `most_nodes`. Its bound is then weaker, but valid."""
        self._most_nodes = most_nodes
        self._program = program
        self._accuracy = accuracy
        self._kept: tuple[BlockRequest, Highs] | None = None

    def solve(self, request: BlockRequest, clock: Clock) -> BlockAnswer:
        program = self._program.replace(cost=request.cost, square=request.square)
        infeasible = BlockAnswer(np.zeros(program.width), inf, inf)
        if any(
            not program.lower[column] <= value <= program.upper[column]
            for column, value in request.held.items()
        ):
            return infeasible
        highs = self._solver(program, request)
        highs.set_mixed(False)
        for count in range(2 * TANGENT_ROUNDS):
            solution = self._solve_once(highs, clock)
            if solution.status is Status.INFEASIBLE:
                return infeasible
            optimum = _optimum(solution)
            x = np.where(program.integer, np.round(optimum), optimum)
            may_refine = not request.rough and count % TANGENT_ROUNDS < TANGENT_ROUNDS - 1
            if may_refine and highs.refine(self._accuracy * program.price * (np.abs(x).sum() + 1)):
                continue
            if request.relaxed:
                return BlockAnswer(optimum, solution.value, solution.bound)
            if highs.mixed or np.abs(x - optimum).max(initial=0.0) < 1e-7:
                break
            highs.set_mixed(True)
        return BlockAnswer(x, program.value(x), solution.bound)

    def _solve_once(self, highs: Highs, clock: Clock) -> Solution:
        highs.set_options(mip_max_nodes=self._most_nodes)
        solution = highs.solve(clock)
        if solution.status is not Status.UNFINISHED or not highs.mixed or self._most_nodes == NO_LIMIT:
            return solution
        clock.check()
        if solution.x is not None:
            return replace(solution, status=Status.OPTIMAL)
        highs.set_options(mip_max_nodes=NO_LIMIT)
        return highs.solve(clock)

    def _solver(self, program: Program, request: BlockRequest) -> Highs:
        """The last solver with new costs, or a new solver if the squares or the fixed columns differ."""
        if self._kept is not None:
            before, highs = self._kept
            if before.held == request.held and np.array_equal(before.square, request.square):
                highs.set_costs(request.cost)
                return highs
        held = program.fixed(np.array(list(request.held), dtype=int), list(request.held.values()))
        highs = Highs(held, mip_rel_gap=self._accuracy / 10, mip_abs_gap=0.0, **OPTIONS)
        highs.spread_tangents(TANGENTS)
        self._kept = request, highs
        return highs


def _optimum(solution: Solution) -> np.ndarray:
    if solution.status is Status.UNBOUNDED:
        raise SolverError("a subproblem is unbounded")
    if solution.status is not Status.OPTIMAL or solution.x is None:
        raise Stopped
    return solution.x

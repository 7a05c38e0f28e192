"""A small MIP that is solved again and again with other costs."""

from math import inf
from typing import NamedTuple

import numpy as np

from guc_pyomo.errors import SolverError
from guc_pyomo.solvers.clock import Clock, Stopped
from guc_pyomo.solvers.highs import Highs
from guc_pyomo.solvers.program import Program, Status

ROUNDS = 8
TANGENTS = 10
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
    """Whether the first tangents will do, as they will where no bound is wanted."""
    relaxed: bool = False
    """Whether the LP relaxation's answer will do."""


class BlockAnswer(NamedTuple):
    x: np.ndarray
    value: float
    bound: float
    """Infinite, like the value, if there is no solution."""


class BlockSolver:
    """Keeps its LP, with its basis and tangents, for as long as only the linear costs change."""

    def __init__(self, program: Program, accuracy: float) -> None:
        self._program, self._accuracy = program, accuracy
        self._kept: tuple[BlockRequest, Highs] | None = None

    def copy(self) -> "BlockSolver":
        """Without the solver's state, so that it can be pickled."""
        return BlockSolver(self._program, self._accuracy)

    def solve(self, terms: BlockRequest, clock: Clock) -> BlockAnswer:
        program = self._program.replace(cost=terms.cost, square=terms.square)
        nothing = BlockAnswer(np.zeros(program.width), inf, inf)
        if any(
            not program.lower[column] <= value <= program.upper[column]
            for column, value in terms.held.items()
        ):
            return nothing
        highs = self._solver(program, terms)
        highs.set_mixed(False)
        for count in range(2 * ROUNDS):
            solution = highs.solve(clock)
            if solution.status is Status.INFEASIBLE:
                return nothing
            if solution.status is Status.UNBOUNDED:
                raise SolverError("a subproblem is unbounded")
            if solution.status is not Status.OPTIMAL or solution.x is None:
                raise Stopped
            x = np.where(program.integer, np.round(solution.x), solution.x)
            if (
                not terms.rough
                and count % ROUNDS < ROUNDS - 1
                and highs.refine(self._accuracy * program.price * (np.abs(x).sum() + 1))
            ):
                continue
            if terms.relaxed:
                return BlockAnswer(solution.x, solution.value, solution.bound)
            if highs.mixed or np.abs(x - solution.x).max(initial=0.0) < 1e-7:
                break
            highs.set_mixed(True)
        return BlockAnswer(x, program.value(x), solution.bound)

    def _solver(self, program: Program, terms: BlockRequest) -> Highs:
        if self._kept is not None:
            before, highs = self._kept
            if before.held == terms.held and np.array_equal(before.square, terms.square):
                highs.set_costs(terms.cost)
                return highs
        held = program.fixed(np.array(list(terms.held), dtype=int), list(terms.held.values()))
        highs = Highs(held, mip_rel_gap=self._accuracy / 10, mip_abs_gap=0.0, **OPTIONS)
        highs.spread_tangents(TANGENTS)
        self._kept = terms, highs
        return highs

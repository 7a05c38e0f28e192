"""A user's Python function in place of a subproblem's MIP.

The function is given the cost of each variable, and returns the optimal values. It needs to know nothing of
branching: a binary that has to be 1 or 0 is given a cost so low or so high that any optimum has it so.
"""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.expr import identify_variables

from guc_pyomo.errors import ModelError
from guc_pyomo.solvers.block import BlockAnswer
from guc_pyomo.solvers.program import Program
from guc_pyomo.solvers.ranges import with_implied_ranges
from guc_pyomo.subproblems.group import FREE, SolverChoice
from guc_pyomo.subproblems.own_solvers import TOLERANCE, UsersSolver

ByVariable = dict[str, dict[Any, float]]
"""A number for each member of each Var: by the Var's name, and then by the member's index."""
SubproblemFunction = Callable[[ByVariable], Mapping[str, Mapping[Any, float]] | None]

NUMBERS = (int, float, np.bool_, Real)
MOST_PUSH = 1e6
"""The cost that holds a binary is at most this many times the largest other one, to keep their digits."""


class FunctionSolver(UsersSolver):
    """`variables` and `scales` are by column of the block. A variable is its column times its scale."""

    def __init__(
        self,
        function: SubproblemFunction,
        subproblem: str,
        block: Program,
        constraints: list[Any],
        variables: list[Any],
        scales: np.ndarray,
    ) -> None:
        super().__init__(f"the solver of {subproblem}", block, constraints)
        title = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
        self.choice = SolverChoice(f"function {title}", "you gave it")
        self._function = function
        self._scales = scales
        constants = _constants_among(constraints, variables)
        self._variables = [*variables, *constants]
        self._fixed = np.array(
            [variable.value if variable.fixed else np.nan for variable in constants], float
        )
        """For each variable that has no column: its fixed value, or NaN if its coefficients are all zero."""
        self._is_binary = np.array([v is not None and v.is_binary() for v in self._variables], bool)
        self._places: dict[str, dict[Any, int]] = {}
        home = common_block([variable for variable in self._variables if variable is not None])
        for place, variable in enumerate(self._variables):
            if variable is not None:
                name = variable.parent_component().getname(True, relative_to=home)
                self._places.setdefault(name, {})[variable.index()] = place
        lower, upper = with_implied_ranges(block.replace(implied=None)).ranges()
        self._widths = upper - lower
        self._bounded_at = np.where(block.integer & (block.lower == block.upper), block.lower, np.nan)

    def solve(self, cost: np.ndarray, held: np.ndarray) -> BlockAnswer | None:
        wanted = np.r_[np.where(held == FREE, self._bounded_at, held), self._fixed]
        costs = np.r_[cost / self._scales, np.zeros(len(self._fixed))]
        is_held = ~np.isnan(wanted)
        is_pushed = is_held & self._is_binary
        # No two solutions differ by more than `spread` in cost, so a larger push decides.
        spread = np.abs(cost[cost != 0]) @ self._widths[cost != 0] + self.block.price
        push = min(2 * spread, MOST_PUSH * (np.abs(costs).max() + self.block.price))
        costs[is_pushed] = push * (1 - 2 * wanted[is_pushed])
        if (values := self._values(costs)) is None:
            return None
        x = values[: len(cost)] / self._scales
        if (is_held & (np.abs(values - wanted) > TOLERANCE)).any():
            return None  # the block probably has no such solution, which the MIP can prove
        if len(wrong := np.flatnonzero(self.is_out_of_domain(x))):
            raise ModelError(
                f"{self.name} gave {values[wrong[0]]:.10g} for {self._variables[wrong[0]].name}, "
                "which is outside its bounds or its domain"
            )
        return self.checked(cost, held, np.where(self.block.integer, x.round(), x))

    def _values(self, costs: np.ndarray) -> np.ndarray | None:
        """Call the function, and return its answer by place. A member that it leaves out is 0."""
        numbers = costs.tolist()
        given = {
            name: {index: numbers[place] for index, place in places.items()}
            for name, places in self._places.items()
        }
        if (answer := self._function(given)) is None:
            return None
        if not isinstance(answer, Mapping) or not all(isinstance(part, Mapping) for part in answer.values()):
            name, places = next(iter(self._places.items()))
            example = {name: {next(iter(places)): 1}}
            raise ModelError(f"{self.name} has to return values by name and index, such as {example}")
        values = np.zeros(len(costs))
        for name, members in answer.items():
            if name not in self._places:
                raise ModelError(f"{self.name} gave values for {name!r}, which is not among its costs")
            for index, value in members.items():
                if not isinstance(value, NUMBERS):
                    raise ModelError(f"{self.name} gave {value!r} for {name}[{index!r}], which is no number")
                if (place := self._places[name].get(index)) is not None:
                    values[place] = value
                elif value:
                    raise ModelError(
                        f"{self.name} gave a value for {name}[{index!r}], which is not among its costs"
                    )
        return values


def _constants_among(constraints: list[Any], variables: list[Any]) -> list[Any]:
    """Return the variables that the constraints name, but that have no column in the block."""
    known = set(map(id, variables))
    named = (
        v for row in constraints if row is not None for v in identify_variables(row.body, include_fixed=True)
    )
    return list({id(variable): variable for variable in named if id(variable) not in known}.values())


def common_block(members: list[Any]) -> Any:
    """Return the innermost block that holds all these variables or constraints, or None if none does."""
    paths = [
        _blocks_around(block) for block in {id(m.parent_block()): m.parent_block() for m in members}.values()
    ]
    shared = [
        blocks[0] for blocks in zip(*paths, strict=False) if all(block is blocks[0] for block in blocks)
    ]
    return shared[-1] if shared else None


def _blocks_around(block: Any) -> list[Any]:
    """Return the blocks from the model down to this one."""
    return [] if block is None else [*_blocks_around(block.parent_block()), block]

"""How a component declares that a device's block is a subproblem.

The components import this module whenever a case is read, so it imports neither Pyomo nor a solver.
"""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any

import numpy as np


class Subproblem:
    """One device's block, which the decomposition takes out of the system and solves alone at given prices.

    The block is solved as a small MIP. To solve it in another way, subclass this and override `solve`.

    Args:
        block: The device's Pyomo block. Its constraints over its own variables stay with it.
        decisions: The names of its binary Vars by period. The methods round them and branch on them.
        capacity: Its size in MW, which sets the scale of its prices and the order of branching.

    Examples:
        >>> import pyomo.environ as pyo
        >>> furnace = pyo.Block(concrete=True)
        >>> furnace.running = pyo.Var(range(1, 25), within=pyo.Binary)
        >>> subproblem = guc.Subproblem(furnace, decisions=["running"], capacity=80)
    """

    def __init__(self, block: Any, decisions: Sequence[str], capacity: float) -> None:
        if not 0 <= capacity < inf:
            raise ValueError(
                f"the capacity of {block.name} must be a number of 0 MW or more, not {capacity!r}"
            )
        self.block = block
        self.decisions = tuple(decisions)
        self.capacity = float(capacity)

    def solve(
        self, costs: Mapping[str, np.ndarray], held: Mapping[str, np.ndarray]
    ) -> Mapping[str, np.ndarray] | None:
        """The exact minimum of a linear cost over the block's constraints, or None if they cannot be met.

        Args:
            costs: For each Var of the block, the cost of each of its members. This is the block's own cost
                less what the member earns at the present prices.
            held: For each decision and period, 1 or 0 to hold it there, or -1 to leave it free.

        Returns:
            The values of each Var. They have to be optimal, or the solve's lower bound is not valid.

        A MIP is solved in its place where the cost is quadratic, or a modeler has edited the block.
        """
        raise NotImplementedError

    @property
    def has_own_solver(self) -> bool:
        return type(self).solve is not Subproblem.solve

"""Pass numbers between the algorithms' arrays and the Pyomo models that `decompose` makes.

Multipliers, anchors and penalties go into the Params of each model's block `duplication`, and solutions come
back from its variables. A model is numbered by its unit, or SYSTEM.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Expression, Objective, Param, Reference, Set, Var
from pyomo.core.expr import SumExpression

from guc_pyomo.components.snapshot import Snapshot
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.problem import Problem
from guc_pyomo.problem.solution import ModelSolution
from guc_pyomo.problem.subproblems import SYSTEM

PARAMS = ("multiplier", "anchor", "penalty")

Shares = tuple[np.ndarray, np.ndarray]
"""The linear and the quadratic costs of the units' columns that the system's copies bear."""


class Coupling(NamedTuple):
    """The terms that one side of the duplication adds to its cost. Each is a vector over the columns.

    The system adds multiplier x copy, and a subproblem subtracts it. Both add penalty / 2 x (copy -
    anchor)^2, where the *anchor* is the value that the penalty draws the copy towards.
    """

    multiplier: np.ndarray
    anchor: np.ndarray | None = None
    penalty: np.ndarray | None = None


class Coupled:
    """The Pyomo models of a Problem that was compiled from `Parts`, with their coupling terms."""

    def __init__(
        self, problem: Problem, shares: Shares | None = None, more: np.ndarray | None = None
    ) -> None:
        """Restate each model's block `duplication` for the columns that the Problem duplicates.

        `more` lists further columns to duplicate.
        """
        binding = problem.binding
        source = problem.binding.source
        assert source is not None
        self._problem = problem
        self._scale = binding.column_scale
        self.models = dict(zip((SYSTEM, *range(len(source.unit_models))), source.roots, strict=True))
        # The costs to move from the units' objectives to the system's, beyond what that states already.
        moved = (0.0 if shares is None else np.array(shares)) - problem.edits.system_costs * (
            problem.owner != SYSTEM
        )
        columns = np.union1d(
            np.r_[problem.shared, [] if more is None else more], np.flatnonzero(moved.any(axis=0))
        ).astype(int)
        self._copies = {binding.column_of[id(copy)]: copy for copy, _ in source.copies}
        for column in np.setdiff1d(columns, list(self._copies)).tolist():
            name = getattr(binding.variables[column], "name", "a unit's cost curve")
            raise ModelError(
                f"{name} would have to be duplicated, but the system's subproblem has no copy of it"
            )
        self._columns = {
            i: columns if i == SYSTEM else columns[problem.owner[columns] == i] for i in self.models
        }
        for i, own in self._columns.items():
            copies = [self._copies[c] if i == SYSTEM else binding.variables[c] for c in own.tolist()]
            costs = moved[:, own] / [self._scale[own], self._scale[own] ** 2]
            _couple(self.models[i].duplication, copies, 1 if i == SYSTEM else -1, costs)
        self._snapshots: dict[int, Snapshot] = {}

    def push(self, i: int, coupling: Coupling) -> None:
        """Write a coupling into the Params of model i, in the units of the model's own variables."""
        block = self.models[i].duplication
        own = self._columns[i]
        for name, values, power in zip(PARAMS, coupling, (-1, 1, -2), strict=True):
            numbers = np.zeros(len(own)) if values is None else values[own] * self._scale[own] ** power
            for param, number in zip(block.component(name).values(), numbers.tolist(), strict=True):
                param._value = number

    @contextmanager
    def copies_within_ranges(self) -> Iterator[None]:
        """Give the system's unbounded copies, for a while, the ranges that the subproblems' rows imply.

        Without those, a price could make the system's subproblem unbounded.
        """
        lower, upper = self._problem.system.ranges()
        unbounded = [
            (c, copy, copy.lower, copy.upper) for c, copy in self._copies.items() if None in copy.bounds
        ]
        try:
            for column, copy, _, _ in unbounded:
                scale = self._scale[column]
                copy.bounds = float(lower[column] * scale), float(upper[column] * scale)
            yield
        finally:
            for _, copy, least, most in unbounded:
                copy.bounds = least, most

    def _variables(self, i: int) -> dict[int, Any]:
        """The variables of model i, by column. The system's include its copies."""
        variables = self._problem.binding.variables
        own = {
            c: variables[c]
            for c in np.flatnonzero(self._problem.owner == i).tolist()
            if variables[c] is not None
        }
        return own | self._copies if i == SYSTEM else own

    def read(self, i: int, x: np.ndarray) -> None:
        """Write a subproblem's solution into its columns of x."""
        for column, variable in self._variables(i).items():
            x[column] = (variable.value or 0.0) / self._scale[column]

    def load(self, which: list[int], x: np.ndarray) -> None:
        """Set the variables of these models to the solution x, which was found on arrays."""
        problem = self._problem
        solution = ModelSolution(self._problem, x)
        for i in which:
            for column, variable in self._variables(i).items():
                if not variable.fixed:
                    variable.set_value(float(x[column] * self._scale[column]), skip_validation=True)
        solution.load_epigraphs([i for i in which if i != SYSTEM and i not in problem.edits.units])

    def is_watched(self, i: int) -> bool:
        return i in self._snapshots

    def watch(self, i: int) -> Any:
        """Model i, to hand to a callback. A snapshot is kept, so that `refuse_edits` can find changes."""
        if i not in self._snapshots:
            self._snapshots[i] = Snapshot(self.models[i])
        return self.models[i]

    def refuse_edits(self) -> None:
        """Raise ModelError if a callback has changed a model that it was handed."""
        snapshots = self._snapshots
        self._snapshots = {}
        for i, snapshot in snapshots.items():
            model = self.models[i]
            for block in model.block_data_objects():
                for name, change in snapshot.edits(block).items():
                    raise ModelError(
                        f"{name if block is model else f'{block.name}.{name}'} was {change.value} "
                        "in a callback, which the solve cannot follow; stop it, edit the parts from "
                        "decompose, and solve those with start="
                    )


def _couple(block: Any, copies: list[Any], sign: int, costs: np.ndarray) -> None:
    """State a block's `coupling` over these copies. `sign` is 1 for the system and -1 for a unit.

    `costs` is [linear or square, copy]: the costs that the system takes over from the units.
    """
    names = [copy.name for copy in copies]
    if block.component("names") is None or list(block.names) != names:
        for name in (*PARAMS, "copy", "names"):
            block.del_component(name)
        block.names = Set(initialize=names)
        block.copy = Reference(dict(zip(names, copies, strict=True)), ctype=Var)
        for name in PARAMS:
            block.add_component(name, Param(block.names, initialize=0.0, mutable=True))
    terms = [
        sign * block.multiplier[name] * copy + block.penalty[name] / 2 * (copy - block.anchor[name]) ** 2
        for name, copy in zip(names, copies, strict=True)
    ]
    for power, row in enumerate(costs.tolist(), start=1):
        terms += [sign * cost * copy**power for cost, copy in zip(row, copies, strict=True) if cost]
    block.coupling.expr = sum(terms)


def add_objective(model: Any, cost: Any) -> None:
    """Give a subproblem its block `duplication`, whose objective is this cost plus a coupling of zero."""
    block = model.duplication = Block()
    block.coupling = Expression(expr=0.0)
    block.objective = Objective(expr=SumExpression([cost, block.coupling]))  # a sum even if cost is 0

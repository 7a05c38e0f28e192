"""Lagrangian relaxation of any Pyomo MIP, so that the maximisers in `guc_pyomo.dual` can be used on it.

The named constraints get multipliers. The rest of the model falls apart into independent *pieces*, each of
which is solved as a small MIP.
"""

from collections.abc import Iterable
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import Constraint, Var

from guc_pyomo.components.snapshot import Snapshot
from guc_pyomo.errors import ModelError, SolverError
from guc_pyomo.problem.compile.directions import as_list, constraints_named
from guc_pyomo.problem.compile.objective import the_objective
from guc_pyomo.problem.compile.refusals import refuse_unknown_components
from guc_pyomo.processes.clock import Clock
from guc_pyomo.solvers.block import BlockRequest, BlockSolver
from guc_pyomo.solvers.compiler import Compiler, refuse_tiny_entries
from guc_pyomo.solvers.program import Program, Rows
from guc_pyomo.solvers.ranges import with_implied_ranges


class Relaxation:
    """A Lagrangian dual, for `dual.maximize(r, r.start, lower=r.lower, upper=r.upper)`.

    Every value is a lower bound on the model's optimum. A multiplier is the cost of raising its constraint's
    limit by one: at least 0 for >=, at most 0 for <=, and free for an equation.

    It follows the model: after a Param, a bound or a constraint has changed, it is compiled again.
    """

    def __init__(self, model: Any, constraints: Iterable[Any]) -> None:
        self._model = model
        self._constraints = list(constraints)
        self._compile()

    def _follow_model(self) -> None:
        """Compile the model again if it has changed. Raises ModelError if it now has other multipliers."""
        root = self._model.model()
        has_same_values = all(variable.value == value for variable, value in self._fixed)
        if has_same_values and not any(map(self._snapshot.edits, root.block_data_objects())):
            return
        now = Relaxation(self._model, self._constraints)
        signs = [np.array_equal(getattr(now, end), getattr(self, end)) for end in ("lower", "upper")]
        if now.names != self.names or not all(signs):
            raise ModelError("the relaxed constraints are no longer the same ones; call relax again")
        vars(self).update(vars(now))

    def _compile(self) -> None:
        model = self._model
        refuse_unknown_components(model)
        objective = the_objective(model)
        compiler = Compiler()
        if not (relaxed := constraints_named(model, self._constraints)):
            raise ModelError("there is no active constraint to relax")
        chosen = {id(constraint) for constraint in relaxed}
        kept = [c for c in model.component_data_objects(Constraint, active=True) if id(c) not in chosen]
        for constraint in (*relaxed, *kept):
            if constraint.body.polynomial_degree() not in (0, 1):
                raise ModelError(
                    f"constraint {constraint.name} is nonlinear; a relaxation takes linear ones only"
                )
            compiler.add_constraint(constraint)
        compiler.add_cost(objective.expr, objective.name)
        program = self._program = compiler.program()
        refuse_tiny_entries(program, compiler.sources)
        if program.terms:
            raise ModelError(f"objective {objective.name} has to be linear, or a sum of convex squares")
        self._variables = compiler.variables
        n = len(relaxed)
        self._rows = program.rows.take(np.arange(n))
        own = program.rows.take(np.arange(n, program.rows.size))
        self.names = [constraint.name for constraint in relaxed]
        """The relaxed constraints, in the order of their multipliers."""
        self.start = np.zeros(n)
        self.lower = np.where(np.isinf(self._rows.upper), 0.0, -inf)
        self.upper = np.where(np.isinf(self._rows.lower), 0.0, inf)
        self._pieces = _pieces(program, own)
        self._snapshot = Snapshot(model.model())
        self._fixed = [(v, v.value) for v in model.model().component_data_objects(Var) if v.fixed]

    def __len__(self) -> int:
        """The number of terms in the dual function: one for its constants, and one for each piece."""
        self._follow_model()
        return 1 + len(self._pieces)

    def evaluate(self, x: np.ndarray, indices: np.ndarray, /) -> tuple[np.ndarray, np.ndarray]:
        """The values and the subgradients of these terms of the dual function, at the multipliers x."""
        terms = len(self._pieces)
        self._follow_model()
        if len(self._pieces) != terms:
            raise ModelError(
                "the model now falls into other pieces than when it was last evaluated; try again"
            )
        rows = self._rows
        cost = self._priced(x)
        values = []
        slopes = []
        for k in indices:
            if k == 0:
                limit = np.where((x > 0) | np.isinf(rows.upper), rows.lower, rows.upper)
                limit = np.where(np.isinf(limit), np.where(np.isinf(rows.upper), 0.0, rows.upper), limit)
                values.append(self._program.offset + x @ limit)
                slopes.append(limit)
            else:
                columns, solution, bound = self._solve(k - 1, cost)
                values.append(bound)
                slopes.append(-(rows.matrix[:, columns] @ solution))
        return np.array(values), np.array(slopes)

    def load(self, x: ArrayLike) -> None:
        """Give the model the pieces' solution at these multipliers. It may break the relaxed constraints."""
        self._follow_model()
        cost = self._priced(np.asarray(x, dtype=float))
        for k in range(len(self._pieces)):
            columns, solution, _ = self._solve(k, cost)
            for column, value in zip(columns, solution.tolist(), strict=True):
                if self._variables[column] is not None:
                    self._variables[column].set_value(value, skip_validation=True)

    def _priced(self, x: np.ndarray) -> np.ndarray:
        """[column]: its cost in the Lagrangian at the multipliers x."""
        if len(wrong := np.flatnonzero((x < self.lower) | (x > self.upper))):
            raise ValueError(
                f"the multiplier of {self.names[wrong[0]]} has the wrong sign to give a bound; "
                "pass the relaxation's lower and upper to maximize"
            )
        return self._program.cost - self._rows.matrix.T @ x

    def _solve(self, k: int, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        columns, piece = self._pieces[k]
        name = (
            getattr(self._variables[columns[0]], "name", "the objective") if len(columns) else "no variable"
        )
        try:
            solution, _, bound = piece.solve(
                BlockRequest(cost[columns], self._program.square[columns], {}), Clock()
            )
        except SolverError as error:
            raise ModelError(
                f"the piece that holds {name} has no optimum; give its variables bounds"
            ) from error
        if bound == -inf:
            raise ModelError(f"the piece that holds {name} gives no safe bound; give its variables bounds")
        if bound == inf:
            raise ModelError(f"the piece that holds {name} is infeasible, and so is the model")
        return columns, solution, bound


def relax(model: Any, constraints: Any) -> Relaxation:
    """Make the Lagrangian dual function of any linear Pyomo MIP.

    Args:
        model: The Pyomo model. It need not be a power system.
        constraints: The constraints to relax: one or many, or their names.

    Returns:
        The dual function, for `dual.maximize`. It has a `start`, and the bounds `lower` and `upper`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = pyo.ConcreteModel()
        >>> model.x = pyo.Var([1, 2], within=pyo.Binary)
        >>> model.cost = pyo.Objective(expr=3 * model.x[1] + 4 * model.x[2])
        >>> model.enough = pyo.Constraint(expr=2 * model.x[1] + 2 * model.x[2] >= 3)
        >>> dual = guc.relax(model, model.enough)
        >>> round(guc.dual.maximize(dual, dual.start, lower=dual.lower, upper=dual.upper).value, 3)
        5.0
    """
    return Relaxation(model, as_list(constraints))


def _pieces(program: Program, rows: Rows) -> list[tuple[np.ndarray, BlockSolver]]:
    """The columns and a solver for each set of variables that these rows connect."""
    row_group, group = rows.groups()
    members = [(rows.take(row_group == k), np.flatnonzero(group == k)) for k in np.union1d(row_group, group)]
    return [
        (own, BlockSolver(with_implied_ranges(program.part(part, own)), accuracy=1e-7))
        for part, own in members
    ]

"""Find the bounds, row limits and costs that a model's parameters feed, and evaluate them again."""

from collections.abc import Sequence
from math import inf
from typing import Any

from pyomo.core import value
from pyomo.core.expr.visitor import identify_mutable_parameters
from pyomo.repn import generate_standard_repn

from guc_pyomo.components.parameters import Parameter
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.compiler import domain_of
from guc_pyomo.solvers.program import Program


class ParameterPlaces:
    """Where some parameters enter the system of a Problem whose last steps of compiling are still to come."""

    def __init__(self, draft: Problem, parameters: Sequence[Parameter]) -> None:
        self._system = draft.system
        self._params = {id(parameter.param) for parameter in parameters}
        binding = draft.binding
        self._bounds = [
            (column, variable)
            for column, variable in enumerate(binding.variables)
            if variable is not None and (self._uses_any(variable.lower) or self._uses_any(variable.upper))
        ]
        self._limits = []
        for row, constraint in enumerate(draft.labels):
            if constraint is not None and self._uses_any(constraint.expr):
                lower, body, upper = constraint.to_bounded_expression()
                constant = generate_standard_repn(body, compute_values=False, quadratic=False).constant
                self._limits.append((row, lower, upper, constant))
        objective = generate_standard_repn(binding.model.cost.expr, compute_values=False)
        self._costs = [
            (binding.column_of[id(variable)], slope)
            for variable, slope in zip(objective.linear_vars, objective.linear_coefs, strict=True)
            if self._uses_any(slope)
        ]

    def _uses_any(self, expression: Any) -> bool:
        if expression is None or isinstance(expression, float | int):
            return False
        return any(id(p.parent_component()) in self._params for p in identify_mutable_parameters(expression))

    def system(self) -> Program:
        """Return the system at the values that the Params have now."""
        system = self._system.copy()
        for column, variable in self._bounds:
            system.lower[column], system.upper[column], _ = domain_of(variable)
        rows = system.rows._replace(lower=system.rows.lower.copy(), upper=system.rows.upper.copy())
        for row, lower, upper, constant in self._limits:
            shift = value(constant)
            rows.lower[row] = -inf if lower is None else value(lower) - shift
            rows.upper[row] = inf if upper is None else value(upper) - shift
        cost = system.cost.copy()
        for column, slope in self._costs:
            cost[column] = value(slope)
        return system.replace(rows=rows, cost=cost)

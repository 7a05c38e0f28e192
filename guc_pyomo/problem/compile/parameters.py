"""Find the bounds, row limits and costs that a model's parameters feed, and evaluate them at other values."""

from collections.abc import Iterator, Sequence
from copy import copy
from math import inf
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Expression, value
from pyomo.core import expr as pe
from pyomo.core.expr.visitor import identify_mutable_parameters
from pyomo.repn import generate_standard_repn
from scipy import sparse

from guc_pyomo.components.parameters import Parameter
from guc_pyomo.problem.problem import Problem
from guc_pyomo.solvers.program import Program, Rows


def flat_values(parameters: Sequence[Parameter]) -> np.ndarray:
    """Return the values of all these parameters' members, one after another."""
    return np.concatenate([np.zeros(0), *(parameter.values.ravel() for parameter in parameters)])


class ParameterPlaces:
    """Where some parameters enter a Problem's system."""

    def __init__(self, problem: Problem, parameters: Sequence[Parameter]) -> None:
        """The model's Params have to hold the values with which the Problem was compiled."""
        members = [member for parameter in parameters for member in parameter.param.values()]
        self._numbers = {id(member): k for k, member in enumerate(members)}
        self.is_complete = True
        """Whether these are all the places. An edit may use a parameter elsewhere, as a coefficient."""
        binding = problem.binding
        labels = self._take_rows_of(problem)
        self._lower, self._upper = self._of_bounds(problem)
        self._row_lower, self._row_upper = self._of_rows(labels, binding.row_scale)
        self._costs = self._of_costs(problem)
        compiled = np.array([member.value for member in members], float)
        self._fixed_costs = problem.system.cost[self._costs.places] - self._costs.at(compiled)
        if problem.edits.is_edited:
            self.is_complete &= not any(map(self._uses_any, _other_edits(problem)))

    def _take_rows_of(self, problem: Problem) -> list[Any]:
        """Note a Problem's rows. Returns their labels, with those of the slack rows last."""
        self._slack = slack = problem.binding.slack
        self._compiled_rows = len(problem.labels)
        self._labels = [*problem.labels, *(slack.labels if slack else ())]
        return self._labels

    def within(self, problem: Problem) -> "ParameterPlaces":
        """Return the places in a Problem that was finished from this one, and so has renumbered its rows."""
        places = copy(self)
        old_number = {id(label): row for row, label in enumerate(self._labels) if label is not None}
        old_rows = np.array([old_number.get(id(label), -1) for label in places._take_rows_of(problem)], int)
        places._row_lower = self._row_lower.renumbered(old_rows)
        places._row_upper = self._row_upper.renumbered(old_rows)
        return places

    def _uses_any(self, expression: Any) -> bool:
        if expression is None or not hasattr(expression, "is_expression_type"):
            return False
        if id(expression) in self._numbers:
            return True
        return expression.is_expression_type() and any(map(self._uses_any, expression.args))

    def _of_bounds(self, problem: Problem) -> tuple["_Forms", "_Forms"]:
        binding = problem.binding
        found: tuple[list[_Place], list[_Place]] = [], []
        for column, variable in enumerate(binding.variables):
            for places, bound in zip(
                found, () if variable is None else (variable._lb, variable._ub), strict=False
            ):
                if self._uses_any(bound):
                    places.append((column, bound, 1 / binding.column_scale[column]))
                    is_plain = (
                        not variable.fixed and variable.is_continuous() and column >= binding.fleet.width
                    )
                    self.is_complete &= is_plain and (
                        places is found[1] or variable.domain.bounds()[0] is None
                    )
        return _Forms(found[0], self._numbers), _Forms(found[1], self._numbers)

    def _of_rows(self, labels: Sequence[Any], scales: dict[int, float]) -> tuple["_Forms", "_Forms"]:
        found: tuple[list[_Place], list[_Place]] = [], []
        for row, constraint in enumerate(labels):
            if constraint is None or isinstance(constraint, str) or not self._uses_any(constraint.expr):
                continue
            lower, body, upper = constraint.to_bounded_expression()
            repn = generate_standard_repn(body, compute_values=False, quadratic=False)
            self.is_complete &= repn.nonlinear_expr is None and not any(
                map(self._uses_any, repn.linear_coefs)
            )
            for places, limit in zip(found, (lower, upper), strict=True):
                if limit is not None:
                    places.append((row, limit - repn.constant, scales.get(id(constraint), 1.0)))
        return _Forms(found[0], self._numbers), _Forms(found[1], self._numbers)

    def _of_costs(self, problem: Problem) -> "_Forms":
        binding = problem.binding
        parts = [(1.0, binding.model.cost.expr)] if binding.source is None else problem.edits.other_costs
        total = sum(weight * part for weight, part in parts if self._uses_any(part))
        repn = generate_standard_repn(total, compute_values=False)
        places = []
        for variable, slope in zip(repn.linear_vars, repn.linear_coefs, strict=True):
            if self._uses_any(slope) and (column := binding.column_of.get(id(variable))) is not None:
                places.append((column, slope, binding.column_scale[column]))
        # A square such as (power - load) ** 2 is compiled through a column of its own.
        curved = {id(variable) for pair in repn.quadratic_vars for variable in pair}
        self.is_complete &= not any(id(binding.variables[column]) in curved for column, _, _ in places)
        self.is_complete &= not any(map(self._uses_any, (*repn.quadratic_coefs, repn.nonlinear_expr)))
        return _Forms(places, self._numbers)

    def system(self, system: Program, values: np.ndarray) -> Program | None:
        """Return the system at these values of the parameters, which are in the order of `flat_values`.

        The system may have gained rows and columns since. Returns None if a row that was left out as slack
        could bind at these values.
        """
        lower = self._lower.written(system.lower, values)
        upper = self._upper.written(system.upper, values)
        cost = system.cost
        if len(self._costs.places):
            cost = cost.copy()
            cost[self._costs.places] = self._fixed_costs + self._costs.at(values)
        rows = self._with_limits(system.rows, values, 0, self._compiled_rows)
        if self._slack is not None and self._slack.rows.size:
            slack = self._with_limits(self._slack.rows, values, self._compiled_rows, inf)
            least, most = slack.reach(lower, upper)
            if (least < slack.lower - 1e-9).any() or (most > slack.upper + 1e-9).any():
                return None
        return system.replace(lower=lower, upper=upper, cost=cost, rows=rows)

    def _with_limits(self, rows: Rows, values: np.ndarray, first: int, end: float) -> Rows:
        """Return `rows` with their limits, where they begin with the labelled rows from `first` to `end`."""
        limits = []
        for forms, old in ((self._row_lower, rows.lower), (self._row_upper, rows.upper)):
            is_own = (forms.places >= first) & (forms.places < end)
            new = old.copy()
            new[forms.places[is_own] - first] = forms.at(values)[is_own]
            limits.append(new)
        return Rows(rows.matrix, *limits)


def _other_edits(problem: Problem) -> Iterator[Any]:
    """Yield the modeler's expressions that are compiled into no labelled row of the system."""
    model = problem.binding.model
    for group in problem.subproblems.groups:
        yield from (row.expr for row in group.constraints if row is not None)
    if problem.grid is not None and "injection" in model.origin.edits(model.network, (Expression,)):
        yield from model.network.injection.values()


_Place = tuple[int, Any, float]
"""A column or a row, an expression of Params, and the factor by which that is multiplied."""


class _Forms:
    """Expressions of Params, which are evaluated all at once. Nearly all are linear, and so one product."""

    def __init__(self, places: Sequence[_Place], numbers: dict[int, int]) -> None:
        self.places = np.array([place for place, _, _ in places], int)
        self._order = np.arange(len(places))
        """For each place, the number of its expression."""
        self._numbers = numbers
        self._constant = np.zeros(len(places))
        self._curved: list[tuple[int, Any, float, list[Any]]] = []
        entries = []
        uses = []
        for k, (_, expression, factor) in enumerate(places):
            own: list[tuple[int, float]] = []
            if (constant := self._linear(expression, factor, own)) is not None:
                self._constant[k] = constant
                entries += [(k, number, slope) for number, slope in own]
            else:
                members = [m for m in identify_mutable_parameters(expression) if id(m) in numbers]
                uses += [(len(self._curved), numbers[id(member)], 1.0) for member in members]
                self._curved.append((k, expression, factor, members))
        self._matrix = _matrix(entries, (len(places), len(numbers)))
        self._curved_uses = _matrix(uses, (len(self._curved), len(numbers)))
        self._curved_at = np.full(len(numbers), np.nan)
        """The values at which the curved expressions were last evaluated."""

    def _linear(self, node: Any, weight: float, entries: list[tuple[int, float]]) -> float | None:
        """Add the slopes of weight x node to `entries`. Returns its constant, or None if it is not linear."""
        if id(node) in self._numbers:
            entries.append((self._numbers[id(node)], weight))
            return 0.0
        if isinstance(node, float | int) or not node.is_expression_type():
            return float(weight * value(node))
        if isinstance(node, pe.SumExpression | pe.NPV_SumExpression) or node.is_named_expression_type():
            constants = [self._linear(part, weight, entries) for part in node.args]
            return None if None in constants else sum(filter(None, constants))
        if isinstance(node, pe.NegationExpression):
            return self._linear(node.args[0], -weight, entries)
        if isinstance(node, pe.ProductExpression):
            factor, rest = sorted(node.args, key=lambda part: not isinstance(part, float | int))
            if isinstance(factor, float | int):
                return self._linear(rest, weight * factor, entries)
        return None

    def renumbered(self, old_places: np.ndarray) -> "_Forms":
        """Return the same expressions in new places. `old_places` has the old number of each place."""
        forms = copy(self)
        forms._order = pd.Index(self.places).get_indexer(pd.Index(old_places))
        forms.places = np.flatnonzero(forms._order >= 0)
        forms._order = forms._order[forms.places]
        forms._constant = self._constant.copy()
        return forms

    def at(self, values: np.ndarray) -> np.ndarray:
        """Return the expressions' values. This may set the Params of those that are not linear."""
        if self._curved:
            for place in np.flatnonzero(self._curved_uses @ (values != self._curved_at)).tolist():
                k, expression, factor, members = self._curved[place]
                for member in members:
                    member._value = float(values[self._numbers[id(member)]])
                self._constant[k] = factor * value(expression)
            self._curved_at = values.copy()
        return np.asarray(self._constant + self._matrix @ values)[self._order]

    def written(self, vector: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return a copy of the vector, with the expressions' values in their places."""
        vector = vector.copy()
        vector[self.places] = self.at(values)
        return vector


def _matrix(entries: list[tuple[int, int, float]], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns, slopes = np.reshape(entries, (-1, 3)).T
    return sparse.csr_array((slopes, (rows.astype(int), columns.astype(int))), shape)

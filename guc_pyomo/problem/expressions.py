"""Read the values of Pyomo variables and linear expressions from a solution, without loading it."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import is_constant, value
from pyomo.repn import generate_standard_repn
from scipy import sparse


def idle_value(variable: Any) -> float:
    """Return the value for a variable that no row or cost uses: as near zero as its bounds allow."""
    if variable.fixed:
        return float(variable.value)
    lower, upper = variable.bounds
    nearest = float(min(max(0.0, 0.0 if lower is None else lower), np.inf if upper is None else upper))
    return float(np.sign(nearest) * np.ceil(abs(nearest))) if variable.is_integer() else nearest


class _LinearForm(NamedTuple):
    """matrix @ x + constant gives the values of some members, together with the parts that may change."""

    matrix: sparse.csr_array
    constant: np.ndarray
    of_params: list[tuple[int, Any]]
    """A member's number, and an expression of Params that adds to it."""
    of_idle: list[tuple[int, float, Any]]
    """A member's number, a slope, and a variable that has no column."""
    may_be_kept: bool
    """It may not if a slope depends on a Param."""


class ExpressionReader:
    """Evaluates components of a model by one product of a matrix and a solution.

    It keeps each matrix, which stays right when the model's Params change.
    """

    def __init__(self, column_of: dict[int, int], column_scale: np.ndarray) -> None:
        self._column_of = column_of
        self._column_scale = column_scale
        self._linear_forms: dict[tuple[int, ...], _LinearForm] = {}

    def evaluate(self, components: Sequence[Any], x: np.ndarray) -> np.ndarray:
        """Return the values in x of the members of some Vars or linear Expressions, one after another."""
        key = tuple(map(id, components))
        if (form := self._linear_forms.get(key)) is None:
            form = self._linear_form([member for component in components for member in component.values()])
            if form.may_be_kept:
                self._linear_forms[key] = form
        values = np.asarray(form.matrix @ x[: form.matrix.shape[1]] + form.constant)
        for row, expression in form.of_params:
            values[row] += expression()
        for row, slope, variable in form.of_idle:
            values[row] += slope * idle_value(variable)
        return values

    def _linear_form(self, members: list[Any]) -> _LinearForm:
        entries = []
        constant = np.zeros(len(members))
        of_params = []
        of_idle = []
        may_be_kept = True
        for row, member in enumerate(members):
            rest, terms = _linear_parts(member)
            if is_constant(rest):
                constant[row] = value(rest)
            else:
                of_params.append((row, rest))
            for variable, slope in terms:
                may_be_kept &= is_constant(slope)
                if (column := self._column_of.get(id(variable))) is None:
                    of_idle.append((row, value(slope), variable))
                else:
                    entries.append((row, column, value(slope)))
        rows, columns, slopes = np.reshape(entries, (-1, 3)).T
        places = rows.astype(int), columns.astype(int)
        shape = len(members), len(self._column_scale)
        matrix = sparse.csr_array((slopes * self._column_scale[places[1]], places), shape)
        return _LinearForm(matrix, constant, of_params, of_idle, may_be_kept)


def _linear_parts(member: Any) -> tuple[Any, Iterable[tuple[Any, Any]]]:
    """Return a member's constant, which is NaN if it is not linear, and its variables with their slopes."""
    if not hasattr(member, "is_potentially_variable") or not member.is_potentially_variable():
        return member, ()
    if member.is_variable_type():
        return 0.0, [(member, 1.0)]
    repn = generate_standard_repn(member, quadratic=False, compute_values=False)
    constant = repn.constant if repn.nonlinear_expr is None else np.nan
    return constant, zip(repn.linear_vars, repn.linear_coefs, strict=True)

"""Read the values of Pyomo variables and linear expressions from a solution, without loading it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.repn import generate_standard_repn
from scipy import sparse


def idle_value(variable: Any) -> float:
    """Return the value for a variable that no row or cost uses: as near zero as its bounds allow."""
    if variable.fixed:
        return float(variable.value)
    lower, upper = variable.bounds
    nearest = float(min(max(0.0, 0.0 if lower is None else lower), np.inf if upper is None else upper))
    return float(np.sign(nearest) * np.ceil(abs(nearest))) if variable.is_integer() else nearest


class ExpressionReader:
    """Evaluates components of a model by one product of a matrix and a solution. It keeps each matrix."""

    def __init__(self, column_of: dict[int, int], column_scale: np.ndarray) -> None:
        self._column_of = column_of
        self._column_scale = column_scale
        self._linear_forms: dict[tuple[int, ...], tuple[sparse.csr_array, np.ndarray]] = {}

    def evaluate(self, components: Sequence[Any], x: np.ndarray) -> np.ndarray:
        """Return the values in x of the members of some Vars or linear Expressions, one after another."""
        key = tuple(map(id, components))
        if key not in self._linear_forms:
            members = [member for component in components for member in component.values()]
            self._linear_forms[key] = self._linear_form(members)
        matrix, constant = self._linear_forms[key]
        return np.asarray(matrix @ x[: matrix.shape[1]] + constant)

    def _linear_form(self, members: list[Any]) -> tuple[sparse.csr_array, np.ndarray]:
        """Return a matrix and a constant, such that matrix @ x + constant gives the members' values."""
        entries = []
        constant = np.zeros(len(members))
        for row, member in enumerate(members):
            terms: Any = [(member, 1.0)]
            if not hasattr(member, "is_potentially_variable") or not member.is_potentially_variable():
                terms = []
                constant[row] = value(member)
            elif not member.is_variable_type():
                repn = generate_standard_repn(member, quadratic=False)
                terms = zip(repn.linear_vars, repn.linear_coefs, strict=True)
                constant[row] = repn.constant if repn.nonlinear_expr is None else np.nan
            for variable, slope in terms:
                if (column := self._column_of.get(id(variable))) is None:
                    constant[row] += slope * idle_value(variable)
                else:
                    entries.append((row, column, slope))
        rows, columns, slopes = np.reshape(entries, (-1, 3)).T
        places = rows.astype(int), columns.astype(int)
        shape = len(members), len(self._column_scale)
        return sparse.csr_array((slopes * self._column_scale[places[1]], places), shape), constant

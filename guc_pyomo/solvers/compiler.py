"""Compile Pyomo constraints and objectives into a `Program`.

Linear expressions are read by Pyomo's standard representation. `nonlinear/lifting.py` rewrites the others as
linear rows and elementary nonlinear terms.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from math import inf, isfinite, isnan
from typing import Any

import numpy as np
from pyomo.repn import generate_standard_repn
from scipy import sparse

from guc_pyomo.errors import ModelError
from guc_pyomo.solvers.nonlinear.lifting import Affine, Lifter, Unsupported
from guc_pyomo.solvers.program import NO_SWITCH, Program, Rows

SMALLEST_ENTRY = 1e-9
"""HiGHS takes a matrix entry of this magnitude or less for zero."""


class Compiler:
    """Gives each variable a column when it first appears.

    The first `reserved` columns are kept for variables that the caller puts in a chosen order with `place`.
    """

    def __init__(self, reserved: int = 0) -> None:
        self.reserved = reserved
        self.variables: list[Any] = [None] * reserved
        """Each column's variable. None for the columns that stand for parts of nonlinear expressions."""
        self.sources: list[Any] = []
        """Each row's constraint. None for the rows that define such columns."""
        self.columns: dict[int, int] = {}
        self.domains: dict[int, float] = {}
        """Lower bounds that functions such as log put on their arguments."""
        self.add_if_convex: Callable[[Any], bool] = lambda constraint: False
        """Is offered each nonlinear constraint. It returns True if it has compiled that constraint itself."""
        self.takes_waves = False
        """Whether sines and cosines are taken. They have no relaxation, so they suit only a local solve."""
        self._indices: list[int] = []
        self._values: list[float] = []
        self._starts: list[int] = [0]
        self._limits: list[tuple[float, float]] = []
        self._cost, self._square = Affine(), defaultdict[int, float](float)
        self._lifter = Lifter(self)

    def place(self, variables: Sequence[Any], first: int) -> None:
        self.variables[first : first + len(variables)] = variables
        self.columns.update(zip(map(id, variables), count(int(first))))

    def column(self, variable: Any = None) -> int:
        """The variable's column, or a new one that belongs to no variable."""
        if variable is None or (column := self.columns.get(id(variable))) is None:
            column = len(self.variables)
            self.variables.append(variable)
            if variable is not None:
                self.columns[id(variable)] = column
        return column

    def size(self, column: int) -> float:
        """The largest magnitude that a column's bounds allow. Auxiliary columns are scaled to about 1."""
        variable = self.variables[column]
        return 1.0 if variable is None else max(inf if end is None else abs(end) for end in variable.bounds)

    def add_row(self, form: Affine, lower: float, upper: float, source: Any = None) -> None:
        self._append(
            form.slopes.keys(), form.slopes.values(), lower - form.constant, upper - form.constant, source
        )

    def _append(
        self, columns: Iterable[int], values: Iterable[float], lower: float, upper: float, source: Any
    ) -> None:
        self._indices += columns
        self._values += values
        self._starts.append(len(self._indices))
        self._limits.append((lower, upper))
        self.sources.append(source)

    def add_constraint(self, constraint: Any) -> None:
        try:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            lower, upper = -inf if lower is None else lower, inf if upper is None else upper
            repn = generate_standard_repn(body, quadratic=False)
            if repn.nonlinear_expr is not None:
                if not self.add_if_convex(constraint):
                    self.add_row(self._lifter.affine(body), lower, upper, constraint)
                return
        except (Unsupported, ValueError, ArithmeticError, TypeError) as error:
            raise ModelError(f"constraint {constraint.name} cannot be taken: {error}") from error
        columns = map(self.column, repn.linear_vars)
        self._append(columns, repn.linear_coefs, lower - repn.constant, upper - repn.constant, constraint)

    def add_polynomial(self, result: Any, arguments: Sequence[Any], coefficients: np.ndarray) -> None:
        """State result = polynomial(arguments) as one term.

        The relaxation of the whole polynomial is far tighter than the sum of its monomials' relaxations.
        """
        lifter = self._lifter
        columns = [
            self.column(a) if a.is_variable_type() else lifter.argument(lifter.affine(a)) for a in arguments
        ]
        lifter.polynomial(self.column(result), columns, coefficients)

    def add_if_square(self, constraint: Any) -> bool:
        """State a constraint as one term if it says y == k x², with k above 0. Returns whether it does."""
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        repn = generate_standard_repn(body)
        is_pair = len(repn.linear_vars) == len(repn.quadratic_vars) == 1 and repn.nonlinear_expr is None
        if not (is_pair and lower == upper == repn.constant):
            return False
        x, other = repn.quadratic_vars[0]
        factor = -repn.quadratic_coefs[0] / repn.linear_coefs[0]
        if x is not other or x is repn.linear_vars[0] or not 0 < factor < inf:
            return False
        self._lifter.squares.append((self.column(repn.linear_vars[0]), [self.column(x)], factor))
        return True

    def affine(self, expression: Any, name: str, squares: dict[int, float] | None = None) -> Affine:
        try:
            form = self._lifter.affine(expression, squares)
        except (Unsupported, ValueError, ArithmeticError, TypeError) as error:
            raise ModelError(f"{name} cannot be taken: {error}") from error
        if not all(map(isfinite, (form.constant, *form.slopes.values(), *(squares or {}).values()))):
            raise ModelError(f"{name} has a coefficient that is not a finite number")
        return form

    def add_cost(self, expression: Any, name: str) -> None:
        squares = defaultdict[int, float](float)
        self._cost.add(self.affine(expression, f"objective {name}", squares))
        for column, square in squares.items():
            self._square[column] += square

    def add_linear_cost(self, form: Affine) -> None:
        self._cost.add(form)

    def add_column_cost(self, column: int, cost: float) -> None:
        self._cost.add(Affine({column: cost}))

    def program(self, read_from: int | None = None) -> Program:
        """Columns before `read_from`, by default the reserved ones, are left for the caller to bound."""
        read_from = self.reserved if read_from is None else read_from
        n = len(self.variables)
        bounds = np.tile([[-inf], [inf], [0.0]], n)
        bounds[:, read_from:] = np.reshape([domain_of(v) for v in self.variables[read_from:]], (-1, 3)).T
        lower, upper, integer = bounds
        for column, least in self.domains.items():
            lower[column] = max(lower[column], least)
        cost, square = np.zeros(n), np.zeros(n)
        cost[list(self._cost.slopes)] = list(self._cost.slopes.values())
        square[list(self._square)] = list(self._square.values())
        rows = self._rows()
        switch = np.full(n, NO_SWITCH)
        return Program(
            rows, lower, upper, integer > 0, cost, square, switch, self._cost.constant, self._lifter.terms()
        )

    def _rows(self) -> Rows:
        matrix = sparse.csr_array(
            (np.array(self._values, dtype=float), np.array(self._indices, dtype=np.int64), self._starts),
            shape=(len(self.sources), len(self.variables)),
        )
        limits = np.reshape(self._limits, (-1, 2)).astype(float)
        for row in np.flatnonzero(~np.isfinite(abs(matrix).sum(axis=1)) | np.isnan(limits).any(axis=1)):
            name = getattr(self.sources[row], "name", "with a nonlinear term")
            raise ModelError(f"constraint {name} has a coefficient or a limit that is not a finite number")
        matrix.eliminate_zeros()
        return Rows(matrix, limits[:, 0].copy(), limits[:, 1].copy())


def refuse_tiny_entries(program: Program, sources: Sequence[Any]) -> None:
    """Raise ModelError if HiGHS would drop an entry that can change its row by more than 1e-6."""
    matrix = program.rows.matrix
    size = np.maximum(np.abs(program.lower), np.abs(program.upper))
    tiny = np.flatnonzero(np.abs(matrix.data) <= SMALLEST_ENTRY)
    for entry in tiny[np.abs(matrix.data[tiny]) * size[matrix.indices[tiny]] > 1e-6]:
        source = sources[int(np.searchsorted(matrix.indptr, entry, side="right")) - 1]
        raise ModelError(
            f"constraint {getattr(source, 'name', 'with a nonlinear term')} has a coefficient so much "
            "smaller than its others that HiGHS would take it for zero; drop that term, or narrow its "
            "variable's bounds"
        )


def domain_of(variable: Any) -> tuple[float, float, bool]:
    """A variable's lower bound, its upper bound, and whether it is an integer."""
    if variable is None:
        return -inf, inf, False
    lower, upper = variable.bounds
    lower, upper = -inf if lower is None else lower, inf if upper is None else upper
    integer = variable.is_integer()
    if not integer and not variable.is_continuous():
        raise ModelError(f"variable {variable.name} cannot be taken: its domain is not a range of numbers")
    if variable.fixed:
        value = variable.value
        if value is None or isnan(value):
            raise ModelError(f"variable {variable.name} is fixed but has no value")
        if not lower - 1e-6 <= value <= upper + 1e-6 or (integer and abs(value - round(value)) > 1e-6):
            raise ModelError(
                f"variable {variable.name} is fixed at {value}, outside its bounds or its domain"
            )
        return value, value, integer
    if integer:
        lower, upper = np.ceil(lower - 1e-9), np.floor(upper + 1e-9)
    if lower > upper:
        raise ModelError(
            f"variable {variable.name} has a lower bound of {lower}, above its upper bound {upper}"
        )
    return lower, upper, integer

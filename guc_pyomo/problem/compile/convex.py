"""Recognise the nonlinear constraints that are convex, and compile them as cones.

Each of these is the same as u1^2 + u2^2 + ... <= a x b, with linear a, b and u, and with a, b >= 0:

- A convex quadratic form under a linear limit. Then b is 1.
- A product that has to reach a constant or some squares, such as inertia x headroom >= k.
- A quotient k / b under a linear limit, and the square root of some squares under one.

Each square gets a column s and the cone u^2 <= s x b, and the constraint becomes the row s1 + s2 + ... <= a
(Vielma, Dunning, Huchette and Lubin, 2017). `problem/cones.py` keeps the cones by their tangents.
"""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import expr as pe
from pyomo.core import value
from pyomo.repn import generate_standard_repn

from guc_pyomo.problem.compile.quadratic import (
    Term,
    as_squares,
    degree,
    factors_of,
    is_convex_square,
    terms_of,
    varies,
)
from guc_pyomo.solvers.compiler import Compiler, domain_of
from guc_pyomo.solvers.nonlinear.lifting import Affine


class _Conic(NamedTuple):
    """The sum of the squares of `roots` is at most a x b. All are linear Pyomo expressions or numbers."""

    roots: list[Any]
    a: Any
    b: Any
    weight: float = 1.0
    """The constraint's own excess is about this times that of the row."""
    is_product: bool = False
    """Whether it is also b times as large."""


class ConeReader:
    def __init__(self, compiler: Compiler) -> None:
        self._compiler = compiler
        self._cones: list[tuple[int, int, int]] = []
        self.names: dict[str, None] = {}
        """Of the Constraints that have been compiled as cones, in their order."""
        self.divisors: dict[int, int] = {}
        """As `Binding.dual_divisors`."""

    @property
    def cones(self) -> np.ndarray:
        """[cone, (u, s, b)]: columns."""
        return np.array(self._cones, int).reshape(-1, 3)

    def add_if_convex(self, constraint: Any) -> bool:
        """Compile a nonlinear constraint if it is of a convex kind, and return whether it was."""
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        if (lower is None) == (upper is None):
            return False
        sign, limit = (1.0, upper) if lower is None else (-1.0, lower)
        if not np.isfinite(limit) or (conic := _conic([*terms_of(body, sign), (-sign, limit)])) is None:
            return False
        compiler = self._compiler
        b = self._column_for(conic.b, constraint)
        excess = Affine().add(compiler.affine(conic.a, constraint.name), -1.0)
        for root in conic.roots:
            s = compiler.column()
            self._cones.append((self._column_for(root, constraint), s, b))
            compiler.domains[s] = 0.0
            excess.slopes[s] = 1.0
        compiler.domains[b] = 0.0
        limits = (-inf, 0.0) if sign > 0 else (0.0, inf)
        compiler.add_row(Affine().add(excess, sign * conic.weight), *limits, constraint)
        self.names[constraint.parent_component().name] = None
        if conic.is_product:
            self.divisors[id(constraint)] = b
        return True

    def _column_for(self, expression: Any, constraint: Any) -> int:
        """Return a new column that a row holds equal to a linear expression."""
        form = self._compiler.affine(expression, constraint.name)
        column = self._compiler.column()
        self._compiler.add_row(form.add(Affine({column: -1.0})), 0.0, 0.0)
        return column


def _conic(terms: list[Term]) -> _Conic | None:
    """Return "the sum of these terms is at most 0" as a cone, if it is one."""
    linear, roots, others = _sorted_terms(terms)
    if len(others) == 1 and (conic := _with_one_other_term(linear, roots, *others[0])) is not None:
        return conic
    if others:
        linear, roots, others = _sorted_terms(as_squares(terms))
    return _Conic(roots, -linear, 1.0) if roots and not others else None


def _sorted_terms(terms: list[Term]) -> tuple[Any, list[Any], list[Term]]:
    """Return the sum of the linear terms, the roots of the convex squares, and all other terms."""
    linear = []
    roots = []
    others = []
    for weight, node in terms:
        if weight == 0 or degree(node) in (0, 1):
            linear.append(weight * node if weight else 0.0)
        elif is_convex_square((weight, node)):
            roots.append(sqrt(weight) * node.args[0])
        else:
            others.append((weight, node))
    return sum(linear), roots, others


def _with_one_other_term(linear: Any, roots: list[Any], weight: float, node: Any) -> _Conic | None:
    """Return linear + the squares of the roots + weight x node <= 0 as a cone, if it is one."""
    if (factors := factors_of(node)) is not None:
        return _product(linear, roots, -weight * factors[0], factors[1])
    if roots:
        return None
    if isinstance(node, pe.DivisionExpression):
        above, below = node.args
        if not varies(above) and weight * value(above) > 0 and degree(below) == 1 and _least(below) >= 0:
            return _Conic([sqrt(weight * value(above))], -linear, below)
    if weight > 0 and (inside := _under_root(node)) is not None:
        constant, roots, others = _sorted_terms(list(terms_of(inside)))
        if roots and not others and (all_roots := _with_constant(roots, constant)) is not None:
            return _Conic([weight * root for root in all_roots], -linear, -linear, weight=0.5)
    return None


def _product(linear: Any, roots: list[Any], first: Any, second: Any) -> _Conic | None:
    """Return linear + the roots' squares <= first x second as a cone, if the factors' signs are known."""
    if not (all_roots := _with_constant(roots, linear)):
        return None
    # A product that has to be above zero gives the second factor the sign of the first.
    is_positive = len(all_roots) > len(roots)
    for a, b in ((first, second), (-first, -second)):
        known = [_least(a) >= 0, _least(b) >= 0]
        if all(known) or (is_positive and any(known)):
            return _Conic(all_roots, a, b, is_product=True)
    return None


def _with_constant(roots: list[Any], constant: Any) -> list[Any] | None:
    """Return the roots and that of a constant. Returns None if it is negative, or is no constant."""
    if varies(constant) or value(constant) < 0:
        return None
    return [*roots, sqrt(value(constant))] if value(constant) > 0 else roots


def _under_root(node: Any) -> Any:
    """Return what a square root is taken of, or None if the node is no square root."""
    if isinstance(node, pe.UnaryFunctionExpression) and node.getname() == "sqrt":
        return node.args[0]
    is_root = isinstance(node, pe.PowExpression) and not varies(node.args[1]) and value(node.args[1]) == 0.5
    return node.args[0] if is_root else None


def _least(expression: Any) -> float:
    """Return the least value of a linear expression within its variables' bounds."""
    repn = generate_standard_repn(expression, quadratic=False)
    terms = zip(repn.linear_coefs, repn.linear_vars, strict=True)
    return float(
        repn.constant + sum(slope * domain_of(v)[0 if slope > 0 else 1] for slope, v in terms if slope)
    )

"""Rewrite smooth nonlinear expressions as linear rows and elementary terms, by adding auxiliary columns.

For example, exp(x y) becomes the column w, with the terms v = x y and w = exp(v). Each elementary term has
known derivatives and a known relaxation. This is the factorable reformulation of McCormick (1976), and of
Smith and Pantelides (1999).
"""

from collections import defaultdict
from dataclasses import dataclass, field
from math import log
from typing import Any, Protocol

import numpy as np
from pyomo.core import expr as pe
from pyomo.core import value
from pyomo.repn import generate_standard_repn

from guc_pyomo.solvers.nonlinear.power_flow import Waves
from guc_pyomo.solvers.nonlinear.terms import Curves, Polynomials, Squares, Terms

PRODUCT = np.array([[0.0, 0.0], [0.0, 1.0]])
"""The coefficients of the polynomial x y."""
FUNCTIONS = ("exp", "log", "log10", "sqrt")
WAVES = {"sin": 0.0, "cos": np.pi / 2}
"""The phase that makes each a sine."""


class Unsupported(Exception):
    """An expression cannot be broken into the supported terms."""


@dataclass
class Affine:
    """constant + the sum of slope x column, with the slopes keyed by column."""

    slopes: dict[int, float] = field(default_factory=dict)
    constant: float = 0.0

    def add(self, other: "Affine", weight: float = 1.0) -> "Affine":
        for column, slope in other.slopes.items():
            self.slopes[column] = self.slopes.get(column, 0.0) + weight * slope
        self.constant += weight * other.constant
        return self

    def ratio_to(self, other: "Affine") -> float | None:
        """k if this form's slopes are k times the other's."""
        if not self.slopes or self.slopes.keys() != other.slopes.keys():
            return None
        ratios = [slope / other.slopes[column] for column, slope in self.slopes.items()]
        return ratios[0] if np.allclose(ratios, ratios[0], rtol=1e-13, atol=0) else None


class ProgramBuilder(Protocol):
    """What the lifter needs of the compiler that it works for."""

    domains: dict[int, float]
    takes_waves: bool

    def column(self, variable: Any = None) -> int: ...

    def size(self, column: int) -> float: ...

    def add_row(self, form: Affine, lower: float, upper: float) -> None: ...


class Lifter:
    """Walks Pyomo expressions, collects their terms, and adds their columns and rows to the compiler."""

    def __init__(self, compiler: ProgramBuilder) -> None:
        self._compiler = compiler
        self._arguments: dict[Any, int] = {}
        self._curves: dict[tuple[str, float], dict[int, int]] = defaultdict(dict)
        self._polynomials: dict[tuple[int, ...], list[tuple[int, list[int], np.ndarray]]] = defaultdict(list)
        self.squares: list[tuple[int, list[int], float]] = []
        """For each term of the class `Squares`: its result, its argument and its factor."""

    def terms(self) -> tuple[Terms, ...]:
        curves = [
            _batch(np.array(list(results.values())), np.array(list(results))[:, None], *function)
            for function, results in self._curves.items()
        ]
        polynomials = [
            Polynomials(*map(np.array, zip(*same, strict=True))) for same in self._polynomials.values()
        ]
        squares = [Squares(*map(np.array, zip(*self.squares, strict=True)))] if self.squares else []
        return *curves, *polynomials, *squares

    def affine(self, expression: Any, squares: dict[int, float] | None = None) -> Affine:
        """The expression as a linear form. Given `squares`, convex squares in a sum are put there instead."""
        repn = generate_standard_repn(expression, quadratic=False)
        columns = map(self._compiler.column, repn.linear_vars)
        form = Affine(dict(zip(columns, repn.linear_coefs, strict=True)), repn.constant)
        if repn.nonlinear_expr is not None:
            self._add(form, repn.nonlinear_expr, 1.0, squares)
        return form

    def _add(self, form: Affine, node: Any, weight: float, squares: dict[int, float] | None) -> None:
        """Add weight x node to `form`."""
        if weight == 0:
            return
        if not hasattr(node, "is_fixed") or node.is_fixed():
            form.constant += weight * value(node)
        elif node.is_variable_type():
            form.add(Affine({self._compiler.column(node): weight}))
        elif node.is_named_expression_type() or isinstance(node, pe.SumExpression):
            for part in node.args:
                self._add(form, part, weight, squares)
        elif isinstance(node, pe.NegationExpression):
            self._add(form, node.args[0], -weight, squares)
        elif isinstance(node, pe.ProductExpression):
            left, right = sorted(node.args, key=_varies)
            if _varies(left):
                self._add_product(form, self.affine(left), self.affine(right), weight, squares)
            else:
                self._add(form, right, weight * value(left), squares)
        elif isinstance(node, pe.DivisionExpression):
            above, below = node.args
            if _varies(below):
                self._add_product(form, self.affine(above), self._power(self.affine(below), -1), weight, None)
            else:
                self._add(form, above, weight / value(below), squares)
        elif isinstance(node, pe.PowExpression):
            self._add_power(form, node.args[0], node.args[1], weight, squares)
        elif isinstance(node, pe.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
            name = node.getname()
            inner = self.affine(node.args[0])
            part = self._power(inner, 0.5) if name == "sqrt" else self._curve(name[:3], 1.0, inner)
            form.add(part, weight / log(10) if name == "log10" else weight)
        elif (
            isinstance(node, pe.UnaryFunctionExpression)
            and node.getname() in WAVES
            and self._compiler.takes_waves
        ):
            form.add(self._curve(node.getname(), 1.0, self.affine(node.args[0])), weight)
        else:
            waves = " sin, cos," if self._compiler.takes_waves else ""
            supported = f"powers, products, quotients,{waves} exp, log and sqrt"
            raise Unsupported(f"it uses {node.getname()}; only {supported} are supported")

    def _add_power(
        self, form: Affine, base: Any, power: Any, weight: float, squares: dict[int, float] | None
    ) -> None:
        """Add weight x base^power to `form`. A variable power is written as exp(power x log(base))."""
        inner = self.affine(base)
        if _varies(power):
            from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

            if not ((compute_bounds_on_expr(base)[0] or 0) if inner.slopes else inner.constant) > 0:
                raise Unsupported("a variable exponent needs a base whose lower bound is above 0")
            exponent = Affine()
            logarithm = self._curve("log", 1.0, inner) if inner.slopes else Affine({}, log(inner.constant))
            self._add_product(exponent, self.affine(power), logarithm, 1.0, None)
            form.add(self._curve("exp", 1.0, exponent), weight)
        elif value(power) == 2:
            self._add_product(form, inner, inner, weight, squares)
        else:
            form.add(self._power(inner, value(power)), weight)

    def _add_product(
        self, form: Affine, a: Affine, b: Affine, weight: float, squares: dict[int, float] | None
    ) -> None:
        """Add weight x a x b to `form`. The product is a square if one factor is a multiple of the other."""
        a_part, b_part = (Affine({c: s for c, s in f.slopes.items() if s}) for f in (a, b))
        form.add(a_part, weight * b.constant).add(b_part, weight * a.constant)
        form.constant += weight * a.constant * b.constant
        if not a_part.slopes or not b_part.slopes:
            return
        # Dividing each factor by its first slope lets multiples of one expression share a column.
        a_size, b_size = (next(iter(part.slopes.values())) for part in (a_part, b_part))
        a_unit = Affine().add(a_part, 1 / a_size)
        b_unit = Affine().add(b_part, 1 / b_size)
        if (ratio := b_part.ratio_to(a_unit)) is None:
            result = self._compiler.column()
            a_unit, a_scale = self._near_one(a_unit)
            b_unit, b_scale = self._near_one(b_unit)
            self.polynomial(result, [self.argument(a_unit), self.argument(b_unit)], PRODUCT)
            form.add(Affine({result: weight * a_size * b_size * a_scale * b_scale}))
        elif squares is not None and weight * a_size * ratio > 0:
            column = next(iter(a_unit.slopes)) if len(a_unit.slopes) == 1 else self.argument(a_unit)
            squares[column] += weight * a_size * ratio
        else:
            form.add(self._power(a_unit, 2.0), weight * a_size * ratio)

    def _power(self, base: Affine, exponent: float) -> Affine:
        if exponent in (0, 1):
            return base if exponent else Affine({}, 1.0)
        base, scale = self._near_one(base)
        if exponent > 0 and exponent % 2 == 1:  # neither convex nor concave where the base can be negative
            result = self._compiler.column()
            self.polynomial(result, [self.argument(base)], np.eye(int(exponent) + 1)[-1])
            return Affine({result: scale**exponent})
        return Affine().add(self._curve("power", exponent, base), scale**exponent)

    def _near_one(self, form: Affine) -> tuple[Affine, float]:
        """The form divided by its largest magnitude, and that magnitude.

        This keeps tiny coefficients out of the cuts on its powers and products.
        """
        size = abs(form.constant) + sum(abs(a) * self._compiler.size(c) for c, a in form.slopes.items() if a)
        size = size if 0 < size < 1e7 else 1.0
        return Affine().add(form, 1 / size), size

    def _curve(self, kind: str, exponent: float, inner: Affine) -> Affine:
        """The result of exp, log, sin, cos or a power of `inner`. Repeated uses share one term."""
        positive = kind == "log" or exponent != int(exponent)
        argument = self.argument(inner)
        results = self._curves[kind, exponent]
        if positive:
            self._compiler.domains[argument] = 0.0
        if argument not in results:
            results[argument] = self._compiler.column()
        return Affine({results[argument]: 1.0})

    def polynomial(self, result: int, arguments: list[int], coefficients: np.ndarray) -> None:
        self._polynomials[coefficients.shape].append((result, arguments, coefficients))

    def argument(self, form: Affine) -> int:
        """An auxiliary column that a row holds equal to the form.

        Terms take such copies as their arguments, so only linear rows ever couple two subproblems.
        """
        key = (form.constant, *sorted(form.slopes.items()))
        if key not in self._arguments:
            self._arguments[key] = self._compiler.column()
            self._compiler.add_row(Affine({self._arguments[key]: -1.0}).add(form), 0.0, 0.0)
        return self._arguments[key]


def _varies(node: Any) -> bool:
    return hasattr(node, "is_fixed") and not node.is_fixed()


def _batch(results: np.ndarray, arguments: np.ndarray, kind: str, exponent: float) -> Terms:
    return (
        Waves(results, arguments, WAVES[kind])
        if kind in WAVES
        else Curves(results, arguments, kind, exponent)
    )

"""Recognise a quadratic form that is convex, and write it as a sum of squares.

For example, x^2 - 2 x y + y^2 becomes (x - y)^2. A square is solved exactly, or by its tangents. The product
x y on its own would be relaxed over the variables' ranges, which leaves a wide gap.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core import expr as pe
from pyomo.core import value
from pyomo.repn import generate_standard_repn
from scipy import sparse

from guc_pyomo.problem.compile.connected import connected_parts, members_of_parts

MOST_VARIABLES = 500
"""A form over more variables is left as it is, since its squares would be as many dense rows."""
ROUNDING = 1e-12
"""An eigenvalue below this share of the largest counts as zero."""

Term = tuple[float, Any]
"""A weight, and an expression that is neither a sum nor a multiple of another."""


def varies(node: Any) -> bool:
    return hasattr(node, "is_fixed") and not node.is_fixed()


def degree(node: Any) -> int | None:
    """Return an expression's degree, or None if it is no polynomial."""
    return node.polynomial_degree() if varies(node) else 0


def terms_of(node: Any, weight: float = 1.0) -> Iterator[Term]:
    """Yield the terms of a sum, with their weights as numbers. A linear part is not taken apart."""
    if not varies(node) or node.is_variable_type() or isinstance(node, pe.LinearExpression):
        yield weight, node
    elif isinstance(node, pe.SumExpression) or node.is_named_expression_type():
        for part in node.args:
            yield from terms_of(part, weight)
    elif isinstance(node, pe.NegationExpression):
        yield from terms_of(node.args[0], -weight)
    elif isinstance(node, pe.ProductExpression) and not all(map(varies, node.args)):
        factor, rest = sorted(node.args, key=varies)
        yield from terms_of(rest, weight * value(factor))
    elif isinstance(node, pe.DivisionExpression) and not varies(node.args[1]):
        yield from terms_of(node.args[0], weight / value(node.args[1]))
    else:
        yield weight, node


def factors_of(node: Any) -> tuple[Any, Any] | None:
    """Return the two linear factors of a product or a square, or None if the node is anything else."""
    if isinstance(node, pe.PowExpression) and not varies(node.args[1]) and value(node.args[1]) == 2:
        factors = node.args[0], node.args[0]
    elif isinstance(node, pe.ProductExpression):
        factors = node.args[0], node.args[1]
    else:
        return None
    return factors if degree(factors[0]) == degree(factors[1]) == 1 else None


def is_convex_square(term: Term) -> bool:
    weight, node = term
    return weight >= 0 and (factors := factors_of(node)) is not None and factors[0] is factors[1]


def with_convex_forms_as_squares(expressions: Sequence[Any]) -> list[Any]:
    """Return expressions with the same sum, in which each convex quadratic form is a sum of squares."""
    try:
        curved = [expression for expression in expressions if degree(expression) not in (0, 1)]
        terms = [term for expression in curved for term in terms_of(expression)]
    except (ValueError, ArithmeticError, TypeError):  # the compiler names what is wrong
        return list(expressions)
    if (restated := as_squares(terms)) is terms:
        return list(expressions)
    is_curved = set(map(id, curved))
    return [
        *(e for e in expressions if id(e) not in is_curved),
        *(weight * node for weight, node in restated),
    ]


def as_squares(terms: list[Term]) -> list[Term]:
    """Return terms with the same sum. Each set of products that share variables is restated if it is convex.

    The same list is returned if there is nothing to restate.
    """
    products = [k for k, (_, node) in enumerate(terms) if factors_of(node) is not None]
    if all(is_convex_square(terms[k]) for k in products):
        return terms
    places: dict[int, int] = {}
    entries = [
        (row, places.setdefault(id(variable), len(places)))
        for row, k in enumerate(products)
        for variable in pe.identify_variables(terms[k][1], include_fixed=False)
    ]
    matrix = sparse.csr_array((np.ones(len(entries)), np.transpose(entries)))
    part, column_part = connected_parts(matrix, np.ones(len(products), bool), np.ones(len(places), bool))
    replaced = set[int]()
    squares: list[Term] = []
    for rows, size in zip(members_of_parts(part, part.max() + 1), np.bincount(column_part), strict=True):
        own = [terms[products[row]] for row in rows]
        if size <= MOST_VARIABLES and not all(map(is_convex_square, own)) and (found := _squares_of(own)):
            replaced.update(products[row] for row in rows)
            squares += found
    return [*(term for k, term in enumerate(terms) if k not in replaced), *squares] if replaced else terms


def _squares_of(products: list[Term]) -> list[Term] | None:
    """Return the sum of some products as squares and a linear rest, or None if it is not convex."""
    repn = generate_standard_repn(sum(weight * node for weight, node in products), quadratic=True)
    variables = list({id(v): v for pair in repn.quadratic_vars for v in pair}.values())
    place = {id(variable): k for k, variable in enumerate(variables)}
    form = np.zeros((len(variables), len(variables)))
    for (first, second), coefficient in zip(repn.quadratic_vars, repn.quadratic_coefs, strict=True):
        form[place[id(first)], place[id(second)]] += coefficient / 2
        form[place[id(second)], place[id(first)]] += coefficient / 2
    if not np.isfinite(form).all() or (factors := _factors(form)) is None:
        return None
    linear = [(float(slope), v) for slope, v in zip(repn.linear_coefs, repn.linear_vars, strict=True)]
    squares = [
        (weight, sum(float(vector[k]) * variables[k] for k in np.flatnonzero(vector)) ** 2)
        for weight, vector in factors
    ]
    return [(1.0, repn.constant), *linear, *squares]


def _factors(form: np.ndarray) -> list[tuple[float, np.ndarray]] | None:
    """Return weights and vectors with form = the sum of weight x vector x vector', if it is convex."""
    diagonal = form.diagonal()
    rest = 2 * diagonal - np.abs(form).sum(axis=1)
    if (diagonal <= 0).any():
        return None
    if (rest >= -ROUNDING * diagonal).all():
        # A diagonally dominant form is made of the squares of single variables and of pairs, as ramps are.
        identity = np.eye(len(form))
        pairs = [
            (abs(float(form[i, j])), identity[i] + np.sign(form[i, j]) * identity[j])
            for i, j in zip(*np.nonzero(np.triu(form, 1)), strict=True)
        ]
        return pairs + [(float(rest[i]), identity[i]) for i in np.flatnonzero(rest > ROUNDING * diagonal)]
    sizes = np.sqrt(diagonal)  # so that the test does not depend on the variables' units
    weights, vectors = np.linalg.eigh(form / np.outer(sizes, sizes))
    if weights[0] < -ROUNDING * weights[-1]:
        return None
    vectors[np.abs(vectors) < ROUNDING] = 0.0
    return [
        (float(weights[k]), vectors[:, k] * sizes) for k in np.flatnonzero(weights > ROUNDING * weights[-1])
    ]

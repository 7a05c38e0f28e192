"""An objective as a weighted sum of its parts."""

from collections.abc import Container, Iterator
from typing import Any, NamedTuple

from pyomo.core import Objective, minimize, value
from pyomo.core import expr as pe

from guc_pyomo.errors import ModelError
from guc_pyomo.problem.source import Source


class _ScenarioCost(NamedTuple):
    """Takes the place of an objective for one scenario."""

    expr: Any
    name: str


def objectives_of(source: Source) -> list[Any]:
    """Return the objective of each of the source's models. Each has an `expr` and a `name`."""
    if source.outer is None:
        return [the_objective(root) for root in source.roots]
    cost = source.model.cost
    return [_ScenarioCost(cost if source.outer.cost is None else cost + source.outer.cost, cost.name)]


def only_objective(model: Any) -> Any:
    """Return the model's one active objective."""
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        names = ", ".join(objective.name for objective in objectives) or "none"
        raise ModelError(f"the model needs exactly one active objective, and has: {names}")
    return objectives[0]


def the_objective(model: Any) -> Any:
    """Return the model's one active objective, which has to be minimised."""
    objective = only_objective(model)
    if objective.sense != minimize:
        raise ModelError(f"objective {objective.name} is maximised; state it as a cost to minimise")
    return objective


def weighted_terms(expression: Any, whole: Container[int], weight: Any = 1.0) -> Iterator[tuple[Any, Any]]:
    """The terms of a sum, each with its weight. Named expressions with ids in `whole` are not opened."""
    if id(expression) in whole or not hasattr(expression, "is_expression_type"):
        yield weight, expression
    elif isinstance(expression, pe.SumExpression) or expression.is_named_expression_type():
        for part in expression.args:
            yield from weighted_terms(part, whole, weight)
    elif isinstance(expression, pe.NegationExpression):
        yield from weighted_terms(expression.args[0], whole, -weight)
    elif type(expression) is pe.ProductExpression and any(
        constant := [_is_constant(a) for a in expression.args]
    ):
        factor, rest = expression.args if constant[0] else expression.args[::-1]
        yield from weighted_terms(rest, whole, weight * factor)
    else:
        yield weight, expression


def _is_constant(node: Any) -> bool:
    """A number, or an expression of Params."""
    return not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable()


def number(weight: Any, name: str) -> float:
    try:
        return float(value(weight))
    except ValueError as error:
        raise ModelError(f"objective {name} cannot be taken: {error}") from error

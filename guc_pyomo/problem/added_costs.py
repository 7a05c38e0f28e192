"""The terms by which an edited objective differs from the case's cost, with their devices and periods."""

from collections import defaultdict
from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyomo.core import Block, Expression, Param, value
from pyomo.core import expr as pe
from pyomo.core.expr.numvalue import is_potentially_variable

from guc_pyomo.problem.compile.objective import the_objective
from guc_pyomo.problem.dating import NO_DEVICE, Device, DeviceFinder, PeriodFinder
from guc_pyomo.problem.source import Source
from guc_pyomo.results.accounts import OTHER_OBJECTIVE


class AddedTerm(NamedTuple):
    """weight x expression, which is worth `amount` at the values that the model's variables had."""

    amount: float
    weight: float
    expression: Any
    variables: tuple[Any, ...]
    periods: tuple[int, ...]
    """Those of its variables that have one, in order."""
    device: Device


class AddedCosts:
    """Make one after the edit. Its `terms` need the model's variables to hold a schedule."""

    def __init__(self, source: Source, kept: int | None = None) -> None:
        self._source = source
        self.periods = PeriodFinder(source, kept)
        self._devices = DeviceFinder(source)
        origin = source.model.origin
        tops = source.model.component_data_objects(Block, descend_into=False)
        self._built = {id(block): (block, origin) for block in tops if origin.has(block)}
        self._built |= {id(b): (b, source.unit_origin) for pair in source.unit_blocks for b in pair}
        is_scenario = source.outer is not None
        self._objectives = [source.model.cost] if is_scenario else list(map(the_objective, source.roots))
        self._expressions = [objective.expr for objective in self._objectives]
        self.weigh_terms()

    def weigh_terms(self) -> None:
        """Split the objective, as the edit left it, into terms. Call this again if a Param has changed."""
        source = self._source
        costs = (block.component("cost") for block, _ in self._built.values())
        self._weights = {id(cost): 0.0 for cost in costs if cost is not None}
        couplings = [id(root.duplication.coupling) for root in source.roots if source.unit_models]
        self._own_terms = []
        for expression in self._expressions:
            for weight, term in self._split(expression, 1.0, {*self._weights, *couplings}):
                if id(term) in self._weights:
                    self._weights[id(term)] += weight
                elif id(term) not in couplings:
                    self._own_terms.append((weight, term))

    def weight_of(self, block: Any) -> float:
        """Return the weight that a built block's `cost` has in the objective."""
        return self._weights.get(id(block.component("cost")), 0.0)

    @property
    def variables(self) -> list[Any]:
        """The variables of the terms that lie outside the built blocks' costs."""
        return [variable for _, term in self._own_terms for variable in _variables_of(term)]

    @property
    def other_objective(self) -> str:
        """The name of the objective if it is not money, which it is while it has any device's cost."""
        objective = self._objectives[0]
        blocks = (block for block, _ in self._built.values() if self._devices.of_block(block) != NO_DEVICE)
        is_money = objective is self._source.model.component("cost") or any(map(self.weight_of, blocks))
        return "" if is_money else str(objective.name)

    def terms(self, skipped: Container[int] = ()) -> list[AddedTerm]:
        """Return the terms, but not those in the `cost` of the blocks whose ids are in `skipped`."""
        terms = [self._term(weight, term) for weight, term in self._own_terms]
        for block, origin in self._built.values():
            if id(block) in skipped:
                continue
            weight = self.weight_of(block)
            device = self._devices.of_block(block)
            if origin.edits(block, (Param, Expression)):
                with origin.costs_as_built(block) as parts:
                    terms += [self._term(w, t, device) for part in parts for w, t in self._split(part, -1.0)]
            else:
                weight -= 1.0
            if weight and (cost := block.component("cost")) is not None:
                terms += [self._term(w, term, device) for w, term in self._split(cost, weight)]
        return terms

    def _term(self, weight: float, expression: Any, device: Device | None = None) -> AddedTerm:
        variables = _variables_of(expression)
        periods = tuple(sorted({t for t in map(self.periods, variables) if t is not None}))
        amount = weight * (value(expression, exception=False) or 0.0)
        device = device or self._devices.of_term(variables)
        return AddedTerm(amount, weight, expression, variables, periods, device)

    def _split(self, node: Any, weight: float, whole: Container[int] = ()) -> Iterator[tuple[float, Any]]:
        """Yield the terms of a sum with their weights. Expressions whose ids are in `whole` stay closed."""
        if id(node) in whole or not is_potentially_variable(node) or not node.is_expression_type():
            yield weight, node
        elif node.is_named_expression_type() or (isinstance(node, pe.SumExpression) and self._is_total(node)):
            for part in node.args:
                yield from self._split(part, weight, whole)
        elif isinstance(node, pe.NegationExpression):
            yield from self._split(node.args[0], -weight, whole)
        elif isinstance(node, pe.DivisionExpression) and not is_potentially_variable(node.args[1]):
            yield from self._split(node.args[0], weight / value(node.args[1]), whole)
        elif isinstance(node, pe.ProductExpression) and not all(map(is_potentially_variable, node.args)):
            factor, rest = sorted(node.args, key=is_potentially_variable)
            yield from self._split(rest, weight * value(factor), whole)
        else:
            yield weight, node

    def _is_total(self, node: Any) -> bool:
        """Return whether a sum has separate terms. `5 - power[t]` is a single term, of period t."""
        parts = [part for part in node.args if is_potentially_variable(part)]
        if len(parts) == node.nargs() or not isinstance(node, pe.LinearExpression):
            return True
        variables = _variables_of(node)
        return len({(self.periods(v), self._devices.of_variable(v)) for v in variables}) > 1


def _variables_of(expression: Any) -> tuple[Any, ...]:
    if not is_potentially_variable(expression):
        return ()
    return (expression,) if expression.is_variable_type() else tuple(pe.identify_variables(expression))


def by_device(terms: list[AddedTerm], periods: int) -> dict[Device, np.ndarray]:
    """Return each device's amounts by period.

    A term on several periods counts in the latest of them. One with no period is spread over all.
    """
    amounts = defaultdict[Device, np.ndarray](lambda: np.zeros(periods))
    for term in terms:
        if term.periods:
            amounts[term.device][term.periods[-1] - 1] += term.amount
        else:
            amounts[term.device] += term.amount / periods
    return amounts


def added_cost_table(amounts: dict[Device, np.ndarray], other_objective: str) -> pd.DataFrame:
    """Return the result's table `added_costs`. An objective that is not money is no device's cost."""
    if other_objective:
        total = np.sum(list(amounts.values()), axis=0) if amounts else np.zeros(1)
        rows = [(t, OTHER_OBJECTIVE, other_objective, cost) for t, cost in enumerate(total.tolist(), 1)]
    else:
        rows = [
            (t, *device, cost)
            for device, costs in amounts.items()
            for t, cost in enumerate(costs.round(9).tolist(), 1)
            if cost
        ]
    table = pd.DataFrame(sorted(rows), columns=["period", "table", "device", "cost"])
    return table.astype({"period": int, "table": str, "device": str, "cost": float})

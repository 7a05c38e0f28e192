"""Compile a model's objectives, but for the cost expressions that arrays stand in for."""

from typing import Any

import numpy as np

from guc_pyomo.errors import ModelError
from guc_pyomo.problem.compile.edits import ModelEdits
from guc_pyomo.problem.compile.objective import number, objectives_of, weighted_terms
from guc_pyomo.problem.compile.quadratic import with_convex_forms_as_squares
from guc_pyomo.problem.source import Source
from guc_pyomo.solvers.compiler import Compiler


class ModelCosts:
    def __init__(self, source: Source, compiler: Compiler, finds_squares: bool) -> None:
        """With `finds_squares`, a convex quadratic form is compiled as a sum of squares."""
        self._finds_squares = finds_squares
        self._source = source
        self._compiler = compiler
        self._objectives = objectives_of(source)
        self._system = np.zeros((2, 0))
        self.unit_weights = np.zeros(len(source.model.origin.units))
        """Of each unit's cost as built, or 0 where that is compiled."""
        self.others: list[tuple[float, Any]] = []
        """The rest of the cost: weights and expressions."""

    def add(self, weight: float, expression: Any, name: str = "cost") -> None:
        self.others.append((weight, expression))
        self._compiler.add_cost(weight * expression, name)

    def add_unit(self, i: int) -> None:
        """Compile a unit's cost after all, since the unit has become a MIP block."""
        for block in self._source.unit_blocks[i] if self.unit_weights[i] else ():
            self.add(float(self.unit_weights[i]), block.cost)
        self.unit_weights[i] = 0.0

    def of_system(self, scale: np.ndarray) -> np.ndarray:
        """The linear and quadratic costs that the system's subproblem states, for columns so scaled."""
        costs = np.pad(self._system, ((0, 0), (0, len(scale) - self._system.shape[1])))
        return np.asarray(costs * [scale, scale**2])

    def add_objectives(self, edits: ModelEdits) -> float:
        """Compile all but the cost expressions that are as built. Returns the weight of the network's."""
        network = self._source.model.network
        costs = [[block.component("cost") for block in blocks] for blocks in self._source.unit_blocks]
        known = {
            id(cost): cost for i, pair in enumerate(costs) if i not in edits.units.repriced for cost in pair
        }
        if "cost" not in edits.of(network):
            known[id(network.cost)] = network.cost
        weights = self._weights(list(known))
        for i, pair in enumerate(costs):
            first, second = (weights.get(id(cost), -1.0) for cost in pair)
            if first == second > 0:
                self.unit_weights[i] = first
                weights[id(pair[0])] = 0.0
                weights[id(pair[1])] = 0.0
        of_network = max(weights.get(id(network.component("cost")), 0.0), 0.0)
        for key, weight in weights.items():
            if weight and not (of_network and known[key] is network.cost):
                self.add(weight, known[key])
        return of_network

    def _weights(self, known: list[int]) -> dict[int, float]:
        """Of the expressions with these ids. Every other term is compiled."""
        source = self._source
        compiler = self._compiler
        objectives = self._objectives
        coupling = [id(root.duplication.coupling) for root in source.roots if source.unit_models]
        weights = dict.fromkeys([*known, *coupling], 0.0)
        for objective in objectives:
            rest = []
            for weight, term in weighted_terms(objective.expr, weights):
                if id(term) in weights:
                    weights[id(term)] += number(weight, objective.name)
                else:
                    rest.append(term if type(weight) is float and weight == 1 else weight * term)
            width = len(compiler.variables)
            self.others.append((1.0, sum(rest)))
            restated = with_convex_forms_as_squares(rest) if self._finds_squares else rest
            compiler.add_cost(sum(restated), objective.name)
            if coupling and objective is objectives[0]:
                stated = compiler.program()
                self._system = np.array([stated.cost, stated.square])
            elif coupling and None in compiler.variables[width:]:
                raise ModelError(
                    f"the objective of subproblem {objective.model().name} has a nonlinear term "
                    "other than the square of one variable; state that in the system's"
                )
        for objective, key in zip(objectives, coupling, strict=False):
            if weights.pop(key) != 1:
                raise ModelError(
                    f"objective {objective.name} of {objective.model().name} has to keep its term "
                    "duplication.coupling"
                )
        return weights

"""The duplicated subproblems as Pyomo models, with multiplier, anchor and penalty Params.

The solvers take the coordinator's numbers in bulk, since going through Pyomo for each would cost more
than the solves. A subproblem is cloned when it is first asked for, and its Params follow from then on.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, ComponentUID, Constraint, Objective, Param, Reference, Set, Var

from guc_pyomo.blocks.model import build_units, load_inner_variables
from guc_pyomo.components.thermal.dp import ON, POWER, SERIES
from guc_pyomo.components.thermal.management import warm_starts
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.problem import SYSTEM, Problem
from guc_pyomo.problem.split import split_case
from guc_pyomo.solvers.clock import Clock

PARAMS = ("multiplier", "anchor", "penalty")


class Side(NamedTuple):
    """What one side of the split was given, and what it answered. Each is a vector over the columns."""

    multiplier: np.ndarray
    anchor: np.ndarray | None = None
    penalty: np.ndarray | None = None
    x: np.ndarray | None = None


@dataclass
class _Clone:
    model: Any
    copies: np.ndarray
    """The duplicated columns."""
    variables: dict[int, Any]


class Subproblems:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._clones: dict[int, _Clone] = {}
        self.sides = (Side(np.zeros(problem.system.width)),) * 2
        self.moved: tuple[np.ndarray, np.ndarray] | None = None
        """The part of the units' costs and squares that the system's copies bear."""

    def update(self, system: Side, units: Side) -> None:
        self.sides = system, units
        for owner in self._clones:
            self._push(owner)

    def system(self) -> Any:
        return self._model(SYSTEM)

    def unit(self, name: str) -> Any:
        names = [unit.name for unit in self._problem.units]
        if name not in names:
            raise KeyError(f"the model has no unit named {name!r}")
        return self._model(names.index(name))

    def refuse_edits(self) -> None:
        for owner, clone in self._clones.items():
            for name, values in self._params(owner).items():
                param = clone.model.duplication.component(name)
                if list(param.extract_values().values()) != values:
                    raise ModelError(f"the callback changed {param.name}, which only the coordinator may set")

    def _params(self, owner: int) -> dict[str, list[float]]:
        side, copies = self.sides[owner != SYSTEM], self._clones[owner].copies
        return {
            name: [0.0] * len(copies) if values is None else values[copies].tolist()
            for name, values in zip(PARAMS, side, strict=False)
        }

    def _push(self, owner: int) -> None:
        clone, x = self._clones[owner], self.sides[owner != SYSTEM].x
        for name, values in self._params(owner).items():
            for param, number in zip(clone.model.duplication.component(name).values(), values, strict=True):
                param.value = number
        if x is not None:
            for column, variable in clone.variables.items():
                variable.set_value(float(x[column]), skip_validation=True)
            if owner != SYSTEM and self._problem.on_dp[owner]:
                series = self._problem.series(x)[owner]
                load_inner_variables(clone.model, self._problem.units[owner], series[POWER], series[ON] == 1)

    def _model(self, owner: int) -> Any:
        if owner not in self._clones:
            self._clones[owner] = self._clone(owner)
            self._push(owner)
        return self._clones[owner].model

    def _clone(self, owner: int) -> _Clone:
        problem = self._problem
        copies = problem.shared if owner == SYSTEM else problem.shared[problem.owner[problem.shared] == owner]
        if owner != SYSTEM and problem.on_dp[owner]:
            model, variables, inner_cost = self._built_unit(owner)
        else:
            (model, variables), inner_cost = self._cut_down(owner, copies), 0.0
        own = np.flatnonzero(problem.owner == owner)
        cost, square = np.zeros((2, problem.system.width))
        cost[own], square[own] = problem.system.cost[own], problem.system.square[own]
        sign = 1 if owner == SYSTEM else -1
        if self.moved is not None:
            cost, square = cost + sign * self.moved[0], square + sign * self.moved[1]
        if (cost + square)[[c for c in own if c not in variables]].any():
            raise ModelError(
                "the subproblem cannot be shown: the objective has nonlinear terms of the modeler's"
            )
        own_cost = sum(float(cost[c]) * v for c, v in variables.items() if cost[c])
        own_cost += sum(float(square[c]) * v**2 for c, v in variables.items() if square[c])

        block = model.duplication = Block()
        block.names = Set(initialize=[variables[column].name for column in copies])
        block.copy = Reference(
            {name: variables[c] for name, c in zip(block.names, copies, strict=True)}, ctype=Var
        )
        for name in PARAMS:
            block.add_component(name, Param(block.names, initialize=0.0, mutable=True))
        relaxed = sum(
            sign * block.multiplier[k] * block.copy[k]
            + block.penalty[k] / 2 * (block.copy[k] - block.anchor[k]) ** 2
            for k in block.names
        )
        constant = problem.system.offset if owner == SYSTEM else 0.0
        block.objective = Objective(expr=constant + own_cost + inner_cost + relaxed)
        return _Clone(model, copies, variables)

    def _built_unit(self, i: int) -> tuple[Any, dict[int, Any], Any]:
        unit = self._problem.units[i]
        model = build_units([unit], self._problem.periods)
        thermal, management = model.thermal[unit.name], model.management[unit.name]
        series = [(thermal if k < ON else management).component(name) for k, name in enumerate(SERIES)]
        variables = [variable for component in series for variable in component.values()]
        kinks = sum(unit.kinks[k][1] * variable for (k, _), variable in thermal.above_kink.items())
        saved = sum(
            v * management.warm_start[pair] for pair, v in warm_starts(unit, len(model.periods)).items()
        )
        return (
            model,
            dict(zip(self._problem.columns[i].ravel().tolist(), variables, strict=True)),
            kinks - saved,
        )

    def _cut_down(self, owner: int, copies: np.ndarray) -> tuple[Any, dict[int, Any]]:
        """A clone of the model in which only this owner's constraints are active."""
        problem = (
            self._problem if self._problem.whole else split_case(self._problem.case, Clock(), every_unit=True)
        )
        memo: dict[int, Any] = {}
        model = problem.model.clone(memo)

        def twin(component: Any) -> Any:
            return (
                memo[id(component)]
                if id(component) in memo
                else ComponentUID(component).find_component_on(model)
            )

        for objective in model.component_data_objects(Objective):
            objective.deactivate()
        if owner == SYSTEM:
            for i, unit in enumerate(problem.units):
                others = problem.edited_units[i].constraints if i in problem.edited_units else []
                for constraint in others:
                    twin(constraint).deactivate()
                for block in () if others else (model.thermal[unit.name], model.management[unit.name]):
                    for constraint in block.component_objects(Constraint):
                        constraint.deactivate()
        else:
            for constraint in model.component_data_objects(Constraint):
                constraint.deactivate()
            for constraint in problem.edited_units[owner].constraints:
                twin(constraint).activate()
        columns = np.union1d(np.flatnonzero(problem.owner == owner), copies).tolist()
        return model, {c: twin(problem.variables[c]) for c in columns if problem.variables[c] is not None}

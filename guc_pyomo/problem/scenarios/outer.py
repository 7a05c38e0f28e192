"""What a modeler has stated outside the scenarios' blocks, handed out to the scenarios.

Each constraint and each term of the objective goes to one scenario, which compiles it like an edit of its
own. A variable that several scenarios then use is first-stage. The user's model is never changed.

A constraint on the variables of several scenarios is split. Each scenario's part of it gets a new variable,
and the first scenario takes the constraint on those variables.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, Expression, Objective, Var, minimize, quicksum
from pyomo.core.expr.visitor import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn

from guc_pyomo.blocks.risk import RISK, load_risk, risk_block
from guc_pyomo.blocks.scenarios import REJOINING, SAME_SIZE, SHARED, scenario_of
from guc_pyomo.case.scenarios import risk_of
from guc_pyomo.components.snapshot import Change
from guc_pyomo.errors import ModelError
from guc_pyomo.problem.compile.objective import weighted_terms
from guc_pyomo.problem.source import OuterShare
from guc_pyomo.solvers.compiler import domain_of

_HONOURED = ("Block", "Var", "Constraint", "Objective", "Param", "Expression", "Set", "RangeSet", "Suffix")


class OuterRow(NamedTuple):
    """A constraint outside the scenarios' blocks, and the rows by which it is compiled."""

    constraint: Any
    stated: list[tuple[int, Any]]
    """Pairs of a scenario's number and a constraint. The last one has the dual of the whole."""


class _Split(NamedTuple):
    """An expression as a sum."""

    cost_weights: dict[int, float]
    """By scenario: the coefficient of its `cost`."""
    by_scenario: dict[int, list[Any]]
    """By scenario: the other terms that hold its variables."""
    outside: list[Any]
    """The terms that hold no scenario's variables."""
    constant: float


def outer_members(model: Any, kind: Any, only_active: bool = False) -> list[Any]:
    """Return the members of a kind, such as Var, outside the scenarios. The built rows are left out."""
    active = True if only_active else None
    found = []
    blocks = [model]
    for block in blocks:
        inner = block.component_data_objects(Block, active, descend_into=False)
        blocks += [child for child in inner if scenario_of(child) is None and child is not risk_block(model)]
        for component in block.component_objects(kind, active, descend_into=False):
            is_built = (
                block is model
                and component.local_name in (SHARED, REJOINING, SAME_SIZE)
                and model.origin.built(component)
            )
            if not is_built and not component.is_reference():
                found += component.values()
    return [member for member in found if not only_active or member.active]


def outer_objective(model: Any) -> Any:
    """Return the one active objective of a model with scenarios. Refuses edits that cannot be honoured."""
    changes = model.origin.edits(model)
    for name in (SHARED, REJOINING):
        if changes.get(name) not in (None, Change.ADDED):
            raise ModelError(f"{name} was edited; to let a unit follow the scenario, mark it quick_start")
    if changes.get(SAME_SIZE) not in (None, Change.ADDED):
        raise ModelError(f"{SAME_SIZE} was edited, but a candidate has one size in all the scenarios")
    if model.origin.case.risk_weight and (RISK in changes or model.origin.edits(risk_block(model))):
        raise ModelError(f"{RISK} was edited; change the case's risk_weight or risk_share instead")
    if "scenario" in changes:
        raise ModelError("a scenario's block was deactivated or replaced; drop the scenario from the case")
    for component in model.component_objects(active=True):
        if component.ctype.__name__ not in _HONOURED and scenario_of(component.parent_block()) is None:
            raise ModelError(f"{component.name} is a {component.ctype.__name__}, which cannot link scenarios")
    for block in model.scenario.values():
        for objective in block.component_data_objects(Objective, active=True):
            raise ModelError(f"objective {objective.name} is active; add to {block.name}.cost.expr instead")
    objectives = outer_members(model, Objective, only_active=True)
    if len(objectives) != 1 or objectives[0].sense != minimize:
        raise ModelError("a model with scenarios needs one active objective, which is minimised")
    return objectives[0]


class OuterEdits:
    """Reads a model with scenarios. `shares[k]` is what scenario k has to compile besides its own block."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.objective = outer_objective(model)
        self.blocks = list(model.scenario.values())
        self.variables = outer_members(model, Var)
        self._risk = risk_block(model)
        self.risk_variables = [] if self._risk is None else list(self._risk.component_data_objects(Var))
        """Those of the block `risk`, which follow from the scenarios' costs."""
        self.rows = list[OuterRow]()
        self.shares = [OuterShare() for _ in self.blocks]
        self.weights = list[float]()
        """Of each scenario's cost in the objective. They are the probabilities, unless that was edited."""
        self.proxies: dict[int, Any] = {}
        """By the id of a scenario's variable that another scenario uses: the variable that stands for it."""
        self._numbers = {id(block): k for k, block in enumerate(self.blocks)}
        self._first_user: dict[int, int] = {}
        self._side = ConcreteModel()
        """Holds the variables and the constraints that are made here."""
        self._side.cost_of = Var(range(len(self.blocks)))
        for variable in self.variables:
            domain_of(variable)  # which refuses bounds that leave no room
        for k, block in enumerate(self.blocks):
            for expression in _edited_expressions(block):
                self._note_use(k, expression)
        self._read_constraints()
        if self._risk is None:
            self._read_objective()
        else:
            self._read_risk_averse_objective()
        self.is_edited = bool(model.origin.edits(model)) or any(self.shares)
        """Whether anything but the commitment may link the scenarios."""

    def load_risk(self) -> None:
        """Set `risk_variables`, once the scenarios' variables hold a schedule."""
        if self._risk is not None:
            load_risk(self.model, risk_of(self.model.origin.case))

    def _home(self, variable: Any) -> int | None:
        """Return the number of the scenario whose block holds a variable, or None."""
        if variable.parent_component() is self._side.cost_of:
            return int(variable.index())
        return self._numbers.get(id(scenario_of(variable)))

    def _homes(self, expression: Any) -> set[int]:
        homes = map(self._home, identify_variables(expression, include_fixed=False))
        return {home for home in homes if home is not None}

    def _note_use(self, k: int, expression: Any) -> None:
        """Note that scenario k compiles an expression, and so uses its variables."""
        for variable in identify_variables(expression, include_fixed=False):
            if self._risk is not None and variable.parent_block() is self._risk:
                raise ModelError(
                    f"an edit uses {variable.name}; to limit the risk, set risk_weight to 0, and state a "
                    "CVaR of your own"
                )
            home = self._home(variable)
            if home == k:
                continue
            self._first_user.setdefault(id(variable), k)
            self.shares[k].variables[id(variable)] = variable
            if home is not None and id(variable) not in self.proxies:
                # Its own scenario may have no column for it, or may fix it as unused. A row prevents both.
                proxy = self.proxies[id(variable)] = self._new(Var(), f"copy of {variable.name}")
                self._give(home, self._new(Constraint(expr=proxy == variable), f"use of {variable.name}"))

    def _new(self, component: Any, name: str) -> Any:
        self._side.add_component(name, component)
        return component

    def _give(self, k: int, constraint: Any) -> tuple[int, Any]:
        self.shares[k].rows.append(constraint)
        self._note_use(k, constraint.expr)
        return k, constraint

    def _user_of(self, expression: Any) -> int:
        """Return a scenario that already uses a variable of the expression, or else the first scenario."""
        keys = map(id, identify_variables(expression, include_fixed=False))
        return next((self._first_user[key] for key in keys if key in self._first_user), 0)

    def _read_constraints(self) -> None:
        constraints = outer_members(self.model, Constraint, only_active=True)
        homes = {id(constraint): self._homes(constraint.expr) for constraint in constraints}
        stated = {}
        # Those with no scenario's variables come last, when it is known which scenarios use theirs.
        for constraint in sorted(constraints, key=lambda constraint: not homes[id(constraint)]):
            own = homes[id(constraint)]
            if len(own) > 1:
                stated[id(constraint)] = self._split_constraint(constraint)
            else:
                k = min(own) if own else self._user_of(constraint.expr)
                stated[id(constraint)] = [self._give(k, constraint)]
        self.rows = [OuterRow(constraint, stated[id(constraint)]) for constraint in constraints]

    def _split_constraint(self, constraint: Any) -> list[tuple[int, Any]]:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        split = self._split(body, f"constraint {constraint.name}")
        stated = []
        parts = []
        for k in sorted(split.cost_weights.keys() | split.by_scenario.keys()):
            amount = quicksum(split.by_scenario.get(k, []))
            if k in split.cost_weights:
                amount = amount + split.cost_weights[k] * self.blocks[k].cost
            name = f"{constraint.name} in {self.blocks[k].name}"
            part = self._new(Var(), f"part of {name}")
            # An inequality is enough for a one-sided limit, and is easier to keep once the part is fixed.
            limits = None if lower is None else 0.0, amount - part, None if upper is None else 0.0
            stated.append(self._give(k, self._new(Constraint(expr=limits), name)))
            parts.append(part)
        total = quicksum([*parts, *split.outside]) + split.constant
        whole = self._new(Constraint(expr=(lower, total, upper)), f"{constraint.name} in all")
        return [*stated, self._give(0, whole)]

    def _read_objective(self) -> None:
        split = self._split(self.objective.expr, "the objective")
        for k, block in enumerate(self.blocks):
            if not split.cost_weights.get(k, 0.0) > 0:
                raise ModelError(f"the objective has to keep {block.cost.name}, with a weight above 0")
            self.weights.append(split.cost_weights[k])
        terms = defaultdict[int, list[Any]](list, split.by_scenario)
        for term in split.outside:
            terms[self._user_of(term)].append(term)
        if split.constant:
            terms[0].append(split.constant)
        for k, own in terms.items():
            self.shares[k].cost = (1 / self.weights[k]) * quicksum(own)
            self._note_use(k, self.shares[k].cost)

    def _read_risk_averse_objective(self) -> None:
        """Give each scenario the costs that are certain, which add the same to any measure of risk."""
        risk = risk_of(self.model.origin.case)
        self.weights = risk.probabilities.tolist()
        cvar = self._side.cvar = Var()
        objective = replace_expressions(
            self.objective.expr, {id(self._risk.cvar): cvar}, remove_named_expressions=False
        )
        split = self._split(objective, "the objective")
        certain = quicksum(split.outside) + split.constant
        repn = generate_standard_repn(certain, quadratic=False)
        slope = sum(c for v, c in zip(repn.linear_vars, repn.linear_coefs, strict=True) if v is cvar)
        stated = [slope, *(split.cost_weights.get(k, 0.0) for k in range(len(self.blocks)))]
        is_as_built = np.allclose(stated, [risk.weight, *(1 - risk.weight) * risk.probabilities], 1e-9, 1e-14)
        if not is_as_built or any(variable is cvar for variable in repn.nonlinear_vars):
            raise ModelError(
                f"with a risk_weight, the objective has to keep {self._risk.cvar.name} and the scenarios' "
                "costs with the weights that they were built with"
            )
        for k in split.by_scenario:
            raise ModelError(
                f"with a risk_weight, a cost on the variables of {self.blocks[k].name} has to be part of the "
                f"risk; add it to {self.blocks[k].cost.name}.expr, and not to the objective"
            )
        if len(split.outside) > 1 or split.constant:
            certain = replace_expressions(certain, {id(cvar): 0.0})
            for k, share in enumerate(self.shares):
                share.cost = certain
                self._note_use(k, certain)

    def _split(self, expression: Any, name: str) -> _Split:
        stand_ins = self._side.cost_of
        forth = {id(block.cost): stand_ins[k] for k, block in enumerate(self.blocks)}
        back = {id(stand_ins[k]): block.cost for k, block in enumerate(self.blocks)}
        try:
            repn = generate_standard_repn(replace_expressions(expression, forth), quadratic=False)
        except (ValueError, ArithmeticError, TypeError) as error:
            raise ModelError(f"{name} cannot be taken: {error}") from error
        split = _Split({}, defaultdict(list), [], float(repn.constant))
        terms = []
        for slope, variable in zip(repn.linear_coefs, repn.linear_vars, strict=True):
            if variable.parent_component() is stand_ins:
                split.cost_weights[variable.index()] = float(slope)
            else:
                terms.append(slope * variable)
        if repn.nonlinear_expr is not None:
            terms += [weight * term for weight, term in weighted_terms(repn.nonlinear_expr, ())]
        for term in terms:
            homes = self._homes(term)
            if len(homes) > 1:
                raise ModelError(f"{name} covers several scenarios in one term, which has to be linear")
            if homes:
                restored = replace_expressions(term, back, remove_named_expressions=False)
                split.by_scenario[homes.pop()].append(restored)
            else:
                split.outside.append(term)
        return split


def _edited_expressions(scenario: Any) -> Iterator[Any]:
    """Yield the edited expressions in a scenario's block. Only they can use variables from outside it."""
    for block in scenario.block_data_objects():
        for name, change in scenario.origin.edits(block).items():
            component = block.component(name)
            if change in (Change.ADDED, Change.RESTATED) and component.ctype in (Constraint, Expression):
                members = (member for member in component.values() if getattr(member, "active", True))
                yield from (member.expr for member in members if member.expr is not None)
